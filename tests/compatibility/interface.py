"""The installed DEEDS's public names and command line, as JSON values."""

import argparse
import dataclasses
import inspect

import deeds
import deeds.algorithm
from deeds.launcher import cli


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    algorithm = {f"algorithm.{name}": getattr(deeds.algorithm, name) for name in deeds.algorithm.__all__}
    return {name: getattr(deeds, name) for name in deeds.__all__} | algorithm


def public(thing):
    if not inspect.isclass(thing):
        return {"calls": {"": parameters(thing)} if inspect.isfunction(thing) else {}}
    members = {name: member for name, member in inspect.getmembers(thing) if not name.startswith("_")}
    calls = {name: parameters(member) for name, member in members.items() if inspect.isfunction(member)}
    if dataclasses.is_dataclass(thing):
        calls[""] = parameters(thing)
    return {"calls": calls, "members": sorted(members), "bases": [base.__name__ for base in thing.__mro__]}


def arguments(command):
    (commands,) = (a for a in cli._parser(command)._actions if isinstance(a, argparse._SubParsersAction))
    return [
        {
            "flags": action.option_strings,
            "nargs": action.nargs,
            "required": action.required,
            "default": str(action.default),
            "choices": action.choices and list(action.choices),
        }
        for action in commands.choices[command]._actions
    ]


def interface():
    return {
        "names": {name: public(thing) for name, thing in public_names().items()},
        "commands": {command: arguments(command) for command in cli.COMMANDS},
    }

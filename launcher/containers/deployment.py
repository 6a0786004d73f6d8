"""Writes the folder of a deployment, in place of an earlier one and of nothing else."""

import json
import secrets
import shutil
from pathlib import Path

from deeds.analysis.words import size
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher.algorithm_package import PACKAGE, package_files
from deeds.launcher.containers.changes import changes_text
from deeds.launcher.containers.services import (
    CHANGES_FILE,
    COMPOSE_FILE,
    HEADING,
    NETWORK_FILE,
    PROBLEM_FILE,
    RESULTS,
    SECRETS,
    STACK_FILE,
    Plan,
    compose_file,
    stack_file,
)
from deeds.launcher.containers.source import DOCKER_FILES, checkout, source_files
from deeds.launcher.network_table import table_text

SOURCE = "source"
MAX_SECRET_BYTES = 500 * 1024


def write_compose(plan: Plan, folder: Path) -> None:
    changes = {} if plan.changes is None else {CHANGES_FILE: changes_text(plan.changes)}
    table = {NETWORK_FILE: table_text(plan.network_table, plan.problem)} if plan.network_table else {}
    _write(
        plan, folder, changes | table | {PROBLEM_FILE: _problem_text(plan), COMPOSE_FILE: compose_file(plan)}
    )
    for feed in (folder / name for names in plan.feeds.values() for name in names):
        try:
            # The container's user must write here. The private folder above keeps the host's others out.
            feed.parent.mkdir(mode=0o700, exist_ok=True)
            feed.mkdir(exist_ok=True)
            feed.chmod(0o777)
        except OSError as error:
            raise InputError(f"cannot make the folder {feed}: {error.strerror}") from None


def write_stack(plan: Plan, bundles: dict[str, str], folder: Path) -> None:
    for name, text in bundles.items():
        if len(text) >= MAX_SECRET_BYTES:
            raise InputError(
                f"{name} has {size(len(text))}, but a Swarm's secret holds {size(MAX_SECRET_BYTES)}; "
                "use `deeds launch` or `deeds split`"
            )
    files = {f"{SECRETS}/{name}": text for name, text in {".gitignore": "*\n", **bundles}.items()}
    _write(plan, folder, files | {STACK_FILE: stack_file(plan, secrets.token_hex(4))})


def _write(plan: Plan, folder: Path, texts: dict[str, str]) -> None:
    """The last of `texts` marks the folder as a deployment."""
    try:
        files: dict[str, str | bytes] = dict(reversed(texts.items()))
        files |= package_files(plan.algorithm)
        is_checkout = folder.resolve() == checkout()
        if not is_checkout:
            _require_ours(folder)
            for name, file in source_files().items():
                files[f"{SOURCE}/{name}"] = file.read_bytes()
            # Docker reads these at the top, and pip installs them from the source.
            files |= {name: files[f"{SOURCE}/{name}"] for name in DOCKER_FILES}
        stale = [PACKAGE] + [SECRETS] * (STACK_FILE in texts) + [SOURCE] * (not is_checkout)
        for name in stale:
            if (folder / name).exists():
                shutil.rmtree(folder / name)
        (folder / RESULTS).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / name, content, private=name.startswith(SECRETS))
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None


def _require_ours(folder: Path) -> None:
    marks = [folder / name for name in (COMPOSE_FILE, STACK_FILE) if (folder / name).exists()]
    in_the_way = [mark for mark in marks if not mark.read_bytes().startswith(HEADING.encode())]
    # Another checkout has our mark too, but its Dockerfile is not ours to replace.
    if not marks or (folder / "setup.py").exists():
        names = (*DOCKER_FILES, SOURCE, PROBLEM_FILE, CHANGES_FILE, NETWORK_FILE, PACKAGE, SECRETS)
        in_the_way += [folder / name for name in names if (folder / name).exists()]
    if in_the_way:
        raise InputError(f"{in_the_way[0]} is in the way; choose another folder with --out")


def _problem_text(plan: Plan) -> str:
    """A line or a unit to a row, for those who edit it between runs."""

    def text(value: object) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"    {json.dumps(entry)}" for entry in value) + "\n  ]"
        return json.dumps(value)

    # Stated even if it is the default, or a small feeder would get a finer step when it is read again.
    data = problem_to_dict(plan.problem) | {"step_mw": plan.problem.step_mw}
    return "{\n" + ",\n".join(f'  "{key}": {text(value)}' for key, value in data.items()) + "\n}\n"

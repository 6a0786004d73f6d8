"""Plain steps up and down the tree."""

from deeds.agents.context import Context
from deeds.agents.program import M, Program, Send, receive
from deeds.protocol.messages.base import Message


def gather(context: Context, kind: type[M]) -> Program[list[M]]:
    messages = []
    for child in context.place.children:
        messages.append((yield from receive(child, kind)))
    return messages


def hear_parent(context: Context, kind: type[M]) -> Program[M]:
    assert context.place.parent is not None
    return receive(context.place.parent, kind)


def send_up(context: Context, message: Message) -> Program[None]:
    if context.place.parent is not None:
        yield Send(context.place.parent, message)


def send_down(context: Context, message: Message) -> Program[None]:
    for child in context.place.children:
        yield Send(child, message)

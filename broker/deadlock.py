"""Sees from the heartbeats that no bus can ever go on. It rests on counts of frames, and on no time."""

from collections.abc import Collection

from deeds.broker.configuration import BrokerError
from deeds.broker.members import MemberState
from deeds.protocol.deadlock import deadlock
from deeds.protocol.errors import ProtocolError
from deeds.protocol.frames import HEADER
from deeds.protocol.messages.waiting import Waiting
from deeds.protocol.session import read_control


def note_heartbeat(member: MemberState, frame: bytes, members: Collection[MemberState]) -> None:
    """For one that shows no loss. Raises BrokerError if none can go on."""
    member.frames_at_beat, member.waiting = member.frames_in, None
    if len(frame) == HEADER.size:
        return
    try:
        member.waiting = read_control(Waiting, frame)
    except ProtocolError:
        return
    if all(map(_is_still, members)):
        waits = (each.waiting.buses for each in members if each.waiting and each.unreported)
        if blocked := [wait for some in waits for wait in some]:
            raise BrokerError(4, deadlock(blocked))


def _is_still(member: MemberState) -> bool:
    """It has sent nothing since that heartbeat, and had by then dealt with all that it has been sent."""
    if member.frames_at_beat != member.frames_in:
        return False
    return not member.unreported or bool(member.waiting and member.waiting.frames_in == member.frames_out)

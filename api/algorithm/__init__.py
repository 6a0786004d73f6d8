"""The public interface for writing a distributed algorithm. docs/own-algorithm.md describes it.

The names in `__all__` are public. The modules below are internal.
"""

from deeds.agents.devices.formulation import Formulation, InfeasibleDeviceError
from deeds.agents.program import Program
from deeds.algorithm._bus import Bus
from deeds.algorithm._definition import Algorithm, Outcome
from deeds.algorithm._messages import Message
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.base import IntVector, Matrix, Vector
from deeds.protocol.messages.reports import StorageSchedule

__all__ = [
    "Algorithm",
    "Bus",
    "Floats",
    "Formulation",
    "InfeasibleDeviceError",
    "IntVector",
    "Matrix",
    "Message",
    "Outcome",
    "Program",
    "StorageSchedule",
    "Vector",
]

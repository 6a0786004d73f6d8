"""Hands a programme to HiGHS, and keeps Ctrl-C working while a solver runs."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import highspy
import numpy as np

from deeds.analysis.baseline.program import Program
from deeds.cases.errors import RunError

T = TypeVar("T")
Status = highspy.HighsModelStatus


def loaded(program: Program, **options: Any) -> Any:
    """A solver that holds the programme, without its curvature."""
    gains, lower, upper, integer, _ = program.columns()
    starts, columns, weights = program.matrix()
    new_solver: Any = highspy.Highs  # Its constructor has no annotations.
    highs = new_solver()
    for name, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(name, value)
    status = highs.passModel(
        *(program.column_count, program.row_count, len(weights)),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize), program.offset),
        *(gains, lower, upper, *program.rows(), starts, columns, weights, integer.astype(np.int32)),
    )
    if status == highspy.HighsStatus.kError:
        raise RunError("HiGHS refused the model: some coefficient is too large for it")
    return highs


def interruptibly(work: Callable[[], T], cancelled: threading.Event) -> T:
    """Python handles Ctrl-C in the main thread only, and only while that is not inside a solver.

    `work` must end soon after `cancelled` is set.
    """
    done, outcome, failure = threading.Event(), [], []

    def run() -> None:
        try:
            outcome.append(work())
        except BaseException as error:
            failure.append(error)
        finally:
            done.set()

    threading.Thread(target=run, daemon=True).start()
    try:
        done.wait()
    except BaseException:
        cancelled.set()
        done.wait()
        raise
    if failure:
        raise failure[0]
    return outcome[0]

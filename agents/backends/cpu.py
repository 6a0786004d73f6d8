"""The two back ends that need no GPU."""

from deeds.agents.backends.dense import reference as dense_numpy
from deeds.agents.backends.interface import Backend
from deeds.agents.backends.newton import reference as newton_numpy
from deeds.agents.backends.responses import reference as responses_numpy
from deeds.agents.backends.rows import reference as rows_numpy
from deeds.agents.backends.step_tables import reference as step_tables_numpy


class NumpyBackend:
    name = "numpy"
    join_rows = staticmethod(rows_numpy.join_rows)
    fill_table = staticmethod(dense_numpy.fill_table)
    join_tables = staticmethod(dense_numpy.join_tables)
    respond = staticmethod(responses_numpy.respond)
    unit_table = staticmethod(step_tables_numpy.unit_table)
    join_guided = staticmethod(step_tables_numpy.join_guided)
    linearise = staticmethod(newton_numpy.linearise)
    predict = staticmethod(newton_numpy.predict)
    correct = staticmethod(newton_numpy.correct)


NUMPY: Backend = NumpyBackend()
NATIVE: Backend | None
"""None where the C kernels were not built."""

try:
    from deeds.agents.backends.dense import native as dense_native
    from deeds.agents.backends.newton import native as newton_native
    from deeds.agents.backends.responses import native as responses_native
    from deeds.agents.backends.rows import native as rows_native
    from deeds.agents.backends.step_tables import native as step_tables_native
except ImportError:
    NATIVE = None
else:

    class NativeBackend:
        name = "native"
        join_rows = staticmethod(rows_native.join_rows)
        # Filling writes each cell once, so memory sets its pace and C gains nothing.
        fill_table = staticmethod(dense_numpy.fill_table)
        join_tables = staticmethod(dense_native.join_tables)
        respond = staticmethod(responses_native.respond)
        unit_table = staticmethod(step_tables_native.unit_table)
        join_guided = staticmethod(step_tables_native.join_guided)
        linearise = staticmethod(newton_native.linearise)
        predict = staticmethod(newton_native.predict)
        correct = staticmethod(newton_native.correct)

    NATIVE = NativeBackend()

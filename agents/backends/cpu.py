"""The two back ends that need no GPU."""

from deeds.agents.backends import dense_numpy, responses_numpy, rows_numpy, step_tables_numpy
from deeds.agents.backends.interface import Backend


class NumpyBackend:
    name = "numpy"
    join_rows = staticmethod(rows_numpy.join_rows)
    fill_table = staticmethod(dense_numpy.fill_table)
    join_tables = staticmethod(dense_numpy.join_tables)
    respond = staticmethod(responses_numpy.respond)
    unit_table = staticmethod(step_tables_numpy.unit_table)
    join_guided = staticmethod(step_tables_numpy.join_guided)


NUMPY: Backend = NumpyBackend()
NATIVE: Backend | None
"""None where the C kernels were not built."""

try:
    from deeds.agents.backends import dense_native, responses_native, rows_native, step_tables_native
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

    NATIVE = NativeBackend()

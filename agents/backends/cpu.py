"""The two back ends that need no GPU."""

from deeds.agents.backends import dense_numpy, rows_numpy, trajectories_numpy
from deeds.agents.backends.interface import Backend


class NumpyBackend:
    name = "numpy"
    join_rows = staticmethod(rows_numpy.join_rows)
    fill_table = staticmethod(dense_numpy.fill_table)
    join_tables = staticmethod(dense_numpy.join_tables)
    weigh = staticmethod(trajectories_numpy.weigh)


NUMPY: Backend = NumpyBackend()
NATIVE: Backend | None
"""None where the C kernels were not built."""

try:
    from deeds.agents.backends import dense_native, rows_native, trajectories_native
except ImportError:
    NATIVE = None
else:

    class NativeBackend:
        name = "native"
        join_rows = staticmethod(rows_native.join_rows)
        # Filling writes each cell once, so memory sets its pace and C gains nothing.
        fill_table = staticmethod(dense_numpy.fill_table)
        join_tables = staticmethod(dense_native.join_tables)
        weigh = staticmethod(trajectories_native.weigh)

    NATIVE = NativeBackend()

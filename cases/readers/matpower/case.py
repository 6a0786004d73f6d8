"""A MATPOWER case as its file holds it, and the names of its columns."""

from dataclasses import dataclass, field
from typing import Any


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in their order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
NAMED_NUMBERS = {name: number for names in INDEX_FUNCTIONS.values() for name, number in names.items()}
DC_LINE_COLUMNS = _numbered("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX") | _numbered(
    "LOSS0 LOSS1", 16
)


@dataclass(frozen=True)
class Case:
    fields: dict[str, Any]
    """Matrices as 2-D arrays, text as str, structs as dicts and cell arrays as tuples."""
    lines: dict[str, list[int]] = field(default_factory=dict)
    """By field, the line of the file on which each row stands, or the one line that last set it."""

    @classmethod
    def of_variables(cls, variables: dict[str, Any], lines: dict[str, list[int]]) -> "Case":
        """From separate matrices, as in version 1, among which other variables may lie."""
        names = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
        return cls({name: variables[name] for name in names if name in variables}, lines)

    def place(self, name: str, row: int | None = None) -> str:
        lines = self.lines.get(name)
        what = f"mpc.{name}" if row is None else f"mpc.{name} row {row + 1}"
        return f"line {lines[min(row or 0, len(lines) - 1)]}: {what}" if lines else what

"""A bus's shunt is a load in the model, but no consumer: it follows no profile and is never shed."""

import re


def shunt_entry(bus: int, mw: float) -> dict[str, object]:
    return {"id": f"shunt{bus}", "bus": bus, "forecast": mw}


def is_shunt(load_id: str) -> bool:
    return re.fullmatch(r"shunt[0-9]+", load_id) is not None

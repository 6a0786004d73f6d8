"""Optional packages, asked for by name before they are imported."""

from importlib.util import find_spec

from deeds.cases.errors import InputError


def require_extra(extra: str, *packages: str) -> None:
    if missing := [package for package in packages if find_spec(package) is None]:
        raise InputError(
            f"`{extra}` needs {' and '.join(missing)}: in the DEEDS checkout, run pip install '.[{extra}]'"
        )

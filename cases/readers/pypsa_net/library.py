"""Calls into PyPSA, which is kept silent and off the network."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.readers.pypsa_net.folder import check_folder


@contextmanager
def pypsa_at_work() -> Iterator[Any]:
    """Yields the package, and turns its failures into input errors."""
    logger, root, placeholder = logging.getLogger("pypsa"), logging.getLogger(), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    # Each new Network sends all of the program's logging to the terminal, unless a handler exists.
    root.addHandler(placeholder)
    try:
        with warnings.catch_warnings(action="ignore"):
            import pypsa

            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    except ModuleNotFoundError as error:
        raise InputError(f"a PyPSA network needs {error.name}: pip install '.[pypsa]'") from None
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [""])[0][:300]
        raise InputError(f"PyPSA cannot read this network: {type(error).__name__}: {reason}") from None
    finally:
        logger.setLevel(level)
        root.removeHandler(placeholder)


def release(version: str) -> tuple[int, ...]:
    """The major and minor numbers."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def open_network(path: Path) -> Any:
    # PyPSA and netCDF download a name that looks like a URL. An absolute path never does.
    path = path.absolute()
    if path.suffix.lower() == ".h5":
        raise InputError("an HDF5 file may hold pickled code; save the network with export_to_netcdf")
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
    _require_readable(path, is_folder=is_folder)
    with pypsa_at_work() as pypsa:
        network = pypsa.Network(name="")
        if is_folder:
            network.import_from_csv_folder(path)
        else:
            network.import_from_netcdf(path)
    return network


def _require_readable(path: Path, *, is_folder: bool) -> None:
    try:
        if is_folder and not (path / "buses.csv").is_file():
            raise InputError("a folder is read as a PyPSA network, but this one has no buses.csv")
        for file in sorted(path.glob("*.csv")) if is_folder else [path]:
            limits.require_at_most(file.stat().st_size, limits.FILE_BYTES, f"bytes in {file.name}")
            if not file.is_file():
                raise InputError(f"{file.name} is not a regular file")
        if is_folder:
            check_folder(path)
        else:
            with path.open("rb") as stream:
                if not stream.read(4).startswith((b"CDF", b"\x89HDF")):
                    raise InputError("this is not a netCDF file, as PyPSA's export_to_netcdf writes")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def is_network(source: object) -> bool:
    """Without importing PyPSA."""
    return any(
        kind.__name__ == "Network" and kind.__module__.startswith("pypsa") for kind in type(source).__mro__
    )

"""A posterior's draws as a NetCDF file, which both ArviZ 0 and ArviZ 1 read."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sealjax.errors import optional
from sealjax.io.files import as_path, check_writable, write_atomically
from sealjax.io.results.local_paths import without_folders

if TYPE_CHECKING:
    from sealjax.inference.analyses.posterior import Posterior


def check_netcdf(path: Path) -> None:
    """Refuse a `path` that cannot be written, before any sampling is done.

    ArviZ 1 does not install a library that writes NetCDF, so that library is looked for too.
    """
    check_writable(as_path(path))
    for module in ("h5py", "h5netcdf"):
        optional(module, "sampling")


def write_netcdf(posterior: Posterior, path: Path) -> Path:
    """Write the draws of a `posterior` to `path`, and return the file."""
    data = posterior.to_arviz()
    # ArviZ 0 has a class of its own, and ArviZ 1 uses xarray's DataTree.
    tree = data.to_datatree() if hasattr(data, "to_datatree") else data
    attributes = tree["posterior"].attrs
    attributes["warnings"] = without_folders(attributes["warnings"])
    # The file is made in memory, because HDF5 does not recover from a full disk.
    write_atomically(target := as_path(path), bytes(tree.to_netcdf(engine="h5netcdf")))
    return target

"""Keep each finished block of a long batch in a file, so that the batch can be resumed."""

from __future__ import annotations

import io
import re
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from sealjax.display import printable
from sealjax.engine.backend.workers import Arrays
from sealjax.errors import WriteError
from sealjax.io.files import write_atomically

CHECKPOINT_FORMAT = 1

_BLOCK = re.compile(rf"v{CHECKPOINT_FORMAT}-([0-9]+)-([0-9]+)\.npz")


class Checkpoint:
    """The finished blocks in one folder.

    A block that cannot be read is run again. A block that cannot be written gives a warning, and
    the run goes on.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._has_warned = False

    def load(self) -> dict[range, Arrays]:
        """Return the arrays of each block that can be read, under the range of its rows."""
        blocks = {}
        for path in self.folder.glob("*.npz"):
            if named := _BLOCK.fullmatch(path.name):
                damage = suppress(OSError, ValueError, EOFError, zipfile.BadZipFile)
                with damage, path.open("rb") as file, np.load(file) as arrays:
                    blocks[range(int(named[1]), int(named[2]))] = dict(arrays)
        return blocks

    def save(self, rows: range, arrays: Arrays) -> None:
        """Write the `arrays` of the block that has these `rows`."""
        content = io.BytesIO()
        np.savez(content, **arrays)
        name = f"v{CHECKPOINT_FORMAT}-{rows.start}-{rows.stop}.npz"
        try:
            write_atomically(self.folder / name, content.getvalue())
        except WriteError as error:
            if not self._has_warned:
                self._has_warned = True
                warning = f"Warning: {error} The run goes on, but its checkpoint is not complete."
                with suppress(OSError):  # The log may be on the same full disk.
                    print(printable(warning), file=sys.stderr, flush=True)

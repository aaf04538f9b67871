"""Arrays kept in a temporary file, so that memory does not grow with the data set."""

import math
import os
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sigwatch.errors import UsageError


class Slot(NamedTuple):
    """Where an array lies on a shelf, in rows."""

    first: int
    n_rows: int


class Shelf:
    """Rows of one shape and type. One thread puts them; any number may then read.

    In a `folder` its file has a name, and a pickled copy can read it in any process that sees that folder.
    """

    def __init__(self, row_shape: tuple[int, ...], dtype: DTypeLike, folder: Path | None = None) -> None:
        self._row_shape, self._dtype = row_shape, np.dtype(dtype)
        self._row_bytes = math.prod(row_shape) * self._dtype.itemsize
        create = tempfile.NamedTemporaryFile if folder else tempfile.TemporaryFile
        self._file: IO[bytes] = create(prefix="sigwatch-", dir=folder)

    def __getstate__(self) -> tuple[object, ...]:
        os.fsync(self._file.fileno())  # Or another host may not find all of it.
        return self._row_shape, self._dtype, self._row_bytes, Path(self._file.name)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._row_shape, self._dtype, self._row_bytes, path = state
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise UsageError(
                f"a worker cannot read the prepared recordings in {path.parent} ({error.strerror}); "
                "set TMPDIR to a folder that all workers see at the same path, and run them as this user"
            ) from error
        weakref.finalize(self, self._file.close)

    def put(self, pieces: Iterable[NDArray[Any]]) -> Slot:
        """Store `pieces` one after another, as one array."""
        start = self._file.tell()
        for piece in pieces:
            self._file.write(np.asarray(piece, self._dtype).tobytes())
        self._file.flush()
        return Slot(start // self._row_bytes, (self._file.tell() - start) // self._row_bytes)

    def read(self, slot: Slot, start: int, stop: int) -> NDArray[Any]:
        """Rows `start` to `stop` of an array, with zeros where they reach outside it."""
        rows = np.zeros((stop - start, *self._row_shape), self._dtype)
        low, high = max(start, 0), min(stop, slot.n_rows)
        if low < high:
            offset = (slot.first + low) * self._row_bytes
            os.preadv(self._file.fileno(), [rows[low - start : high - start].data], offset)
        return rows

    def close(self) -> None:
        """Delete the file."""
        self._file.close()

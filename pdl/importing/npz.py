"""Stream the arrays of a NumPy archive. Only plain numbers are read, so nothing is unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.importing.columns import MAX_COLUMNS, FileSpec, locate
from pdl.importing.spool import BLOCK_ROWS

_BLOCK_VALUES = 2**22
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError),
    *(RuntimeError, ValueError, SyntaxError, tokenize.TokenError),
)


@dataclass(frozen=True)
class _Stored:
    """An array in the archive. Time runs along its longer axis."""

    member: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran: bool
    start: int

    @property
    def name(self) -> str:
        return self.member.removesuffix(".npy")

    @property
    def rows(self) -> int:
        return max(self.shape, default=0)

    @property
    def width(self) -> int:
        return min(self.shape) if len(self.shape) == 2 else 1

    def titles(self) -> list[str]:
        if self.width == 1 or not 0 < self.width <= MAX_COLUMNS:
            return [self.name]
        return [f"{self.name}[{index + 1}]" for index in range(self.width)]


def _describe(archive: zipfile.ZipFile, member: str) -> _Stored:
    with archive.open(member) as stream:
        first = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, fortran, dtype = read(stream)
        return _Stored(member, shape, dtype, fortran, stream.tell())


def _values(archive: zipfile.ZipFile, array: _Stored, column: int, block: int) -> Iterator[Array]:
    """One column of an array."""
    by_rows = (array.shape[0] == array.rows) != array.fortran
    stride, skipped = (array.width, 0) if by_rows else (1, column * array.rows)
    with archive.open(array.member) as stream:
        stream.seek(array.start + skipped * array.dtype.itemsize)
        for first in range(0, array.rows, block):
            count = min(block, array.rows - first) * stride
            values = np.frombuffer(stream.read(count * array.dtype.itemsize), array.dtype, count)
            yield values[column % stride :: stride].astype(float)


def _check(used: list[_Stored], path: Path) -> None:
    for array in used:
        if array.dtype.kind not in "biuf":
            raise InputError(
                f"{path}: array `{array.name}` holds {array.dtype}. Store plain numbers: "
                "pickled objects are never loaded."
            )
        if len(array.shape) not in (1, 2) or not 0 < array.width <= MAX_COLUMNS:
            raise InputError(
                f"{path}: array `{array.name}` has shape {array.shape}. Store samples × joints."
            )
        if array.rows != used[0].rows:
            raise InputError(
                f"{path}: array `{array.name}` has {array.rows} samples and `{used[0].name}` has "
                f"{used[0].rows}. To join them by time, list the file twice under `files`."
            )


def npz_blocks(path: Path, spec: FileSpec) -> Iterator[Array]:
    """Rows × mapped columns. A 2-D array's columns are called `name[1]`, `name[2]` and so on."""
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = [_describe(archive, n) for n in archive.namelist() if n.endswith(".npy")]
            if not arrays:
                raise zipfile.BadZipFile("it holds no array")
            header = [title for array in arrays for title in array.titles()]
            places = [(array, n) for array in arrays for n in range(len(array.titles()))]
            chosen = [places[index] for index in locate(spec, header, len(header), path)]
            _check([array for array, _ in chosen], path)
            block = min(BLOCK_ROWS, _BLOCK_VALUES // max(array.width for array, _ in chosen))
            columns = [_values(archive, array, column, block) for array, column in chosen]
            yield from map(np.column_stack, zip(*columns, strict=True))
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is a spreadsheet, an archive or a damaged .npz ({error}). "
            "Save or unpack it as CSV, or restore it."
        ) from None

"""The memory that C and Python share. One table makes both the C structs and the NumPy views."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

LANES = 8
"""Doubles in a vector register and in a cache line. Network weights are padded to it."""
_CACHE_LINE = 8 * LANES

Records = np.ndarray[Any, np.dtype[Any]]


class Field(NamedTuple):
    """A member of a struct."""

    name: str
    kind: str
    """`double`, `long`, a vector of either (`vec`, `lanes`), a struct, or a pointer: `kind *`."""
    meaning: str
    shape: tuple[str | int, ...] = ()
    """Numbers, or names of sizes."""


Structs = Mapping[str, list[Field]]


def padded(count: int) -> int:
    """`count`, rounded up to whole vector registers."""
    return -(-count // LANES) * LANES


def aligned(count: int, dtype: Any = float) -> Records:
    """Zeros that start on a cache line."""
    size = count * np.dtype(dtype).itemsize
    block = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    skip = -block.ctypes.data % _CACHE_LINE
    return block[skip : skip + size].view(dtype)


class Layout:
    """Some structs, at given sizes. `WIDTH` is the number of lanes in a vector."""

    def __init__(self, structs: Structs, sizes: Mapping[str, int]) -> None:
        self.structs, self.sizes = structs, sizes
        self._types: dict[str, np.dtype[Any]] = {"double": np.dtype("f8"), "long": np.dtype("i8")}
        self._alignments = {"vec": _CACHE_LINE, "lanes": _CACHE_LINE}
        if width := sizes.get("WIDTH"):
            self._types |= {"vec": np.dtype(("f8", width)), "lanes": np.dtype(("i8", width))}
        for struct, fields in structs.items():
            self._lay_out(struct, fields)

    def _lay_out(self, struct: str, fields: list[Field]) -> None:
        """As a C compiler does: each member on a multiple of its alignment."""
        formats, offsets, end, widest = [], [], 0, 8
        for _, kind, _, shape in fields:
            member = np.dtype(np.uintp) if kind.endswith("*") else self._types[kind]
            lengths = tuple(self.sizes[size] if isinstance(size, str) else size for size in shape)
            alignment = self._alignments.get(kind, 8)
            formats.append(np.dtype((member.base, lengths + member.shape)))
            offsets.append(end + -end % alignment)
            end, widest = offsets[-1] + formats[-1].itemsize, max(widest, alignment)
        names, size = [field.name for field in fields], end + -end % widest
        record = {"names": names, "formats": formats, "offsets": offsets, "itemsize": size}
        self._types[struct], self._alignments[struct] = np.dtype(record), widest  # type: ignore[call-overload]

    def zeros(self, struct: str, count: int = 1) -> Records:
        """An array of structs that C can use."""
        return aligned(count, self._types[struct])

    def declarations(self) -> str:
        """The sizes as macros, and every struct. It compiles only if C agrees on their sizes."""
        lines = [f"#define PDL_{name} {value}" for name, value in self.sizes.items()]
        if width := self.sizes.get("WIDTH"):
            vector = f"__attribute__((vector_size({8 * width}), aligned({_CACHE_LINE})))"
            lines += [f"typedef double vec {vector};", f"typedef long lanes {vector};"]
            lines.append(f"#define PDL_LANE_NUMBERS {{{', '.join(map(str, range(width)))}}}")
        for struct, fields in self.structs.items():
            lines.append("typedef struct {")
            for name, kind, meaning, shape in fields:
                lengths = (f"[PDL_{n}]" if isinstance(n, str) else f"[{n}]" for n in shape)
                lines.append(f"    {kind} {name}{''.join(lengths)}; /* {meaning} */")
            agrees = f"sizeof({struct}) == {self._types[struct].itemsize} ? 1 : -1"
            lines += [f"}} {struct};", f"typedef char {struct}_size_agrees[{agrees}];"]
        return "\n".join(lines) + "\n"

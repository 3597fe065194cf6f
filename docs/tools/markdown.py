"""Read and write the manual's Markdown."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[1]


class Block(NamedTuple):
    """A fenced block of code."""

    language: str
    code: str

    @property
    def file(self) -> str | None:
        """The file that it is to be saved as, if its first line is a comment that names one."""
        named = re.match(r"# ([\w-]+\.\w+)\n", self.code)
        return named[1] if named else None


def blocks(page: Path) -> list[Block]:
    """A page's blocks of code, in order."""
    return [Block(*found) for found in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S)]


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, with any bar in its cells escaped."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )

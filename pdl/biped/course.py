"""Course files."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from pdl.biped.params import Spacings
from pdl.settings.schema import Section, render, validate
from pdl.storage.files import write_text
from pdl.storage.text import read_yaml


class CourseFile(Section):
    format_version: Literal[1] = Field(1, description="of this file")
    spacings: Spacings = Field(
        description="m between stone centres, the first from the stance foot"
    )


def read_course(path: Path) -> list[float]:
    """The spacings in a course file."""
    return validate(CourseFile, read_yaml(path), path).spacings


def write_course(path: Path, spacings: list[float]) -> None:
    """Write a course file."""
    write_text(path, render(CourseFile(format_version=1, spacings=spacings)))

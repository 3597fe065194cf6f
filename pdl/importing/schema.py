"""The mapping file, as people write it: which of a file's columns holds what, in which unit."""

from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from pdl.settings.schema import NonNegative, Positive, Section


class Source(Section):
    """SI value = (file's value × unit × scale) + offset. A list has an entry for each joint."""

    column: str | int | list[str | int] | None = None
    unit: str | None = None
    scale: float | list[float] = 1.0
    offset: float | list[float] = 0.0
    derive: bool = False

    @field_validator("column", "scale")
    @classmethod
    def _not_zero(cls, value: Any) -> Any:
        if 0 in (value if isinstance(value, list) else [value]):
            raise ValueError("is 0. Columns count from 1, and a scale of 0 would erase the data.")
        return value


class Table(Section):
    """How to read one file."""

    decimal: Literal[".", ","] | None = None
    topic: str | None = None
    commands: str | None = None
    unstack: str | None = None
    columns: dict[str, Source] = Field({})

    @field_validator("columns", mode="before")
    @classmethod
    def _shorthand(cls, columns: Any) -> Any:
        def spelled_out(value: Any) -> Any:
            if value == "derive":
                return {"derive": True}
            return value if isinstance(value, dict) else {"column": value}

        if not isinstance(columns, dict):
            return columns
        if empty := [target for target, value in columns.items() if value is None]:
            raise ValueError(f"`{empty[0]}` is empty. Give its column, or remove the line.")
        return {target: spelled_out(value) for target, value in columns.items()}


class Mapping(Table):
    """How to read one recording: a file, or the `files` whose names match each pattern."""

    format_version: Literal[1] = 1
    layout: str | None = None
    files: dict[str, Table] = Field({})
    rate: Positive | None = None
    includes_gravity: bool | None = None
    gear: list[float | list[float]] | None = None
    trim: Annotated[list[NonNegative | None], Field(min_length=2, max_length=2)] | None = None

    @field_validator("trim")
    @classmethod
    def _in_order(cls, trim: list[float | None] | None) -> list[float | None] | None:
        if trim and trim[1] is not None and trim[1] <= (trim[0] or 0):
            raise ValueError("is empty. Write [from, to], in seconds after the first sample.")
        return trim

    @field_validator("files")
    @classmethod
    def _named(cls, files: dict[str, Table]) -> dict[str, Table]:
        if not all(PurePath(pattern).parts for pattern in files):
            raise ValueError("a pattern is empty. Write a file's name, with * for what varies.")
        return files

    @model_validator(mode="after")
    def _one_place_for_columns(self) -> "Mapping":
        read = [target for target, source in self.columns.items() if not source.derive]
        misplaced = [f"columns.{target}" for target in read]
        misplaced += [key for key in ("topic", "commands", "unstack") if getattr(self, key)]
        if self.files and misplaced:
            raise ValueError(f"with `files`, move `{misplaced[0]}` under the file that it is for.")
        return self

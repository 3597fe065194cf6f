"""What a log must satisfy before anything is learned from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pandera.pandas as pa

from pdl.exceptions import LogRejected
from pdl.systems.base import System

_POSITION_ALLOWANCE = 0.1  # rad or m that a joint may overshoot its limit


class Range(NamedTuple):
    """The values that a column may hold, and what to do if it holds others."""

    low: float
    high: float
    advice: str

    @property
    def interval(self) -> str:
        return f"[{self.low:.4g}, {self.high:.4g}]"


def allowed_ranges(system: System) -> dict[str, Range]:
    """The range of each position, velocity, command and context."""
    ranges = {}
    for name, low, high in zip(system.columns("q"), system.lower, system.upper, strict=True):
        advice = (
            "if it is in degrees or has another zero, say so in the mapping; "
            "if it really went there, widen its limit in the URDF"
        )
        ranges[name] = Range(low - _POSITION_ALLOWANCE, high + _POSITION_ALLOWANCE, advice)
    for name, limit in zip(system.columns("dq"), system.speed_limit, strict=True):
        ranges[name] = Range(-2 * limit, 2 * limit, "check its unit")
    for name, limit in zip(system.columns("u"), system.input_range[1], strict=True):
        ranges[name] = Range(-1.05 * limit, 1.05 * limit, "check its scale and the torque limit")
    ranges |= {target: ranges[name] for name, target in system.target_columns.items()}
    for name in system.context_names:
        ranges[name] = Range(-system.context_limit, system.context_limit, "check its unit")
    return ranges


def log_schema(system: System) -> pa.DataFrameSchema:
    """Columns, types, finite values, increasing time, and joint, speed and torque ranges."""
    finite = pa.Check(np.isfinite, error="is not finite", ignore_na=False)
    rising = pa.Check(lambda t: ~(t.diff() <= 0), error="does not increase; is it two recordings?")
    counting = pa.Check(lambda step: ~(step.diff() < 0), error="decreases")
    columns = {
        "t": pa.Column(float, [finite, rising], nullable=True),
        "step": pa.Column(int, counting),
    }
    for name, allowed in allowed_ranges(system).items():
        error = f"is outside {allowed.interval}; {allowed.advice}"
        within = pa.Check.in_range(allowed.low, allowed.high, error=error)
        columns[name] = pa.Column(float, [finite, within], nullable=True)
    return pa.DataFrameSchema(columns)


def describe_rows(rows: Sequence[int]) -> str:
    """A short list of row numbers."""
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(str(int(row)) for row in rows[:5])}{more}"


def validate_log(frame: pd.DataFrame, schema: pa.DataFrameSchema, source: object) -> None:
    """Raise `LogRejected`, naming each column, its rows and the cause."""
    problems = [f"column `{name}` is missing" for name in schema.columns if name not in frame]
    problems += [
        f"column `{name}` holds {frame[name].dtype}, not {column.dtype}"
        for name, column in schema.columns.items()
        if name in frame and str(frame[name].dtype) != str(column.dtype)
    ]
    if not problems:  # the checks of values assume the right columns and types
        try:
            schema.validate(frame, lazy=True)
        except pa.errors.SchemaErrors as errors:
            problems = [
                f"column `{column}`, {describe_rows(cases['index'].tolist())}: "
                f"{cases['failure_case'].iloc[0]} {cause}"
                for (column, cause), cases in errors.failure_cases.groupby(["column", "check"])
            ]
    if problems:
        listed = "".join(f"\n  {problem}" for problem in problems[:12])
        raise LogRejected(f"{source}: log rejected, and kept as it is (rows count from 0):{listed}")

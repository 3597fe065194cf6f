"""What a log must satisfy before anything is learned from it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pandera.pandas as pa

from pdl.exceptions import LogRejected
from pdl.systems.base import System

_POSITION_ALLOWANCE = 0.1  # rad or m that a joint may overshoot its limit


def log_schema(system: System) -> pa.DataFrameSchema:
    """Columns, types, finite values, increasing time, and joint, speed and torque ranges."""
    finite = pa.Check(np.isfinite, error="is not finite", ignore_na=False)

    def within(low: float, high: float, advice: str) -> pa.Column:
        error = f"is outside [{low:.4g}, {high:.4g}]; {advice}"
        return pa.Column(float, [finite, pa.Check.in_range(low, high, error=error)], nullable=True)

    rising = pa.Check(lambda t: ~(t.diff() <= 0), error="does not increase; is it two recordings?")
    counting = pa.Check(lambda step: ~(step.diff() < 0), error="decreases")
    columns = {
        "t": pa.Column(float, [finite, rising], nullable=True),
        "step": pa.Column(int, counting),
    }
    for name, low, high in zip(system.columns("q"), system.lower, system.upper, strict=True):
        advice = "if it is in degrees, say so in the mapping"
        columns[name] = within(low - _POSITION_ALLOWANCE, high + _POSITION_ALLOWANCE, advice)
    for name, limit in zip(system.columns("dq"), system.speed_limit, strict=True):
        columns[name] = within(-2 * limit, 2 * limit, "check its unit")
    for name, limit in zip(system.columns("u"), system.torque_limit, strict=True):
        columns[name] = within(-1.05 * limit, 1.05 * limit, "check its scale and the torque limit")
    for name in system.context_names:
        columns[name] = within(-system.context_limit, system.context_limit, "check its unit")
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

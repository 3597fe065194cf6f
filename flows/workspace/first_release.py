"""Logs of release 0.1, whose headers give no units and do not say what was missing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdl.data.headers import MIXED_UNITS, Metrics
from pdl.data.tables import read_table
from pdl.evaluation.metrics import find_gaps

_KINDS_IN_METRES = {"half_space", "box", "sphere"}


def qualified(stored: Metrics, log: Path, document: Mapping[str, Any]) -> dict[str, Any]:
    """The stored figures, with what the log and its controller's document still tell of them."""
    kinds = {barrier["kind"] for barrier in document["system"].get("barriers", ())}
    unit = "m" if kinds <= _KINDS_IN_METRES else MIXED_UNITS
    measured = stored["min_barrier"] is not None and stored.get("landing_errors_m") != []
    table = read_table(log)
    gaps = find_gaps(table, list(table))  # that release left out a tick with any value missing
    return {
        **stored,
        "violations": {unit: stored["max_violation_m"]} if measured else {},
        "barriers": [],
        "missing_ticks": int(gaps.ticks.sum()),
        "missing_columns": gaps.columns,
        "slip_measured": stored["max_slip_m"] > 0,
        "filter_enabled": document["filter"]["enabled"],
    }

"""A bounded sample of whole steps from all episodes, so that training never grows with age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_COUNTERS = ["group", "segment", "recording"]


def choose_groups(
    data: pd.DataFrame, share: float, random: np.random.Generator, contiguous: bool
) -> np.ndarray:
    """A mask over a share of the whole steps, the last or any: at least one, and never all."""
    groups = data["group"].unique()
    count = min(max(1, round(share * len(groups))), len(groups) - 1)
    order = groups[::-1] if contiguous else random.permutation(groups)
    return data["group"].isin(order[:count]).to_numpy()


def _with_recordings(memory: pd.DataFrame) -> pd.DataFrame:
    """A memory from release 0.1 does not number its recordings, but time starts again in each."""
    if "recording" in memory:
        return memory
    return memory.assign(recording=(memory["t"].diff() < 0).cumsum())


def remember(
    memory: pd.DataFrame | None,
    datasets: Sequence[pd.DataFrame],
    held_out: float,
    max_rows: int,
    random: np.random.Generator,
    contiguous: bool = False,
) -> pd.DataFrame:
    """Add datasets to the memory. A step that is held out once stays held out.

    Each step draws a `priority`, and the highest stay: a uniform sample of all steps so far.
    New steps are favoured until they fill half the memory.
    """
    parts = [] if memory is None or memory.empty else [_with_recordings(memory)]
    old = sum(map(len, parts))
    for data in (data for data in datasets if not data.empty):
        groups, names = pd.factorize(data["group"])
        first = parts[-1][_COUNTERS].max() + 1 if parts else dict.fromkeys(_COUNTERS, 0)
        parts.append(
            data.assign(
                group=groups + first["group"],
                segment=data["segment"] + first["segment"],
                recording=first["recording"],
                held_out=choose_groups(data, held_out, random, contiguous),
                priority=random.random(len(names))[groups],
            )
        )
    if not parts:
        return datasets[0]
    merged = pd.concat(parts, ignore_index=True)
    steps = merged.assign(new=merged.index >= old).groupby("group")
    table = steps[["priority", "new"]].first().assign(rows=steps.size())
    table = table.sort_values("priority", ascending=False)
    table["priority"] += table["new"] & ((table["rows"] * table["new"]).cumsum() <= max_rows / 2)
    rows = table.sort_values("priority", ascending=False)["rows"]
    kept = rows.index[rows.cumsum() - rows < max_rows]
    return merged[merged["group"].isin(kept)].reset_index(drop=True)

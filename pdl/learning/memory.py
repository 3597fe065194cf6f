"""A bounded sample of whole steps from all episodes, so that training never grows with age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def choose_groups(data: pd.DataFrame, share: float, random: np.random.Generator) -> np.ndarray:
    """A mask over a random share of the whole steps: at least one, and never all."""
    groups = data["group"].unique()
    count = min(max(1, round(share * len(groups))), len(groups) - 1)
    return data["group"].isin(random.permutation(groups)[:count]).to_numpy()


def remember(
    memory: pd.DataFrame | None,
    datasets: Sequence[pd.DataFrame],
    held_out: float,
    max_rows: int,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Add datasets to the memory. A step that is held out once stays held out.

    Each step draws a `priority`, and the highest stay: a uniform sample of all steps so far.
    New steps are favoured until they fill half the memory.
    """
    parts = [] if memory is None or memory.empty else [memory]
    old = sum(map(len, parts))
    for data in (data for data in datasets if not data.empty):
        groups, names = pd.factorize(data["group"])
        first = parts[-1][["group", "segment"]].max() + 1 if parts else {"group": 0, "segment": 0}
        parts.append(
            data.assign(
                group=groups + first["group"],
                segment=data["segment"] + first["segment"],
                held_out=choose_groups(data, held_out, random),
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

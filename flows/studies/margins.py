"""Search for the pair of fixed margins with which the biped misses no stone."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from flows.console import outcome_text, say
from flows.stages.experiment import experiment, runner_for
from flows.stages.synthesize import synthesize
from flows.workspace.records import EpisodeSummary
from flows.workspace.runs import Episode
from pdl.biped.params import BipedParams
from pdl.controller import Controller
from pdl.evaluation.metrics import rank
from pdl.evaluation.wording import Table, violation_text
from pdl.systems.loading import make_params

DIVISIONS = 10
"""Of the largest total margin. The search takes at most 55 walks, and failures are short."""


class Attempt(NamedTuple):
    """One walk with fixed margins (δ̄₁, δ̄₂)."""

    margin: list[float]
    walk: EpisodeSummary

    @property
    def safe(self) -> bool:
        """Whether it completed with no miss."""
        return self.walk["outcome"] == "completed" and self.walk["max_violation_m"] == 0


def pairs_by_total(params: BipedParams) -> Iterator[list[list[float]]]:
    """A grid of pairs, in groups of one total, the smallest first.

    A margin δ̄ moves its edge of the stone in by δ̄ / (α α_e), so the grid ends before the two
    edges meet.
    """
    gains = Controller.from_params(params).document["filter"]
    whole_stone = gains["alpha"] * gains["alpha_e"] * params.course.stone_width
    step = float(f"{whole_stone / DIVISIONS:.2g}")
    for total in range(DIVISIONS):
        yield [[step * (total - far), step * far] for far in range(total + 1)]


def search(params: BipedParams) -> list[Attempt]:
    """Walk each pair, up to the first total at which one is safe. The logs are not kept."""
    attempts: list[Attempt] = []
    with runner_for(params) as address, tempfile.TemporaryDirectory() as scratch:
        for pairs in pairs_by_total(params):
            for pair in pairs:
                say(f"margins {margin_text(pair)}")
                own = make_params(params.model_dump(), {"filter.margin": pair})
                episode = Episode(Path(scratch) / str(len(attempts)), 0)
                synthesize(own, episode)
                experiment(own, episode, address)
                attempts.append(Attempt(pair, episode.summary()))
            if any(attempt.safe for attempt in attempts):
                break
    return attempts


def best(attempts: list[Attempt]) -> Attempt:
    """Of the walks that completed, the one with the least miss, and then the least effort."""
    return min(attempts, key=lambda attempt: (rank(attempt.walk), attempt.walk["rms_torque_nm"]))


def margin_text(margin: float | list[float]) -> str:
    """Such as `30` or `120, 0`."""
    values = margin if isinstance(margin, list) else [margin]
    return ", ".join(f"{value:g}" for value in values)


def search_table(attempts: list[Attempt]) -> Table:
    """Every pair that was tried."""
    rows = [
        (margin_text(margin), violation_text(walk), walk["steps_completed"], outcome_text(walk))
        for margin, walk in attempts
    ]
    return "Search for fixed margins", ("near, far edge", "miss", "stones", "outcome"), rows

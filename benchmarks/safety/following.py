"""How far a position filter strays from random targets in free space, on a perfect servo.

The cases are those of tests/free_space.py, in far greater numbers than the tests play.
"""

import argparse

import numpy as np
from free_space import KINDS, RATES, beyond, draw_targets, follow, free_filter, gentle_swing

from flows.console import print_table

SECONDS = 5.0
RANGE, TRACKING = 0.02, 0.08
"""rad beyond the targets' range, and from the present target, that count as straying."""
NOISE, TRACKING_RATE = 0.01, 30


def summary(name: str, found: list[np.ndarray], bound: float) -> list[object]:
    errors = np.maximum(np.concatenate(found), 0)
    figures = (f"{1000 * value:.0f}" for value in np.quantile(errors, [0.5, 0.99, 1]))
    return [name, len(errors), int((errors > bound).sum()), *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9001)
    parser.add_argument("--runs", type=int, default=1000, help="at 30 Hz; fewer at higher rates")
    given = parser.parse_args()
    random, rows = np.random.default_rng(given.seed), []
    for rate in RATES:
        controller, found = free_filter("position", rate), []
        for run in range(round(given.runs * min(1, (TRACKING_RATE / rate) ** 0.5))):
            targets = draw_targets(KINDS[run % len(KINDS)], rate, SECONDS, random)
            found.append(beyond(follow(controller, targets).commands, targets))
        rows.append(summary(f"beyond the range, {rate} Hz", found, RANGE))
    controller, found = free_filter("position", TRACKING_RATE), []
    for _ in range(given.runs):
        targets = gentle_swing(TRACKING_RATE, 2 * SECONDS, NOISE, random)
        found.append(np.abs(follow(controller, targets).commands - targets).max(axis=0))
    rows.append(summary(f"from a gentle, noisy swing, {TRACKING_RATE} Hz", found, TRACKING))
    print_table(["distance", "cases", "strayed", "median mrad", "99%", "most"], rows)


if __name__ == "__main__":
    main()

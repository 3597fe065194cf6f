"""How far a Panda's tool passes a limit of 250 mm/s under the hostile commands of `pdl stress`.

python -m benchmarks.tasks.speed [TRIALS [SEED]]
"""

import sys
import warnings

import numpy as np

from benchmarks.tasks import shelves
from flows.console import print_table
from flows.stress.trials import Rig

LIMIT = 0.25
GUARDS = {"frame": "panda_hand_tcp", "links": "all"}


def measure(command: str, guard: str, trials: int, seed: int) -> list[str]:
    barrier = {"kind": "speed", "limit": LIMIT, guard: GUARDS[guard]}
    params = shelves.settings(command, [barrier]).model_copy(update={"seed": seed})
    rig = Rig(params, controller := shelves.learned_in(params))
    rows = controller.system.row_slices[0]
    speeds = [LIMIT - rig.attempt(number).h[:, rows].min(axis=1) for number in range(trials)]
    peaks = np.array([own.max() for own in speeds]) / LIMIT
    usual = np.median(np.concatenate(speeds)) / LIMIT
    return [
        command,
        guard,
        f"{(peaks > 1.05).sum()} of {trials}",
        f"{peaks.max():.0%}",
        f"{usual:.0%}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    trials, seed = [*map(int, sys.argv[1:]), *(100, 0)[len(sys.argv) - 1 :]]
    found = [
        measure(command, guard, trials, seed) for command in shelves.PLANTS for guard in GUARDS
    ]
    print_table(["command", "guards", "over by 5%", "fastest, of the limit", "median"], found)

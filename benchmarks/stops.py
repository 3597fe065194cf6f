"""Many random fault sequences against real runner processes.

The sequences and the rules are those of tests/fault_injection.py. It mostly sleeps.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from fault_injection import Rig, draw_plan

RUNNERS = 4


def play(seeds: range) -> Counter[str]:
    broken = 0
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        for seed in seeds:
            try:
                rig.run(draw_plan(seed))
            except AssertionError as error:
                broken += 1
                print(f"BROKEN {error}", flush=True)
                rig.close()
    return rig.tally + Counter(broken=broken)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    count, first = options.sequences, options.first_seed
    began = time.monotonic()
    with ProcessPoolExecutor(RUNNERS) as pool:
        shares = [range(first + start, first + count, RUNNERS) for start in range(RUNNERS)]
        tally = sum(pool.map(play, shares), Counter())
    for name, number in sorted(tally.items()):
        print(f"{number:8} {name}")
    print(
        f"{tally['broken']} of {count} sequences broke a rule, in {time.monotonic() - began:.0f} s"
    )
    sys.exit(bool(tally["broken"]))

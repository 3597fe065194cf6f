"""Many random fault sequences against real runner processes.

The sequences and the rules are those of tests/fault_injection.py or, with --ros, of
tests/ros_faults.py. It mostly sleeps. --virtual plays the ROS node's sequences in simulated time
instead, and on torque robots too.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from fault_injection import Rig, draw_plan
from ros_faults import SETUPS, RosRig, Setup, VirtualRig
from switched_robot import RATES

from pdl import PdlError

RUNNERS = 4
SLOW_STATES, MOST_REFUSALS = "It may be a slow copy", 20
"""A busy machine can slow the stand-in until it is refused. That sequence is then begun again."""
ROS_TURNS = [setup for setup in SETUPS for _ in range(9 if setup.way == "node" else 1)]
"""The setup of each seed in turn. An episode starts a process, so the plant gets a tenth."""
VIRTUAL_TURNS = [Setup("node", command, managed) for command in RATES for managed in (True, False)]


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


def play_ros(setup: Setup, seeds: range) -> Counter[str]:
    tally = Counter[str]()
    left = [seed for seed in seeds if ROS_TURNS[seed % len(ROS_TURNS)] == setup]
    while left:
        with tempfile.TemporaryDirectory() as folder:
            rig, waiting = RosRig(folder, setup), len(left)
            try:
                with rig:
                    while left:
                        rig.run(left[0])
                        left.pop(0)
            except (AssertionError, PdlError) as error:
                if SLOW_STATES in str(error) and tally["refused starts"] < MOST_REFUSALS:
                    tally["refused starts"] += 1
                    rig.tally["sequences"] = waiting - len(left)
                else:
                    tally["broken"] += 1
                    print(f"BROKEN seed {left.pop(0)}: {error}", flush=True)
        tally += rig.tally
    print(f"{setup}: {tally['broken']} of {tally['sequences']} broke a rule", flush=True)
    return tally


def play_virtual(seeds: range) -> Counter[str]:
    tally = Counter[str]()
    rigs: dict[Setup, VirtualRig] = {}
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            setup = VIRTUAL_TURNS[seed % len(VIRTUAL_TURNS)]
            rig = rigs.pop(setup, None) or VirtualRig(f"{folder}/{seed}", setup)
            try:
                rig.run(seed)
                rigs[setup] = rig
            except AssertionError as error:
                print(f"BROKEN {error}", flush=True)
                tally += rig.tally + Counter(broken=1)
    return sum((rig.tally for rig in rigs.values()), tally)


def ros_shares(first: int, count: int) -> list[tuple[Setup, range]]:
    """A node's sequences are many, so two rigs share them."""
    whole, middle = range(first, first + count), count // 2
    parts = {"node": [whole[:middle], whole[middle:]], "plant": [whole]}
    return [(setup, seeds) for setup in SETUPS for seeds in parts[setup.way]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--ros", action="store_true", help="the ROS node and the ROS plant")
    parser.add_argument("--virtual", action="store_true", help="the ROS node, with no ROS")
    options = parser.parse_args()
    count, first = options.sequences, options.first_seed
    began = time.monotonic()
    with ProcessPoolExecutor(2 * len(SETUPS) if options.ros else RUNNERS) as pool:
        if options.virtual:
            tallies = pool.map(play_virtual, [range(first, first + count)])
        elif options.ros:
            tallies = pool.map(play_ros, *zip(*ros_shares(first, count), strict=True))
        else:
            shares = [range(first + start, first + count, RUNNERS) for start in range(RUNNERS)]
            tallies = pool.map(play, shares)
        tally = sum(tallies, Counter())
    for name, number in sorted(tally.items()):
        print(f"{number:8} {name}")
    print(
        f"{tally['broken']} of {count} sequences broke a rule, in {time.monotonic() - began:.0f} s"
    )
    sys.exit(bool(tally["broken"]))

"""A short run of what benchmarks/runner/stops.py does a thousand times."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from fault_injection import PHASES, Plan, Rig, draw_plan
from ros_faults import FAULTS, SETUPS, RosRig
from ros_lab import obstacle

pytestmark = [pytest.mark.slow, pytest.mark.wall_clock]
RIGS = 3
"""A sequence mostly waits, so several runners take them side by side."""


def test_no_sequence_of_faults_moves_the_robot_unduly_or_leaves_it_moving(tmp_path):
    in_each_phase = [Plan(2, True, [(phase, "stop")]) for phase in PHASES]
    rare = [Plan(1, True, [("running", fault)]) for fault in ("suspend_runner", "lag", "silence")]
    plans = [*in_each_phase, *rare, *map(draw_plan, range(20))]

    def play(share):
        (folder := tmp_path / str(share)).mkdir()
        with Rig(folder) as rig:
            for plan in plans[share::RIGS]:
                rig.run(plan)
        return rig.tally

    with ThreadPoolExecutor(RIGS) as pool:
        tally = sum(pool.map(play, range(RIGS)), Counter())
    assert tally["motions"] >= 10 and tally["torques"] >= 50, tally


def test_no_block_or_switch_makes_the_ros_node_or_plant_step_a_command(tmp_path):
    if reason := obstacle():
        pytest.skip(reason)

    def play(number):
        (folder := tmp_path / str(number)).mkdir()
        with RosRig(folder, setup := SETUPS[number]) as rig:
            for seed in (0, 2, 7) if setup.way == "node" else [10 * number]:
                rig.run(seed)
        return rig.tally

    with ThreadPoolExecutor(RIGS) as pool:
        tally = sum(pool.map(play, [1, 2, 5, 6]), Counter())
    assert tally["commands"] >= 300 and all(tally[f"fault: {fault}"] for fault in FAULTS), tally

"""A short run of what benchmarks/stops.py does a thousand times."""

import pytest
from fault_injection import PHASES, Plan, Rig, draw_plan

pytestmark = [pytest.mark.slow, pytest.mark.wall_clock]


def test_no_sequence_of_faults_moves_the_robot_unduly_or_leaves_it_moving(tmp_path):
    in_each_phase = [Plan(2, True, [(phase, "stop")]) for phase in PHASES]
    rare = [Plan(1, True, [("running", fault)]) for fault in ("suspend_runner", "lag", "silence")]
    with Rig(tmp_path) as rig:
        for plan in [*in_each_phase, *rare, *map(draw_plan, range(20))]:
            rig.run(plan)
    assert rig.tally["motions"] >= 10 and rig.tally["torques"] >= 50, rig.tally

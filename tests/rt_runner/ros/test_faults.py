"""The fault sequences of ros_faults.py, in simulated time. This needs no ROS."""

import pytest
from ros_faults import FAULTS, Setup, VirtualRig


@pytest.mark.parametrize(
    "command", ["position", "velocity", pytest.param("torque", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("managed", [True, False])
def test_no_block_or_switch_makes_the_node_break_a_rule(command, managed, tmp_path):
    rig = VirtualRig(tmp_path, Setup("node", command, managed))
    for seed in range(12):
        rig.run(seed)
    assert rig.robot.top_speed > 1 and all(rig.tally[f"fault: {fault}"] for fault in FAULTS)

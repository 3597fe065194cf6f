"""The fault sequences of ros_faults.py, in simulated time. This needs no ROS."""

import pytest
from ros_faults import FAULTS, SETUPS, VirtualRig


@pytest.mark.parametrize("setup", [each for each in SETUPS if each.way == "node"], ids=str)
def test_no_block_or_switch_makes_the_node_break_a_rule(setup, tmp_path):
    rig = VirtualRig(tmp_path, setup)
    for seed in range(12):
        rig.run(seed)
    assert rig.tally["commands"] > 300 and all(rig.tally[f"fault: {fault}"] for fault in FAULTS)

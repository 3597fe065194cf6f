"""Decide which of a URDF's joints are driven."""

from pathlib import Path

from pdl.arm.params import RobotParams
from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.urdf.skeleton import Skeleton


def _is_gripper(skeleton: Skeleton, leader: str) -> bool:
    """Whether a group of mimics is at an end of the robot, and not in its main chain.

    A group is in the main chain if it carries another joint, or if it ends a robot with no branch.
    """
    group = skeleton.group(leader).keys()
    above = {joint: skeleton.above(joint) for joint in skeleton.ranges}
    carries = any(group & set(chain) for joint, chain in above.items() if joint not in group)
    branches = max(map(len, above.values())) + 1 < len(above)
    return len(group) > 1 and branches and not carries


def _check_named(skeleton: Skeleton, robot: RobotParams, path: Path) -> None:
    roles: dict[str, str] = {}
    for field in ("actuated", "passive", "locked"):
        for name in getattr(robot, field) or ():
            where = f"params.yaml: robot.{field}: joint `{name}`"
            if name not in skeleton.ranges:
                choices = list(skeleton.ranges)
                raise InputError(f"{where} does not move in {path}. {nearest(name, choices)}")
            if name in skeleton.mimics:
                raise InputError(
                    f"{where} is a mimic of `{skeleton.leader(name)}`, and follows it. "
                    "Name that joint in its place."
                )
            if field == "locked" and name in roles:
                raise InputError(f"{where} is in robot.{roles[name]} too. Keep it in one.")
            roles[name] = field


def choose_actuated(skeleton: Skeleton, robot: RobotParams, path: Path) -> list[str]:
    """The joints that `robot.actuated` names or, by default, all that can take a command."""
    _check_named(skeleton, robot, path)
    undriven = {*robot.passive, *robot.locked, *skeleton.leaderless}
    free = [j for j in skeleton.leaders if j not in undriven and not _is_gripper(skeleton, j)]
    actuated = free if robot.actuated is None else robot.actuated
    if not actuated:
        raise InputError(f"params.yaml: robot.actuated: no joint of {path} is driven. Name one.")
    return actuated

"""What the simulation and the script must know of each robot, beside its settings."""

from dataclasses import dataclass, field, replace
from math import pi
from pathlib import Path

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Gripper:
    link: str
    """The link that carries the fingers, and so the cube."""
    fingers: tuple[str, ...]
    """The links that may touch the table."""
    joints: tuple[str, ...]
    opened: float
    closed: float
    stiffness: float
    damping: float
    inertia: float
    """kg or kg m² of the motor and gears behind each joint."""
    force: float
    """N or N m with which each joint squeezes."""
    down: int
    """+1 if the link's z points along the fingers, or else -1."""
    around: tuple[float, float, float]
    """Where the cube's centre is in the link's frame, as the open fingers come down round it."""
    holding: tuple[float, float, float]
    """The same once they have closed. A single moving jaw pushes the cube across."""
    cuts: dict[str, tuple[int, tuple[float, ...]]] = field(default_factory=dict)
    """MuJoCo collides a mesh's convex hull, which would fill the gap between two jaws. So these
    meshes are cut into slabs, across this axis and at these places."""


@dataclass(frozen=True)
class Robot:
    settings: Path
    home: tuple[float, ...]
    gripper: Gripper
    places: tuple[tuple[float, float], tuple[float, float]]
    """The least and the most x and |y| of a cube. The wall stands along y = 0."""
    turns: tuple[float, float]
    """The least and the most rad by which a cube, and the hand with it, is turned."""
    speed: float
    """m/s that the hand averages in a move."""


PANDA = Robot(
    HERE / "panda.yaml",
    home=(0.0, -0.2, 0.0, -2.2, 0.0, 2.0, 0.785),
    gripper=Gripper(
        "panda_hand",
        fingers=("panda_leftfinger", "panda_rightfinger"),
        joints=("panda_finger_joint1", "panda_finger_joint2"),
        opened=0.03,
        closed=0.0,
        stiffness=2000,
        damping=100,
        inertia=1.0,
        force=20,
        down=1,
        around=(0, 0, 0.1034),
        holding=(0, 0, 0.1034),
    ),
    places=((0.4, 0.15), (0.65, 0.3)),
    turns=(-pi / 4, 3 * pi / 4),
    speed=0.35,
)
SO101 = Robot(
    HERE / "so101.yaml",
    home=(0.0, -0.3, 0.0, 1.1, 0.0),
    gripper=Gripper(
        "gripper_link",
        fingers=("gripper_link", "moving_jaw_so101_v1_link"),
        joints=("gripper",),
        opened=0.45,
        closed=0.0,
        stiffness=10,
        damping=0.6,
        inertia=0.028,
        force=0.8,
        down=-1,
        around=(0.0095, 0, -0.096),
        holding=(0.0045, 0, -0.096),
        cuts={
            "wrist_roll_follower_so101_v1": (2, (0.039, 0.066, 0.0855, 0.0953)),
            "moving_jaw_so101_v1": (1, (-0.072, -0.062, -0.022)),
        },
    ),
    places=((0.17, 0.08), (0.24, 0.14)),
    turns=(-pi / 4, pi / 4),
    speed=0.15,
)
ROBOTS = {
    "panda": PANDA,
    "so101": SO101,
    "panda-torque": replace(PANDA, settings=HERE / "panda-torque.yaml"),
}

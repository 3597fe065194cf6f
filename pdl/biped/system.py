"""The biped as a `System`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NotRequired, TypedDict

import numpy as np

from pdl.arrays import Array
from pdl.barriers.joints import JointLimits
from pdl.biped.barrier import SteppingStone
from pdl.biped.course import read_course
from pdl.biped.gait import Gait, GaitTracker, read_gait
from pdl.biped.impact import SWAP
from pdl.biped.legs import LEFT_RIGHT
from pdl.biped.links import Links, check_symmetric, pinned_model, read_links
from pdl.biped.params import DEFAULT_EXTRA_WIDTH, BipedParams
from pdl.dynamics.model import GRAVITY, Model
from pdl.exceptions import InputError
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import Columns, System, stack
from pdl.systems.task import Task
from pdl.urdf.editing import perturb
from pdl.urdf.reading import read_urdf

FOLDER = Path(__file__).parent
MAX_STEP_SECONDS = 3.0
"""A step that takes longer has stalled."""
_LIMIT_CLEARANCE = 0.2
"""rad that the filter aims to stay inside a joint's limit. With a wrong model it overshoots."""


class BipedDescription(TypedDict):
    """What a controller's document says of a biped."""

    urdf: str
    gait: dict[str, Any]
    """A `GaitFile`."""
    kp: list[float]
    kd: list[float]
    barrier: dict[str, Any]
    """That section of params.yaml."""
    stone_width: float
    rotor_inertia: float
    torque_limit: float


class BipedTask(Task):
    """The `course` section of params.yaml, with any file read in."""

    spacings: list[float]
    stone_width: float
    physical: bool
    friction: float
    extra_width: NotRequired[float]
    """Left out where it is the default, as it is in older logs."""


def physical_width(task: Mapping[str, Any]) -> float:
    """m, of a raised stone."""
    return float(task["stone_width"] + task.get("extra_width", DEFAULT_EXTRA_WIDTH))


def read_robot(params: BipedParams) -> tuple[str, Links]:
    """The URDF that `params` names, and its links."""
    path = Path(params.robot.urdf or FOLDER / "amber.urdf")
    urdf = read_urdf(path)
    links = read_links(urdf, path)
    check_symmetric(links, path)
    return urdf, links


class Biped(System):
    """A five-link walker whose swing foot must land on the next stone."""

    params_class = BipedParams
    views = "flows.report.biped:BipedView"
    context_names = ("stone_center",)
    context_limit = 3.0
    log_layouts: ClassVar = {"left_right": LEFT_RIGHT}
    description: BipedDescription

    def __init__(self, description: BipedDescription) -> None:
        super().__init__(description)
        self.links = read_links(description["urdf"])
        self.model = pinned_model(self.links, description["rotor_inertia"])
        self.gait = Gait(description["gait"], self.links)
        self.foot = self.model.frame_id("swing_foot")
        self.home = self.gait.start[:5]
        self.step_length = float(self.model.point(self.foot, self.gait.end, np.zeros(5))[0][0])

        self.torque_limit = np.full(4, description["torque_limit"])
        hip, knee = (link.limits for link in self.links.legs[0])
        self.lower, self.upper = np.array([(-2.0, 2.0), knee, hip, hip, knee]).T
        self.speed_limit = np.full(5, 40.0)

        barrier = description["barrier"]
        r = description["stone_width"] / 2 / (1 + barrier["a"])
        phase = self.gait.phase_gradient, self.gait.phase_offset
        self.stone = SteppingStone(self.model, *phase, r, barrier["m"], barrier["a"])
        self.barriers, self.room = [self.stone], r
        self.weight = GRAVITY * self.model.total_mass
        if barrier["contact"]:
            friction = barrier["friction"]
            self.base_force_rows = np.array([[0, 0, 1], [-1, 0, friction], [1, 0, friction]])
            self.base_force_bounds = np.array([barrier["min_load"] * self.weight, 0, 0])
        if barrier.get("joint_limits"):
            self.guards = [self._joint_limits()]

    def _joint_limits(self) -> JointLimits:
        """The motors' limits less a clearance, of at most half the room that the gait leaves."""
        path = np.array([self.gait.desired(phase)[0] for phase in np.linspace(0, 1)])
        lower, upper = self.lower[1:], self.upper[1:]
        room = np.array([path.min(axis=0) - lower, upper - path.max(axis=0)])
        below, above = np.clip(room / 2, 0, _LIMIT_CLEARANCE)
        return JointLimits(self.model, self.model.actuated, lower + below, upper - above)

    @classmethod
    def describe(cls, params: BipedParams) -> BipedDescription:
        urdf, links = read_robot(params)
        path = Path(params.gait.file or FOLDER / "gait.yaml")
        gait = read_gait(path)
        model, pose = pinned_model(links), SWAP @ np.array(gait["start"][:5])
        height = model.point(model.frame_id("swing_foot"), pose, np.zeros(5))[0][2]
        if abs(height) > 2e-3 or abs(Gait(gait, links).phase(pose) - 1) > 0.02:
            raise InputError(
                f"params.yaml: gait.file: {path.name} was made for other legs than robot.urdf's. "
                "Make a gait with `pdl gait design`."
            )
        # A controller without joint limits keeps the checksum by which stored logs name it.
        unused = set() if params.barrier.joint_limits else {"joint_limits"}
        return {
            "urdf": urdf,
            "gait": gait,
            "kp": params.gait.kp,
            "kd": params.gait.kd,
            "barrier": params.barrier.model_dump(exclude=unused),
            "stone_width": params.course.stone_width,
            "rotor_inertia": params.robot.rotor_inertia,
            "torque_limit": params.robot.torque_limit,
        }

    def task(self, params: BipedParams) -> BipedTask:
        course = params.course
        spacings = read_course(Path(course.file)) if course.file else course.spacings
        task: BipedTask = {
            "spacings": spacings,
            "stone_width": course.stone_width,
            "physical": course.physical,
            "friction": course.friction,
            "start": self.gait.start.tolist(),
            "steps": len(spacings),
            "duration": MAX_STEP_SECONDS * (len(spacings) + 1),
        }
        if course.extra_width != DEFAULT_EXTRA_WIDTH:
            task["extra_width"] = course.extra_width
        return task

    def nominal(self, task: Mapping[str, Any]) -> GaitTracker:
        kp, kd = np.array(self.description["kp"]), np.array(self.description["kd"])
        return GaitTracker(self.model, self.gait, kp, kd)

    def phase(self, q: Array) -> Array:
        return q @ self.gait.phase_gradient + self.gait.phase_offset

    def true_links(self, plant: PlantParams) -> Links:
        """The links with a simulated plant's inertial errors."""
        return read_links(perturb(self.description["urdf"], plant))

    def true_model(self, plant: PlantParams) -> Model:
        return pinned_model(self.true_links(plant), plant.rotor_inertia)

    def measure(self, log: Columns, task: Mapping[str, Any], outcome: str) -> dict[str, Any]:
        """Landings come from `true_stance_x` where the plant reports it, else from the encoders."""
        first = np.flatnonzero(np.diff(log["step"], prepend=-1))
        landed, q = first[1:], stack(log, self.columns("q"))
        slip = 0.0
        if "true_stance_x" in log and len(first):
            foot = log["true_stance_x"]
            errors = foot[landed] - np.cumsum(task["spacings"])[log["step"][landed - 1].astype(int)]
            slip = max(np.abs(step - step[0]).max() for step in np.split(foot, landed))
        else:
            lengths = [-self.model.point(self.foot, q[row], q[row])[0][0] for row in landed]
            errors = np.array(lengths) - log["stone_center"][landed - 1]
        outside = np.abs(errors) - task["stone_width"] / 2
        fell_in_gap = task["physical"] and outcome == "fell" and outside[-1:].sum() > 0
        velocity = stack(log, self.columns("dq"))
        speeds = [
            self.model.point(self.foot, q[r], velocity[r])[1] @ velocity[r] for r in landed - 1
        ]
        return {
            "max_violation_m": float(outside.max(initial=0.0)),
            "max_slip_m": float(slip),
            "steps_completed": len(landed) - int(fell_in_gap),
            "landing_errors_m": errors.tolist(),
            "peak_torso_lean_rad": float(np.abs(q[:, :3].sum(axis=1)).max(initial=0.0)),
            "max_impact_speed_m_s": float(max(map(np.linalg.norm, speeds), default=0.0)),
        }

"""Settings of a fixed-base robot, its barriers and its motion."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import ConfigDict, Field, field_validator, model_validator

from pdl.settings.params import Params, plugin_files
from pdl.settings.schema import NonNegative, Positive, Section, Vector3
from pdl.urdf.files import robot_files, setting_files

Keep = Literal["inside", "outside"]
_NAME = r"^[A-Za-z]\w{0,39}$"
_RPY = "rad of roll, pitch and yaw, as in a URDF"
Sizes = Annotated[list[Positive], Field(min_length=3, max_length=3)]
_COLUMN_PREFIXES = ("q", "dq", "u", "h", "true")


class SphereShape(Section):
    center: Vector3 = Field(description="m, in the link's frame")
    radius: Positive = Field(description="m")


class LinkShapes(Section):
    spheres: list[SphereShape] = Field(min_length=1)
    replace: bool = Field(False, description="true drops the spheres fitted to the link")


class RobotParams(Section):
    urdf: str | None = Field(
        None, description="any fixed-base URDF or xacro; null is the shipped arm"
    )
    command: Literal["torque", "position", "velocity"] = Field(
        "torque", description="what the robot takes: torque, position or velocity"
    )
    compensates_gravity: bool = Field(
        False, description="true if it adds gravity's torque to each command itself"
    )
    actuated: list[str] | None = Field(
        None, description="null is every joint but mimics and the grippers that they belong to"
    )
    passive: list[str] = Field([], description="joints that swing freely; the rest are locked")
    locked: dict[str, float] = Field(
        {}, description="rad or m at which a locked joint stands; else it may be anywhere"
    )
    torque_limit: Positive | list[Positive] | None = Field(
        None, description="N m or N, one or one each; null reads the URDF's effort"
    )
    rotor_inertia: NonNegative | list[NonNegative] = Field(
        0.0, description="kg m², at each motor's joint: one, or one each"
    )
    packages: list[str] = Field([], description="folders that hold its packages, at any depth")
    xacro_args: dict[str, str | bool | int | float] = Field(
        {}, description="arguments for a xacro file, such as {ur_type: ur5e}"
    )
    srdf: str | None = Field(None, description="pairs of links that self_collision leaves out")
    shapes: dict[str, LinkShapes] = Field(
        {}, description="spheres of your own, by link, for a tool or a held object"
    )

    @model_validator(mode="after")
    def _servos_drive_all(self) -> "RobotParams":
        if self.command != "torque" and self.passive:
            raise ValueError(
                f"{self.command} commands need a servo at every moving joint. Empty robot.passive."
            )
        if self.command != "torque" and self.compensates_gravity:
            raise ValueError(
                "compensates_gravity is for torque commands; a servo's sag is learned. "
                "Set it to false."
            )
        return self


class NominalParams(Section):
    kind: str = Field("pd", description="pd (with gravity compensation), or file.py:Class")
    kp: NonNegative | list[NonNegative] | None = Field(
        None, description="N m/rad, or 1/s for velocity commands; null chooses"
    )
    kd: NonNegative | list[NonNegative] | None = Field(None, description="N m s/rad; null chooses")
    options: dict[str, Any] = Field({}, description="keyword arguments for your class")


class JointLimitParams(Section):
    kind: Literal["joint_limits"]
    joints: list[str] | None = Field(
        None, min_length=1, description="null is all that the URDF limits"
    )
    lower: float | list[float] | None = Field(
        None, description="rad or m, one or one each; null follows the URDF"
    )
    upper: float | list[float] | None = Field(None, description="likewise")
    clearance: NonNegative | list[NonNegative] | None = Field(
        None, description="rad or m kept inside the URDF's range; null is 3% of it"
    )

    @model_validator(mode="after")
    def _clearance_counts(self) -> "JointLimitParams":
        if None not in (self.lower, self.upper, self.clearance):
            raise ValueError("`clearance` does nothing beside `lower` and `upper`. Remove it.")
        return self

    def stored(self) -> dict[str, Any]:
        """As a controller keeps it. An unset clearance is left out, so older checksums stand."""
        return self.model_dump(exclude={"clearance"} if self.clearance is None else None)


class JointSpeedParams(Section):
    kind: Literal["joint_speeds"]
    joints: list[str] | None = Field(
        None, min_length=1, description="null is all that the URDF limits"
    )
    limit: Positive | list[Positive] | None = Field(
        None, description="rad/s or m/s, one or one each; null is 80% of the URDF's"
    )


class GuardParams(Section):
    """A barrier on a frame's origin, or on whole links."""

    model_config = ConfigDict(serialize_by_alias=True)

    kind: str
    frame: str | None = Field(None, description="the link whose origin is guarded")
    links: Literal["all"] | Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="in place of `frame`, the links whose whole shapes are"
    )
    excepted: list[str] | None = Field(
        None, alias="except", description="links that this barrier does not guard"
    )

    @model_validator(mode="after")
    def _guards_something(self) -> "GuardParams":
        if (self.frame is None) == (self.links is None):
            raise ValueError("give `frame` for one point or `links` for whole shapes, not both.")
        if isinstance(self.links, list) and len(set(self.links)) < len(self.links):
            raise ValueError("`links` names a link twice. List each once.")
        if self.excepted and self.links is None:
            raise ValueError("`except` goes with `links`, and not with `frame`. Remove it.")
        return self

    def stored(self) -> dict[str, Any]:
        """As a controller keeps it. Unset keys are left out, so older checksums stand."""
        return self.model_dump(exclude_none=True)


class ObstacleParams(GuardParams):
    """A shape that they must stay on one side of."""

    name: str | None = Field(None, pattern=_NAME, description="lets the context move it")

    @field_validator("name")
    @classmethod
    def _is_free(cls, name: str | None) -> str | None:
        if name in _COLUMN_PREFIXES:
            raise ValueError(f"the name `{name}` begins other log columns. Choose another.")
        return name


class HalfSpaceParams(ObstacleParams):
    kind: Literal["half_space"]
    point: Vector3 = Field(description="m, any point of the plane")
    normal: Vector3 = Field(description="it points to the safe side")

    @field_validator("normal")
    @classmethod
    def _has_direction(cls, normal: list[float]) -> list[float]:
        if max(map(abs, normal)) < 1e-9:
            raise ValueError("is zero. Point it to the safe side.")
        return normal


class BoxParams(ObstacleParams):
    kind: Literal["box"]
    lower: Vector3 | None = Field(None, description="m, one corner of a box that is not turned")
    upper: Vector3 | None = Field(None, description="m, the opposite corner")
    center: Vector3 | None = Field(None, description="m; with `size`, in place of the corners")
    size: Sizes | None = Field(None, description="m, its three sides")
    rpy: Vector3 | None = Field(None, description=_RPY)
    keep: Keep = Field(description="the side that is safe")

    @model_validator(mode="after")
    def _has_volume(self) -> "BoxParams":
        if self.lower and self.upper and not (self.center or self.size or self.rpy):
            if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
                raise ValueError("the box is empty. Keep lower below upper on every axis.")
        elif self.lower or self.upper or not (self.center and self.size):
            raise ValueError(
                "give `center` and `size`, with `rpy` to turn it, or `lower` and `upper`."
            )
        return self


class CylinderParams(ObstacleParams):
    kind: Literal["cylinder"]
    center: Vector3 = Field(description="m")
    radius: Positive = Field(description="m")
    length: Positive = Field(description="m, along its own z")
    rpy: Vector3 | None = Field(None, description=_RPY)
    keep: Keep = Field(description="the side that is safe")


class MeshParams(ObstacleParams):
    kind: Literal["mesh"]
    file: str = Field(description="a path, or package://; the controller keeps its triangles")
    center: Vector3 = Field([0.0, 0.0, 0.0], description="m, where the file's origin is")
    rpy: Vector3 | None = Field(None, description=_RPY)
    scale: Positive | Sizes = Field(1.0, description="m for each of the file's units")


class PointsParams(GuardParams):
    kind: Literal["points"]
    name: str = Field(pattern=_NAME, description="by which `Controller.set_points` fills it")
    radius: NonNegative = Field(description="m by which each point is padded")
    timeout: Positive = Field(1.0, description="s without a new cloud that stop the robot")


class SpeedParams(GuardParams):
    kind: Literal["speed"]
    limit: Positive = Field(description="m/s of the frame, or of every point of the links")


class SphereParams(ObstacleParams):
    kind: Literal["sphere"]
    center: Vector3 = Field(description="m")
    radius: Positive = Field(description="m")
    keep: Keep = Field(description="the side that is safe")


class SelfCollisionParams(Section):
    kind: Literal["self_collision"]


class CustomParams(Section):
    kind: Literal["custom"]
    name: str = Field(description="your class, as file.py:Class")
    options: dict[str, Any] = Field({}, description="keyword arguments for it")


BarrierParams = Annotated[
    JointLimitParams
    | JointSpeedParams
    | HalfSpaceParams
    | BoxParams
    | SphereParams
    | CylinderParams
    | MeshParams
    | PointsParams
    | SpeedParams
    | SelfCollisionParams
    | CustomParams,
    Field(discriminator="kind"),
]


class MotionParams(Section):
    waypoints: list[list[float]] | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="rad or m, for each moving joint; starts at the first",
    )
    seconds: float = Field(1.2, gt=0, le=3600, description="s from one waypoint to the next")
    excite: float | None = Field(
        None,
        ge=2,
        le=600,
        description="s of a designed identification motion, about the first waypoint if any",
    )

    @model_validator(mode="after")
    def _goes_somewhere(self) -> "MotionParams":
        if self.excite is None and self.waypoints is not None and len(self.waypoints) < 2:
            raise ValueError("has one waypoint. Give at least 2, or set motion.excite.")
        return self


class ArmParams(Params):
    controller_sections: ClassVar = ("robot", "nominal", "barriers")
    task_sections: ClassVar = ("motion",)

    robot: RobotParams = Field(RobotParams(), description="the nominal model")
    nominal: NominalParams = Field(NominalParams(), description="the nominal controller")
    barriers: list[BarrierParams] = Field(
        min_length=1,
        description="what the filter keeps: a list, in which each entry has a `kind`",
    )
    motion: MotionParams = Field(
        MotionParams(), description="what the nominal controller tries to do"
    )

    @field_validator("motion", mode="before")
    @classmethod
    def _may_be_empty(cls, motion: Any) -> Any:
        return {} if motion is None else motion

    @field_validator("barriers")
    @classmethod
    def _names_differ(cls, barriers: list[Any]) -> list[Any]:
        names = [
            b.name for b in barriers if isinstance(b, ObstacleParams | PointsParams) and b.name
        ]
        for name in {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two are named `{name}`. Give each obstacle a name of its own.")
        return barriers

    @property
    def keeps_apart(self) -> bool:
        """Whether `self_collision` is among the barriers."""
        return any(isinstance(barrier, SelfCollisionParams) for barrier in self.barriers)

    @property
    def needs_every_shape(self) -> bool:
        """A point cloud needs them too, since the robot's own points are taken out of it."""
        return any(
            isinstance(barrier, SelfCollisionParams | PointsParams)
            or getattr(barrier, "links", None) == "all"
            for barrier in self.barriers
        )

    @property
    def needs_shapes(self) -> bool:
        """Whether any barrier needs the shape of a link."""
        return self.needs_every_shape or any(getattr(b, "links", None) for b in self.barriers)

    def controller_keys(self) -> list[str]:
        admitted = ["motion.waypoints"] if self.keeps_apart and self.motion.waypoints else []
        return super().controller_keys() + admitted

    def files(self) -> list[str]:
        custom = [barrier.name for barrier in self.barriers if isinstance(barrier, CustomParams)]
        robot, listed = self.robot, [getattr(b, "links", None) or [] for b in self.barriers]
        links = None if self.needs_every_shape else [link for names in listed for link in names]
        described = robot_files(robot.urdf, robot.srdf, robot.packages, links, robot.xacro_args)
        meshes = [barrier.file for barrier in self.barriers if isinstance(barrier, MeshParams)]
        described += setting_files(meshes, robot.packages)
        return super().files() + described + plugin_files(self.nominal.kind, *custom)

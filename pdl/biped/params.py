"""Settings of the stepping-stone task."""

from typing import Annotated, ClassVar

from pydantic import Field, model_validator

from pdl.settings.params import Params
from pdl.settings.schema import NonNegative, Positive, Section

_PerMotor = Annotated[list[NonNegative], Field(min_length=4, max_length=4)]
Spacings = Annotated[
    list[Annotated[float, Field(gt=0.05, le=2)]], Field(min_length=1, max_length=5000)
]
DEFAULT_EXTRA_WIDTH = 0.01
_SPACINGS = (
    *(0.375, 0.425, 0.325, 0.4, 0.34, 0.43, 0.365, 0.32),
    *(0.41, 0.345, 0.38, 0.325, 0.43, 0.335, 0.37, 0.345),
)


class RobotParams(Section):
    urdf: str | None = Field(None, description="a five-link biped; null is AMBER-3M")
    rotor_inertia: NonNegative = Field(0.0, description="kg m²; AMBER-3M's motors have 0.42632")
    torque_limit: Positive = Field(250.0, description="N m")


class GaitParams(Section):
    file: str | None = Field(None, description="from `pdl gait design`; null is the shipped gait")
    kp: _PerMotor = Field([2150.0, 2150.0, 2850.0, 775.0], description="N m/rad: sk, sh, nsh, nsk")
    kd: _PerMotor = Field([29.0, 60.0, 80.0, 18.0], description="N m s/rad")


class BarrierParams(Section):
    m: float = Field(18.0, gt=0, le=200, description="how late the window on the stone closes")
    a: float = Field(0.1, gt=0, lt=1, description="share of the window still to close at τ = 1")
    contact: bool = Field(True, description="keep the stance foot loaded and inside its cone")
    friction: Positive = Field(0.75, description="friction coefficient that the filter assumes")
    min_load: float = Field(0.4, ge=0, lt=1, description="least normal force, as a share of weight")
    joint_limits: bool = Field(False, description="keep hips and knees inside the URDF's limits")


class CourseParams(Section):
    spacings: Spacings = Field(
        list(_SPACINGS),
        description="m between stone centres, the first from the stance foot",
    )
    file: str | None = Field(None, description="from `pdl course`; replaces spacings")
    stone_width: float = Field(0.04, gt=0, le=0.5, description="m")
    physical: bool = Field(False, description="raised stones with gaps between them; else marks")
    extra_width: float = Field(
        DEFAULT_EXTRA_WIDTH, ge=0, le=0.5, description="m by which a raised stone is wider"
    )
    friction: Positive = Field(1.0, description="the simulated ground's friction coefficient")


class BipedParams(Params):
    controller_sections: ClassVar = ("robot", "gait", "barrier", "course.stone_width")
    task_sections: ClassVar = ("course",)

    robot: RobotParams = Field(RobotParams(), description="the nominal model")
    gait: GaitParams = Field(GaitParams(), description="the nominal controller")
    barrier: BarrierParams = Field(BarrierParams(), description="the filter's constraints")
    course: CourseParams = Field(CourseParams(), description="the stones")

    @model_validator(mode="after")
    def _possible(self) -> "BipedParams":
        if self.course.physical and self.plant.backend == "pinned":
            raise ValueError("course.physical needs contact. Set plant.backend to mujoco.")
        if not self.course.file and min(self.course.spacings) <= self.course.stone_width:
            raise ValueError("course.stone_width: stones overlap. Keep it under every spacing.")
        return self

    def files(self) -> list[str]:
        named = (self.robot.urdf, self.gait.file, self.course.file)
        return super().files() + [name for name in named if name]

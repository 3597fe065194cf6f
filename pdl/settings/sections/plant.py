"""The `plant` section: the true robot."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.settings.schema import NonNegative, Positive, Section, Vector3

_PerMotor = Literal["motor_gain", "joint_stiffness", "servo_stiffness", "servo_damping"]


class LoadChange(Section):
    """New values for the links that it names. The others keep theirs, and no velocity jumps."""

    time: NonNegative = Field(description="s into the experiment")
    payload: dict[str, NonNegative] = Field({}, description="kg from then on, by link; 0 drops it")
    link_mass_scale: dict[str, Positive] = Field({}, description="× mass from then on, by link")


class PlantParams(Section):
    backend: str = Field("mujoco", description="mujoco, pinned, bridge, ros2, or file.py:Class")
    inertia_scale: float = Field(1.0, gt=0, le=1000, description="× every link's inertia")
    mass_scale: float = Field(1.0, gt=0, le=100, description="a factor on every mass")
    link_mass_scale: dict[str, Positive] = Field({}, description="a factor on mass, by link")
    link_com_offset: dict[str, Vector3] = Field({}, description="m of shift, by link")
    payload: dict[str, Positive] = Field({}, description="kg at a link's origin, by URDF link")
    load_change: LoadChange | None = Field(
        None, description="in mid-run, such as {time: 2.0, payload: {tool: 1.5}}"
    )
    motor_gain: Positive | list[Positive] = Field(
        1.0, description="torque ÷ command; one, or one for each motor"
    )
    torque_lag: NonNegative = Field(
        0.0, description="s, time constant of the motors' torque, or of a servo's setpoint"
    )
    servo_stiffness: Positive | list[Positive] | None = Field(
        None, description="N m/rad, under position or velocity commands; null chooses"
    )
    servo_damping: Positive | list[Positive] | None = Field(
        None, description="N m s/rad, under position or velocity commands; null chooses"
    )
    rotor_inertia: NonNegative = Field(0.0, description="kg m², at each motor's joint")
    coulomb_friction: NonNegative = Field(0.0, description="N m, at each motor's joint")
    viscous_friction: NonNegative = Field(0.0, description="N m s/rad, at each motor's joint")
    load_friction: float = Field(0.0, ge=0, lt=1, description="friction as a share of torque")
    stiction: NonNegative = Field(0.0, description="N m more dry friction at rest")
    stiction_speed: Positive = Field(0.1, description="rad/s at which stiction has fallen to 1/e")
    joint_stiffness: Positive | list[Positive] | None = Field(
        None, description="N m/rad from motor to link; one, or one for each motor; null is rigid"
    )
    backlash: NonNegative = Field(0.0, description="rad of free play from motor to link, in all")
    encoder_step: NonNegative = Field(0.0, description="rad, quantum of measured positions")
    velocity_noise: NonNegative = Field(0.0, description="rad/s, standard deviation")
    velocity_filter: NonNegative = Field(0.0, description="s, time constant of a low-pass filter")
    delay: float = Field(0.0, ge=0, le=0.1, description="s, from command to torque")
    options: dict[str, Any] = Field({}, description="for the bridge, ROS 2 or your own plant")

    @model_validator(mode="after")
    def _rotors_have_inertia(self) -> "PlantParams":
        if self.flexible and not self.rotor_inertia:
            raise ValueError(
                "joint_stiffness and backlash let a motor turn apart from its link, so it needs "
                "an inertia of its own. Set plant.rotor_inertia, such as 0.1."
            )
        return self

    @property
    def flexible(self) -> bool:
        """Whether a motor can turn apart from its link."""
        return self.joint_stiffness is not None or self.backlash > 0

    def for_each_motor(self, name: _PerMotor, count: int) -> Array:
        """A setting that may be one number, as one for each of `count` motors."""
        value = getattr(self, name)
        if isinstance(value, list) and len(value) != count:
            raise InputError(
                f"params.yaml: plant.{name}: has {len(value)} values, and the robot {count} "
                "motors. Give one number, or one for each motor."
            )
        return np.full(count, value, dtype=float)

    def after_load_change(self) -> "PlantParams":
        """These settings once `load_change` has happened."""
        if self.load_change is None:
            return self
        payload = self.payload | self.load_change.payload
        changes = {
            "payload": {link: kilograms for link, kilograms in payload.items() if kilograms},
            "link_mass_scale": self.link_mass_scale | self.load_change.link_mass_scale,
            "load_change": None,
        }
        return self.model_copy(update=changes)

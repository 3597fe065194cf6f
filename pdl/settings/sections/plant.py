"""The `plant` section: the true robot."""

from typing import Any

from pydantic import Field

from pdl.settings.schema import NonNegative, Positive, Section, Vector3


class PlantParams(Section):
    backend: str = Field("mujoco", description="mujoco, pinned, bridge, or file.py:Class")
    inertia_scale: float = Field(1.0, gt=0, le=1000, description="× every link's inertia")
    mass_scale: float = Field(1.0, gt=0, le=100, description="× every link's mass")
    link_mass_scale: dict[str, Positive] = Field({}, description="× mass, by URDF link")
    link_com_offset: dict[str, Vector3] = Field({}, description="m, by URDF link")
    payload: dict[str, Positive] = Field({}, description="kg at a link's origin, by URDF link")
    rotor_inertia: NonNegative = Field(0.0, description="kg m², at each motor's joint")
    coulomb_friction: NonNegative = Field(0.0, description="N m, at each motor's joint")
    viscous_friction: NonNegative = Field(0.0, description="N m s/rad, at each motor's joint")
    encoder_step: NonNegative = Field(0.0, description="rad, quantum of measured positions")
    velocity_noise: NonNegative = Field(0.0, description="rad/s, standard deviation")
    velocity_filter: NonNegative = Field(0.0, description="s, time constant of a low-pass filter")
    delay: float = Field(0.0, ge=0, le=0.1, description="s, from command to torque")
    options: dict[str, Any] = Field({}, description="for the bridge or a plant of your own")

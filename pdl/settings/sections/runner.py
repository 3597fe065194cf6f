"""The `runner` section: where experiments run."""

from typing import Literal

from pydantic import Field

from pdl.settings.schema import Positive, Section


class RunnerParams(Section):
    address: str | None = Field(None, description="such as tcp://127.0.0.1:5555; null starts one")
    keys: str | None = Field(None, description="folder from `pdl keys`; needed off loopback")
    tick: Literal["auto", "compiled", "reference"] = Field(
        "auto", description="compiled, reference (Pinocchio and OSQP) or auto"
    )
    wall_clock: bool = Field(False, description="pace a simulation in real time")
    timeout: float = Field(10.0, gt=0, le=3600, description="s to wait for an answer")
    arm_timeout: Positive = Field(300.0, description="s to wait for `pdl runner arm`")

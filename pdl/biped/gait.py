"""A gait: the phase variable, Bézier outputs and the PD controller that tracks them."""

from collections.abc import Mapping
from math import comb
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from pdl.arrays import Array
from pdl.biped.impact import SWAP
from pdl.biped.links import Links
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.settings.schema import Section, validate
from pdl.storage.files import check_version
from pdl.storage.text import read_yaml
from pdl.systems.nominal import NominalController

FORMAT_VERSION = 1
_Angle = Annotated[float, Field(ge=-6.3, le=6.3)]


class GaitFile(Section):
    format_version: Literal[1] = Field(1, description="of this file")
    bezier: list[Annotated[list[_Angle], Field(min_length=3, max_length=13)]] = Field(
        min_length=4, max_length=4, description="rad, coefficients for sk, sh, nsh and nsk"
    )
    hip_start: float = Field(description="m, linearised hip position at τ = 0")
    hip_end: float = Field(description="m, and at τ = 1")
    start: list[float] = Field(min_length=10, max_length=10, description="[q, q̇] after impact")
    report: dict[str, Any] = Field({}, description="what `pdl gait design` measured")

    @model_validator(mode="after")
    def _consistent(self) -> "GaitFile":
        if len({len(row) for row in self.bezier}) != 1:
            raise ValueError("the rows of Bézier coefficients differ in length. Make them equal.")
        if self.hip_end <= self.hip_start:
            raise ValueError("the hip must end ahead of its start. Swap the two values.")
        return self


def read_gait(path: Path) -> dict[str, Any]:
    """Read a gait file of ours, or one in the paper's authors' layout."""
    content = read_yaml(path)
    if "domain" in content:
        try:
            domain = content["domain"]
            (end, start), state = domain["p"], domain["x_plus"]
            content = {"bezier": domain["a"], "hip_start": start, "hip_end": end}
            content["start"] = state[2:7] + state[9:14]
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{path}: domain: needs `a` (4 rows), `p` (2 values) and `x_plus` (14 values)."
            ) from None
    else:
        check_version(content, FORMAT_VERSION, path)
    return validate(GaitFile, content, path).model_dump(exclude={"report", "format_version"})


def hip_row(links: Links) -> Array:
    """c, such that the linearised hip position is δ_hip = c · q."""
    thigh, shank = links.legs[0]
    return np.array([-shank.length - thigh.length, -thigh.length, 0, 0, 0])


def bezier_to_powers(degree: int) -> Array:
    """M, such that a Bézier curve with coefficients a is a M [1, τ, τ², …]."""
    span = range(degree + 1)
    return np.array(
        [[(-1) ** (j + k) * comb(degree, j) * comb(j, k) for j in span] for k in span], dtype=float
    )


class Gait:
    """y(q) = q_actuated − y_d(τ(q)), with τ = (δ_hip(q) − δ⁺) / (δ⁻ − δ⁺).

    Outside 0 ≤ τ ≤ 1, y_d continues along its tangent, so an early or late landing meets no jump.
    """

    def __init__(self, gait: Mapping[str, Any], links: Links) -> None:
        self.bezier, self.start = np.array(gait["bezier"]), np.array(gait["start"])
        span = gait["hip_end"] - gait["hip_start"]
        self.phase_gradient: Array = hip_row(links) / span
        self.phase_offset: float = -gait["hip_start"] / span
        self._orders = np.arange(self.bezier.shape[1])
        powers = self.bezier @ bezier_to_powers(self._orders[-1])
        self._curves = np.vstack([powers, np.roll(powers * self._orders, -1, axis=1)])
        self.end: Array = SWAP @ self.start[:5]
        """The configuration just before impact."""

    def phase(self, q: Array) -> float:
        """τ, not clamped."""
        return float(self.phase_gradient @ q) + self.phase_offset

    def desired(self, phase: float) -> tuple[Array, Array]:
        """y_d and ∂y_d/∂τ."""
        inside = min(max(phase, 0.0), 1.0)
        both = self._curves @ inside**self._orders
        return both[:4] + (phase - inside) * both[4:], both[4:]


class GaitTracker(NominalController):
    """u = −K_P y − K_D ẏ, with no feed-forward torque."""

    def __init__(self, model: Model, gait: Gait, kp: Array, kd: Array) -> None:
        super().__init__(model)
        self._gait, self._kp, self._kd = gait, kp, kd

    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        desired, slope = self._gait.desired(self._gait.phase(q))
        rate = self._gait.phase_gradient @ dq
        return self._kp * (desired - q[1:]) + self._kd * (slope * rate - dq[1:])

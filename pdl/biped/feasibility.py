"""Can the gait walk a course? Decided from the step-to-step dynamics, with no controller.

About the stance foot only gravity changes the angular momentum σ. Along a path q(s), the
quantity ζ = σ²/2 therefore changes by an amount that the path alone fixes, and an impact scales
it by a factor that the landing pose fixes. Each step's path is the gait's own, bent to land as
near its usual length as the stone allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdl.arrays import Array
from pdl.biped.impact import SWAP, impact
from pdl.biped.system import Biped
from pdl.exceptions import InputError

_PHASES = np.linspace(0, 1, 31)
_LENGTH_RESOLUTION = 0.002
_LANDING_FREEDOM = np.array([0.05, 0, 0, 1, 1])  # mostly the swing leg gives way
_ATTEMPTS = 2000
_MARGIN = 0.05
_SPEED_SHARE = 0.5
"""Of the ζ at which the ideal gait loses its footing. In MuJoCo, tracking errors use the rest."""


@dataclass(frozen=True)
class Verdict:
    """The first stone, counted from 1, that cannot be reached, and why."""

    stone: int
    problem: str
    fix: str


class StepMap:
    """ζ from one landing to the next, on the nominal model."""

    def __init__(self, biped: Biped) -> None:
        self._biped, self._model, gait = biped, biped.model, biped.gait
        joints = np.array([gait.desired(phase)[0] for phase in _PHASES])
        ankle_share = _PHASES - gait.phase_offset - joints @ gait.phase_gradient[1:]
        ankle = ankle_share / gait.phase_gradient[0]
        self._path = np.column_stack([ankle, joints])
        self._start = float(self._model.mass_matrix(gait.start[:5])[0] @ gait.start[5:]) ** 2 / 2
        self._steps: dict[tuple[int, int], tuple[float, float, float] | None] = {}
        self._fastest = _SPEED_SHARE * self._speed_limit()

    def _along(self, path: Array) -> tuple[Array, Array, Array]:
        """∂q/∂s, σ per unit of ṡ, and the change in ζ since the start."""
        slopes = np.gradient(path, _PHASES, axis=0, edge_order=2)
        inertia = np.array(
            [self._model.mass_matrix(q)[0] @ s for q, s in zip(path, slopes, strict=True)]
        )
        rate = -inertia * [self._model.gravity(q)[0] for q in path]
        change = np.append(0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(_PHASES)))
        return slopes, inertia, change

    def _speed_limit(self) -> float:
        """The ζ at which the gait would use up the stance foot's margin on load or friction."""
        contact = self._biped.description["barrier"]
        friction, least = contact["friction"], contact["min_load"] * self._biped.weight
        slopes, inertia, change = self._along(self._path)
        for zeta in self._start * 1.03 ** np.arange(120):
            square = 2 * np.maximum(zeta + change, 0) / inertia**2
            velocity = slopes * np.sqrt(square)[:, None]
            acceleration = np.gradient(velocity, _PHASES, axis=0) * np.sqrt(square)[:, None]
            for q, dq, ddq in zip(self._path, velocity, acceleration, strict=True):
                dynamics = self._model.dynamics(q, dq)
                u = (self._model.mass_matrix(q) @ ddq + self._model.bias(q, dq))[1:]
                force = dynamics.force + dynamics.force_gain @ u
                if force[2] < least or abs(force[0]) > friction * force[2]:
                    return float(zeta)
        return np.inf

    def _landing(self, length: float) -> Array | None:
        q = self._path[-1].copy()
        for _ in range(60):
            foot, jacobian, _ = self._model.point(self._biped.foot, q, q)
            if np.abs(error := [length, 0] - foot[::2]).max() < 1e-6:
                return q if 0 < q[4] < self._biped.upper[4] else None
            solution = np.linalg.lstsq(jacobian[::2] * _LANDING_FREEDOM, error, rcond=None)[0]
            move = _LANDING_FREEDOM * solution
            q += move * min(1, 0.1 / np.abs(move).max())
            q[4] = max(q[4], 0.05)
        return None

    def _step(self, before: float, length: float) -> tuple[float, float, float] | None:
        """The deepest dip in ζ, its change over the step, and the impact's factor."""
        key = round(before / _LENGTH_RESOLUTION), round(length / _LENGTH_RESOLUTION)
        if key not in self._steps:
            first, last = (self._landing(units * _LENGTH_RESOLUTION) for units in key)
            self._steps[key] = None
            if first is not None and last is not None:
                blend = (_PHASES**2 * (3 - 2 * _PHASES))[:, None]
                start_shift, end_shift = SWAP @ first - self._path[0], last - self._path[-1]
                path = self._path + (1 - blend) * start_shift + blend * end_shift
                slopes, inertia, change = self._along(path)
                q, dq = impact(self._model, last, slopes[-1])
                factor = (self._model.mass_matrix(q)[0] @ dq / inertia[-1]) ** 2
                self._steps[key] = -change.min(), change[-1], factor
        return self._steps[key]

    def check(self, spacings: Sequence[float], margin: float = 0.0) -> Verdict | None:
        """None if the course can be walked with `margin`, a share of the gait's own ζ, to spare."""
        usual, room = self._biped.step_length, self._biped.room
        zeta, before, ahead = self._start, usual, 0.0
        for stone, spacing in enumerate(spacings, start=1):
            length = float(np.clip(usual, ahead + spacing - room, ahead + spacing + room))
            if (step := self._step(before, length)) is None:
                return Verdict(stone, "cannot reach it", f"Space it nearer {usual:.2f} m.")
            if zeta - step[0] < margin * self._start:
                return Verdict(
                    stone, "would stall before it", "Shorten the spacings that lead to it."
                )
            if zeta > self._fastest - margin * self._start:
                return Verdict(
                    stone, "would run away before it", "Lengthen the spacings that lead to it."
                )
            zeta, before, ahead = (zeta + step[1]) * step[2], length, ahead + spacing - length
        return None


def random_course(
    step_map: StepMap, stones: int, mean: float, spread: float, random: np.random.Generator
) -> list[float]:
    """Uniform spacings within `spread` of `mean`. Stones that fail the check are drawn again."""
    spacings: list[float] = []
    for _ in range(_ATTEMPTS):
        drawn = mean + random.uniform(-spread, spread, stones - len(spacings))
        spacings += drawn.round(4).tolist()
        if (verdict := step_map.check(spacings, _MARGIN)) is None:
            return spacings
        del spacings[max(verdict.stone - int(random.integers(2, 12)), 0) :]
    raise InputError(
        f"--mean: found no course around {mean:.3f} m that this gait can walk. Choose a mean "
        "nearer its step length, or a smaller --spread."
    )

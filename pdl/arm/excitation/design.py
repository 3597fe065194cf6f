"""Choose an identification motion's tones, one passage after another.

Each joint gets two slow tones, which carry it through its range and show gravity and friction, and
a fast one, which shows its inertia however light it is. Of several random passages, each shrunk
until it fits the envelope, the one is kept that adds most to log det Σ YᵀY, where Y is the
regressor (a D-optimal design).
"""

import numpy as np

from pdl.arm.excitation.envelope import Envelope
from pdl.arm.excitation.tones import Passage, Tones
from pdl.arrays import Array
from pdl.exceptions import InputError

_PASSAGE_SECONDS = 5.0
_FAST_BAND = (1.0, 2.0)
"""Hz: well below an arm's first resonance, and below what is smoothed out of a log."""
_FAST_SPEED_SHARE = 0.6
_FAST_TORQUE_SHARE = 0.4
_FAST_ACCELERATION_SHARE = 0.85
_SECOND_TONES = (2, 6)
_SECOND_SHARE = 0.35
"""Of the room on a joint's tighter side."""
_SWING_PEAK = 4 / 3
"""Tone 1's largest position, for an amplitude of one."""
_CHECKS_PER_SECOND = 24
_TRIES, _FEWEST_TRIES, _MOST_TRIES = 32, 2, 8
"""Random passages in all, and for each passage."""
_SHRINK, _SHRINK_ROUNDS = 0.3, 60
_SUSPECTS = 4
"""Only this many of the worst moments are checked again until they fit."""
_NEGLIGIBLE = 1e-4
"""rad or m of amplitude."""
_NO_INERTIA = 1e-12
"""kg m² that stand for none, as in the URDF of a robot with servos."""
_RIDGE = 1e-2
"""Information that every parameter is taken to have, so that those no motion shows do not count."""
_STILL = 0.03
"""A joint that never reaches this share of its allowed speed is not excited."""


def _draw(envelope: Envelope, seconds: float, t: Array, random: np.random.Generator) -> Tones:
    """A passage that uses each joint's own limits, heedless of the barriers and of other joints."""
    model, count = envelope.system.model, len(envelope.start)
    fast = np.round(2 * seconds * random.uniform(*_FAST_BAND, count)) - 1
    harmonics = np.array([np.ones(count), random.integers(*_SECOND_TONES, count), fast])
    _, speed, acceleration = np.abs(Tones(harmonics, np.ones(1), seconds).each(t)).max(axis=1)
    inertia = np.maximum(np.diag(model.mass_matrix(envelope.start)), _NO_INERTIA)
    quickest = np.minimum(
        _FAST_ACCELERATION_SHARE * envelope.acceleration,
        _FAST_TORQUE_SHARE * envelope.torque / inertia,
    )
    vibration = np.minimum(
        _FAST_SPEED_SHARE * envelope.speed / speed[2], quickest / acceleration[2]
    )
    swing = random.uniform(-envelope.below, envelope.above) / _SWING_PEAK
    second = _SECOND_SHARE * np.minimum(envelope.below, envelope.above)
    signs = random.choice([-1, 1], (2, count))
    amplitudes = np.array([swing, signs[0] * second, signs[1] * vibration])
    slow = np.abs(Tones(harmonics[:2], amplitudes[:2], seconds).at(envelope.start, t)[1])
    spare = envelope.speed - vibration * speed[2]
    amplitudes[:2] *= spare / np.maximum(slow.max(axis=0), spare)
    return Tones(harmonics, amplitudes, seconds)


def _fit(envelope: Envelope, tones: Tones, t: Array) -> Tones:
    """Shrink the tones that are to blame for each excess, so that the others keep their size."""
    suspects = t
    for _ in range(_SHRINK_ROUNDS):
        excess = envelope.excess(tones.at(envelope.start, suspects))
        if excess.max() <= 0:
            if len(suspects) == len(t):
                return tones
            suspects = t
            continue
        moment, limit = np.unravel_index(excess.argmax(), excess.shape)
        when, parts = suspects[moment], tones.each(suspects[moment])
        alone = np.einsum("dkj,ji->dkji", parts, np.eye(len(envelope.start)))
        without = tones.at(envelope.start, when)[:, None] - alone.reshape(3, parts[0].size, -1)
        blame = np.maximum(excess.max() - envelope.excess(without)[:, limit], 0)
        blame = blame / blame.max() if blame.any() else np.ones_like(blame)
        shrunk = tones.amplitudes * (1 - _SHRINK * blame.reshape(tones.amplitudes.shape))
        tones = tones._replace(amplitudes=shrunk)
        suspects = suspects[excess.max(axis=1).argsort()[-_SUSPECTS:]]
    while tones.amplitudes.any() and envelope.excess(tones.at(envelope.start, t)).max() > 0:
        halved = np.where(np.abs(tones.amplitudes) > _NEGLIGIBLE, tones.amplitudes / 2, 0.0)
        tones = tones._replace(amplitudes=halved)
    return tones


def _information(envelope: Envelope, tones: Tones, t: Array) -> Array:
    """The mean of YᵀY, with each joint's torque as a share of its limit."""
    system, (q, dq, ddq) = envelope.system, tones.at(envelope.start, t[::2])
    regressors = np.array([system.model.regressor(*x) for x in zip(q, dq, ddq, strict=True)])
    strength = np.where(np.isinf(system.torque_limit), 1.0, system.torque_limit)
    rows = (regressors / strength[:, None]).reshape(-1, regressors.shape[2])
    return rows.T @ rows / len(q)


def design(envelope: Envelope, duration: float, random: np.random.Generator) -> list[Passage]:
    """Passages of equal length that last `duration` seconds together."""
    count = max(1, round(duration / _PASSAGE_SECONDS))
    seconds = duration / count
    t = np.linspace(0, seconds, round(_CHECKS_PER_SECOND * seconds))[1:-1]
    typical = np.diag(_information(envelope, _draw(envelope, seconds, t, random), t))
    known = np.diag(_RIDGE * (typical + 1e-9 * typical.max()))
    chosen = []
    for _ in range(count):
        tries = [
            _fit(envelope, _draw(envelope, seconds, t, random), t)
            for _ in range(np.clip(_TRIES // count, _FEWEST_TRIES, _MOST_TRIES))
        ]
        totals = [known + _information(envelope, tones, t) for tones in tries]
        best = int(np.linalg.slogdet(totals)[1].argmax())
        chosen.append(tries[best])
        known = totals[best]
    _check_excited(envelope, np.vstack([tones.at(envelope.start, t)[1] for tones in chosen]))
    return [
        {
            "harmonics": tones.harmonics.astype(int).tolist(),
            "amplitudes": tones.amplitudes.round(7).tolist(),
        }
        for tones in chosen
    ]


def _check_excited(envelope: Envelope, speeds: Array) -> None:
    share = np.abs(speeds).max(axis=0) / envelope.speed
    if share.min() < _STILL:
        raise InputError(
            f"params.yaml: motion.excite: joint `{envelope.system.model.joints[share.argmin()]}` "
            f"has no room to move about {envelope.start.tolist()}. Give a pose further from the "
            "barriers and the joints' limits as the first of motion.waypoints."
        )

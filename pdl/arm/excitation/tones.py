"""The shape of an identification motion: passages that leave one pose and come back to rest.

Over a passage, with θ running from 0 to π, a joint moves by a sum of tones

    amplitude · (sin(k θ) − k / (k + 2) · sin((k + 2) θ)),

each of which has no position, speed or acceleration at either end. Tone 1 is one swing out and
back; a high tone is a vibration that swells and fades.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from pdl.arrays import Array


class Passage(TypedDict):
    """Each list is tones × joints."""

    harmonics: list[list[int]]
    """k."""
    amplitudes: list[list[float]]
    """rad or m."""


class Tones(NamedTuple):
    """A passage as arrays."""

    harmonics: Array
    amplitudes: Array
    seconds: float

    @classmethod
    def of(cls, passage: Passage, seconds: float) -> "Tones":
        """A task's passage."""
        return cls(np.array(passage["harmonics"]), np.array(passage["amplitudes"]), seconds)

    def each(self, t: Array | float) -> Array:
        """Each tone's position, speed and acceleration: 3 × [times ×] tones × joints."""
        low, high = (np.pi * (self.harmonics + step) / self.seconds for step in (0, 2))
        a, b = np.multiply.outer(t, low), np.multiply.outer(t, high)
        position = np.sin(a) - low / high * np.sin(b)
        speed = low * (np.cos(a) - np.cos(b))
        acceleration = low * (high * np.sin(b) - low * np.sin(a))
        return self.amplitudes * np.array([position, speed, acceleration])

    def at(self, start: Array, t: Array | float) -> Array:
        """q, q̇ and q̈: 3 × [times ×] joints."""
        motion = self.each(t).sum(axis=-2)
        motion[0] += start
        return motion


def along_passages(passages: Sequence[Tones], start: Array, t: float) -> Array:
    """q, q̇ and q̈ of one passage after another."""
    seconds = passages[0].seconds
    index = min(int(t / seconds), len(passages) - 1)
    return passages[index].at(start, min(t - index * seconds, seconds))

"""What every kind of filter needs from one call to the next: continuous states and timely calls."""

import math
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.filtering.base import FilterWrapper, Predictions, SafetyFilter
from pdl.filtering.continuity import Continuity
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.freshness import Freshness
from pdl.filtering.pacing import Pacing
from pdl.filtering.strategy import Filtering

_LATE = int(Flag.LATE)
_SENSOR_FAULT = int(Flag.ACTIVE | Flag.STALE | Flag.STOP)
_EXPLAINED = int(Flag.LATE | Flag.STOP)
_REST_SPEED = 0.05
"""rad/s or m/s."""
_TIMED_CALLS = 25
"""A filter's first calls with a time, whose median shows whether it fits the period."""
_PAST = 1e-3
"""In a barrier's own unit: a motion that begins further past it is warned of."""
_CALLER = 4
"""The frame that called `Controller.filter`, as seen from a method that `checked` calls."""

Builder = Callable[[Design, str], "SupervisedFilter"]


def _restored(
    build: Builder, design: Design, name: str, own: Any, inner: Any
) -> "SupervisedFilter":
    tick = build(design, "reference" if name == "reference" else "auto")
    if tick.name == name:  # or else the motion begins again, from where the robot is
        tick.restore(own)
        tick._filter.restore(inner)
    return tick


class SupervisedFilter(FilterWrapper):
    """Unwraps angles, follows the scene, flags missed periods, and stops if a sensor fails.

    `checked`, which serves a user's own loop, also warns of what a flag alone would not explain.
    """

    memory = (
        "flags",
        "_continuity",
        "_pacing",
        "_t",
        "_sent",
        "_rest",
        "_begins",
        "_has_rested",
        "_freshness",
    )

    def __init__(self, inner: SafetyFilter, design: Design, build: Builder) -> None:
        super().__init__(inner)
        self._design, self._build = design, build
        self._period = 1 / design.document["filter"]["rate"]
        self._continuity = Continuity(self.system, self._period)
        self._relabels = self.system.phase(self.system.home[None]) is not None
        """Whether the state jumps by design, as when legs swap at each step."""
        self._durations: list[float] = []
        self._said: set[str] = set()
        self._scene = scene = self.system.scene
        self._held = scene.held
        self._revision: object = None
        self._follow_scene()
        self._forget()

    def __reduce__(self) -> tuple[Any, ...]:
        motion = self.snapshot(), self._filter.snapshot()
        return _restored, (self._build, self._design, self.name, *motion)

    def _forget(self, u: Array | None = None) -> None:
        self._continuity.reset(u)
        self._pacing, self._t, self._begins = Pacing(self._period), -math.inf, True
        self._sent: Array | None = None
        self._rest: Array | None = None
        """Where the robot is held while a sensor fails."""
        self._has_rested, self._freshness = False, Freshness()

    def reset(self, u: Array | None = None) -> None:
        self._forget(u)
        self._filter.reset(u)
        self._scene.forget()

    def _follow_scene(self) -> None:
        scene = self._scene
        if scene.revision is not self._revision:
            self._revision = scene.revision
            scene.take_up()
            self._filter.take_up_scene(scene.held is not self._held)
            self._held = scene.held

    def _look(self, x: Array, t: float | None) -> None:
        if self._scene.clouds:
            self._scene.observe(np.asarray(x[: len(x) // 2], dtype=float), t)
            if t is not None:
                self._freshness.look(self._scene, t)
        self._follow_scene()

    def predict(self, x: Array, context: Array) -> None:
        self._follow_scene()
        self._filter.predict(x, context)

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        self._follow_scene()
        return self._filter.predict_many(states, contexts)

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        if t is None or not math.isfinite(t) or self._relabels:
            self._look(x, None)
            if self._continuity.wraps_targets:
                u_nominal = self._continuity.alone(np.asarray(x), np.asarray(u_nominal))
            u = self._filter(x, u_nominal, context, t)
            self.flags = self._filter.flags
            return u
        if (t := float(t)) < self._t:
            self._forget()
        elapsed, self._t, continuity = t - self._t, t, self._continuity
        late = elapsed < math.inf and self._pacing.is_late(elapsed)
        x = continuity.state(np.asarray(x, dtype=float), elapsed, self._sent)
        self._look(x, t)
        if continuity.fault:
            return self._stop(x, context, t)
        if self._continuity.wraps_targets:
            u_nominal = continuity.target(x, np.asarray(u_nominal, dtype=float))
        if blind := self._freshness.problem is not None:
            u_nominal = self._resting(x)
        else:
            self._rest = None
        u = self._filter(x, u_nominal, context, t)
        self._sent = u.copy()
        self.flags = self._filter.flags | _LATE * late | _SENSOR_FAULT * blind
        return u

    def _resting(self, x: Array) -> Array:
        """The command that brings the robot to rest, and keeps it where that happens."""
        kind, (q, dq) = self.system.kind, x.reshape(2, -1)
        if (target := kind.target_pose(self._sent)) is not None:  # the measured position would sag
            self._rest = target
        elif self._rest is None or (np.abs(dq).max() > _REST_SPEED and not self._has_rested):
            self._rest, self._has_rested = q.copy(), False
        else:
            self._has_rested = True
        return Filtering.of(kind).resting_command(self._filter, x, self._rest)

    def _stop(self, x: Array, context: Array, t: float) -> Array:
        """x is the state as if the sensor had not jumped."""
        kind = self.system.kind
        if self._rest is None:
            target = kind.target_pose(self._sent)  # the measured position would sag
            self._rest = x[: len(x) // 2].copy() if target is None else target
        u, flags = Filtering.of(kind).stop(self._filter, x, self._rest, context, t)
        self.flags = flags | _SENSOR_FAULT
        return u

    def checked(
        self, x: ArrayLike, u_nominal: ArrayLike, context: ArrayLike, t: float | None
    ) -> Array:
        scene = self._scene
        if scene.revision is not self._revision:
            self._follow_scene()
        if t is None and not (self._continuity.wraps_targets or scene.clouds):
            u = self._filter.checked(x, u_nominal, context, t)
            self.flags = self._filter.flags
            return u
        if t is None:
            return super().checked(x, u_nominal, context, t)
        began = time.perf_counter()
        u = super().checked(x, u_nominal, context, t)
        if len(self._durations) < _TIMED_CALLS:
            self._time(time.perf_counter() - began)
        if self._begins or self.flags & _EXPLAINED:
            self._explain()
        return u

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warnings.warn(f"filter: {message}", RuntimeWarning, _CALLER + 1)

    def _time(self, seconds: float) -> None:
        self._durations.append(seconds)
        usual = statistics.median(self._durations)
        if len(self._durations) == _TIMED_CALLS and usual > self._period:
            faster = "install a C compiler, " if self.name == "reference" else ""
            self._warn_once(
                "slow",
                f"a call takes {1000 * usual:.3g} ms, and a period of filter.rate is "
                f"{1000 * self._period:.3g} ms. For a real robot, {faster}guard fewer links or "
                "lower filter.rate.",
            )

    def _explain(self) -> None:
        if self._continuity.fault:
            warnings.warn(
                f"filter: {self._continuity.fault}, which is a sensor's fault. The robot is held "
                "until you call reset().",
                RuntimeWarning,
                _CALLER,
            )
        if problem := self._freshness.problem:
            self._warn_once("old", f"{problem}. The robot is held until set_points gives another.")
        for name in (name for name, cloud in self._scene.clouds.items() if not cloud.updates):
            self._warn_once(
                name, f"the cloud `{name}` is empty, and guards nothing. Call set_points."
            )
        if self._pacing.habitually_late:
            self._warn_once(
                "late",
                f"periods are missed, as calls come less often than filter.rate, "
                f"{1 / self._period:g} Hz. Set that to the rate of your loop.",
            )
        if self._begins and (h := self.h).min() < -_PAST:
            name = self.system.barrier_rows[int(h.argmin())].name
            self._warn_once("past", f"the motion begins past {name}, at h = {h.min():.3g}.")
        self._begins = False

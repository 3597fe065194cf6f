"""What a model of the servos misses, when it runs on a dataset's commands."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from pdl.arrays import Array, Indices
from pdl.controller import Controller
from pdl.data.timing import stretch_numbers, stretch_rows
from pdl.filtering.select import build_filter
from pdl.kinds.servo.model import Response, gravity_columns, stored_sag
from pdl.systems.base import System, stack
from pdl.systems.kind import LONGEST_DELAY

_REACTION = 0.01
"""s, besides its delay and lag, that the filter needs to answer a velocity servo's miss."""
_LEAST_TICKS = 4
_SLIDING = 0.02
"""rad/s or m/s from which a joint meets all its dry friction."""
_GRAVITY_STEP = 0.01
"""s between the poses at which gravity is worked out. It is as good as straight between them."""


class Stretch:
    """Unbroken motion, at the ticks of the control loop. It ends the longest delay early."""

    def __init__(self, system: System, data: pd.DataFrame, ticks: int, first_row: int) -> None:
        self.command, self.period = system.command, system.description["period"]
        self.unit_gain = system.continuous & (system.command == "position")
        """The joints whose gain must be one: any other would answer each turn differently."""
        logged, u = data["t"].to_numpy(), stack(data, system.columns("u"))
        self.t = logged[0] + self.period * np.arange(ticks + 1)
        self.rows: Indices = first_row + np.searchsorted(logged, self.t[1:] - 1e-9)
        """The dataset's row at the end of each period."""
        sent = np.cumsum(np.vstack([0 * u[:1], u[:-1] * np.diff(logged)[:, None]]), axis=0)
        sent = np.column_stack([np.interp(self.t, logged, each) for each in sent.T])
        self.u = np.diff(sent, axis=0) / self.period
        """The mean command in each period."""
        self._logged, self._dq = logged, stack(data, system.columns("dq"))
        self.paths = [CubicSpline(logged, q) for q in stack(data, system.columns("q")).T]
        count = round(np.ptp(logged) / max(_GRAVITY_STEP, self.period)) + 2
        times = np.linspace(logged[0], logged[-1], count)
        poses = np.column_stack([path(times) for path in self.paths])
        columns = np.array([gravity_columns(system.model, q) for q in poses])
        self._gravity = [
            CubicSpline(times, columns[:, j].reshape(count, -1)) for j in range(len(poses.T))
        ]

    def equation(self, joint: int, response: Response, horizon: float) -> "Equation":
        """The joint's. A velocity servo's misses would add up for ever, so fade in `horizon` s."""
        period, t = self.period, self.t + response.delay[joint]
        on_z, on_speed, on_acceleration = (part[joint] for part in response.law(self.command))
        z = self.paths[joint](t)
        speed = np.diff(z) / period
        before = np.interp(t[0] - period / 2, self._logged, self._dq[:, joint])
        acceleration = np.diff(speed, prepend=before) / period
        left = self.u[:, joint] - on_z * z[1:] - on_speed * speed - on_acceleration * acceleration

        holding = on_z if self.command == "position" else on_speed / horizon
        first, second = on_speed / period, on_acceleration / period**2
        poles = [holding + first + second, -first - 2 * second, second]
        terms = [left, np.tanh(speed / _SLIDING), np.ones(len(left)), self._gravity[joint](t[:-1])]
        felt = lfilter([1.0], poles, np.column_stack(terms), axis=0)
        return Equation(-felt[:, 0], felt[:, 1], felt[:, 2:])

    def horizon(self, response: Response) -> float:
        """s for which a velocity servo's miss grows before the filter has answered it."""
        return self.period + float(np.max(response.delay + response.lag)) + _REACTION

    def misses(self, response: Response, weights: Array, horizon: float) -> Array:
        """Ticks × joints: the measured position less that of the filter's model."""
        found = []
        for joint, offset in enumerate(response.offset):
            equation = self.equation(joint, response, horizon)
            found.append(equation.miss + equation.carried @ np.append(offset, weights[joint]))
        return np.column_stack(found)

    @property
    def q(self) -> Array:
        """Ticks × joints, at the end of each period."""
        return np.column_stack([path(self.t[1:]) for path in self.paths])


class Equation(NamedTuple):
    """measured − model = miss + friction · dead_band + carried · [offset, sag's weights].

    The model starts from the stretch's first state and then sees only commands, so this is an
    error of prediction over many steps. Noise in the positions does not bias its least squares.
    """

    miss: Array
    friction: Array
    carried: Array


def read_stretches(dataset: pd.DataFrame, system: System) -> Iterator[Stretch]:
    """Those of a dataset that are long enough to show a servo's answer."""
    t = dataset["t"].to_numpy()
    for rows in stretch_rows(stretch_numbers(dataset)):
        ticks = int((np.ptp(t[rows]) - LONGEST_DELAY) / system.description["period"])
        if ticks >= _LEAST_TICKS:
            yield Stretch(system, dataset.iloc[rows], ticks, rows.start)


def stored_model(controller: Controller) -> tuple[Response, Array]:
    """The controller's response, and the weights of its sag."""
    model, arrays = controller.system.model, controller.arrays
    return Response.stored(arrays, model.nq), stored_sag(arrays, model.nq, model.body_count)


def barrier_misses(controller: Controller, dataset: pd.DataFrame) -> Array:
    """Rows × barriers: h, less the h of the filter's model. A stretch's last rows have zeros."""
    system, (response, weights) = controller.system, stored_model(controller)
    t, x = dataset["t"].to_numpy(), stack(dataset, system.state_columns)
    modelled = x.copy()
    for stretch in read_stretches(dataset, system):
        misses = stretch.misses(response, weights, stretch.horizon(response))
        both = np.hstack([misses, np.gradient(misses, stretch.period, axis=0)])
        rows = slice(stretch.rows[0], stretch.rows[-1] + 1)
        for column, delay in enumerate(np.tile(response.delay, 2)):
            modelled[rows, column] -= np.interp(t[rows], stretch.t[1:] + delay, both[:, column])
    tick, context = build_filter(controller), stack(dataset, system.context_names)
    return tick.predict_many(x, context).h - tick.predict_many(modelled, context).h

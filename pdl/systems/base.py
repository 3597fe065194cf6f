"""A system ties a model, barriers, a nominal controller and a task together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pdl.arrays import Array, Indices, Mask
from pdl.barriers.base import Barrier, CompoundBarrier, RowLabel
from pdl.plugins import load_class
from pdl.systems.kind import DEFAULT, CommandKind, kind_named
from pdl.systems.scene import Scene

if TYPE_CHECKING:
    from pdl.dynamics.model import Model
    from pdl.settings.params import Params
    from pdl.settings.sections.plant import PlantParams
    from pdl.shapes.truth import Truth
    from pdl.systems.nominal import NominalController
    from pdl.systems.task import Task

Columns = Mapping[str, Array]
"""A log, by column name."""

BUILT_IN = {"biped": "pdl.biped.system:Biped", "arm": "pdl.arm.system:Arm"}


class LogLayout(NamedTuple):
    """Columns in other coordinates, and the function that turns them into a log's."""

    columns: tuple[str, ...]
    convert: Callable[[Columns], dict[str, Array]]


class BarrierRow(NamedTuple):
    """One row of h."""

    name: str
    """Such as `barriers[0] half_space tool` or `barriers[1] joint_speeds elbow upper`."""
    unit: str | None
    """`m`, `rad`, `m/s` or `rad/s`; None for a barrier that does not say."""
    degree: int
    """Its relative degree."""


class System(ABC):
    """Everything about one robot that shared code needs, built from a JSON description.

    The description is self-contained (it holds the URDF's text, not its path), so a controller
    can carry it to another machine.
    """

    params_class: ClassVar[type[Params]]
    views: ClassVar[str]
    """Name of the `flows.report.views.View` subclass that draws this system."""
    context_names: tuple[str, ...] = ()
    """Values besides the state that barriers depend on."""
    command: str = DEFAULT
    """What an input is: `torque`, `position` or `velocity`."""
    compensates_gravity: bool = False
    """Whether the robot adds the nominal model's gravity torque to every command itself."""

    inertia_weighted: ClassVar[bool] = False
    """Whether the filter weighs a change of input by the inverse inertia."""
    context_may_rest: ClassVar[bool] = False
    """Whether a log may leave the context out. If not, it changes from step to step."""
    context_limit: ClassVar[float] = np.inf
    """A larger context value in a log is a mistake of units."""
    log_layouts: ClassVar[Mapping[str, LogLayout]] = {}
    """Other coordinates in which `pdl import` accepts this system's logs."""

    model: Model
    barriers: list[Barrier]
    torque_limit: Array
    """Infinite at a servo for which none is given."""
    lower: Array
    upper: Array
    speed_limit: Array
    home: Array
    """A typical configuration."""
    left_out: Sequence[str] = ()
    """What the barriers do not guard, a sentence each. Only real gaps, each worth a warning."""
    locked: Mapping[str, tuple[float, float]] = {}
    """The least and the most, in rad or m, at which each locked joint is taken to stand.

    The two are equal unless the joint is guarded over its whole travel. Mimics are listed too. A
    locked joint that has no value and on which no barrier depends is not: it may stand anywhere.
    """
    room: float = np.inf
    """How far, in units of h, all barriers can be tightened at once and still leave a safe set."""
    base_force_rows: Array = np.zeros((0, 3))
    base_force_bounds: Array = np.zeros(0)
    """The filter keeps base_force_rows · (force on the base) ≥ base_force_bounds."""
    guards: Sequence[Barrier] = ()
    """Barriers that the filter keeps, with gain α_e, and that are no part of h: like the force on
    the base they follow the learned model, and have no margin, residual or column in a log."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        self.description, self.scene = description, Scene()

    @classmethod
    @abstractmethod
    def describe(cls, params: Any) -> Mapping[str, Any]:
        """The description that `params` asks for, with the files they name read in."""

    @abstractmethod
    def task(self, params: Any) -> Task:
        """What one experiment does."""

    @abstractmethod
    def nominal(self, task: Mapping[str, Any]) -> NominalController:
        """The nominal controller for a task."""

    @abstractmethod
    def true_model(self, plant: PlantParams) -> Model:
        """The model with a simulated plant's inertial errors. No learner may call this."""

    @abstractmethod
    def measure(self, log: Columns, task: Mapping[str, Any], outcome: str) -> dict[str, Any]:
        """`max_slip_m`, `steps_completed`, and `max_violation_m` if it is not the worst −h."""

    def phase(self, q: Array) -> Array | None:
        """For each row of q, how far through a step it is, from about 0 to 1. None if no steps."""
        return None

    def truth(self, params: Any) -> Truth | None:
        """What measures whole-body barriers on the true meshes that `params` names, if any."""
        return None

    def admitting(self, params: Any, recorded: Array) -> Mapping[str, Any]:
        """The description, changed to admit the recorded poses in which no two links touch."""
        return self.description

    def self_collisions(self, q: Array) -> list[str]:
        """The pairs of links whose barrier shuts out any of these poses."""
        return []

    def barrier_prefix(self, index: int) -> str:
        """What leads the names of a barrier's rows: where the settings list it, if they do."""
        return ""

    @property
    def resting_context(self) -> Array:
        """The context where nothing says otherwise."""
        return np.zeros(len(self.context_names))

    @property
    def continuous(self) -> Mask:
        """Which joints turn without end, so that a driver may report their angles wrapped."""
        return np.zeros(self.model.nq, dtype=bool)

    @property
    def input_range(self) -> tuple[Array, Array]:
        """The least and the most that each input may be."""
        return self.kind.input_range(self)

    @property
    def kind(self) -> CommandKind:
        """All that depends on `command`."""
        return kind_named(self.command)

    @property
    def target_columns(self) -> dict[str, str]:
        """For each log column of which commands are targets, the column of those commands."""
        measured = [f"{self.kind.quantity}_{joint}" for joint in self.model.actuated]
        return {name: u for name, u in zip(measured, self.columns("u"), strict=True) if name != u}

    def compensation(self, q: Array) -> Array:
        """The torque that the robot itself adds to each command."""
        if not self.compensates_gravity:
            return np.zeros(self.model.nu)
        return self.model.gravity(q) @ self.model.input_matrix

    @cached_property
    def barrier_rows(self) -> list[BarrierRow]:
        """The name, unit and relative degree of each row of h."""
        rows = []
        for index, (barrier, count) in enumerate(zip(self.barriers, self.row_counts, strict=True)):
            labels = barrier.row_labels() or [RowLabel(type(barrier).__name__, None)]
            if len(labels) != count:
                first, unit = labels[0]
                labels = [RowLabel(f"{first} {row + 1}", unit) for row in range(count)]
            rows += [
                BarrierRow(self.barrier_prefix(index) + name, unit, barrier.relative_degree)
                for name, unit in labels
            ]
        return rows

    @cached_property
    def row_counts(self) -> list[int]:
        """How many rows of h each barrier has."""
        state = self.home, np.zeros(self.model.nq), self.resting_context
        return [len(barrier.evaluate(*state)[0]) for barrier in self.barriers]

    @cached_property
    def row_slices(self) -> list[slice]:
        """Each barrier's rows of h."""
        return [slice(*ends) for ends in pairwise(accumulate(self.row_counts, initial=0))]

    @property
    def component_rows(self) -> Indices:
        """The row of h that each entry of `extend_components` belongs to."""
        rows = []
        for barrier, span in zip(self.barriers, self.row_slices, strict=True):
            own = np.arange(span.start, span.stop)
            rows.append(
                own[barrier.component_rows] if isinstance(barrier, CompoundBarrier) else own
            )
        return np.concatenate(rows)

    @property
    def held_components(self) -> Mask:
        """Which of those entries are of an object that the robot holds."""
        return np.concatenate(
            [
                barrier.held_components
                if isinstance(barrier, CompoundBarrier)
                else np.zeros(count, dtype=bool)
                for barrier, count in zip(self.barriers, self.row_counts, strict=True)
            ]
        )

    def barrier_degrees(self) -> list[int]:
        """The relative degree of each row of h."""
        return [row.degree for row in self.barrier_rows]

    @cached_property
    def side_bounds(self) -> Array:
        """The lower bounds of the filter's rows beyond h: the base force's, then the guards'."""
        still, context = np.zeros(self.model.nq), self.resting_context
        rows = sum(len(guard.evaluate(self.home, still, context)[0]) for guard in self.guards)
        return np.concatenate([self.base_force_bounds, np.zeros(rows)])

    @property
    def state_columns(self) -> list[str]:
        """Log columns of x = [q, q̇]."""
        return self.columns("q") + self.columns("dq")

    def columns(self, prefix: str) -> list[str]:
        """Log columns of one quantity: per barrier, per actuated joint or per joint."""
        if prefix in ("h", "rate", "residual", "error"):
            return [f"{prefix}_{row + 1}" for row in range(len(self.barrier_rows))]
        joints = self.model.actuated if prefix.endswith("u") else self.model.joints
        return [f"{prefix}_{name}" for name in joints]


def system_class(name: str) -> type[System]:
    """A built-in system, or one named as `file.py:Class`."""
    return load_class(BUILT_IN.get(name, name), System, "params.yaml: system")


def build_system(description: Mapping[str, Any]) -> System:
    """The system that a description stands for."""
    return system_class(description["system"])(description)


def system_for(params: Params) -> System:
    """The system that a workspace's settings describe."""
    return build_system({"system": params.system, **system_class(params.system).describe(params)})


def stack(log: Any, names: list[str] | tuple[str, ...]) -> Array:
    """Some columns of a log or a dataset, as one rows × columns array."""
    if not names:
        return np.zeros((len(log["t"]), 0))
    return np.column_stack([np.asarray(log[name], dtype=float) for name in names])

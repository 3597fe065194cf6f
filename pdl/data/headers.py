"""What the header of a log or a dataset holds. docs/reference/formats.md explains each key."""

from typing import Any, NotRequired, TypedDict

from pdl.systems.task import Task

NO_UNIT = "no unit"
"""Stands for the unit of a barrier that does not give one."""
MIXED_UNITS = "mixed units"
"""Stands for the unit of a figure that was taken over rows of several units."""


class RowFigures(TypedDict):
    """One row of h in one experiment."""

    name: str
    unit: str
    min: float | None


class MeshFigures(TypedDict):
    """How near one link's true geometry came to an obstacle, or to another link."""

    name: str
    links: list[str]
    distance_m: float
    """Zero or less if they touched."""
    t: float


class TrueFigures(TypedDict, total=False):
    """What a simulated experiment with whole-body barriers measures on the meshes."""

    meshes: list[MeshFigures]
    """Those that came within 5 cm, the nearest first."""
    mesh_violation_m: float
    mesh_clearance_m: float
    mesh_error: str
    """Why there are no such figures."""


class Metrics(TrueFigures):
    """The figures of one experiment. A system may add its own."""

    outcome: str
    violations: dict[str, float]
    """The worst in each unit. Empty if none was measured."""
    barriers: list[RowFigures]
    missing_ticks: int
    missing_columns: list[str]
    slip_measured: bool
    filter_enabled: bool
    max_violation_m: float
    """The largest of `violations`, whatever its unit; 0 if there is none."""
    max_path_violation_m: float
    min_barrier: float | None
    max_slip_m: float
    steps_completed: int
    steps_planned: int
    rms_torque_nm: float
    ticks: int
    active_ticks: int
    saturated_ticks: int
    infeasible_ticks: int
    novel_ticks: int
    drift_ticks: NotRequired[int]
    landing_errors_m: NotRequired[list[float]]


class Timing(TypedDict, total=False):
    """These differ from run to run. An experiment with no ticks has no times."""

    tick_median_us: float
    tick_p99_us: float
    jitter_p99_us: float
    missed_deadlines: int


class Bound(TypedDict, total=False):
    """The PSSf bound, in a dataset's header. With no good step there are only the caveats."""

    delta_max: float
    delta_error_max: float
    delta_error_mean: float
    pssf_bound_m: float
    pssf_caveats: list[str]
    stated_coverage: float
    measured_coverage: float
    coverage_steps: int


class LogHeader(TypedDict):
    """An experiment's log: the runner's record, and the figures worked out from the ticks."""

    format_version: int
    table: str
    rows: int
    id: str
    task: Task
    controller: str
    """Its checksum."""
    simulated: bool
    lockstep: bool
    tick: str
    outcome: str
    stop_reason: str | None
    ticks: int
    settings: NotRequired[dict[str, Any]]
    """The plant, safety limits, seed and tick that were asked for."""
    missed: NotRequired[int]
    notices: NotRequired[list[str]]
    detail: NotRequired[str | None]
    error: NotRequired[str]
    good_rows: int
    metrics: Metrics
    timing: Timing

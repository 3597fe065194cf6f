"""The settings that every system shares. A field's description is its comment in params.yaml."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from pdl.settings import Section

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Vector3 = Annotated[list[float], Field(min_length=3, max_length=3)]


class FilterParams(Section):
    enabled: bool = Field(True, description="false leaves the nominal controller alone, clipped")
    alpha: Positive = Field(70.0, description="1/s, gain of the CBF condition")
    alpha_e: Positive = Field(70.0, description="1/s, gain of the exponential extension")
    margin: NonNegative | list[NonNegative] = Field(
        0.0, description="units of dh_e/dt, a fixed δ̄: one for all barriers or one each"
    )
    rate: float = Field(1000.0, ge=50, le=10_000, description="Hz, the control loop")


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


class SafetyParams(Section):
    heartbeat_timeout: Positive = Field(2.0, description="s of silence from the flow")
    max_stale_ticks: int = Field(20, ge=1, description="in a row without new sensor data")
    max_infeasible_ticks: int = Field(100, ge=1, description="in a row with an infeasible QP")
    max_saturated_ticks: int = Field(250, ge=1, description="in a row at a torque limit")
    max_missed_deadlines: int = Field(50, ge=1, description="in a row, on the wall clock")


class RunnerParams(Section):
    address: str | None = Field(None, description="such as tcp://127.0.0.1:5555; null starts one")
    keys: str | None = Field(None, description="folder from `pdl keys`; needed off loopback")
    tick: Literal["auto", "compiled", "reference"] = Field(
        "auto", description="compiled, reference (Pinocchio and OSQP) or auto"
    )
    wall_clock: bool = Field(False, description="pace a simulation in real time")
    timeout: float = Field(10.0, gt=0, le=3600, description="s to wait for an answer")
    arm_timeout: Positive = Field(300.0, description="s to wait for `pdl runner arm`")


class DatasetParams(Section):
    smoothing: float = Field(0.021, gt=0, le=1, description="s, Savitzky–Golay window")
    settle: NonNegative = Field(0.03, description="s dropped at the start of each step")
    max_gap: Positive = Field(0.01, description="s; data is split at a longer gap")
    max_missing: float = Field(0.2, ge=0, le=1, description="share of time in gaps that rejects")
    segment: float = Field(1.0, ge=0.1, description="s; longer steps are cut into pieces")
    max_rows: int = Field(100_000, ge=1000, description="kept from one log, as whole segments")


class LearnerParams(Section):
    kind: str = Field("structured", description="structured, pdl (the paper's), or file.py:Class")
    hidden: int = Field(50, ge=1, le=512, description="units in each of two ReLU layers")
    batches: int = Field(1500, ge=1, description="Adam steps")
    batch_size: int = Field(256, ge=1, le=65_536, description="samples in each")
    learning_rate: float = Field(0.003, gt=0, le=1, description="initial; decays to zero")
    input_noise: NonNegative = Field(0.1, description="standard deviations added to inputs")
    held_out: float = Field(0.25, gt=0, le=0.5, description="share of steps never trained on")
    as_printed: bool = Field(
        False, description="pdl: Algorithm 1 alone, with no damping, context, noise or margins"
    )
    damping: float = Field(
        0.65, gt=-1, lt=1, description="pdl: weight of the last estimate; below 0 overshoots"
    )
    context_input: bool = Field(True, description="pdl: the network also sees the context")
    network: Literal["auto", "always", "never"] = Field(
        "auto", description="structured: add a network always, never, or if it helps (auto)"
    )
    memory: int = Field(40_000, ge=1000, description="structured: rows kept from all episodes")
    safeguards: Literal["auto", "always", "never"] = Field(
        "auto", description="use coverage and caution always, never, or except with pdl (auto)"
    )
    coverage: float | None = Field(
        0.9, gt=0, lt=1, description="level of the calibrated margin; null for none"
    )
    margin_factor: float = Field(
        2.0, ge=1, description="× that margin, for a new controller or task"
    )
    band: Positive = Field(0.03, description="units of h; the margin covers ticks with h below it")
    caution: NonNegative | None = Field(
        0.003, description="units of h given up far from the training data; null for no fallback"
    )

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in ("structured", "pdl") and ":" not in kind:
            raise ValueError(f"is {kind!r}. It should be structured, pdl or file.py:Class.")
        return kind

    @model_validator(mode="after")
    def _printed_is_pdl(self) -> "LearnerParams":
        if self.as_printed and self.kind != "pdl":
            raise ValueError("as_printed describes the paper's learner. Set learner.kind to pdl.")
        return self

    def effective(self) -> "LearnerParams":
        """These settings with `as_printed` and `safeguards` applied."""
        changes: dict[str, Any] = {}
        if self.as_printed:
            changes |= {"damping": 0.0, "context_input": False, "input_noise": 0.0}
        guarded = {"always": True, "never": False, "auto": self.kind != "pdl"}[self.safeguards]
        if self.as_printed or not guarded:
            changes |= {"coverage": None, "caution": None}
        return self.model_copy(update=changes)


class TrackingParams(Section):
    experiment: str = Field("pdl", min_length=1, max_length=200, description="MLflow experiment")
    note: str = Field("", max_length=2000, description="free text, shown in MLflow and the report")


class CampaignParams(Section):
    target: NonNegative = Field(0.001, description="m; learning stops at or below this violation")
    tolerance: NonNegative = Field(0.0, description="m that still counts as no worse")
    drift_factor: float = Field(3.0, gt=1, description="× the held-out error that counts as drift")


class Params(Section):
    """Settings of a workspace. A system's subclass adds its robot and task sections."""

    controller_sections: ClassVar[tuple[str, ...]] = ()
    """The subclass's sections that shape the controller."""
    task_sections: ClassVar[tuple[str, ...]] = ()
    """The subclass's sections that shape an experiment and no controller."""

    format_version: Literal[1] = Field(1, description="of this file")
    system: str = Field("biped", description="biped, or arm for any fixed-base robot")
    seed: int = Field(0, ge=0, lt=2**31, description="sensor noise, held-out steps and training")
    episodes: int = Field(3, ge=0, le=1000, description="T fits, T + 1 experiments")
    plant: PlantParams = Field(PlantParams(), description="the true robot, unknown to the learner")
    filter: FilterParams = Field(FilterParams(), description="the safety filter")
    dataset: DatasetParams = Field(DatasetParams(), description="from a log to residuals")
    learner: LearnerParams = Field(LearnerParams(), description="from residuals to an estimator")
    safety: SafetyParams = Field(SafetyParams(), description="what makes the runner stop")
    runner: RunnerParams = Field(RunnerParams(), description="where experiments run")
    tracking: TrackingParams = Field(TrackingParams(), description="MLflow")
    campaign: CampaignParams = Field(CampaignParams(), description="`pdl schedule`")

    def files(self) -> list[str]:
        """The user's files that these settings name."""
        return plugin_files(self.plant.backend, self.learner.kind)


def plugin_files(*names: str) -> list[str]:
    """The Python files among `file.py:Class` names."""
    return [name.rpartition(":")[0] for name in names if ".py:" in name]

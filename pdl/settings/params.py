"""The settings that every system shares. A field's description is its comment in params.yaml."""

from typing import ClassVar, Literal

from pydantic import Field, model_validator

from pdl.settings.schema import Section
from pdl.settings.sections.campaign import CampaignParams
from pdl.settings.sections.dataset import DatasetParams
from pdl.settings.sections.filter import FilterParams
from pdl.settings.sections.learner import LearnerParams
from pdl.settings.sections.plant import PlantParams
from pdl.settings.sections.runner import RunnerParams
from pdl.settings.sections.safety import SafetyParams
from pdl.settings.sections.stress import StressParams
from pdl.settings.sections.tracking import TrackingParams

_EPISODES_PER_SEED = 100_003
"""More than any run has, so that no two seeds share an episode's."""


class Params(Section):
    """Settings of a workspace. A system's subclass adds its robot and task sections."""

    controller_sections: ClassVar[tuple[str, ...]] = ()
    """The subclass's sections that shape the controller."""
    task_sections: ClassVar[tuple[str, ...]] = ()
    """The subclass's sections that shape an experiment and no controller."""

    format_version: Literal[1] = Field(1, description="the version of params.yaml's format")
    system: str = Field("biped", description="biped, or arm for any fixed-base robot")
    seed: int = Field(0, ge=0, lt=2**31, description="sensor noise, held-out steps and training")
    episodes: int = Field(
        3, ge=0, le=1000, description="how often to learn; the robot runs once more"
    )
    plant: PlantParams = Field(PlantParams(), description="the true robot, unknown to the learner")
    filter: FilterParams = Field(FilterParams(), description="the safety filter")
    dataset: DatasetParams = Field(DatasetParams(), description="from a log to residuals")
    learner: LearnerParams = Field(LearnerParams(), description="from residuals to an estimator")
    safety: SafetyParams = Field(SafetyParams(), description="what makes the runner stop")
    runner: RunnerParams = Field(RunnerParams(), description="where experiments run")
    tracking: TrackingParams = Field(TrackingParams(), description="MLflow")
    campaign: CampaignParams = Field(CampaignParams(), description="`pdl schedule`")
    stress: StressParams = Field(StressParams(), description="`pdl stress`, for fixed-base robots")

    @model_validator(mode="after")
    def _gate_can_run(self) -> "Params":
        if self.stress.gate and self.system == "biped":
            raise ValueError("stress.gate: hostile trials are for fixed-base robots. Set it to 0.")
        return self

    def episode_seed(self, episode: int) -> int:
        """The seed of one episode's experiment and of its training."""
        return self.seed * _EPISODES_PER_SEED + episode

    def controller_keys(self) -> list[str]:
        """The settings, besides `system` and `filter`, that shape the controller."""
        return list(self.controller_sections)

    def files(self) -> list[str]:
        """The user's files that these settings name."""
        return plugin_files(self.plant.backend, self.learner.kind)


def plugin_files(*names: str) -> list[str]:
    """The Python files among `file.py:Class` names."""
    return [name.rpartition(":")[0] for name in names if ".py:" in name]

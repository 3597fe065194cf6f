"""The `learner` section: from residuals to an estimator."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from pdl.settings.schema import NonNegative, Positive, Section


class LearnerParams(Section):
    kind: str = Field("structured", description="structured, pdl (the paper's), or file.py:Class")
    hidden: int = Field(50, ge=1, le=512, description="units in each of two ReLU layers")
    batches: int = Field(1500, ge=1, description="training steps of the network")
    batch_size: int = Field(256, ge=1, le=65_536, description="samples in a training step")
    learning_rate: float = Field(0.003, gt=0, le=1, description="Adam's, at the start")
    input_noise: NonNegative = Field(0.1, description="standard deviations added to inputs")
    held_out: float = Field(0.25, gt=0, le=0.5, description="share of data held out")
    as_printed: bool = Field(
        False, description="pdl: Algorithm 1 alone, with no damping, context, noise or margins"
    )
    damping: float = Field(
        0.65,
        gt=-1,
        lt=1,
        description="share of its last estimate that learner pdl keeps; below 0 steps further",
    )
    context_input: bool = Field(True, description="pdl: the network also sees the context")
    phase_window: Annotated[list[float], Field(min_length=2, max_length=2)] | None = Field(
        None, description="pdl: phases of a step to train on; null is all, or as printed [0.5, 1]"
    )
    network: Literal["auto", "always", "never"] = Field(
        "auto", description="structured: add a network always, never, or if it helps (auto)"
    )
    memory: int = Field(40_000, ge=1000, description="structured: rows kept from all episodes")
    safeguards: Literal["auto", "always", "never"] = Field(
        "auto", description="use coverage and caution always, never, or except with pdl (auto)"
    )
    coverage: float | None = Field(
        0.9, gt=0, lt=1, description="share of data that the margin covers; null for none"
    )
    margin_factor: float = Field(1.0, ge=1, description="a factor that widens that margin")
    band: Positive = Field(0.03, description="pdl: units of h; its margin covers ticks below it")
    caution: NonNegative | None = Field(
        0.003, description="units of h given up far from the training data; null for no fallback"
    )

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in ("structured", "pdl") and ":" not in kind:
            raise ValueError(f"is {kind!r}. It should be structured, pdl or file.py:Class.")
        return kind

    @field_validator("phase_window")
    @classmethod
    def _rising(cls, window: list[float] | None) -> list[float] | None:
        if window and window[0] >= window[1]:
            raise ValueError(f"is {window}. Give the earlier phase first.")
        return window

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
            changes["phase_window"] = self.phase_window or [0.5, 1.0]  # as the authors trained
        guarded = {"always": True, "never": False, "auto": self.kind != "pdl"}[self.safeguards]
        if self.as_printed or not guarded:
            changes |= {"coverage": None, "caution": None}
        return self.model_copy(update=changes)

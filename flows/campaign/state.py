"""What a campaign knows. It lives in the workspace, so it survives restarts and tracker outages."""

import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

from flows.workspace.runs import FORMAT_VERSION, Run
from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.storage.files import check_version, read_json, write_json

CAMPAIGNS = Path("campaigns")


Role = Literal["baseline", "check", "candidate", "proposal", "rebuild"]


class Standing(TypedDict):
    """What promotion compares."""

    outcome: str
    max_violation_m: float
    violations: NotRequired[dict[str, float]]
    missing_ticks: NotRequired[int]


class Entry(TypedDict):
    """One finished episode. Its figures are None if screening kept it from running."""

    episode: int
    role: Role
    outcome: str | None
    max_violation_m: float | None
    violations: NotRequired[dict[str, float]]
    cautions: NotRequired[list[str]]
    decision: str
    screening: list[str]


@dataclass
class State:
    """Numbers here are episodes of the campaign."""

    history: list[Entry] = field(default_factory=list)
    """One decision for each finished episode."""
    champions: list[int] = field(default_factory=list)
    """The last is in service; a rollback returns to the one before."""
    standing: Standing | None = None
    """The champion's latest result. None when it has to be measured again."""
    drifted: bool = False
    unlearned: list[int] = field(default_factory=list)
    """Datasets that no fit has seen yet."""
    memory: int | None = None
    """The latest fit, whose remembered data the next one builds on."""
    tracked: int = 0
    """How many decisions MLflow has."""


class Campaign:
    """A run that grows by one episode at a time."""

    def __init__(self, name: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
            raise InputError(f"campaign `{name}`: use up to 64 letters, digits, - and _.")
        self.name, self.run = name, Run(CAMPAIGNS / name)
        self.pause_mark, self.proposal = self.run.folder / "paused", self.run.folder / "proposal"
        self._path = self.run.folder / "state.json"

    @property
    def exists(self) -> bool:
        return (self.run.folder / "run.json").exists()

    def required(self) -> "Campaign":
        """This campaign, or an error if it was never started."""
        if not self.exists:
            hint = nearest(self.name, [path.name for path in CAMPAIGNS.glob("*")])
            raise InputError(
                f"campaign `{self.name}`: not found. {hint or 'Start it with `pdl schedule`.'}"
            )
        return self

    def load(self) -> State:
        if not self._path.exists():
            return State()
        check_version(stored := read_json(self._path), FORMAT_VERSION, self._path)
        del stored["format_version"]
        return State(**stored)

    def save(self, state: State) -> None:
        write_json(self._path, {"format_version": FORMAT_VERSION, **asdict(state)})

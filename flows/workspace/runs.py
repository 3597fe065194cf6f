"""Where a run keeps its files, from the workspace's root."""

import secrets
import subprocess
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from flows.workspace.first_release import qualified
from flows.workspace.records import EpisodeSummary, FitRecord, RunRecord, RunSummary, Source
from pdl.controller import Controller, load_controller
from pdl.data.tables import read_header, read_log_header
from pdl.evaluation.metrics import rank
from pdl.evaluation.records import FitReport
from pdl.evaluation.wording import cautions
from pdl.settings.params import Params
from pdl.storage.files import check_version, read_json, write_json
from pdl.systems.loading import make_params
from pdl.systems.remarks import remarks

FORMAT_VERSION = 1


def written(path: Path) -> bool:
    """Whether a stage's file exists. An empty one is `dvc repro`'s mark for a skipped episode."""
    return path.is_file() and path.stat().st_size > 0


@dataclass(frozen=True)
class Episode:
    """The files of one episode. Each is written atomically, so one that exists is whole."""

    folder: Path
    number: int

    @property
    def fit(self) -> Path:
        return self.folder / "fit"

    @property
    def controller(self) -> Path:
        return self.folder / "controller"

    @property
    def log(self) -> Path:
        return self.folder / "log.parquet"

    @property
    def dataset(self) -> Path:
        return self.folder / "dataset.parquet"

    def fit_record(self) -> FitRecord | None:
        """What training wrote. None for an unlearned controller."""
        if not (path := self.fit / "estimator.json").exists():
            return None
        check_version(record := read_json(path), FORMAT_VERSION, path)
        return cast(FitRecord, record)

    def fit_report(self) -> FitReport:
        """The figures of its fit, if it has one."""
        return record["report"] if (record := self.fit_record()) else {}

    def sources(self) -> list[Source]:
        """The data behind its fit, if it has one."""
        return record["sources"] if (record := self.fit_record()) else []

    def settings(self, run_record: RunRecord) -> dict[str, Any]:
        """The settings that it ran with. In a campaign they can differ from the run's latest."""
        plan = self.folder / "plan.json"
        return read_json(plan)["params"] if plan.exists() else run_record["params"]

    def load_controller(self) -> Controller:
        """Without the library's warning of failed screening, which summaries give in words."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*failed screening")
            return load_controller(self.controller)

    def screening(self) -> list[str]:
        """Why its controller may not move a real robot. Empty unless it failed screening."""
        path = self.controller / "controller.json"
        return read_json(path)["estimator"].get("screening", []) if path.exists() else []

    def left_out(self) -> list[str]:
        """What its controller's whole-body barriers do not guard, a sentence each."""
        path = self.controller / "controller.json"
        return remarks(read_json(path)["system"]) if path.exists() else []

    def summary(self) -> EpisodeSummary:
        """The episode's figures, which a seed reproduces, and its paths."""
        header = read_log_header(self.log)
        bound = read_header(self.dataset)["bound"] if written(self.dataset) else {}
        metrics: Mapping[str, Any] = header["metrics"]
        if "violations" not in metrics:
            document = read_json(self.controller / "controller.json")
            metrics = qualified(header["metrics"], self.log, document)
        summary = {
            "episode": self.number,
            **metrics,
            "stop_reason": header["stop_reason"],
            "simulated": header["simulated"],
            **bound,
            "screening": self.screening(),
            "log": str(self.log),
            "controller": str(self.controller),
        }
        return cast(EpisodeSummary, summary | {"cautions": cautions(summary)})


def code_version() -> dict[str, str]:
    """The release, and the commit if it runs from a git checkout."""
    found, source = {"pdl": version("pdl")}, Path(__file__).parents[2]
    if (source / ".git").exists():
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        described = subprocess.run(command, cwd=source, capture_output=True, text=True, check=False)
        found["commit"] = described.stdout.strip() or "unknown"
    return found


def new_name() -> str:
    """A folder name that sorts by time."""
    return f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(2)}"


@dataclass(frozen=True)
class Run:
    """A folder of episodes, with a record of its settings and progress."""

    folder: Path

    @classmethod
    def create(cls, folder: Path, kind: str, params: Params, **extra: Any) -> "Run":
        """Begin a run's record."""
        record = {
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "key": secrets.token_hex(16),
            "created": time.time(),
            "finished": False,
            "code": code_version(),
            "params": params.model_dump(),
        }
        write_json(folder / "run.json", record | extra)
        return cls(folder)

    @property
    def record(self) -> RunRecord:
        record = read_json(self.folder / "run.json")
        check_version(record, FORMAT_VERSION, self.folder / "run.json")
        return cast(RunRecord, record)

    @property
    def params(self) -> Params:
        return make_params(self.record["params"], source=self.folder / "run.json")

    @property
    def report(self) -> Path:
        return self.folder / "report" / "report.html"

    def update(self, **fields: Any) -> None:
        """Change fields of the record."""
        write_json(self.folder / "run.json", {**self.record, **fields})

    def episode(self, number: int) -> Episode:
        return Episode(self.folder / f"episode_{number}", number)

    def numbers(self) -> list[int]:
        """Of all episodes that were begun, in order."""
        return sorted(int(path.name.split("_")[1]) for path in self.folder.glob("episode_[0-9]*"))

    def episodes(self) -> list[Episode]:
        """Those that have a log, in order."""
        last = self.record["params"]["episodes"] if self.record["kind"] == "dvc" else float("inf")
        begun = [self.episode(number) for number in self.numbers() if number <= last]
        return [episode for episode in begun if written(episode.log)]

    def learning_sentence(self) -> str | None:
        """How much better than the nominal model its latest fit predicts, if that was measured."""
        from pdl.evaluation.strategy import Scoring  # it loads scipy.stats, which is slow

        for episode in map(self.episode, reversed(self.numbers())):
            if (report := episode.fit_report()) and episode.controller.exists():
                with warnings.catch_warnings():  # the summary and the report already tell of these
                    warnings.simplefilter("ignore")
                    system = load_controller(episode.controller).system
                text = Scoring.of(system.kind).learning_text(system.model, report)
                return text and f"Episode {episode.number}: the {text}."
        return None

    def summary(self) -> dict[str, Any]:
        """What `--json` prints. Among equally good episodes, the latest is the best."""
        episodes = [episode.summary() for episode in self.episodes()]
        completed = [e for e in reversed(episodes) if e["outcome"] == "completed"]
        best = min(completed, key=rank, default=None)
        summary: RunSummary = {
            "format_version": FORMAT_VERSION,
            "episodes": episodes,
            "best_controller": best["controller"] if best else None,
            "best_controller_cautions": best["cautions"] if best else [],
            "differences": self.record.get("differences", []),
            "mlflow_run_id": self.record.get("mlflow_run_id"),
            "report": str(self.report),
        }
        if episodes and (left_out := self.episode(episodes[-1]["episode"]).left_out()):
            summary["left_out"] = left_out
        return dict(summary)

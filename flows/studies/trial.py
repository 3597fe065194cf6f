"""A self-contained piece of a sweep: it carries its inputs, and brings its results back.

Each trial runs in a process and a scratch folder of its own, with its own runner. A worker
therefore needs no view of the workspace, and a crash takes nothing else with it.
"""

import io
import os
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flows.forks import ForkServer, Job
from flows.processes import spare_the_collector
from flows.stages.experiment import runner_for
from flows.stages.plan import episode_steps, trial_steps
from flows.stress import batch
from flows.workspace.runs import Run
from pdl.controller import Controller, load_controller
from pdl.exceptions import PdlError
from pdl.settings.params import Params
from pdl.systems.loading import make_params

_FORK_SERVER = ForkServer()


@dataclass
class Trial:
    """Either the whole loop or, given a controller, one experiment for each variation."""

    label: str
    params: Params
    controller: Controller | None = None
    variations: list[dict[str, Any]] = field(default_factory=lambda: [{}])
    tags: dict[str, Any] = field(default_factory=dict)
    report: bool = True


def _zip(folder: Path) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as stream:
        for file in folder.rglob("*"):
            if file.is_file():
                stream.write(file, file.relative_to(folder))
    return archive.getvalue()


def unzip(archive: bytes, folder: Path) -> None:
    """Unpack a trial's inputs or results."""
    with zipfile.ZipFile(io.BytesIO(archive)) as stream:
        stream.extractall(folder)


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    if isinstance(value, str):
        file, colon, member = value.partition(":")
        return names.get(file, file) + colon + member
    return value


def _is_outside(name: str) -> bool:
    return Path(name).is_absolute() or ".." in Path(name).parts


def _mirrored(name: str) -> str:
    """Files keep their places, as a URDF finds its meshes and includes by them."""
    return f"inputs{os.path.abspath(os.path.expanduser(name))}"


def _carry_files(params: Params, root: Path) -> dict[str, Any]:
    """Copy the files that the settings name, and return settings that find the copies."""
    files, settings = params.files(), params.model_dump()
    packages = settings.get("robot", {}).get("packages", [])
    scattered = any(_is_outside(os.path.expanduser(name)) for name in [*files, *packages])
    names = {}
    for name in files:
        is_own_code = name.endswith(".py") and not _is_outside(name)  # controllers hold its name
        names[name] = _mirrored(name) if scattered and not is_own_code else name
        (root / names[name]).parent.mkdir(parents=True, exist_ok=True)
        (root / names[name]).write_bytes(Path(name).read_bytes())
    settings = _renamed(settings, names)
    if scattered and packages:
        settings["robot"]["packages"] = [_mirrored(folder) for folder in packages]
    return settings


def pack(trial: Trial, folder: Path, kind: str) -> bytes:
    """Everything that a worker needs. Results will live in the workspace at `folder`."""
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        run = Run.create(root / folder, kind, trial.params, label=trial.label, tags=trial.tags)
        run.update(local_params=_carry_files(trial.params, root), with_report=trial.report)
        if trial.controller:
            run.update(variations=trial.variations)
            for number in range(len(trial.variations)):
                trial.controller.save(run.episode(number).controller)
        return _zip(root)


def _libraries(run: Run) -> list[str]:
    """The modules that a trial is likely to need."""
    record, modules = run.record, [__name__]
    if record["kind"] != batch.KIND:  # pandera loads its checks when it first needs them
        modules += ["flows.stages.validate", "pandera.backends.pandas.builtin_checks"]
    if record["with_report"]:
        modules.append("flows.report.page")
    if "variations" not in record and record["params"]["episodes"]:
        modules.append("flows.stages.train")
        learner = record["params"]["learner"]
        if learner["kind"] == "pdl" or learner["network"] != "never":
            # Torch's optimisers load its `_dynamo`.
            modules += ["pdl.kinds.torque.learning.networks", "torch._dynamo"]
    return modules


def run_packed(archive: bytes, folder: str) -> tuple[bytes, str | None]:
    """On a worker: the trial's files, and what went wrong, if anything did."""
    with tempfile.TemporaryDirectory(prefix="pdl-trial-") as scratch:
        root = Path(scratch)
        unzip(archive, root)
        log_file = root / folder / "trial.log"
        environment = {**os.environ, "PYTHONSAFEPATH": "1"}
        preload = _libraries(Run(root / folder))
        job = Job(__name__, "main", [__name__, folder], scratch, environment, preload)
        with log_file.open("ab") as output:
            failed = _FORK_SERVER.run(job, output.fileno())
        last = log_file.read_text(errors="replace").strip().rpartition("error: ")[2][-500:]
        return _zip(root / folder), (last or "the trial's process died") if failed else None


def _work(run: Run) -> None:
    record = run.record
    params = make_params(record["local_params"])
    stored = load_controller(run.episode(0).controller) if "variations" in record else None
    if stored and record["kind"] == batch.KIND:
        return batch.run_batch(run, params, stored)
    with runner_for(params, stored) as address:
        plans = [
            trial_steps(make_params(record["local_params"], changes), run.episode(number), address)
            for number, changes in enumerate(record.get("variations", ()))
        ] or [episode_steps(params, run, number, address) for number in range(params.episodes + 1)]
        for plan in plans:
            for step in plan:
                step.work()
    if record["with_report"]:
        from flows.report.page import write_episode_figures, write_report

        write_report(run)
        for episode in run.episodes():
            write_episode_figures(run, episode)


def main() -> None:
    """A trial's process. Its argument is the run's folder."""
    spare_the_collector()
    try:
        _work(Run(Path(sys.argv[1])))
    except PdlError as error:
        sys.exit(f"error: {error}")

"""A controller ► a log, by way of a runner."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from flows.console import progress, result_line, say
from flows.stages.meshes import mesh_figures
from flows.workspace.root import SPOOL, home
from flows.workspace.runs import FORMAT_VERSION, Episode
from pdl.controller import Controller, load_controller
from pdl.data.tables import write_table
from pdl.evaluation.metrics import good_rows, measure, timing
from pdl.exceptions import PdlError
from pdl.settings.params import Params
from pdl.storage.files import read_json, write_json
from pdl.systems.base import system_for
from rt_runner.experiment.spool import Spool
from rt_runner.safety.admission import named_code
from rt_runner.service.client import Client, LinkLost, Telemetry, connect
from rt_runner.service.directory import Entry, announced
from rt_runner.service.local import local_runner
from rt_runner.wire.protocol import Experiment
from rt_runner.wire.record import Record

_INTERRUPTIONS = ("heartbeat_lost", "runner_died", "signal", "tick_hung")
_SETTINGS = {"plant", "safety", "seed", "tick"}
"""What a log's header keeps of the request, beside the task and the controller."""


def request_for(params: Params, number: int = 0) -> Experiment:
    """What the runner needs besides the controller."""
    system = system_for(params)
    return Experiment(
        robot=dict(system.description),
        task=dict(system.task(params)),
        plant=params.plant,
        safety=params.safety,
        seed=params.episode_seed(number),
        tick=params.runner.tick,
        wall_clock=params.runner.wall_clock,
    )


@contextlib.contextmanager
def runner_for(params: Params, controller: Controller | None = None) -> Iterator[str]:
    """The address of `runner.address`, or of a local runner that lives as long as the block.

    Either is listed in the workspace's spool meanwhile, so that `pdl runner stop` finds it.
    """
    if address := params.runner.address:
        keys = str(Path(params.runner.keys).resolve()) if params.runner.keys else None
        with announced(home() / SPOOL, Entry(address, keys is not None, keys)):
            yield address
        return
    code = named_code(request_for(params), controller or Controller.from_params(params))
    code |= {params.learner.kind.rpartition(":")[0]} - {""}
    with local_runner(home() / SPOOL, sorted(code)) as address:
        yield address


def save_log(
    path: Path, telemetry: Telemetry, controller: Controller | None, params: Params | None = None
) -> None:
    """Write the ticks as Parquet, with the record and, given the controller, the figures.

    With `params`, a simulation is measured on the true meshes too.
    """
    record, log = telemetry.record, telemetry.columns()
    header = {"table": "log", **{k: v for k, v in record.items() if k not in ("columns", "phase")}}
    if controller:
        metrics = measure(log, controller, record["task"], record["outcome"])
        if params and record["simulated"]:
            metrics.update(mesh_figures(log, controller.system, params))
        header |= {
            "good_rows": good_rows(log, record["task"], record["outcome"]),
            "metrics": metrics,
            "timing": timing(log) | {"missed_deadlines": record.get("missed", 0)},
        }
    write_table(path, [pd.DataFrame(log).astype({"step": int, "flags": int})], header)


def read_spool(folder: Path, identifier: str) -> Telemetry | None:
    """An experiment straight from a runner's disk."""
    if (record := Spool(folder).load(identifier)) is None:
        return None
    return Telemetry(record, bytearray(Spool(folder).read(identifier, len(record["columns"]))))


def _earlier_attempt(client: Client, pending: Path, controller: Controller) -> Telemetry | None:
    """The experiment that an interrupted flow left behind, if it must not be run again."""
    if not pending.exists():
        return None
    request = read_json(pending)
    record = client.status(request["id"])
    if record is None and not request.get("simulated", True):
        raise PdlError(
            f"experiment {request['id']} may have moved the robot, but this runner does not know "
            f"it. Use the runner and spool that it ran on, or delete {pending} to run it again."
        )
    if record and record["phase"] in ("preparing", "waiting", "ready"):
        client.request("stop", id=request["id"])
    if record is None or record["phase"] == "refused":
        return None
    try:
        client.follow(telemetry := Telemetry(record))
    except PdlError as error:
        if isinstance(error, LinkLost):
            raise
        return None  # it was cancelled before anything moved
    if telemetry.record["simulated"]:
        client.request("release", id=request["id"])
        return None
    if telemetry.record["controller"] != controller.checksum:
        raise PdlError(
            f"experiment {request['id']} ran another controller. Keep its log with "
            f"`pdl runner fetch`, then delete {pending}."
        )
    say(f"  recovered experiment {request['id']} from the runner; the robot does not move again")
    return telemetry


def _conduct(
    client: Client, params: Params, episode: Episode, controller: Controller, pending: Path
) -> Telemetry:
    identifier, told = uuid.uuid4().hex, set[str]()
    request = request_for(params, episode.number)
    settings = request.model_dump(mode="json", include=_SETTINGS)
    note = {"format_version": FORMAT_VERSION, "id": identifier, "settings": settings}
    write_json(pending, note)
    telemetry = Telemetry({"id": identifier})
    with progress.status("  preparing") as status:

        def show(record: Record) -> None:
            status.update(f"  {record['phase']}: step {record.get('step', 0)}")
            notices = list(record.get("notices", ()))
            if record.get("simulated"):  # loading the controller has warned of its gaps
                notices = [n for n in notices if not n.endswith(tuple(controller.left_out))]
            if record["phase"] == "waiting":
                notices.append(
                    f"the robot is real. Arm it: pdl runner arm --address {client.address}"
                )
            for notice in set(notices) - told:
                if record["phase"] == "waiting":
                    write_json(pending, {**note, "simulated": False})
                told.add(notice)
                say(f"  {notice}")

        try:
            telemetry = client.begin(
                identifier, request, controller, params.runner.arm_timeout, show
            )
            client.follow(telemetry, show)
        except LinkLost as error:
            raise LinkLost(
                f"{error} {_salvage(params, episode, telemetry)} Once the runner is back, `pdl "
                f"runner fetch {identifier}` gets all that it spooled, and `pdl run --resume` "
                "continues."
            ) from None
        except BaseException as error:  # Ctrl-C and SIGTERM too
            with contextlib.suppress(PdlError):
                client.request("stop", id=identifier)
            if isinstance(error, PdlError) and "columns" not in telemetry.record:
                pending.unlink()  # it never started
            raise
    return telemetry


def _salvage(params: Params, episode: Episode, telemetry: Telemetry) -> str:
    identifier = telemetry.record["id"]
    path = episode.folder / f"interrupted-{identifier[:8]}.parquet"
    if not params.runner.address:
        telemetry = read_spool(home() / SPOOL, identifier) or telemetry
    if not telemetry.rows:
        return "No tick had arrived."
    save_log(path, telemetry, None)
    return f"{telemetry.rows} ticks are in {path}."


def experiment(params: Params, episode: Episode, address: str) -> None:
    """Run the episode's controller once. A real robot's experiment is never repeated."""
    controller, pending = load_controller(episode.controller), episode.folder / "request.json"
    remote = params.runner.address is not None
    with connect(address, params.runner.keys if remote else None, params.runner.timeout) as client:
        telemetry = _earlier_attempt(client, pending, controller)
        telemetry = telemetry or _conduct(client, params, episode, controller, pending)
        record = telemetry.record
        cause = record.get("error") or record.get("detail")
        if record["stop_reason"] == "bad_start" or ("error" in record and not telemetry.rows):
            pending.unlink()  # there is no log to keep, and a real robot would be armed anew
            raise PdlError(f"the experiment did not start: {cause}")
        if record["simulated"] and (record["stop_reason"] in _INTERRUPTIONS or "error" in record):
            why = (cause or str(record["stop_reason"])).rstrip(".")
            raise PdlError(
                f"the experiment broke off: {why}. {_salvage(params, episode, telemetry)} "
                "`pdl run --resume` runs it again."
            )
        if settings := read_json(pending).get("settings"):  # as sent, even by an earlier attempt
            record["settings"] = settings
        save_log(episode.log, telemetry, controller, params)
        pending.unlink()
        with contextlib.suppress(PdlError):
            client.request("release", id=record["id"])
    result = episode.summary()
    say(f"  {result_line(result)}")
    for caution in result["cautions"]:
        say(f"  note: {caution}")
    if cause:
        say(f"  {cause}")
    if not record["simulated"] and home() != Path.cwd():
        say(f"  DVC will delete this folder. `pdl runner fetch {record['id']}` gets the log again")

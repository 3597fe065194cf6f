"""In dvc.yaml's pipeline a real robot's log is source data: DVC may not remake or relabel it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flows.console import say
from flows.stages.experiment import request_for
from flows.workspace.root import home
from flows.workspace.runs import Episode, written
from pdl.data.tables import read_header
from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.settings.schema import flatten
from pdl.storage.files import md5
from pdl.storage.text import read_yaml
from pdl.systems.loading import make_params

_LOCK = Path("dvc.lock")


def _settings_then(params: Params, episode: Episode, header: Mapping[str, Any]) -> dict[str, Any]:
    """What the runner was asked. For a log of release 0.1.0, DVC's record stands in."""
    if "settings" in header:
        return header["settings"]
    stages = read_yaml(_LOCK).get("stages", {}) if _LOCK.exists() else {}
    stage = stages.get(f"experiment@{episode.number}", {})
    if md5(episode.log) not in [output.get("md5") for output in stage.get("outs", ())]:
        return {}
    (recorded,) = stage["params"].values()  # of params.yaml, or of the resolved settings
    changes = {key: recorded[key] for key in ("seed", "plant", "safety", "runner.tick")}
    then = request_for(make_params(params.model_dump(), changes, _LOCK), episode.number)
    return then.model_dump(mode="json", include={"seed", "plant", "safety", "tick"})


def _differences(params: Params, episode: Episode, header: Mapping[str, Any]) -> list[str]:
    """What has changed since the log was made. A setting that did not exist then has not."""
    now = flatten(json.loads(request_for(params, episode.number).model_dump_json()))
    then = flatten({"task": header["task"], **_settings_then(params, episode, header)})
    changed = [key for key in then if now.get(key) != then[key]]
    if header["controller"] != episode.load_controller().checksum:
        changed.append("the controller")
    return list(dict.fromkeys("the task" if key.startswith("task.") else key for key in changed))


def keeps_real_log(params: Params, episode: Episode) -> bool:
    """Whether the episode has a real robot's log, made with today's settings.

    DVC checks a missing log out again, so a log is retired by a copy of it under another name.
    """
    if not written(episode.log) or (header := read_header(episode.log))["simulated"]:
        return False
    retired = episode.folder / f"retired-{header['id'][:8]}.parquet"
    if (home() / retired).is_file() and md5(home() / retired) == md5(episode.log):
        return False
    if changed := _differences(params, episode, header):
        raise InputError(
            f"{episode.log}: came from a real robot, and these have since changed: "
            f"{', '.join(changed)}. To run the robot again, move this file away first, to this "
            f"name: mv {episode.log} {retired}"
        )
    say(f"{episode.log} came from a real robot; it is kept and the robot stays still")
    return True

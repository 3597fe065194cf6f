"""Write 0.3.1.tar.xz: a workspace as that release left it, with three kinds of controller.

Run it with the Python of a checkout of a9dd924: `CHECKOUT/.venv/bin/python make_0_3_1.py`.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from pdl import load_controller
from pdl.data.tables import read_header
from pdl.settings.schema import render
from pdl.systems.loading import load_params

ARCHIVE = Path(__file__).resolve().with_name("0.3.1.tar.xz")
WAYPOINTS = [[0.0, -1.1, 1.9, 0.4], [0.1, -0.3, 0.8, 0.4], [0.8, -0.9, 1.7, -0.3]]
WALL = {"kind": "half_space", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
JOINTS = [{"kind": "joint_limits"}, {"kind": "joint_speeds"}]
SMALL = {"episodes": 1, "filter.rate": 200.0, "learner.network": "never"}
SMALL |= {"motion.waypoints": WAYPOINTS, "motion.seconds": 0.9}
BRAKING = SMALL | {"barriers": [WALL | {"frame": "tool"}, *JOINTS]}
OTHERS = {
    "servo": {"robot.command": "position", "filter.rate": 100.0, "motion.excite": 8.0},
    "whole-body": {"barriers": [WALL | {"links": "all"}, {"kind": "self_collision"}, *JOINTS]},
}
"""Each is one `pdl run`, with these changes to the braking arm of params.yaml."""
# Pictures, git's own folder and what only a running job needs.
LEFT_OUT = [".git", ".dvc/tmp", ".pdl/prefect*", ".pdl/spool", "**/report"]
LEFT_OUT += [".pdl/artifacts/**/*.png", ".pdl/artifacts/**/*.gif", ".pdl/artifacts/**/*.html"]


def call(*arguments):
    return subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True).stdout


def flags(changes):
    return [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]


def interrupt_a_run(changes):
    command = ["pdl", "run", *flags(changes)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as flow:
        assert any("episode 1: train" in line for line in flow.stderr)
        flow.kill()


def record_commands(name, episode):
    """At its log's states: the nominal commands filtered with `t`, and noisy ones without."""
    controller = load_controller(episode / "controller")
    rows = pd.read_parquet(episode / "log.parquet")[:-1]
    t, x = rows["t"].to_numpy(), rows.filter(regex="^d?q_").to_numpy()
    follow = controller.system.nominal(read_header(episode / "log.parquet")["task"])
    nominal = [follow(now, *state.reshape(2, -1)) for now, state in zip(t, x, strict=True)]
    noisy = np.random.default_rng(0).normal(nominal, np.std(nominal, axis=0))
    pure = [controller.filter(*call) for call in zip(x, noisy, strict=True)]
    timed = [controller.filter(*call, t=now) for now, *call in zip(t, x, nominal, strict=True)]
    found = {"t": t, "x": x, "nominal": nominal, "noisy": noisy, "pure": pure, "timed": timed}
    np.savez(f"{name}.npz", episode=str(episode), checksum=controller.checksum, **found)


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


warnings.simplefilter("ignore")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
with tempfile.TemporaryDirectory(prefix="pdl-0.3.1-") as scratch:
    call("pdl", "init", scratch, "--preset", "arm")
    os.chdir(scratch)
    Path("params.yaml").write_text(render(load_params(Path("params.yaml"), BRAKING)))
    call("pdl", "pipeline")
    call("dvc", "repro")
    record_commands("braking", Path("pipeline/episode_1"))
    for name, changes in OTHERS.items():
        last = json.loads(call("pdl", "run", "--json", *flags(changes)))["episodes"][-1]
        record_commands(name, Path(last["log"]).parent)
    call("pdl", "campaign", "step", *flags(OTHERS["servo"]))
    interrupt_a_run(OTHERS["whole-body"])
    for file in Path(".dvc/cache/files").glob("*/*/*"):
        if file.read_bytes().startswith((b"\x89PNG", b"GIF8", b"<!")):
            file.unlink()
    for path in [path for pattern in LEFT_OUT for path in Path().glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        archive.add(scratch, "lab", filter=without_owner)

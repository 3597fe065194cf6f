"""Write 0.1.0.tar.xz: two workspaces as that release left them.

Run it with the Python of a checkout of cfc4e29: `CHECKOUT/.venv/bin/python make.py`.
"""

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
from pdl.loading import load_params

from pdl import load_controller
from pdl.settings import render

ARCHIVE = Path(__file__).resolve().with_name("0.1.0.tar.xz")
SMALL = {"episodes": 1, "filter.rate": 250.0, "learner.hidden": 8, "learner.batches": 200}
SMALL |= {"learner.network": "always"}
WAYPOINTS = [[0.0, -1.1, 1.9, 0.4], [0.1, -0.3, 0.8, 0.4], [0.8, -0.9, 1.7, -0.3]]
WORKSPACES = {
    "biped": ("paper-sim", SMALL | {"filter.rate": 500.0, "course.spacings": [0.375, 0.4, 0.34]}),
    "arm": ("arm", SMALL | {"motion.waypoints": WAYPOINTS, "motion.seconds": 0.7}),
}
# Pictures, git's own folder and what only a running job needs.
LEFT_OUT = [".git", ".dvc/tmp", ".pdl/prefect*", ".pdl/spool", "**/report"]
LEFT_OUT += [".pdl/artifacts/**/*.png", ".pdl/artifacts/**/*.gif", ".pdl/artifacts/**/*.html"]


def call(line):
    subprocess.run(line.split(), check=True)


def interrupt_a_run():
    with subprocess.Popen(["pdl", "run"], stderr=subprocess.PIPE, text=True) as flow:
        assert any("episode 1: train" in line for line in flow.stderr)
        flow.kill()


def record_torques():
    """What each controller makes of states from its own log, with two nominal inputs at each."""
    found, random = {}, np.random.default_rng(0)
    for log in sorted(Path().glob("[!.]*/**/log.parquet")):
        controller = load_controller(log.with_name("controller"))
        rows = pd.read_parquet(log)[:-1:10]
        x, u = (rows.filter(regex=f"^{name}_(?!nom)").to_numpy() for name in ("d?q", "u"))
        context = rows[list(controller.system.context_names)].to_numpy()
        inputs = np.r_[np.c_[x, u, context], np.c_[x, u + random.normal(0, 10, u.shape), context]]
        cuts = [x.shape[1], x.shape[1] + u.shape[1]]
        found[f"{log.parent}/inputs"] = inputs
        found[f"{log.parent}/torques"] = [controller.filter(*np.split(r, cuts)) for r in inputs]
    np.savez("torques.npz", **found)


def drop_cached_reports():
    for file in Path(".dvc/cache/files").glob("*/*/*"):
        if file.read_bytes().startswith((b"\x89PNG", b"GIF8", b"<!")):
            file.unlink()


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


warnings.simplefilter("ignore")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
# MLflow stores this folder's absolute path, so unpacking anywhere is a move.
with tempfile.TemporaryDirectory(prefix="pdl-0.1.0-") as scratch:
    for name, (preset, changes) in WORKSPACES.items():
        call(f"pdl init {scratch}/{name} --preset {preset}")
        os.chdir(f"{scratch}/{name}")
        Path("params.yaml").write_text(render(load_params(Path("params.yaml"), changes)))
        call("pdl pipeline")
        call("pdl run --set learner.kind=pdl")
        if name == "arm":
            call("pdl campaign step --episodes 2")
            interrupt_a_run()
        call("dvc repro")
        record_torques()
        drop_cached_reports()
        for path in [path for pattern in LEFT_OUT for path in Path().glob(pattern)]:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        for name in WORKSPACES:
            archive.add(Path(scratch, name), name, filter=without_owner)

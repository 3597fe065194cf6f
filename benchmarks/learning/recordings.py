"""Four real robots: torque error and coverage on recordings that the fit did not see.

    python -m benchmarks.learning.recordings FOLDER [ROBOT...]

FOLDER holds ur10e/, kuka/, tx40/ and pendulum/, as in examples/recordings. The controllers come
from `pdl import` with default settings. The judge below reads the files for itself.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import butter, filtfilt

import pdl
from benchmarks import ROOT
from benchmarks.common import measure, workspace
from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.systems.loading import load_params

EXAMPLES = ROOT / "examples" / "recordings"
EDGE_SECONDS = 0.3
WALLS = 20
WALL_CLEARANCE = (0.02, 0.3)
"""m beyond the farthest that the robot went: a careful lab's logs keep clear."""

Recording = tuple[Array, Array, Array]
"""t, q and u."""


def ur10e(files: list[Path], _: bool) -> list[Recording]:
    table = np.loadtxt(files[0], delimiter=",")
    newton_metres_per_amp = [14.87, 13.26, 11.13, 10.62, 11.03, 11.47]
    return [(table[:, 0], table[:, 1:7], table[:, 13:19] * newton_metres_per_amp)]


def kuka(files: list[Path], _: bool) -> list[Recording]:
    with np.load(files[0], allow_pickle=False) as arrays:
        return [(arrays["times"], arrays["positions"], arrays["torques"])]


def tx40(files: list[Path], judging: bool) -> list[Recording]:
    gears = np.diag([32.0, 32, 45, -48, 45, 32])
    gears[5, 4] = 32
    motors, currents = (pd.read_csv(file).to_numpy() for file in files)
    q = np.linalg.solve(gears, motors.T).T + np.pi / 2 * np.array([0, -1, 1, 0, 0, 0])
    t = np.arange(len(q)) / 5000
    rows = (t >= 4.5) & (t < 7.5) if judging else t < 4.5
    return [(t[rows], q[rows], (currents @ gears)[rows])]


def pendulum(files: list[Path], _: bool) -> list[Recording]:
    patterns = (r"^pos(_meas)?\d", r"^tau(_meas)?\d")
    return [
        (table["time"].to_numpy(), *(table.filter(regex=name).to_numpy() for name in patterns))
        for table in map(pd.read_csv, files)
    ]


class Robot(NamedTuple):
    read: Callable[[list[Path], bool], list[Recording]]
    learn: list[str]
    judge: list[str]
    cutoff: float
    """Hz, of the judge's filter."""


TX40_FILES = ["pos_read_data.csv", "curr_data.csv"]
SWINGS = [f"trajectory_0{number}.csv" for number in (0, 1, 4)]
ROBOTS = {
    "ur10e": Robot(ur10e, ["ur-20_02_10-30sec_12harm.csv"], ["ur-20_02_19_14harm50sec.csv"], 5),
    "kuka": Robot(kuka, ["measurements_3.npz"], ["measurements_1.npz"], 5),
    "tx40": Robot(tx40, TX40_FILES, TX40_FILES, 20),
    "pendulum": Robot(pendulum, SWINGS, ["20220812-061157-PM_measured.csv"], 15),
}


def smoothed(recordings: list[Recording], cutoff: float) -> list[Array]:
    """q, q̇, q̈ and u: resampled evenly, low-passed both ways, and differenced centrally."""
    parts = []
    for t, *signals in recordings:
        period = float(np.median(np.diff(t)))
        even, low_pass = np.arange(t[0], t[-1], period), butter(4, cutoff, fs=1 / period)
        q, u = (
            filtfilt(*low_pass, [np.interp(even, t, column) for column in values.T]).T
            for values in signals
        )
        dq = np.gradient(q, period, axis=0)
        edge = round(EDGE_SECONDS / period)
        parts.append([values[edge:-edge] for values in (q, dq, np.gradient(dq, period, axis=0), u)])
    return [np.vstack(values) for values in zip(*parts, strict=True)]


def regressors(model: Model, q: Array, dq: Array, ddq: Array) -> Array:
    return np.vstack([model.regressor(*state) for state in zip(q, dq, ddq, strict=True)])


def random_walls(model: Model, frame: str, q: Array) -> list[dict[str, object]]:
    random, walls = np.random.default_rng(0), []
    points = np.array([model.point(model.frame_id(frame), pose, pose)[0] for pose in q[::5]])
    for direction in random.normal(size=(WALLS, 3)):
        normal = direction / np.linalg.norm(direction)
        point = ((points @ normal).min() - random.uniform(*WALL_CLEARANCE)) * normal
        place = {"point": point.tolist(), "normal": normal.tolist()}
        walls.append({"kind": "half_space", "frame": frame, **place})
    return walls


def study(name: str, data: Path) -> dict[str, object]:
    robot, example = ROBOTS[name], EXAMPLES / name
    learn, judge = ([data / file for file in files] for files in (robot.learn, robot.judge))
    *seen, seen_u = smoothed(robot.read(learn, False), robot.cutoff)
    *unseen, unseen_u = smoothed(robot.read(judge, True), robot.cutoff)
    settings = load_params(example / "params.yaml").model_dump(exclude_unset=True)
    settings["robot"]["urdf"] = str(data / settings["robot"]["urdf"])
    with workspace("arm") as folder:
        (params := folder / "params.yaml").write_text(json.dumps(settings))
        model, frame = pdl.make_controller(params).system.model, settings["barriers"][0]["frame"]
        settings["barriers"] = random_walls(model, frame, np.vstack([seen[0], unseen[0]]))
        params.write_text(json.dumps(settings))
        mapping, judging = example / "mapping.yaml", example / "judging.yaml"
        imported = measure(folder, "import", *map(str, learn), f"--mapping={mapping}", "--json")
        mapping, path = judging if judging.exists() else mapping, imported.summary["controller"]
        scored = measure(folder, "score", path, *map(str, judge), f"--mapping={mapping}", "--json")
        controller = pdl.load_controller(folder / path)

    def rmse(predicted: Array) -> float:
        return float(np.sqrt(np.mean((np.ravel(predicted) - unseen_u.ravel()) ** 2)))

    plain = np.linalg.lstsq(regressors(model, *seen), seen_u.ravel(), rcond=1e-8)[0]
    rows, walls = regressors(model, *unseen), pd.DataFrame(scored.summary["barriers"])
    return {
        "robot": name,
        "URDF": rmse(rows @ model.parameters),
        "least squares": rmse(rows @ plain),
        "pdl": rmse(np.array([controller.inverse_dynamics(*x) for x in zip(*unseen, strict=True)])),
        "stated": scored.summary["stated_coverage"],
        "measured, worst wall": walls["coverage"].min(),
        "pieces": scored.summary["coverage_steps"],
        "mm, median wall": 1000 * walls["median_cost"].median(),
        "mm, most": 1000 * walls["largest_cost"].max(),
        "screening": "; ".join(controller.screening) or "passed",
        "terms": ", ".join(imported.summary["fit"]["terms"]),
        "taken for contact": imported.summary["fit"].get("contact_share", 0.0),
    }


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    root = Path(sys.argv[1]).resolve()
    table = pd.DataFrame([study(name, root / name) for name in sys.argv[2:] or ROBOTS])
    print("Torque RMSE in N m, then coverage and its cost as distance from the wall")
    print(table.to_string(index=False, float_format="{:.3g}".format))

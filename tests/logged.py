"""Made-up logs of servos with a known lag, and a robot with one continuous joint."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import pdl
from pdl.data.tables import read_header, read_table
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.loading import make_params

_FINE = 1000
_INERTIAL = """<inertial><origin xyz="0.2 0 0"/><mass value="1"/>
<inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial>"""
_TURNTABLE = """<robot name="turntable"><link name="base"/><link name="arm">{}</link>
<link name="tip"/><joint name="spin" type="continuous"><parent link="base"/><child link="arm"/>
<axis xyz="0 0 1"/><limit effort="20" velocity="6"/></joint><joint name="end" type="fixed">
<parent link="arm"/><child link="tip"/><origin xyz="0.4 0 0"/></joint></robot>"""


def turntable_settings(command, rate=50):
    """Only the torque robot has inertias: 0.05 kg m² about its axis."""
    Path("turntable.urdf").write_text(_TURNTABLE.format(_INERTIAL * (command == "torque")))
    wall = {"kind": "half_space", "frame": "tip", "point": [0.6, 0, 0], "normal": [-1, 0, 0]}
    return make_params(
        {
            "system": "arm",
            "robot": {"urdf": str(Path("turntable.urdf").absolute()), "command": command},
            "filter": {"rate": rate},
            "barriers": [wall],
            "motion": {"waypoints": [[0.0], [1.0]]},
        }
    )


def turntable(command, rate=50):
    return pdl.Controller.from_params(turntable_settings(command, rate))


def servo_log(command, rate=50, seconds=12, lag=0.06, around=(0.0,), size=0.4, seed=0):
    """t, q, q̇ and u of first-order servos that swing about a pose, with 0.2 mrad of noise."""
    random, t = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    tones = random.uniform([[0.8], [2.0]], [[1.5], [3.0]], (2, len(around)))
    phases = t[:, None, None] * tones
    u = size * (np.sin(phases) if command == "position" else tones * np.cos(phases)).sum(axis=1)
    each = round(_FINE / rate)
    step = 1 / (rate * each)
    kept = np.exp(-step / lag)
    answer = lfilter([0, 1 - kept], [1, -kept], np.repeat(u, each, axis=0), axis=0)
    q = answer if command == "position" else step * np.cumsum(answer, axis=0)
    dq = np.gradient(q, step, axis=0)[::each]
    q = around + q[::each] + random.normal(0, 2e-4, u.shape)
    return t, q, dq, u + np.multiply(around, command == "position")


def fitted(controller, t, x, u):
    """The learned controller, and all that `pdl.fit` warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        learned = pdl.fit(controller, t, x, u)
    return learned, [str(w.message) for w in caught if str(w.message).startswith("fit:")]


def servo_values(controller, name):
    return np.array([servo["values"][name] for servo in controller.document["estimator"]["servos"]])


def table(system, t, **groups):
    columns = {"t": t}
    for group, values in groups.items():
        columns |= zip(system.columns(group), np.transpose(values), strict=True)
    return pd.DataFrame(columns)


def csv(name, system, t, **groups):
    """As loggers write it, with a column that is not needed."""
    table(system, t, **groups).assign(volts=24.0).to_csv(name, index=False)
    return Path(name)


def imported(system, *files, mapping="{}"):
    """The log that these files give, and its warnings."""
    Path("mapping.yaml").write_text(mapping)
    plan, target = read_mapping("mapping.yaml", system), Path("out.parquet")
    (paths,) = plan.recordings([Path(file) for file in files])
    import_log(paths, plan, system, target, DatasetParams())
    return read_table(target), read_header(target)["warnings"]

"""Logs of robots that take positions, compensate gravity, or have named obstacles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from servos import START, WALL, servo_settings

from pdl import Controller, InputError, fit
from pdl.data.tables import read_header, read_table
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import system_for

T = np.arange(300) / 100
Q, DQ = START + 0.2 * np.sin(3 * T)[:, None], np.tile(0.6 * np.cos(3 * T)[:, None], 4)
JUMPS = START + np.repeat(np.random.default_rng(0).uniform(-0.3, 0.3, (30, 4)), 10, axis=0)


def write(name, system, t=T, **groups):
    columns = {"t": t}
    for group, values in groups.items():
        names = system.columns(group) if np.ndim(values) == 2 else [group]
        columns |= zip(names, np.atleast_2d(values.T), strict=True)
    pd.DataFrame(columns).to_csv(name, index=False)
    return Path(name)


def imported(files, system, mapping="{}"):
    Path("mapping.yaml").write_text(mapping)
    paths = [files] if isinstance(files, Path) else files
    import_log(
        paths, read_mapping("mapping.yaml", system), system, Path("out.parquet"), DatasetParams()
    )
    assert read_header(Path("out.parquet"))["warnings"] == []
    return read_table(Path("out.parquet"))


def test_targets_take_the_unit_and_gear_of_positions_and_need_no_velocities():
    system, u = system_for(servo_settings("position")), JUMPS.copy()
    u[155] += 0.5  # for one tick, which in a torque would be a fault
    file = write("log.csv", system, q=np.degrees(3 * Q), u=np.degrees(3 * u))
    log = imported(file, system, "{gear: [3, 3, 3, 3], columns: {q: {unit: deg}, u: {unit: deg}}}")
    assert log[system.columns("u")].to_numpy() == pytest.approx(u)
    assert log[system.columns("dq")].to_numpy() == pytest.approx(DQ, abs=0.01)
    with pytest.raises(InputError, match="unit: is `N m`"):
        imported(file, system, "columns: {u: {unit: N m}}")
    with pytest.raises(InputError, match="no column `speed`"):
        imported(file, system, "columns: {dq_waist: speed}")


def test_targets_in_a_file_of_their_own_are_held_and_not_interpolated():
    system, sent = system_for(servo_settings("position")), [*range(0, 300, 10), 299]
    files = [write("state.csv", system, q=Q), write("sent.csv", system, T[sent], u=JUMPS[sent])]
    mapping = "files: {state.csv: {}, sent.csv: {columns: {t: t, u: u_JOINT}}}"
    assert imported(files, system, mapping)[system.columns("u")].to_numpy() == pytest.approx(JUMPS)


@pytest.mark.parametrize("compensates", [False, True])
@pytest.mark.parametrize("includes", ["null", "true", "false"])
def test_torques_are_stored_as_the_robot_is_commanded(compensates, includes):
    system = system_for(servo_settings("torque", {"robot.compensates_gravity": compensates}))
    gravity = np.array([system.model.gravity(q) for q in Q])
    in_file = {"null": not compensates, "true": True, "false": False}[includes]
    file = write("log.csv", system, q=Q, dq=DQ, u=DQ + in_file * gravity)
    u = imported(file, system, f"includes_gravity: {includes}")[system.columns("u")].to_numpy()
    assert u == pytest.approx(DQ + (not compensates) * gravity)


def test_an_obstacle_rests_where_a_log_says_nothing_and_may_move_at_every_tick():
    ball = {"kind": "sphere", "frame": "tool", "name": "ball", "keep": "outside", "radius": 0.1}
    barriers = [WALL, ball | {"center": [0.5, 0.6, 0.4]}]
    system = system_for(servo_settings("torque", {"barriers": barriers}))
    file = write("log.csv", system, q=Q, dq=DQ, u=DQ, ball_x=T, speed=1000 + 0 * T)
    log = imported(file, system, "columns: {ball_vx: {column: speed, unit: mm/s}}")
    assert log["ball_x"].to_numpy() == pytest.approx(T) and not log["step"].any()
    assert log[list(system.context_names)].iloc[-1, 1:].tolist() == [0.6, 0.4, 1, 0, 0]


def test_a_fit_needs_no_context_and_is_the_same_with_one_that_moves():
    ball = {"kind": "sphere", "frame": "tool", "name": "ball", "keep": "outside", "radius": 0.1}
    params = servo_settings("position", {"barriers": [ball | {"center": [0.5, 0.6, 0.4]}]})
    plain, moving = Controller.from_params(params), np.outer(T + 1, np.ones(6))
    resting, moved = (fit(plain, T, Q, Q + 0.05 * DQ, context=each) for each in (None, moving))
    assert np.array_equal(resting.arrays["response"], moved.arrays["response"])

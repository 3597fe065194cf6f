"""Logs that are slow or narrow, and mapping keys that do not apply."""

from pathlib import Path

import numpy as np
import pytest
from logged import csv, fitted, imported, servo_log, servo_values, table, turntable
from servos import COMMANDS

from pdl import InputError


@pytest.mark.parametrize("command", [*COMMANDS, "torque"])
@pytest.mark.parametrize("header", [True, False])
def test_three_columns_for_one_joint_have_their_velocity_derived(command, header):
    system, t = turntable(command).system, np.arange(300)[:, None] / 100
    rows = table(system, t[:, 0], q=np.sin(t), u=np.sin(t + 0.1))
    rows.to_csv("log.csv", index=False, header=header)
    log, said = imported(
        system, "log.csv", mapping="{}" if header else "columns: {t: 1, q: 2, u: 3}"
    )
    assert log["dq_spin"].to_numpy() == pytest.approx(np.cos(t[:, 0]), abs=0.001)
    assert ["derived" in sentence for sentence in said] == [True] * (command == "torque")


def test_a_narrow_file_is_told_which_column_it_lacks():
    system, (t, q, _, _) = turntable("position").system, servo_log("position")
    table(system, t, q=q).to_csv("log.csv", index=False)
    with pytest.raises(InputError, match="no column `u_spin`"):
        imported(system, "log.csv")


def test_a_torque_logs_spare_column_may_be_its_velocity_and_is_not_passed_over():
    system, (t, q, dq, u) = turntable("torque").system, servo_log("position")
    table(system, t, q=q, u=u).assign(speed=dq).to_csv("log.csv", index=False)
    with pytest.raises(InputError, match=r"no column `dq_spin`.*`dq: derive`"):
        imported(system, "log.csv")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("rate", [5, 8, 15])
def test_a_slow_log_teaches_the_lag_and_a_margin(command, rate):
    t, q, dq, u = servo_log(command, rate, seconds=24, lag=0.15)
    learned, said = fitted(turntable(command, rate), t, np.c_[q, dq], u)
    assert said == [] and learned.document["estimator"]["coverage"] == 0.9
    # A held position target decays by exp(−period / lag) in each period.
    lag = 1 / rate / np.expm1(1 / rate / 0.15) if command == "position" else 0.15
    late = servo_values(learned, "lag") + servo_values(learned, "delay")
    assert late == pytest.approx(lag, rel=0.1)


@pytest.mark.parametrize("rate", [5, 10])
def test_a_servo_that_moves_between_slow_samples_keeps_all_its_rows(rate):
    system, t = turntable("position").system, np.arange(200)[:, None] / rate
    u = 0.2 * (np.arange(200)[:, None] % 11 == 4) + 0.3 * (t > 100 / rate)
    q = 0.99 * np.roll(u, 1) + 0.01 * np.roll(u, 2)
    q[:2] = 0
    dq = 0.05 * rate * np.diff(q, axis=0, prepend=0)
    log, said = imported(system, csv("log.csv", system, t[:, 0], q=q, dq=dq, u=u))
    assert len(log) == 200 and said == []
    with pytest.raises(InputError, match="Correct the mapping"):
        imported(system, csv("log.csv", system, t[:, 0], q=q, dq=-20 * dq, u=u))


def test_milliseconds_are_still_noticed():
    system, (t, q, _, u) = turntable("position").system, servo_log("position")
    with pytest.raises(InputError, match="milliseconds"):
        imported(system, csv("log.csv", system, 1000 * t, q=q, u=u))


@pytest.mark.parametrize(
    ("file", "mapping", "words"),
    [
        ("log.csv", "topic: /joint_states", "`topic` in the mapping does not apply to log.csv"),
        ("log.csv", "commands: /arm/commands", "`commands` in the mapping does not apply"),
        ("log.parquet", 'decimal: ","', "`decimal` in the mapping does not apply"),
        ("log.csv", "columns: {t: {offset: -0.02}}", "`offset` of `t` has no effect"),
    ],
)
def test_a_key_that_has_no_effect_is_named(file, mapping, words):
    system, (t, q, _, u) = turntable("position").system, servo_log("position")
    csv("log.csv", system, t, q=q, u=u)
    table(system, t, q=q, u=u).to_parquet("log.parquet")
    (sentence,) = imported(system, Path(file), mapping=mapping)[1]
    assert words in sentence

"""What a rough recording costs: rows and a warning, or the import."""

import numpy as np
import pandas as pd
import pytest
from helpers import settings
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from recordings import ARM, DQ, Q, U, convert, motion, recording, saved

from pdl import Controller, InputError
from pdl.data.tables import read_table
from pdl.importing import cleaning
from pdl.importing.cleaning import Cleaner, dataset_from_rows
from pdl.settings.sections.dataset import DatasetParams

PARAMS = settings("arm")
CONTROLLER = Controller.from_params(PARAMS)
TABLE = recording(seconds=5)


def cleaned(table, system=ARM):
    cleaner = Cleaner(system, DatasetParams(), "log")
    return pd.concat(cleaner.clean([table.assign(step=table.get("step", 0.0))])), cleaner


def dataset(table, **changes):
    params = PARAMS.dataset.model_copy(update=changes)
    return dataset_from_rows(table.assign(step=0), CONTROLLER, params, "log")


def with_values(table=TABLE, rows=slice(None), **columns):
    table = table.copy()
    for name, value in columns.items():
        table.loc[rows, name] = value
    return table


@pytest.mark.parametrize("rate", [20, 100, 333, 5000])
def test_any_usual_rate_with_jitter_is_an_ordinary_log(rate):
    table = recording(rate, seconds=max(2, 200 / rate), jitter=0.3)
    data, warnings = dataset(table)
    assert warnings == [] and len(data) > 0.95 * len(table)
    inside = data[data["interior"]]
    np.testing.assert_allclose(inside["ddq_elbow"], -9 * inside["q_elbow"], atol=0.3)


def test_stamps_that_come_in_bursts_are_no_gaps():
    table = recording(100)
    data, _ = dataset(table.assign(t=table["t"] - 0.009 * (table.index % 2)))
    assert len(data) == pytest.approx(len(table), rel=0.1)


def test_an_explicit_gap_is_kept_and_the_message_says_what_to_change():
    with pytest.raises(InputError, match=r"0\.01 s\) make up.*set dataset.max_gap to null"):
        dataset(recording(100, jitter=0.3), max_gap=0.01)


def test_a_long_log_is_thinned_to_stretches_of_seconds():
    table = recording(100, seconds=120)
    data, _ = dataset(table, max_rows=3000)
    breaks = np.flatnonzero(np.diff(data["t"]) > 0.1) + 1
    stretches = np.split(data["t"].to_numpy(), breaks)
    assert len(data) == pytest.approx(3000, rel=0.05) and data["t"].max() > 95
    assert len(stretches) >= 5 and min(np.ptp(t) for t in stretches[:-1]) >= 4.9
    np.testing.assert_allclose(data[Q + U], motion(data["t"])[Q + U], atol=1e-9)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("q_elbow", np.nan, "has no finite value"),
        ("q_elbow", 1e300, "is outside"),
        ("q_elbow", 0.0, "is far from the samples around it"),
        ("dq_waist", 400.0, "is outside"),
        ("u_wrist", -np.inf, "has no finite value"),
        ("u_shoulder", 140.0, "is far from the samples around it"),
        ("t", 1e6, "is far from the samples around it"),
        ("t", [0.0, 1.0, 1.1], "is far from the samples around it"),
    ],
)
def test_a_few_wild_samples_cost_only_their_rows(column, value, cause):
    rows = [200, 600, 601]
    log, cleaner = cleaned(with_values(rows=rows, **{column: value}))
    (warning,) = cleaner.warnings()
    assert warning.startswith("3 rows dropped") and f"`{column}` {cause}" in warning
    pd.testing.assert_frame_equal(log[list(TABLE)], TABLE.drop(rows))


def test_a_wild_position_does_not_reach_the_derived_velocity():
    log, _ = cleaned(with_values(rows=[200], q_elbow=0.0).drop(columns=DQ))
    np.testing.assert_allclose(log[DQ], TABLE[DQ].drop(200), atol=0.01)


@examples(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.sampled_from([*TABLE]), st.floats()), max_size=4),
    st.booleans(),
)
def test_any_few_values_leave_a_log_that_is_nearly_whole(cells, derived):
    table = TABLE.copy()
    for row, column, value in cells:
        table.loc[row, column] = value
    log, _ = cleaned(table.drop(columns=DQ * derived))
    assert len(log) > 900 and np.isfinite(log).all(axis=None) and (np.diff(log["t"]) > 0).all()


@pytest.mark.parametrize("batch", [200_000, 130])
def test_rows_past_a_limit_are_dropped_and_are_not_missing_time(batch, monkeypatch):
    monkeypatch.setattr(cleaning, "BATCH_ROWS", batch)
    table = with_values(q_elbow=TABLE["q_elbow"] + 2.8)
    past = table["q_elbow"] > 2.9
    assert past.mean() > 2 * PARAMS.dataset.max_missing
    data, (warning,) = dataset(table)
    assert warning.startswith(f"{past.sum()} rows dropped") and "`q_elbow` passes" in warning
    assert data["q_elbow"].max() <= 2.9
    with pytest.raises(InputError, match="gaps over"):
        dataset(table[table.index % 100 < 70])


def test_an_angle_that_wraps_is_unwrapped():
    log, cleaner = cleaned(with_values(q_elbow=TABLE["q_elbow"] % (2 * np.pi)))
    assert cleaner.warnings() == ["`q_elbow` wraps around, and was unwrapped"]
    np.testing.assert_allclose(log["q_elbow"], TABLE["q_elbow"], atol=1e-12)


def test_a_turn_made_during_a_gap_is_no_wrap():
    table = with_values(q_waist=-2.99, dq_waist=0.0).drop(range(500, 600))
    log, cleaner = cleaned(with_values(table, slice(600, None), q_waist=3.09))
    assert cleaner.warnings() == [] and log["q_waist"].iloc[-1] == 3.09


SLOW = TABLE.assign(**TABLE[Q] * 0.07, **TABLE[DQ] * 0.07)
UNFIT = {
    "`q_waist`.*degrees": SLOW.assign(**SLOW[Q + DQ] * 57.3),
    "`dq_elbow`.*degrees": TABLE.assign(q_elbow=TABLE["q_elbow"] * 57.3).drop(columns=DQ),
    "`q_wrist`.*another zero": with_values(q_wrist=TABLE["q_wrist"] + 4),
    "`u_wrist`.*check its scale": with_values(u_wrist=TABLE["u_wrist"] * 4),
    "`t`.*two recordings": pd.concat([TABLE, TABLE]),
    "`u_waist` has no finite value in 100%": with_values(u_waist=np.nan),
}


@pytest.mark.parametrize("message", UNFIT)
def test_what_is_wrong_throughout_is_refused(message):
    with pytest.raises(InputError, match=f"(?s)log.*{message}"):
        cleaned(UNFIT[message])


NOISE = np.random.default_rng(0).normal(0, 0.02, len(TABLE))
SUSPECT = {
    "`dq_elbow` lags its position by 25 ms": {"dq_elbow": motion(TABLE["t"] - 0.025)["dq_elbow"]},
    "`dq_wrist` leads its position by 8 ms": {
        "dq_wrist": motion(TABLE["t"] + 0.008)["dq_wrist"] + NOISE
    },
    "`u_elbow` is dead: it stays at 0 ": {"u_elbow": 0.0},
    "`dq_elbow` is dead": {"dq_elbow": 0.0},
    "`q_elbow` is dead": {"q_elbow": 0.3},
    "`u_waist` is dead at times": {"u_waist": TABLE["u_waist"].where(TABLE["t"] < 3, 0)},
    "`u_wrist` is clipped": {"u_wrist": TABLE["u_wrist"].clip(-7, 7)},
    "`dq_waist` is clipped": {"dq_waist": TABLE["dq_waist"].clip(-2.5, 2.5)},
    "`q_waist` is clipped": {"q_waist": TABLE["q_waist"].clip(None, 0.8)},
}


@pytest.mark.parametrize("message", SUSPECT)
def test_a_suspect_signal_is_named(message):
    log, cleaner = cleaned(with_values(**SUSPECT[message]))
    (warning,) = cleaner.warnings()
    assert warning.startswith(message) and len(log) == len(TABLE)


INNOCENT = {
    "a joint at rest": {"q_wrist": 0.2, "dq_wrist": 0.0, "u_wrist": 1.0},
    "a noisy joint at rest": {"q_wrist": NOISE[::-1] / 100, "dq_wrist": 5 * NOISE},
    "a velocity whose filter starts from zero": {
        "dq_waist": TABLE["dq_waist"] * (1 - np.exp(-TABLE["t"] / 0.05))
    },
    "a steady speed": {"q_waist": 0.5 * TABLE["t"], "dq_waist": 0.5},
    "a saturated motor": {"u_wrist": (5 * TABLE["u_wrist"]).clip(-30, 30)},
    "coarse sensors": {**TABLE[Q].round(3), **TABLE[DQ].round(1), **TABLE[U].round(0)},
}


@pytest.mark.parametrize("case", INNOCENT)
def test_what_sound_robots_do_raises_no_alarm(case):
    assert cleaned(with_values(**INNOCENT[case]))[1].warnings() == []


@pytest.mark.slow
def test_simulated_logs_raise_no_alarm(arm, structured):
    for run, system in ((arm, ARM), (structured, Controller.from_params(settings()).system)):
        for number in (0, 1):
            log = read_table(run.episode(number).log)
            kept, cleaner = cleaned(log[Cleaner(system, DatasetParams(), "").columns], system)
            assert cleaner.warnings() == [] and len(kept) == len(log)


def test_a_file_gets_the_warnings_of_its_rows():
    table = with_values(rows=[200], u_elbow=1e4)
    assert convert(saved(table))[1] == dataset(table)[1] != []

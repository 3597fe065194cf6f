"""The mapping language: every layout of one recording must give the same log."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from recordings import ARM, DQ, JOINTS, Q, U, assert_reads_as, convert, motion, recording, saved

from pdl import InputError
from pdl.importing import cleaning, delimited, npz, spool
from pdl.importing.mapping import read_mapping

TABLE = recording()


@pytest.fixture(params=["whole", "in pieces"])
def any_block_size(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 19_000)
        monkeypatch.setattr(spool, "BLOCK_ROWS", 170)
        monkeypatch.setattr(npz, "BLOCK_ROWS", 170)
        monkeypatch.setattr(cleaning, "BATCH_ROWS", 250)


def test_one_line_maps_every_joint():
    names = [
        "time",
        *(f"pos{n:02}" for n in range(8, 12)),
        *(f"{j} speed" for j in JOINTS),
        *"abcd",
    ]
    table = TABLE * np.r_[1, [180 / np.pi] * 3, 1, [1] * 4, 1, 0.5, 0.25, -1]
    mapping = """columns:
      t: time
      q_wrist: pos11
      q: {column: pos08..11, unit: deg}
      dq: JOINT speed
      u: {column: 10..13, scale: [1, 2, 4, -1]}"""
    assert_reads_as(convert(saved(table.set_axis(names, axis=1)), mapping=mapping), TABLE)


def test_motor_side_files_with_no_time_are_joined_by_row(any_block_size):
    gear, zero = np.diag([30.0, -40, 50, 20]), [0, 0.5, 0, -0.25]
    gear[3, 2] = 20
    angles, speeds = (TABLE[Q] - zero).to_numpy() @ gear.T, TABLE[DQ].to_numpy() @ gear.T
    torques = TABLE[U].to_numpy() @ np.linalg.inv(gear)
    np.testing.assert_allclose((speeds * torques).sum(1), (TABLE[DQ] * TABLE[U].values).sum(axis=1))
    np.savetxt("pos_1.csv", np.c_[angles, speeds], delimiter=",")
    np.savetxt("cur_1.csv", torques, delimiter=";")
    mapping = f"""
    rate: 200
    gear: {gear.tolist()}
    trim: [0.5, 2]
    files:
      pos_*: {{columns: {{q: {{column: 1..4, offset: {zero}}}, dq: 5..8}}}}
      cur_*: {{columns: {{u: 1..4}}}}"""
    assert_reads_as(convert("cur_1.csv", "pos_1.csv", mapping=mapping), TABLE[100:400])
    np.savetxt("cur_1.csv", torques[:-9], delimiter=";")
    with pytest.raises(InputError, match=r"cur_1\.csv: has 591 rows to join to 600"):
        convert("cur_1.csv", "pos_1.csv", mapping=mapping)


BY_TIME = """
files:
  state*: {}
  torque*: {columns: {t: {column: ms, unit: ms, offset: 100}, u: u_JOINT}}"""


def test_files_with_clocks_of_their_own_are_joined_by_time(any_block_size):
    torques = motion(np.arange(0.2001, 3.5, 0.001))[["t", *U]]
    torques = torques[~torques["t"].between(1.001, 1.049)]
    saved(torques.assign(ms=1000 * torques["t"]).drop(columns="t"), "torque.csv")
    saved(TABLE.assign(t=TABLE["t"] + 100).drop(columns=U), "state.csv")
    log, warnings = convert("state.csv", "torque.csv", mapping=BY_TIME)
    expected = TABLE[41:].drop(range(201, 210))
    assert_reads_as((log, []), expected.assign(t=expected["t"] - 0.205), atol=1e-4)
    assert "41 rows dropped: they are outside the time of torque.csv" in warnings
    with pytest.raises(InputError, match=r"torque\.csv: shares no time"):
        convert("state.csv", "torque.csv", mapping=BY_TIME.replace("100", "0"))


def test_files_pair_up_into_recordings():
    Path("m.yaml").write_text(BY_TIME)
    plan, names = read_mapping("m.yaml", ARM), ["state1", "state2", "torque1", "torque2"]
    files = list(map(Path, names))
    assert plan.recordings(files) == [(files[0], files[2]), (files[1], files[3])]
    with pytest.raises(InputError, match=r"2 like `state\*` and 1 like `torque\*`"):
        plan.recordings(files[:3])
    with pytest.raises(InputError, match="other: matches none"):
        plan.recordings([*files, Path("other")])


@pytest.mark.parametrize(("order", "axes"), [("blocks", "F"), ("interleaved", "C")])
def test_one_long_column_is_unstacked(order, axes, any_block_size):
    np.savetxt("long.csv", TABLE[U].to_numpy().ravel(axes))
    mapping = f"files:\n  log.csv: {{}}\n  long.csv: {{unstack: {order}, columns: {{u: 1}}}}"
    assert_reads_as(convert(saved(TABLE.drop(columns=U)), "long.csv", mapping=mapping), TABLE)
    np.savetxt("long.csv", TABLE[U].to_numpy().ravel(axes)[1:])
    with pytest.raises(InputError, match="2399 rows do not unstack into 4 joints"):
        convert("log.csv", "long.csv", mapping=mapping)


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_rows_that_name_their_joint_are_unstacked(write, any_block_size):
    long = pd.wide_to_long(TABLE, ["q", "dq", "u"], "t", "name", "_", r"\w+").reset_index()
    long = pd.concat([long, long[:600].assign(name="finger")]).sort_values(["t", "name"])
    getattr(long, write)("long", index=False)
    log, warnings = convert("long", mapping="unstack: name")
    assert warnings == ["600 rows ignored: column `name` names no joint of the robot"]
    assert_reads_as((log, []), TABLE)


def test_a_first_value_that_is_not_finite_is_no_header():
    np.savetxt("long.csv", np.r_[np.nan, TABLE[U].to_numpy().ravel()[1:]], header="u", comments="")
    mapping = "files: {log.csv: {}, long.csv: {unstack: interleaved, columns: {u: u}}}"
    log, _ = convert(saved(TABLE.drop(columns=U)), "long.csv", mapping=mapping)
    assert_reads_as((log, []), TABLE[1:])


@pytest.mark.parametrize(("rate", "error"), [(20, 0.05), (100, 0.03), (1000, 0.01), (5000, 0.01)])
def test_a_derived_velocity_has_no_lag_and_little_noise(rate, error):
    table, quantum = recording(rate, jitter=0.2), 2 * np.pi / 2**14
    encoders = table.drop(columns=DQ).assign(**(table[Q] / quantum).round() * quantum)
    log, warnings = convert(saved(encoders), mapping="columns: {dq: derive}")
    wrong, acceleration = (log[DQ] - table[DQ]).to_numpy(), -9 * table[Q].to_numpy()
    assert warnings == [] and np.sqrt(np.mean(wrong**2)) < error
    assert abs((wrong * acceleration).sum() / (acceleration**2).sum()) < 0.05 / rate


def test_the_manuals_mappings_are_valid():
    page = (ROOT / "docs" / "guides" / "import.md").read_text()
    plans = []
    for block in re.findall("```yaml\n(.*?)```", page, re.DOTALL):
        Path("m.yaml").write_text(block)
        plans.append(read_mapping("m.yaml", ARM))
    assert [len(plan.specs) for plan in plans] == [1, 2]


ARRAYS = "columns: {t: times, q: positions, dq: 'speeds[2..5]', u: torques}"


def archive(save=np.savez, **changes):
    arrays = {
        "times": TABLE[["t"]].to_numpy(),
        "positions": np.ascontiguousarray(TABLE[Q]),
        "speeds": np.asfortranarray(TABLE[["t", *DQ]]).astype(">f8"),
        "torques": np.ascontiguousarray(TABLE[U].T),
        "unused": np.array([{"a": 1}]),
    }
    save("log.npz", **arrays | changes)
    return "log.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_arrays_are_read_in_any_order_of_storage(save, any_block_size):
    assert_reads_as(convert(archive(save), mapping=ARRAYS), TABLE)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": np.array([Trap()] * 600)}, "`times` holds object"),
        ({"positions": np.zeros((600, 5))}, "no array `positions` with columns 1 to 4. It has 5"),
        ({"torques": np.zeros((500, 4))}, "`torques` has 500 samples and `times` has 600"),
        ({"times": np.zeros((600, 2, 2))}, "has shape"),
    ],
)
def test_an_unfit_archive_is_refused(changes, message):
    with pytest.raises(InputError, match=f"log.npz.*{message}"):
        convert(archive(**changes), mapping=ARRAYS)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ("columns: {q: 2..4}", "columns.q.column: has 3 entries"),
        ("columns: {q: 0..3}", "starts at 0"),
        ("columns: {q: 2}", "Write a range, such as 2..5"),
        ("columns: {q: [1, 2, 3, 1.5]}", r"columns.q\[3\]: is 1.5"),
        ("columns: {u: {scale: [1, 2]}}", "columns.u.scale: has 2 entries"),
        ("columns: {u: derive}", "only a velocity can be derived"),
        ("columns: {u: }", "`u` is empty"),
        ("columns: {qq: 1}", "unknown key. Did you mean `q`"),
        ("{rate: 100, columns: {t: 1}}", "rate: stands in for column `t`"),
        ("gear: [1, 2]", "gear: give 4 ratios"),
        ("gear: [1, 2, 0, 4]", "gear: has no inverse"),
        ("trim: [2, 1]", "trim: is empty"),
        ("{unstack: blocks, columns: {q: [1, 2, 3, 4]}}", "unstack: needs one column"),
        ("{files: {a: {}}, columns: {u: 1..4}}", "move `columns.u` under the file"),
        ("files: {a: {}, b: {}}", "files.b.columns: reads nothing"),
        ("files: {'': {}}", "files: a pattern is empty"),
        ("files: {a: {columns: {u: x}}, b: {columns: {u: x}}}", "`u_waist` is given twice"),
    ],
)
def test_a_mistake_in_a_mapping_is_named(mapping, message):
    with pytest.raises(InputError, match=f"(?s)mapping.yaml.*{message}"):
        convert("log.csv", mapping=mapping)

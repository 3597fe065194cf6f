import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import pdl, pdl_json, settings, tracked_runs, trial

from pdl import Controller, InputError, load_controller
from pdl.data.tables import read_table
from pdl.importing import delimited, readers
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import system_for

ARM = system_for(settings("arm"))
TIME = np.arange(300) / 1000
PHASES = 5 * TIME[:, None] + np.arange(4)
TABLE = pd.DataFrame(
    np.c_[TIME, np.sin(PHASES), 5 * np.cos(PHASES), 9 * np.sin(2 * PHASES)].round(6),
    columns=["t", *ARM.columns("q"), *ARM.columns("dq"), *ARM.columns("u")],
)
CLEAN = TABLE.to_csv(index=False, float_format="%.6f")
HEADER, BODY = CLEAN.split("\n", 1)
LINES = BODY.splitlines(keepends=True)


def imported(content, mapping=None):
    Path("log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    if mapping:
        Path("mapping.yaml").write_text(mapping)
    import_log(
        [Path("log.csv")],
        read_mapping(mapping and "mapping.yaml", ARM),
        ARM,
        Path("out.parquet"),
        DatasetParams(),
    )
    return read_table(Path("out.parquet")).drop(columns="step")


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "title in a code page": ("Prüfstand 3, 2026-01-05\nsep=,\n\n" + CLEAN).encode("cp1252"),
    "thousands": re.sub(r"\n(\d)", r"\n1.00\1", CLEAN.replace(",", ";").replace(".", ",")),
    "comments": CLEAN.replace("\n0.1000", "\n# paused, 2 s\n0.1000"),
    "units row": f"{HEADER}\ns{',rad' * 12}\n{BODY}",
    "blank lines": CLEAN.replace("\n", "\n\n") + ",,,,,,,,,,,,\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "header case": HEADER.upper().replace("_", " ").replace(",", " , ") + "\n" + BODY,
    "aligned with spaces": CLEAN.replace(",", "   "),
    "reordered": TABLE.assign(note="ok").iloc[:, ::-1].to_csv(index=False),
    "repeated samples": HEADER + "\n" + "".join(line * (1 + i % 3) for i, line in enumerate(LINES)),
    "repeated header": HEADER + "\n" + "".join([*LINES[:99], HEADER + "\n", *LINES[99:]]),
    "no last line end": CLEAN.rstrip(),
    "cut-off line": CLEAN + "0.300000,0.99",
    "cut in the last number": CLEAN + "0.300000" + ",0.123456" * 11 + ",-1",
    "Parquet": TABLE.iloc[:, ::-1].to_parquet(),
}


@pytest.mark.parametrize("block", [2**23, 3000])
@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(form, block, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block)
    pd.testing.assert_frame_equal(imported(SAVED[form]), TABLE, rtol=0, atol=1e-12)


@pytest.mark.parametrize("ending", ["", "# a note, so that the careful parser reads it\n"])
@pytest.mark.parametrize("blank", ["", "NA", "#N/A", "NaN"])
def test_a_missing_reading_costs_its_row(blank, ending):
    table = TABLE.copy()
    table.loc[40, "q_elbow"] = table.loc[90, "u_wrist"] = np.nan
    log = imported(table.to_csv(index=False, na_rep=blank) + ending)
    pd.testing.assert_frame_equal(log, TABLE.drop([40, 90]).reset_index(drop=True))


def scaled(**factors):
    return (TABLE * [factors.get(name.split("_")[0], 1) for name in TABLE]).to_csv(index=False)


def test_units_and_scales_are_applied():
    mapping = "columns:\n  t: {column: 1, unit: ms}\n"
    mapping += "".join(f"  {n}: {{column: {n}, unit: deg}}\n" for n in ARM.columns("q"))
    mapping += "".join(f"  {n}: {{column: {n}, scale: 1e-1}}\n" for n in ARM.columns("u"))
    pd.testing.assert_frame_equal(imported(scaled(t=1000, q=180 / np.pi, u=10), mapping), TABLE)


REFUSED = {
    "milliseconds": scaled(t=1000),
    "positions are in degrees": scaled(q=57.3),
    "velocities are in degrees": scaled(dq=57.3),
    "Is it in degrees": scaled(q=57.3, dq=57.3),
    "runs backwards": TABLE[::-1].to_csv(index=False),
    "ambiguous": CLEAN.replace(",", ";").replace(".", ",", 5),
    "both separator and decimal mark": CLEAN.replace(".", ","),
    r"line 252, column 1 \(t\): `n/a`": CLEAN.replace("\n0.250000", "\nn/a"),
    "`#N/A` is not a number": CLEAN.replace("\n0.250000", "\n#N/A"),
    "data row 1: is not finite": CLEAN.replace("\n0.000000", "\ninf"),
    "line 101 has 2 fields": HEADER + "\n" + "".join([*LINES[:99], "0.099,1\n", *LINES[100:]]),
    "no column `q_elbow`.*Did you mean `q_elbw`": CLEAN.replace(",q_elbow", ",q_elbw"),
    "2 columns are named `t`": TABLE.assign(T=0).to_csv(index=False),
    "limit is 1000": "1," * 1500 + "1\n",
    "limit of 64 KiB": "1," * 40_000,
    "no rows of numbers": HEADER,
    "spreadsheet": b"PK\x03\x04",
    "Store plain numbers": TABLE.assign(t=[[0.0]] * 300).to_parquet(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_wrong_or_ambiguous_is_named(message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        imported(REFUSED[message])
    assert not Path("out.parquet").exists()


def test_a_huge_file_is_refused_unread():
    with Path("huge.csv").open("wb") as stream:
        stream.truncate(readers.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="20 GiB"):
        import_log(
            [Path("huge.csv")], read_mapping(None, ARM), ARM, Path("out.parquet"), DatasetParams()
        )


def amber_layout(log, random):
    """The authors' columns, with noise, uneven timing, repeated samples and gaps."""
    right, rows = (log["step"] % 2).to_numpy()[:, None] == 1, len(log)

    def sensed(prefix):
        joints = log[[f"{prefix}_{name}" for name in ("sk", "sh", "nsh", "nsk")]].to_numpy()
        return np.where(right, joints[:, ::-1], joints)

    table = np.column_stack(
        [
            86_400_000 + 1000 * log["t"] + random.uniform(-0.1, 0.1, rows),
            *(np.zeros((rows, 4)), right),
            np.c_[log["q_sf"] + log["q_sk"] + log["q_sh"], sensed("q")]
            + random.normal(0, 2e-4, (rows, 5)),
            np.c_[log["dq_sf"] + log["dq_sk"] + log["dq_sh"], sensed("dq")]
            + random.normal(0, 0.01, (rows, 5)),
            *(np.zeros((rows, 8)), sensed("u"), np.ones((rows, 3)), log["stone_center"]),
        ]
    )
    copies = random.choice([0, 1, 2], rows, p=[0.03, 0.9, 0.07]) * (np.arange(rows) % 1100 > 30)
    return table.repeat(copies, axis=0)


@pytest.mark.slow
def test_an_amber_log_gives_the_native_logs_controller(structured, workspace, runner):
    table = amber_layout(read_table(structured.episode(0).log)[:-1], np.random.default_rng(0))
    np.savetxt(workspace / "walk.csv", table, delimiter=",", fmt="%.6f")
    summary = pdl_json(workspace, "import", "walk.csv", "--mapping", "amber")
    assert (workspace / f"{summary['logs'][0]['log']}.dvc").exists()
    assert {run.info.status for run in tracked_runs(workspace)} == {"FINISHED"}
    pair = [
        load_controller(workspace / summary["controller"]),
        load_controller(structured.episode(1).controller),
    ]
    for controller in pair:
        result = trial(runner, settings(), controller)
        assert (result["outcome"], result["max_violation_m"]) == ("completed", 0)
    # Noise rightly widens the calibrated margin, so the estimators are compared without theirs.
    bare = [Controller(c.document, c.arrays | {"margin": np.zeros(2)}) for c in pair]
    landings = [trial(runner, settings(), controller)["landing_errors_m"] for controller in bare]
    np.testing.assert_allclose(*landings, atol=0.001)

    np.savetxt(workspace / "short.csv", table[:, :-1], delimiter=",", fmt="%.6f")
    assert (
        "Check that column"
        in pdl(workspace, "import", "short.csv", "--mapping=amber", status=2).stderr
    )
    table[:, -1] *= 100
    np.savetxt(workspace / "cm.csv", table, delimiter=",", fmt="%.6f")
    refusal = pdl(workspace, "import", "cm.csv", "--mapping", "amber", status=2).stderr
    assert "cm.csv" in refusal and "`stone_center`" in refusal and "check its unit" in refusal

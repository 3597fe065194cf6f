"""Fuzz the CSV reader. It needs `pip install atheris`.

python -m benchmarks.fuzz.log_dialect -max_total_time=600

Any text must be read or refused with an `InputError`, and the quick parser and the careful one
must never read different numbers from it.
"""

import io
import sys
import tempfile
from pathlib import Path
from unittest import mock

import atheris
import numpy as np

with atheris.instrument_imports(include=["pdl.importing"]):
    from pdl.exceptions import InputError
    from pdl.importing import delimited
    from pdl.importing.columns import Column, FileSpec
    from pdl.storage.text import detect_encoding

SPECS = [
    FileSpec("*", {name: Column(name) for name in ("t", "q", "dq", "u")}),
    FileSpec("*", {"t": Column(1), "q": Column(2), "dq": Column(3), "u": Column(-1)}),
    FileSpec("*", {"q": Column(2), "u": Column(3)}, decimal=","),
    FileSpec("*", {"u": Column(1)}),
    FileSpec("*", {"u": Column("u"), "joint": Column("t", labels=("hip", "knee"))}),
]
CLEAN = "t,q,dq,u\n0.0,1.5,-2e-3,4\n0.1,1.25,0.5,5\n0.2,1,0.75,6\n"
SEEDS = [
    CLEAN,
    CLEAN.replace(",", ";").replace(".", ","),
    "Title, 2026\n\n" + CLEAN.replace(",", "\t") + "# a note\n0.3\t1'000.5\t1\t2",
    CLEAN.replace(",", "  ").partition("\n")[2],
    '"t","q","dq","u"\n"0,1","1.000,5","3","4",,\n',
    "t,u\nhip,1\nknee,2\n",
    CLEAN + "0.3,NA,nan,\n,,,\n",
    "u\n1.5\n2\n",
]


def read(raw: bytes, spec: FileSpec) -> np.ndarray | None:
    text = io.TextIOWrapper(io.BytesIO(raw), detect_encoding(raw[:256]), errors="replace")
    try:
        blocks = list(delimited.csv_blocks(text, spec, Path("log.csv")))
    except InputError:
        return None
    return np.vstack([np.zeros((0, len(spec.columns))), *blocks])


def check(data: bytes) -> None:
    spec, raw = SPECS[sum(data[:1]) % len(SPECS)], data[1:]
    if (quick := read(raw, spec)) is None:
        return
    with mock.patch.object(delimited, "_parse_fast", lambda *_: None):
        careful = read(raw, spec)
    assert careful is None or np.array_equal(quick, careful, equal_nan=True), (quick, careful)


with tempfile.TemporaryDirectory() as corpus:
    for index in range(len(SPECS)):
        for number, seed in enumerate(SEEDS):
            Path(corpus, f"{index}-{number}").write_bytes(bytes([index]) + seed.encode())
    atheris.Setup([*sys.argv, "-max_len=400", corpus], check)
    atheris.Fuzz()

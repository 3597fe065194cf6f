"""The memory that C and Python share. One table makes both the C structs and the NumPy views."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdl.dynamics.drive import Drive
from pdl.estimators.allowance import TorqueError

LANES = 8
"""Doubles in a vector register and in a cache line. Network weights are padded to it."""


class Field(NamedTuple):
    """A member of a struct: doubles, with a shape given by names of sizes, or another struct."""

    name: str
    shape: tuple[str, ...] | str
    meaning: str


STRUCTS: dict[str, list[Field]] = {
    "pdl_estimator": [
        Field("centers", ("NX", "CENTERS"), "of the training data, scaled"),
        Field("scale", ("NX",), "of each state"),
        Field("radius", (), "within which a state is familiar; 0 for no limit"),
        Field("kind", (), "index into codegen.KINDS"),
        Field("networks", (), "how many follow this struct, from the next cache line"),
        Field("alpha_e", (), "1/s"),
        Field("theta", ("NTHETA",), "see dynamics/parameters.py"),
        Field("drive", ("NDRIVE",), "see dynamics/drive.py"),
        Field("torque_error", ("NERROR",), "see estimators/allowance.py"),
        Field("allowance_cap", ("NB",), "the most that a barrier's allowance may be"),
    ],
    "pdl_prediction": [
        Field("h", ("NB",), "the barriers"),
        Field("extended", ("NB",), "h_e"),
        Field("offset", ("NROWS",), "offset + gain u is each dh_e/dt, then each side row"),
        Field("gain", ("NROWS", "NU"), "see offset"),
        Field("allowance", ("NB",), "the calibrated torque error, in units of dh_e/dt"),
        Field("residual", ("NB",), "the paper's estimate, which offset includes"),
        Field("novelty", (), "0 near the training data, up to 1 far from it"),
        Field("root", ("NU", "NU"), "upper triangular R of the cost |R (u - nominal)|^2"),
    ],
    "pdl_motion": [
        Field("calls", (), "since the motion began"),
        Field("times", ("HISTORY",), "of the latest calls, in a ring"),
        Field("commands", ("HISTORY", "NU"), "what those calls returned"),
        Field("x", ("NX",), "at the latest call"),
        Field("drift", ("NQ",), "ddq = drift + gain u at the latest call"),
        Field("gain", ("NQ", "NU"), "see drift"),
        Field("estimate", ("NQ",), "of the torque that the model does not explain"),
        Field("surprise", ("NQ",), "the estimate's error, smoothed"),
        Field("spread", ("NQ", "NQ"), "the recent mean of surprise times its transpose"),
        Field("softness", (), "share by which shaking has lowered the gains"),
        Field("average", ("NQ",), "of the estimate"),
        Field("lasted", (), "s for which the average has been too large"),
    ],
    "pdl_tick_state": [
        Field("in", ("NIN",), "q, dq and the context"),
        Field("nominal", ("NU",), "the input that is asked for"),
        Field("u", ("NU",), "the input that is given"),
        Field("p", "pdl_prediction", "at this state"),
        Field("limit", ("NU",), "of each input"),
        Field("margin", ("NB",), "constant, in units of dh_e/dt"),
        Field("caution", ("NB",), "further margin at full novelty"),
        Field("bound", ("NROWS",), "zero for each barrier, then System.side_bounds"),
        Field("alpha", (), "1/s"),
        Field("enabled", (), "0 only clips the nominal input"),
        Field("reach", (), "the most that a scaled row's bound may be"),
        Field("t", (), "s, for pdl_tick_at"),
        Field("lag", (), "s from a command to the measured response"),
        Field("period", (), "s between ticks"),
        Field("braking_gain", (), "1/s, both alpha and alpha_e of the braking rows"),
        Field("gain", (), "1/s, the braking gain in this tick"),
        Field("torque_rate", ("NU",), "the most that each input may change by in a second"),
        Field("strength", ("NQ",), "a motor's limit, or the largest for a joint that has none"),
        Field("degree", ("NB",), "relative degree"),
        Field("standoff", ("NB",), "what braking keeps from a position barrier"),
        Field("motion", "pdl_motion", "what calls with a time remember"),
    ],
}


def joint_sizes(joints: int) -> dict[str, int]:
    """The sizes that follow from the number of joints."""
    return {
        "NQ": joints,
        "NX": 2 * joints,
        "NDRIVE": len(Drive._fields) * joints,
        "NERROR": len(TorqueError._fields) * joints,
    }


def padded(count: int) -> int:
    """`count`, rounded up to whole vector registers."""
    return -(-count // LANES) * LANES


def c_declarations(sizes: Mapping[str, int]) -> str:
    """The sizes as macros, and every struct."""
    lines = [f"#define PDL_{name} {value}" for name, value in sizes.items()]
    for struct, fields in STRUCTS.items():
        lines.append("typedef struct {")
        for name, shape, meaning in fields:
            if isinstance(shape, str):
                member = f"{shape} {name}"
            else:
                member = f"double {name}" + "".join(f"[PDL_{size}]" for size in shape)
            lines.append(f"    {member}; /* {meaning} */")
        lines.append(f"}} {struct};")
    return "\n".join(lines) + "\n"


def dtype(struct: str, sizes: Mapping[str, int]) -> np.dtype[Any]:
    """A struct as NumPy's record type. All members are doubles, so C adds no padding."""
    members: list[Any] = []
    for name, shape, _ in STRUCTS[struct]:
        if isinstance(shape, str):
            members.append((name, dtype(shape, sizes)))
        else:
            members.append((name, "f8", tuple(sizes[size] for size in shape)))
    return np.dtype(members)

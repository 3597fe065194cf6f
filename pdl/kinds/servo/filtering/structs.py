"""The compiled governor's structs. A `vec` has a lane for each joint."""

from pdl.filtering.kernel import structs
from pdl.filtering.kernel.layout import Field, Structs
from pdl.kinds.servo.filtering.approach import DIFFERENCES
from pdl.kinds.servo.filtering.tuning import INTERVALS
from pdl.kinds.servo.model import MOMENTS, Law, Response


def _vectors(names: str, module: str) -> list[Field]:
    return [Field(name, "vec", f"see {module}") for name in names.split()]


GOVERNOR: Structs = {
    **structs.KINEMATICS,
    **structs.GEOMETRY,
    **structs.QP,
    "pdl_response": [Field(name, "vec", "see estimators/servo.py") for name in Response._fields],
    "pdl_law": [
        *(Field(name, "vec", "see estimators/servo.py") for name in Law._fields),
        Field("settling", "double", "see base.py"),
        Field("seconds", "double", "for which one command may accelerate the model"),
    ],
    "pdl_track": [
        Field("position", "vec", "see track.py"),
        Field("speed", "vec", "likewise"),
        Field("offset", "vec", "likewise"),
        Field("activity", "double", "likewise"),
    ],
    "pdl_trend": [
        *_vectors("position speed acceleration variance", "approach.py"),
        *_vectors("gentle_speed mean_ahead excess", "approach.py"),
        Field("differences", "vec", "likewise", (DIFFERENCES,)),
        Field("samples", "long", "likewise"),
    ],
    "pdl_following": [
        *_vectors("anchor sag lead overdue", "following.py"),
        Field("stalled", "lanes", "likewise"),
    ],
    "pdl_motion": [
        Field("track", "pdl_track", "see motion.py"),
        Field("following", "pdl_following", "likewise"),
        Field("trend", "pdl_trend", "likewise, if `calls` is not zero"),
        *_vectors("pace mean_surprise", "motion.py"),
        Field("intervals", "long", "likewise", (INTERVALS,)),
        Field("clock", "double", "likewise"),
        Field("t", "double", "likewise"),
        Field("calls", "long", "that have given a new command, since the motion began"),
    ],
    "pdl_tick_state": [
        Field("tree", "pdl_tree", "the robot's joints"),
        Field("response", "pdl_response", "of its servos"),
        Field("sag", "vec", "each joint's weights, with a lane for each body", ("BODIES", MOMENTS)),
        Field("laws", "pdl_law", "without a time, and with one", (2,)),
        Field("untimed_lead", "vec", "see base.py"),
        Field("lower", "vec", "the least that each input may be"),
        Field("upper", "vec", "the most"),
        Field("top_speed", "vec", "of the model"),
        Field("acceleration", "vec", "likewise; 1 in spare lanes"),
        Field("stall_lead", "vec", "see base.py"),
        Field("motion", "pdl_motion", "what calls with a time remember"),
        Field("trust", "vec", "how far a joint may be from `last`, for a motion to go on from it"),
        Field("last", "vec", "the latest command of a call with a time"),
        Field("last_flags", "long", "its flags"),
        Field("speeds", "vec *", "the model's velocity in the last periods, the newest first"),
        Field("remembered", "long", "how many"),
        Field("in", "double", "q, dq and the context", ("NIN",)),
        Field("nominal", "double", "the input that is asked for", ("NU",)),
        Field("u", "double", "the input that is given", ("NU",)),
        Field("t", "double", "s, in a motion"),
        Field("geometry", "pdl_geometry", "the barriers that are data"),
        Field("generated_rows", "long *", "the row of each that is code"),
        Field("constraints", "pdl_constraint *", "room for every row of the QP"),
        Field("h", "double *", "of each row, at the measured state"),
        Field("margins", "double *", "of each row"),
        Field("waiting", "double *", "likewise; see motion.py"),
        Field("depths", "double *", "likewise; see conditions.py"),
        Field("degrees", "long *", "likewise"),
        Field("row_count", "long", "how many"),
        Field("alpha", "double", "1/s"),
        Field("lag", "double", "s, the longest delay"),
        Field("observer_seconds", "double", "see base.py"),
        Field("catching_up", "double", "likewise"),
        Field("restart_seconds", "double", "likewise"),
        Field("patience", "double", "likewise"),
        Field("period", "double", "s between ticks"),
        Field("reach", "double", "the most that a scaled row's bound may be"),
        *(Field(name, "long", "see base.py") for name in ("by_position", "learned", "adapts")),
        Field("enabled", "long", "0 only clips the nominal input"),
    ],
}

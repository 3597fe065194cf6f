"""The kernel's structs. A `vec` has a lane for each joint, unless it says otherwise."""

from pdl.dynamics.drive import Drive
from pdl.filtering.kernel.layout import Field, Structs

FAMILIAR: Structs = {
    "pdl_familiar": [
        Field("centers", "double", "of the training data, scaled", ("NX", "CENTERS")),
        Field("scale", "double", "of each state", ("NX",)),
        Field("radius", "double", "within which a state is familiar; 0 for no limit"),
    ]
}

KINEMATICS: Structs = {
    "pdl_tree": [
        Field("placement", "vec", "x, y and z axes and origin, in the parent's frame", (4, 3)),
        Field("turns", "vec", "1 where the joint turns"),
        Field("slides", "vec", "1 where it slides"),
        Field("ancestor", "lanes", "the joint 1, 2, 4... further up", ("ROUNDS",)),
        Field("moved_by", "vec", "1 for the joints that move each body", ("NQ",)),
        Field("moves", "vec", "1 for the bodies that each joint moves", ("NQ",)),
    ],
}

GEOMETRY: Structs = {
    "pdl_cluster": [
        Field("centers", "vec", "a lane for each sphere, in the joint's frame", (3,)),
        Field(
            "points", "vec", "room for them in the world, at each point of a path", ("POINTS", 9)
        ),
        Field("lane", "long", "of the joint that carries them"),
        Field("middle", "double", "of a sphere that holds them all, in the joint's frame", (3,)),
        Field("radius", "double", "of that sphere"),
        Field("at", "double", "where its middle is in this tick", (3,)),
        Field("placed", "long", "whether `points` is of this tick"),
    ],
    "pdl_obstacle": [
        Field("kind", "long", "PDL_PLANE or the like"),
        Field("slot", "long", "where the context has its state, or -1"),
        Field("state", "double", "centre and velocity", (6,)),
        Field("size", "double", "see barriers/obstacles.py", (3,)),
        Field("depth", "double", "of a plane"),
        Field("escape", "double", "the way by which all spheres leave a moving ball's", (3,)),
        Field(
            "outward", "double", "the sum of the ways out of the spheres that are in its way", (3,)
        ),
        Field("sideways", "double", "and of their velocities across it", (3,)),
        Field("in_way", "double", "how many they are"),
    ],
    "pdl_check": [
        Field("reach", "vec", "for each sphere of the cluster, what the radii take from h"),
        Field("used", "lanes", "-1 for the spheres that count"),
        Field("waiting", "lanes", "those that this tick's QP does not hold"),
        Field("row", "long", "of h"),
        Field("obstacle", "long", "which, or -1 for a sphere of the group's other cluster"),
        Field("sphere", "long", "that sphere's lane"),
        Field("distance", "double", "no h is less in this tick"),
        Field("room", "double", "no waiting part has less"),
    ],
    "pdl_group": [
        Field("lever", "vec", "no |dh/dq| is more, while the sliding joints are at zero"),
        Field("moved_by", "vec", "1 for joints that move only the cluster, -1 only the other"),
        Field("cluster", "long", "whose spheres the checks are of"),
        Field("other", "long", "another cluster, or -1 for obstacles"),
        Field("first", "long", "of its checks"),
        Field("end", "long", "one past the last"),
        Field("distance", "double", "the least of its checks'"),
        Field("speed", "double", "no |dh/dt| is more in this tick"),
    ],
    "pdl_joint_check": [
        Field("offset", "vec", "h = sign q + offset, or sign dq + offset"),
        Field("rows", "lanes", "of h"),
        Field("used", "lanes", "-1 for the joints that count"),
        Field("waiting", "lanes", "those that this tick's QP does not hold"),
        Field("room", "vec", "in this tick"),
        Field("sign", "double", "1 for lower limits, -1 for upper ones"),
        Field("degree", "long", "2 for positions, 1 for speeds"),
    ],
    "pdl_geometry": [
        Field("clusters", "pdl_cluster *", "spheres of one link, a vector's worth at most"),
        Field("obstacles", "pdl_obstacle *", "what they are kept from"),
        Field("checks", "pdl_check *", "a cluster against an obstacle or a sphere"),
        Field("groups", "pdl_group *", "checks that share their clusters"),
        Field("joint_checks", "pdl_joint_check *", "limits of the joints, on one side"),
        Field("cluster_count", "long", "how many"),
        Field("obstacle_count", "long", "likewise"),
        Field("group_count", "long", "likewise"),
        Field("joint_check_count", "long", "likewise"),
        Field("tightest_curve", "double", "1/m; no distance bends down by more"),
    ],
}

QP: Structs = {
    "pdl_constraint": [
        Field("gain", "vec", "gain u >= bound, scaled to unit length"),
        Field("bound", "double", "see gain"),
        Field("floor", "double", "what gain u may not fall below, when there is a stop"),
        Field("moving", "long", "whether it is of an obstacle that moves"),
    ],
}

TICK: Structs = {
    **FAMILIAR,
    **KINEMATICS,
    **GEOMETRY,
    **QP,
    "pdl_model": [
        Field("mass", "vec", "of the body below each joint"),
        Field("moment", "vec", "its first moment, in the joint's frame", (3,)),
        Field("diagonal", "vec", "xx, yy and zz of its inertia about the joint", (3,)),
        Field("across", "vec", "yz, xz and xy", (3,)),
        *(Field(name, "vec", "see parameters.py") for name in ("rotor", "viscous", "coulomb")),
        *(Field(name, "vec", "see drive.py") for name in Drive._fields if name != "gain_error"),
        Field("motors", "vec", "torque for each unit of input; 0 where there is no motor"),
        Field("present", "vec", "1 for a joint, 0 for a spare lane"),
        Field("torque_error", "vec", "see estimators/allowance.py", (3,)),
    ],
    "pdl_row": [
        Field("degree", "long", "relative degree"),
        Field("margin", "double", "constant, in units of dh_e/dt"),
        Field("caution", "double", "further margin at full novelty"),
        Field("allowance_cap", "double", "the most that the allowance may be"),
        Field("standoff", "double", "what braking keeps from a position barrier"),
        Field("residual", "double", "the paper's estimate, at the latest state"),
        Field("h", "double", "this and what follows are set by pdl_describe"),
        Field("extended", "double", "h_e"),
        Field("offset", "double", "dh_e/dt = offset + gain u"),
        Field("allowance", "double", "the calibrated torque error, in units of dh_e/dt"),
        Field("gain", "double", "see offset", ("NU",)),
        Field("jacobian", "vec", "of dh_e/dt by ddq"),
    ],
    "pdl_motion": [
        Field("commands", "vec", "what the latest calls returned, in a ring", ("HISTORY",)),
        Field("times", "double", "of those calls", ("HISTORY",)),
        Field("q", "vec", "at the latest call"),
        Field("dq", "vec", "likewise"),
        Field("drift", "vec", "ddq = drift + inverse (motors u) at the latest call"),
        Field("inverse", "vec", "see drift", ("NQ",)),
        Field("estimate", "vec", "of the torque that the model does not explain"),
        Field("surprise", "vec", "the estimate's error, smoothed"),
        Field("spread", "vec", "the recent mean of surprise times its transpose", ("NQ",)),
        Field("average", "vec", "of the estimate"),
        Field("calls", "long", "since the motion began"),
        Field("softness", "double", "share by which shaking has lowered the gains"),
        Field("lasted", "double", "s for which the average has been too large"),
    ],
    "pdl_tick_state": [
        Field("tree", "pdl_tree", "the robot's joints"),
        Field("model", "pdl_model", "its learned dynamics"),
        Field("familiar", "pdl_familiar", "where the training data lay"),
        Field("limit", "vec", "of each input"),
        Field("torque_rate", "vec", "the most that each input may change by in a second"),
        Field("strength", "vec", "a motor's limit, or the largest for a joint that has none"),
        Field("in", "double", "q, dq and the context", ("NIN",)),
        Field("nominal", "double", "the input that is asked for", ("NU",)),
        Field("u", "double", "the input that is given", ("NU",)),
        Field("t", "double", "s, in a motion"),
        Field("driven", "long", "each motor's joint", ("NU",)),
        Field("geometry", "pdl_geometry", "the barriers that are data"),
        Field("generated_rows", "long *", "each generated barrier's row, then each guard's degree"),
        Field("base_force", "double *", "rows of a direction and the least force along it"),
        Field("force_network", "double *", "the structured estimator's, or null"),
        Field("row_networks", "double *", "the paper's, one after another, or null"),
        Field("constraints", "pdl_constraint *", "room for every row of the QP"),
        Field("rows", "pdl_row *", "of h"),
        Field("row_count", "long", "how many"),
        Field("most_margin", "double", "of any row"),
        Field("most_caution", "double", "likewise, as if its relative degree were two"),
        Field("most_standoff", "double", "likewise"),
        Field("most_residual", "double", "the most that a residual now tightens any row"),
        Field("alpha", "double", "1/s"),
        Field("alpha_e", "double", "1/s"),
        Field("braking_gain", "double", "1/s, both alpha and alpha_e of the braking rows"),
        Field("reach", "double", "the most that a scaled row's bound may be"),
        Field("lag", "double", "s from a command to the measured response"),
        Field("period", "double", "s between ticks"),
        Field("enabled", "long", "0 only clips the nominal input"),
        Field("adapts", "long", "whether a motion is observed"),
        Field("weighted", "long", "whether the cost weighs by inverse inertia"),
        Field("limits_rate", "long", "whether torque_rate counts"),
        Field("holds_all", "long", "1 skips no part, to check that skipping changes nothing"),
        Field("rows_held", "long", "by the latest QP"),
        Field("novelty", "double", "0 near the training data, up to 1 far from it"),
        Field("described", "long", "whether the rows are of the latest state"),
        Field("motion", "pdl_motion", "what calls with a time remember"),
    ],
}

"""The shared structs. A `vec` has a lane for each joint, unless it says otherwise."""

from pdl.filtering.kernel.layout import Field, Structs

KINEMATICS: Structs = {
    "pdl_tree": [
        Field("placement", "vec", "x, y and z axes and origin, in the parent's frame", (4, 3)),
        Field("turns", "vec", "1 where the joint turns"),
        Field("slides", "vec", "1 where it slides"),
        Field("ancestor", "lanes", "the joint 1, 2, 4... further up", ("ROUNDS",)),
        Field("leader", "lanes", "the entry of q that each joint follows"),
        Field("ratio", "vec", "of its speed to that entry's"),
        Field("shift", "vec", "where it stands while that is zero"),
        Field("own", "vec", "1 for the joints that q lists"),
        Field("drives", "vec", "each joint's ratio, in its leader's lane", ("BODIES",)),
        Field("moved_by", "vec", "1 for the joints that move each body", ("BODIES",)),
        Field("moves", "vec", "1 for the bodies that each joint moves", ("BODIES",)),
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
        Field("travel", "double", "how much nearer to anything its spheres may get on a path"),
        Field("placed", "long", "whether `points` is of this tick"),
    ],
    "pdl_surface": [
        Field("boxes", "double *", "see barriers/surfaces.py"),
        Field("corners", "double *", "likewise"),
        Field("leaves", "long", "of the tree; 0 if it is empty"),
        Field("is_mesh", "long", "whether its elements are triangles"),
        Field("closed", "long", "whether it has an inside"),
        Field("slope", "double", "by which a second point must rise"),
    ],
    "pdl_obstacle": [
        Field("kind", "long", "PDL_PLANE or the like"),
        Field("slot", "long", "where the context has its state, or -1"),
        Field("state", "double", "centre and velocity", (6,)),
        Field("size", "double", "see barriers/obstacles.py", (3,)),
        Field("depth", "double", "see barriers/obstacles.py"),
        Field("turned", "long", "whether it has axes of its own"),
        Field("axes", "double", "in the world", (3, 3)),
        Field("surface", "pdl_surface", "of a mesh or a point cloud"),
        Field("second", "long", "whether it is the surface's second point that counts"),
        Field("at", "double", "where its centre is in this tick", (3,)),
        Field("level", "double", "of a plane in this tick, along its normal"),
        Field("shrink", "double", "the cone ahead of a ball is no nearer than this share of it"),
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
        Field("room", "double", "no waiting component has less"),
    ],
    "pdl_group": [
        Field("lever", "vec", "no |dh/dq| is more, while the sliding joints are at zero"),
        Field("moved_by", "vec", "1 for joints that move only the cluster, -1 only the other"),
        Field("moved", "vec", "how many of those joints each entry of q moves, by their ratios"),
        Field("cluster", "long", "whose spheres the checks are of"),
        Field("other", "long", "another cluster, or -1 for obstacles"),
        Field("held", "long", "1 if the cluster is of an object that the robot holds"),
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

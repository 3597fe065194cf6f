/* Kinematics of a tree, all joints at once. Each joint turns about, or slides along, its own z.
 * Twists are in world axes, at the world's origin. The last lane stands for the world. */

typedef struct {
    vec3 x, y, z, origin;
} frame;

typedef struct {
    vec3 angular, linear;
} twist;

typedef struct {
    frame at;
    twist axis;     /* of each joint, at unit speed */
    twist velocity; /* of each body */
    twist rate;     /* of that velocity, at ddq = 0 */
    const pdl_tree *tree;
} pose;

/* Joints that mimic another: see dynamics/mimics.py. Their lanes follow those of q. */
#define FOLLOWERS (PDL_BODIES - NQ)

INLINE vec joint_rates(const pdl_tree *tree, vec dq) {
    return FOLLOWERS ? tree->ratio * pick(dq, tree->leader) : dq;
}

INLINE vec joint_positions(const pdl_tree *tree, vec q) {
    return FOLLOWERS ? joint_rates(tree, q) + tree->shift : q;
}

/* Forces on the tree's joints, or a gradient by them, as those of q. */
INLINE vec gather(const pdl_tree *tree, vec values) {
    vec sum = FOLLOWERS ? tree->own * values : values;
    for (int i = NQ; i < PDL_BODIES; i++) sum += tree->drives[i] * values[i];
    return sum;
}

INLINE vec3 turned(const frame *f, vec3 a) {
    return add3(add3(scale3(a.x, f->x), scale3(a.y, f->y)), scale3(a.z, f->z));
}

/* For each body, the sum over the joints that move it. Each round doubles the joints summed. */
INLINE vec3 down_chain(const pdl_tree *tree, vec3 a) {
    for (int round = 0; round < PDL_ROUNDS; round++) a = add3(a, pick3(a, tree->ancestor[round]));
    return a;
}

static void pose_at(const pdl_tree *tree, vec q, vec dq, pose *p) {
    q = joint_positions(tree, q), dq = joint_rates(tree, dq);
    vec sine, cosine;
    sine_cosine(tree->turns * q, &sine, &cosine);
    const vec3 x = load3(tree->placement[0]), y = load3(tree->placement[1]);
    frame f = {.z = load3(tree->placement[2])};
    f.x = add3(scale3(cosine, x), scale3(sine, y));
    f.y = sub3(scale3(cosine, y), scale3(sine, x));
    f.origin = add3(load3(tree->placement[3]), scale3(tree->slides * q, f.z));
    for (int round = 0; round < PDL_ROUNDS; round++) {
        const lanes up = tree->ancestor[round];
        const frame above = {pick3(f.x, up), pick3(f.y, up), pick3(f.z, up), pick3(f.origin, up)};
        const vec3 origin = add3(above.origin, turned(&above, f.origin));
        f = (frame){turned(&above, f.x), turned(&above, f.y), turned(&above, f.z), origin};
    }
    const vec3 angular = scale3(tree->turns, f.z);
    const vec3 linear = add3(cross3(f.origin, angular), scale3(tree->slides, f.z));
    const twist own = {scale3(dq, angular), scale3(dq, linear)};
    const twist v = {down_chain(tree, own.angular), down_chain(tree, own.linear)};
    const vec3 sweep = add3(cross3(v.angular, own.linear), cross3(v.linear, own.angular));
    p->at = f, p->tree = tree;
    p->axis = (twist){angular, linear};
    p->velocity = v;
    p->rate = (twist){down_chain(tree, cross3(v.angular, own.angular)), down_chain(tree, sweep)};
}

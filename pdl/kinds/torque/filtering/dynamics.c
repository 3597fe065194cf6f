/* The learned model's dynamics, by composite rigid bodies. dynamics/model.py is the reference. */

/* About the world's origin: mass, first moment, and the tensor's xx, yy, zz and yz, xz, xy. */
typedef struct {
    vec mass;
    vec3 moment, diagonal, across;
} inertia;

/* mass ddq + bias = motors u, and load = C dq + G. */
typedef struct {
    vec mass[NQ], diagonal, bias, load, gravity;
    vec3 base_force, base_gain; /* the base supplies total(base_force + base_gain ddq) */
} bodies;

/* ddq = drift + inverse (motors u). The bias includes the network's force. */
typedef struct {
    bodies b;
    vec inverse[NQ], drift;
} dynamics;

/* The drive takes fixed + per_load |load|. See dynamics/drive.py. */
typedef struct {
    vec fixed, per_load;
} friction;

INLINE vec3 tensor_times(vec3 diagonal, vec3 across, vec3 a) {
    return (vec3){diagonal.x * a.x + across.z * a.y + across.y * a.z,
                  across.z * a.x + diagonal.y * a.y + across.x * a.z,
                  across.y * a.x + across.x * a.y + diagonal.z * a.z};
}

INLINE inertia in_world(const pdl_model *m, const frame *f) {
    const vec3 diagonal = load3(m->diagonal), across = load3(m->across), o = f->origin;
    const vec3 x = {f->x.x, f->y.x, f->z.x}, y = {f->x.y, f->y.y, f->z.y};
    const vec3 z = {f->x.z, f->y.z, f->z.z}, moment = turned(f, load3(m->moment));
    const vec3 by_x = tensor_times(diagonal, across, x), by_y = tensor_times(diagonal, across, y);
    /* The parallel axis theorem, from the joint's origin o, adds 2 (o.c) 1 - o c' - c o'. */
    const vec3 c = add3(moment, scale3(m->mass / 2, o));
    const vec3 twice = {2 * o.x * c.x, 2 * o.y * c.y, 2 * o.z * c.z};
    return (inertia){
        m->mass,
        add3(moment, scale3(m->mass, o)),
        {dot3(x, by_x) + twice.y + twice.z, dot3(y, by_y) + twice.x + twice.z,
         dot3(z, tensor_times(diagonal, across, z)) + twice.x + twice.y},
        {dot3(z, by_y) - o.y * c.z - o.z * c.y, dot3(z, by_x) - o.x * c.z - o.z * c.x,
         dot3(y, by_x) - o.x * c.y - o.y * c.x},
    };
}

INLINE twist momentum_of(const inertia *i, twist v) {
    return (twist){
        add3(tensor_times(i->diagonal, i->across, v.angular), cross3(i->moment, v.linear)),
        add3(scale3(i->mass, v.linear), cross3(v.angular, i->moment))};
}

INLINE vec power(twist a, twist b) { return dot3(a.angular, b.angular) + dot3(a.linear, b.linear); }

INLINE twist lane_twist(const twist *a, long lane) {
    return (twist){lane3(&a->angular, lane), lane3(&a->linear, lane)};
}

/* For each joint, the sum over the bodies that it moves. `values` holds `count` vectors. */
static __attribute__((noinline)) void up_tree(const pdl_tree *tree, vec *values, int count) {
    for (int k = 0; k < count; k++) {
        const double *each = (const double *)(values + k);
        vec sum = {0};
        for (int i = 0; i < PDL_BODIES; i++) sum += tree->moved_by[i] * each[i];
        values[k] = sum;
    }
}

static friction friction_at(const pdl_model *m, vec dq) {
    const vec sliding = tanhs(dq * (1 / PDL_FRICTION_SPEED));
    const vec motor =
        dq + m->coupling * pick(dq, (lanes)PDL_LANE_NUMBERS + (WIDTH - 1) & (WIDTH - 1));
    const vec shared =
        m->coupled_viscous * motor + m->coupled_coulomb * tanhs(motor * (1 / PDL_FRICTION_SPEED));
    const vec passed_back = pick(m->coupling * shared, (lanes)PDL_LANE_NUMBERS + 1 & (WIDTH - 1));
    const vec own = m->viscous * dq + m->coulomb * sliding + m->offset +
                    m->curved_friction * tanhs(dq * (1 / PDL_CURVE_SPEED));
    return (friction){own + shared + passed_back * m->present, m->load_friction * sliding};
}

static void bodies_at(const pdl_tree *tree, const pdl_model *m, const pose *p, friction drive,
                      bodies *b) {
    union {
        struct {
            inertia i;
            twist force;
        };
        vec all[16];
    } sum = {.i = in_world(m, &p->at)};
    const twist v = p->velocity, held = momentum_of(&sum.i, v),
                pushed = momentum_of(&sum.i, p->rate);
    const vec3 turning = add3(cross3(v.angular, held.angular), cross3(v.linear, held.linear));
    sum.force.angular = add3(pushed.angular, turning);
    sum.force.linear = b->base_force = add3(pushed.linear, cross3(v.angular, held.linear));
    b->base_force.z += PDL_GRAVITY * m->mass;
    up_tree(tree, sum.all, 16);

    const twist per_unit = momentum_of(&sum.i, p->axis);
    const vec3 push = per_unit.linear;
    b->base_gain = (vec3){gather(tree, push.x), gather(tree, push.y), gather(tree, push.z)};
    b->diagonal = power(p->axis, per_unit) + m->rotor;
    for (int i = 0; i < PDL_BODIES; i++) {
        const vec above = tree->moved_by[i] * power(p->axis, lane_twist(&per_unit, i));
        const vec below = tree->moves[i] * power(per_unit, lane_twist(&p->axis, i));
        const vec row = where((lanes)PDL_LANE_NUMBERS == i, b->diagonal, above + below);
        if (i < NQ)
            b->mass[i] = gather(tree, row);
        else
            b->mass[tree->leader[i]] += tree->ratio[i] * gather(tree, row);
    }
    if (FOLLOWERS) {
        b->diagonal = every(0);
        for (int i = 0; i < NQ; i++) b->diagonal += unit(i) * b->mass[i];
    }
    b->gravity = PDL_GRAVITY * b->base_gain.z;
    b->load = gather(tree, power(p->axis, sum.force)) + b->gravity;
    b->bias = b->load + drive.fixed + drive.per_load * roots(b->load * b->load + PDL_LOAD_ROUNDING);
}

/* `p` is left holding the pose. `trust` is how much of the network's force counts. */
static void dynamics_at(const pdl_tick_state *s, const pdl_model *m, vec q, vec dq, double trust,
                        pose *p, dynamics *d) {
    pose_at(&s->tree, q, dq, p);
    bodies_at(&s->tree, m, p, friction_at(m, dq), &d->b);
    for (int i = 0; i < NQ; i++) d->inverse[i] = d->b.mass[i];
    invert(d->inverse);
    if (s->force_network && trust > 0) {
        double in[PDL_NX], force[NQ];
        for (int i = 0; i < NQ; i++) in[i] = q[i], in[NQ + i] = dq[i];
        pdl_network(s->force_network, in, PDL_NX, NQ, force);
        for (int i = 0; i < NQ; i++) d->b.bias -= trust * force[i] * unit(i);
    }
    d->drift = -times(d->inverse, d->b.bias);
}

INLINE vec acceleration(const pdl_model *m, const dynamics *d, vec u) {
    return d->drift + times(d->inverse, m->motors * u);
}

/* The squared half-axes of the calibrated error in torque: see estimators/allowance.py. */
INLINE vec squared_axes(const pdl_model *m, vec dq, vec load) {
    const vec3 parts = {m->torque_error[0], m->torque_error[1] * dq, m->torque_error[2] * load};
    return dot3(parts, parts);
}

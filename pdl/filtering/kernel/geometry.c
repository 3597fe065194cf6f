/* Distances from a cluster of spheres to an obstacle, or to one sphere of another cluster.
 * barriers/obstacles.py and barriers/bodies.py are the reference. */

/* m by which a distance may read low where it is all but zero. */
#define ROUND_OFF (4 * PDL_TOUCHING)

typedef struct {
    vec value;
    vec3 normal;
    vec curvature;
} distance;

/* A cluster's centres in the world. The acceleration is that at ddq = 0. */
typedef struct {
    vec3 position, velocity, acceleration;
} points;

/* Each lane's h, dh/dt, and d2h/dt2 at ddq = 0. `gradient` gives the rest. */
typedef struct {
    vec h, slope, drift;
    vec3 normal;
} measures;

/* How a moving obstacle is seen: see barriers/base.py. A `dodge` of zero is none. */
typedef struct {
    const double *context;
    double seconds, dodge;
    int together; /* whether all spheres leave a ball's way by its `escape` */
    /* If `bounded`, a surface may be overlooked where h stays above `within` for `closing` s. */
    int bounded;
    double within, closing;
} outlook;

static void place(const pdl_cluster *c, const pose *p, points *at) {
    const long body = c->lane;
    const frame f = {lane3(&p->at.x, body), lane3(&p->at.y, body), lane3(&p->at.z, body)};
    const vec3 position = add3(lane3(&p->at.origin, body), turned(&f, load3(c->centers)));
    const vec3 spin = lane3(&p->velocity.angular, body);
    const vec3 velocity = add3(lane3(&p->velocity.linear, body), cross3(spin, position));
    const vec3 swing =
        add3(cross3(lane3(&p->rate.angular, body), position), cross3(spin, velocity));
    *at = (points){position, velocity, add3(lane3(&p->rate.linear, body), swing)};
}

INLINE distance either(lanes chosen, distance a, distance b) {
    return (distance){where(chosen, a.value, b.value), where3(chosen, a.normal, b.normal),
                      where(chosen, a.curvature, b.curvature)};
}

INLINE distance length_of(vec3 offset, vec3 velocity) {
    const vec square = dot3(offset, offset), size = roots(square), inverse = 1 / size;
    const vec3 normal = scale3(inverse, offset);
    const vec along = dot3(normal, velocity);
    const distance apart = {size, normal, (dot3(velocity, velocity) - along * along) * inverse};
    const distance upward = {offset.z, {.z = every(1)}};
    return either(square <= PDL_TOUCHING * PDL_TOUCHING, upward, apart);
}

static distance inside_ball(double radius, vec3 offset, vec3 velocity) {
    const double core = radius / 2;
    const vec s = dot3(offset, offset) / (core * core), slope = (3 - s) / (2 * core);
    const vec along = dot3(offset, velocity);
    const vec bend = slope * dot3(velocity, velocity) - along * along / (core * core * core);
    const distance rounded = {core * (3 + 6 * s - s * s) / 8, scale3(slope, offset), bend};
    const distance r = either(s > 1, length_of(offset, velocity), rounded);
    return (distance){radius - r.value, scale3(every(-1), r.normal), -r.curvature};
}

static distance outside_box(const double *half, vec3 offset, vec3 velocity) {
    const vec zero = {0};
    const vec3 side = {signs(offset.x + 0.0), signs(offset.y + 0.0), signs(offset.z + 0.0)};
    const vec3 beyond =
        sub3((vec3){sizes(offset.x), sizes(offset.y), sizes(offset.z)}, every3(half));
    const vec3 out = {side.x * positive(beyond.x), side.y * positive(beyond.y),
                      side.z * positive(beyond.z)};
    const vec3 felt = {where(beyond.x > 0, velocity.x, zero), where(beyond.y > 0, velocity.y, zero),
                       where(beyond.z > 0, velocity.z, zero)};
    distance face = {beyond.x, {.x = side.x}};
    face = either(beyond.y > face.value, (distance){beyond.y, {.y = side.y}}, face);
    face = either(beyond.z > face.value, (distance){beyond.z, {.z = side.z}}, face);
    return either(face.value > PDL_TOUCHING, length_of(out, felt), face);
}

INLINE vec3 flat(vec3 a) { return (vec3){a.x, a.y}; }

static distance outside_cylinder(const double *size, vec3 offset, vec3 velocity) {
    const lanes on_axis = dot3(flat(offset), flat(offset)) <= PDL_TOUCHING * PDL_TOUCHING;
    const vec3 across = where3(on_axis, (vec3){every(2 * PDL_TOUCHING)}, flat(offset));
    distance side = length_of(across, flat(velocity));
    side.value -= size[0], side.curvature = where(on_axis, every(0), side.curvature);
    const distance end = {sizes(offset.z) - size[2], {.z = signs(offset.z + 0.0)}};
    const vec3 corner = add3(scale3(side.value, side.normal), scale3(end.value, end.normal));
    vec3 in_plane = scale3(dot3(side.normal, velocity), side.normal);
    in_plane.z = velocity.z;
    distance rim = length_of(corner, in_plane);
    rim.curvature += dot3(rim.normal, side.normal) * side.curvature;
    const lanes beyond_both = (side.value > PDL_TOUCHING) & (end.value > PDL_TOUCHING);
    return either(beyond_both, rim, either(end.value > side.value, end, side));
}

/* Only the lanes that are `used` are searched for, and each no further than its `reach`. */
static distance outside_surface(const pdl_obstacle *o, vec3 offset, vec reach, lanes used) {
    distance d = {every(PDL_NOTHING), {.z = every(1)}};
    for (int lane = 0; lane < WIDTH; lane++) {
        if (!used[lane]) continue;
        const xyz p = {offset.x[lane], offset.y[lane], offset.z[lane]};
        const contact c = surface_contact(&o->surface, p, reach[lane] + o->depth, o->second);
        d.value[lane] = c.value;
        d.normal.x[lane] = c.normal.x, d.normal.y[lane] = c.normal.y, d.normal.z[lane] = c.normal.z;
    }
    d.value -= o->depth;
    return d;
}

/* See barriers/speed.py. */
static distance below_speed(const pdl_obstacle *o, vec3 velocity) {
    const int fixed = o->size[0] != 0 || o->size[1] != 0 || o->size[2] != 0;
    const vec3 along = fixed ? every3(o->size) : length_of(velocity, velocity).normal;
    return (distance){o->depth - dot3(along, velocity), scale3(every(-1), along)};
}

/* Points beside the line that a ball moves along: see barriers/dodging.py. */
typedef struct {
    vec3 way, outward;
    vec along, apart;
} beside;

INLINE beside beside_path(const double *own, double speed, vec3 offset) {
    const vec3 way = scale3(every(1 / speed), every3(own));
    const vec along = dot3(offset, way);
    const vec3 aside = sub3(offset, scale3(along, way));
    const vec apart = highs(every(PDL_TOUCHING), roots(dot3(aside, aside)));
    return (beside){way, scale3(1 / apart, aside), along, apart};
}

/* From the centre of a ball that moves faster than the dodge, or from the cone ahead of it. */
static distance swept_ball(const pdl_obstacle *o, outlook seen, const double *own, double speed,
                           vec3 offset, vec3 velocity) {
    const double sine = seen.dodge / speed, cosine = sqrt(1 - sine * sine);
    beside p = beside_path(own, speed, offset);
    if (seen.together && o->in_way)
        p.outward = where3(p.along > o->size[0] + PDL_LAST_CROSSING, every3(o->escape), p.outward);
    const vec3 normal = add3(scale3(every(cosine), p.outward), scale3(every(sine), p.way));
    const distance cone = {cosine * p.apart + sine * p.along, normal};
    return either(cosine * p.along > sine * p.apart, cone, length_of(offset, velocity));
}

/* An obstacle's centre, and then its velocity. */
INLINE const double *state_of(const pdl_obstacle *o, const double *context) {
    return o->slot < 0 ? o->state : context + o->slot;
}

INLINE double size_of(const double *a) { return sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2]); }

INLINE double speed_of(const pdl_obstacle *o, const double *context) {
    return o->slot < 0 ? 0 : size_of(context + o->slot + 3);
}

INLINE int is_ball(const pdl_obstacle *o) {
    return o->kind == PDL_BALL_OUTSIDE || o->kind == PDL_BALL_PATH;
}

INLINE int is_cone(const pdl_obstacle *o, outlook seen, double speed) {
    return o->kind == PDL_BALL_PATH && seen.dodge > 0 && speed > seen.dodge;
}

INLINE vec3 center_of(const double *state, outlook seen) {
    return add3(every3(state), scale3(every(seen.seconds), every3(state + 3)));
}

INLINE void measure(distance d, vec reach, vec3 velocity, vec3 acceleration, measures *m) {
    *m = (measures){d.value - reach, dot3(d.normal, velocity),
                    d.curvature + dot3(d.normal, acceleration), d.normal};
}

INLINE vec3 in_own_axes(const pdl_obstacle *o, vec3 a) {
    return (vec3){dot3(every3(o->axes[0]), a), dot3(every3(o->axes[1]), a),
                  dot3(every3(o->axes[2]), a)};
}

/* Of the shapes that may be turned. */
static distance from_solid(const pdl_obstacle *o, const pdl_check *c, outlook seen, vec3 offset,
                           vec3 velocity) {
    if (o->turned) offset = in_own_axes(o, offset), velocity = in_own_axes(o, velocity);
    distance d;
    if (o->kind == PDL_BOX_OUTSIDE) {
        d = outside_box(o->size, offset, velocity);
    } else if (o->kind == PDL_CYLINDER_OUTSIDE) {
        d = outside_cylinder(o->size, offset, velocity);
    } else if (o->kind == PDL_TUBE_INSIDE) {
        d = inside_ball(o->size[0], flat(offset), flat(velocity));
    } else {
        const vec reach = c->reach + seen.within + seen.closing * roots(dot3(velocity, velocity));
        d = outside_surface(o, offset, seen.bounded ? reach : every(INFINITY), c->used);
    }
    if (!o->turned) return d;
    const frame axes = {every3(o->axes[0]), every3(o->axes[1]), every3(o->axes[2])};
    return (distance){d.value, turned(&axes, d.normal), d.curvature};
}

static void from_obstacle(const pdl_obstacle *o, const pdl_check *c, outlook seen, const points *at,
                          measures *m) {
    const double *state = state_of(o, seen.context), speed = speed_of(o, seen.context);
    const vec3 offset = sub3(at->position, center_of(state, seen));
    const vec3 velocity = sub3(at->velocity, every3(state + 3));
    distance d;
    if (o->kind == PDL_PLANE) {
        d = (distance){dot3(offset, every3(o->size)) - o->depth, every3(o->size)};
    } else if (is_ball(o)) {
        d = is_cone(o, seen, speed) ? swept_ball(o, seen, state + 3, speed, offset, velocity)
                                    : length_of(offset, velocity);
        d.value -= o->size[0];
    } else if (o->kind == PDL_BALL_INSIDE) {
        d = inside_ball(o->size[0], offset, velocity);
    } else if (o->kind == PDL_SPEED) {
        d = below_speed(o, velocity);
    } else {
        d = from_solid(o, c, seen, offset, velocity);
    }
    measure(d, c->reach, velocity, at->acceleration, m);
}

INLINE int is_on_speed(const pdl_geometry *g, const pdl_check *c) {
    return c->obstacle >= 0 && g->obstacles[c->obstacle].kind == PDL_SPEED;
}

INLINE int is_on_surface(const pdl_geometry *g, const pdl_check *c) {
    return c->obstacle >= 0 && g->obstacles[c->obstacle].kind == PDL_SURFACE;
}

/* The largest of some lanes' vectors. */
INLINE double largest_size(vec3 a) { return sqrt(most(dot3(a, a))); }

static void from_sphere(const points *other, long lane, const points *at, vec reach, measures *m) {
    const vec3 velocity = sub3(at->velocity, lane3(&other->velocity, lane));
    const distance d = length_of(sub3(at->position, lane3(&other->position, lane)), velocity);
    measure(d, reach, velocity, sub3(at->acceleration, lane3(&other->acceleration, lane)), m);
}

/* `other` is the group's other cluster, if it has one. */
INLINE void measure_check(const pdl_geometry *g, const pdl_check *c, outlook seen, const points *at,
                          const points *other, measures *m) {
    if (c->obstacle < 0)
        from_sphere(other, c->sphere, at, c->reach, m);
    else
        from_obstacle(g->obstacles + c->obstacle, c, seen, at, m);
}

/* dh/dq of one lane: what a unit force along its normal does to each joint between the two. */
INLINE vec gradient(const pdl_group *group, const pose *p, const points *at, const measures *m,
                    int lane) {
    const vec3 normal = lane3(&m->normal, lane),
               moment = cross3(lane3(&at->position, lane), normal);
    const vec on_joints = dot3(p->axis.linear, normal) + dot3(p->axis.angular, moment);
    return gather(p->tree, group->moved_by * on_joints);
}

/* Where the centre of the sphere that holds a whole cluster is. */
INLINE void middle_of(const pdl_cluster *c, const pose *p, double *middle) {
    const vec *f = &p->at.x.x;
    for (int k = 0; k < 3; k++)
        middle[k] = f[9 + k][c->lane] + f[k][c->lane] * c->middle[0] +
                    f[3 + k][c->lane] * c->middle[1] + f[6 + k][c->lane] * c->middle[2];
}

INLINE double separation(const double *a, const double *b) {
    const double offset[] = {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
    return size_of(offset);
}

/* Note where an obstacle is, for `at_least`. Returns its speed. */
INLINE double locate(pdl_obstacle *o, outlook seen) {
    const double *state = state_of(o, seen.context), speed = speed_of(o, seen.context);
    for (int k = 0; k < 3; k++) o->at[k] = state[k] + seen.seconds * state[3 + k];
    o->level = o->depth + o->at[0] * o->size[0] + o->at[1] * o->size[1] + o->at[2] * o->size[2];
    o->shrink = is_cone(o, seen, speed) ? seen.dodge / speed : 1;
    return speed;
}

/* No more than the distance from a point to an obstacle, and quick to find. */
INLINE double at_least(const pdl_obstacle *o, double x, double y, double z) {
    if (o->kind == PDL_PLANE) return x * o->size[0] + y * o->size[1] + z * o->size[2] - o->level;
    const double offset[] = {x - o->at[0], y - o->at[1], z - o->at[2]};
    if (is_ball(o)) return o->shrink * size_of(offset) - o->size[0];
    if (o->kind == PDL_BALL_INSIDE) return o->size[0] - larger(size_of(offset), o->size[0] / 2);
    if (o->kind == PDL_SPEED) return -INFINITY;
    xyz p = {offset[0], offset[1], offset[2]};
    const xyz *axes = (const xyz *)o->axes;
    if (o->turned) p = (xyz){inner(axes[0], p), inner(axes[1], p), inner(axes[2], p)};
    if (o->kind == PDL_BOX_OUTSIDE)
        return larger(larger(fabs(p.x) - o->size[0], fabs(p.y) - o->size[1]),
                      fabs(p.z) - o->size[2]);
    if (o->kind == PDL_SURFACE)
        return surface_contact(&o->surface, p, INFINITY, 0).value - o->depth;
    const double across = sqrt(p.x * p.x + p.y * p.y);
    if (o->kind == PDL_TUBE_INSIDE) return o->size[0] - larger(across, o->size[0] / 2);
    return larger(across - o->size[0], fabs(p.z) - o->size[2]);
}

/* No more than any h of a check, given where the middles of its group's clusters are. */
INLINE double check_at_least(const pdl_geometry *g, const pdl_group *group, const pdl_check *c) {
    const pdl_cluster *own = g->clusters + group->cluster;
    const double radius = own->radius + ROUND_OFF;
    if (c->obstacle >= 0)
        return at_least(g->obstacles + c->obstacle, own->at[0], own->at[1], own->at[2]) - radius;
    const pdl_cluster *other = g->clusters + group->other;
    return separation(own->at, other->at) - other->radius - radius;
}

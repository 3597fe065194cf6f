/* Give the QP only the components that could bind, and so the same answer as with all of them.
 *
 * A component's room is the least by which its rows are met at ddq = 0, before any allowance. Its
 * need bounds what a given ddq and the allowances can take from that: the sum over the joints of a
 * lever, which no dh/dq exceeds in any pose, times the demand on the joint. A component with more
 * room than need meets its rows. The QP is solved with the others, which gives a new ddq, until no
 * component is added. A whole check is passed over while the sphere round its cluster is too far
 * off to lack room. */

/* m/s^2 or rad/s^2 of room below which components are held from the start. It saves rounds. */
#define FIRST_NEED 4.0
/* The room of a check that has not been measured in this tick. */
#define UNSEEN (-INFINITY)

typedef struct {
    const setting *t;
    pose poses[POINTS];
    int posed;        /* how many of them are known */
    vec allowed;      /* the allowances of a row are at most |jacobian| times this */
    double margin;    /* the most that any row adds besides */
    double clearance; /* the most that braking keeps from any barrier */
    double slid;      /* m by which sliding joints can lengthen a lever */
    double spin;      /* the sum of the joints' speeds */
    double fastest;   /* of the obstacles */
} sieve;

INLINE outlook outlook_at(const setting *t, int point) {
    const double *context = t->s->in + PDL_NX;
    if (!PDL_BRAKING) return (outlook){context};
    return (outlook){context, t->s->lag + path_seconds(t, point), PDL_DODGE_SPEED, t->together};
}

/* The room of position components. It is below zero wherever h is, here or on the way to a stop. */
INLINE vec room_of(const sieve *v, const measures *path) {
    const setting *t = v->t;
    if (!PDL_BRAKING) {
        const double alpha = t->s->alpha, alpha_e = t->s->alpha_e;
        const vec moving = path->drift + (alpha + alpha_e) * path->slope;
        const vec ahead = lows(every(0), alpha * path->slope);
        return lows(moving, ahead) + alpha * alpha_e * path->h - v->margin;
    }
    const double gain = t->gain, step = t->path.reach / PDL_SEGMENTS;
    vec lowest = path[END].h;
    for (int k = 0; k < END; k++)
        lowest = lows(lowest, path[k].h - step * positive(-path[k].slope));
    const vec here = path->drift + gain * (2 * path->slope + gain * (path->h - v->clearance));
    const vec later =
        lows(path[END].slope + gain * (path[END].h - v->clearance), gain * (lowest - v->clearance));
    return lows(here, later * (1 / t->path.reach)) - v->margin;
}

/* The room of components on speed, which have h = `at_rest` while the robot is still. */
INLINE vec speed_room(const sieve *v, const measures *here, vec at_rest) {
    const setting *t = v->t;
    const vec others = lows(every(0), here->drift) - v->margin;
    if (!PDL_BRAKING) return t->s->alpha * here->h + others;
    const vec kept = v->clearance * t->s->alpha + PDL_SPEED_STANDOFF * positive(at_rest);
    return t->gain * (here->h - kept) + others;
}

/* Components have that much room if they are further off than this at places that lie `share` of
 * the path apart, and their speed and their acceleration at ddq = 0 are no more than these. */
INLINE double far_from(const sieve *v, double speed, double bend, double room, double share) {
    const setting *t = v->t;
    const double alpha = PDL_BRAKING ? t->gain : t->s->alpha;
    const double alpha_e = PDL_BRAKING ? t->gain : t->s->alpha_e;
    const double here =
        (room + v->margin + bend + (alpha + alpha_e) * speed) * (1 / (alpha * alpha_e));
    if (!PDL_BRAKING) return here;
    const double later =
        speed * share * t->path.reach + (speed + (room + v->margin) * t->path.reach) * (1 / alpha);
    return v->clearance + larger(here, later);
}

/* The same, from their distance at the start of the path alone. */
INLINE double far_enough(const sieve *v, double speed, double room) {
    const double bend = speed * (2 * v->spin + v->t->s->geometry.tightest_curve * speed);
    return far_from(v, speed, bend, room, 1);
}

/* A cluster's points along the path. */
static const points *placed(sieve *v, long index) {
    const setting *t = v->t;
    pdl_cluster *c = t->s->geometry.clusters + index;
    points *at = (points *)c->points;
    if (c->placed) return at;
    for (; v->posed < POINTS; v->posed++)
        pose_at(&t->s->tree, t->x.q + path_seconds(t, v->posed) * t->x.dq, t->x.dq,
                v->poses + v->posed);
    for (int k = 0; k < POINTS; k++) place(c, v->poses + k, at + k);
    c->placed = 1;
    return at;
}

/* The lanes that have `need` of room from a surface, as no point of it is near their path. Such a
 * search ends far sooner than one for the nearest point, however far off that is. */
static lanes clear_of_surface(const sieve *v, const pdl_check *c, const points *at, double need) {
    const setting *t = v->t;
    const pdl_geometry *g = &t->s->geometry;
    double speed = 0;
    for (int k = 0; k < POINTS; k++) speed = larger(speed, largest_size(at[k].velocity));
    speed += speed_of(g->obstacles + c->obstacle, t->s->in + PDL_NX);
    const double bend = largest_size(at->acceleration);
    const double far = far_from(v, speed, bend, need, 1.0 / PDL_SEGMENTS);
    lanes clear = c->used;
    for (int k = 0; k < POINTS; k++) {
        outlook seen = outlook_at(t, k);
        measures m;
        seen.bounded = 1, seen.within = far;
        measure_check(g, c, seen, at + k, at + k, &m);
        clear &= m.h >= far;
    }
    return clear;
}

/* Hold the components of one check that have less room than `need`, unless they are held
 * already. */
static void sift_check(sieve *v, const pdl_group *group, pdl_check *c, double need) {
    const pdl_geometry *g = &v->t->s->geometry;
    const points *at = placed(v, group->cluster);
    const points *other = group->other < 0 ? at : placed(v, group->other);
    if (c->room == UNSEEN) c->waiting = c->used;
    pdl_check rest;
    const pdl_check *measured = c;
    lanes clear = {0};
    if (is_on_surface(g, c)) {
        rest = *c, rest.used = c->waiting, measured = &rest;
        rest.used &= ~(clear = clear_of_surface(v, &rest, at, need));
    }
    measures path[POINTS];
    for (int k = 0; k < POINTS; k++)
        measure_check(g, measured, outlook_at(v->t, k), at + k, other + k, path + k);
    const double at_rest = is_on_speed(g, c) ? g->obstacles[c->obstacle].depth : 0;
    vec room = is_on_speed(g, c) ? speed_room(v, path, every(at_rest)) : room_of(v, path);
    room = where(clear, every(need), room);
    const lanes wanted = c->waiting & ~(room >= need); /* so is a NaN */
    c->waiting &= ~wanted;
    c->room = least(where(c->waiting, room, every(INFINITY)));
    if (total(where(wanted, every(1), every(0))) == 0) return;
    const int moving =
        c->obstacle >= 0 && speed_of(g->obstacles + c->obstacle, v->t->s->in + PDL_NX) > 0;
    for (int lane = 0; lane < WIDTH; lane++) {
        if (!wanted[lane]) continue;
        component p = {.drift = path->drift[lane], .at_rest = at_rest, .moving = moving};
        p.place = PDL_NGENERATED + (g->joint_check_count + (c - g->checks)) * WIDTH + lane;
        for (int k = 0; k < POINTS; k++) {
            p.h[k] = path[k].h[lane], p.slope[k] = path[k].slope[lane];
            p.jacobian[k] = gradient(group, v->poses + k, at + k, path + k, lane);
        }
        hold(v->t, c->row, &p);
    }
}

INLINE void measure_joints(const setting *t, const pdl_joint_check *c, measures *path) {
    for (int k = 0; k < POINTS; k++) {
        const vec value = c->degree == 1 ? t->x.dq : t->x.q + path_seconds(t, k) * t->x.dq;
        path[k].h = c->sign * value + c->offset;
        path[k].slope = c->sign * t->x.dq, path[k].drift = every(0);
    }
}

/* A joint's rows have one lever each, so only an acceleration towards the limit counts. */
static void sift_joints(const sieve *v, pdl_joint_check *c, vec need) {
    const lanes wanted = c->waiting & ~(c->room >= need);
    if (total(where(wanted, every(1), every(0))) == 0) return;
    measures path[POINTS];
    measure_joints(v->t, c, path);
    c->waiting &= ~wanted;
    for (int joint = 0; joint < NQ; joint++) {
        if (!wanted[joint]) continue;
        component p = {.at_rest = c->offset[joint]};
        p.place = PDL_NGENERATED + (c - v->t->s->geometry.joint_checks) * WIDTH + joint;
        for (int k = 0; k < POINTS; k++) {
            p.h[k] = path[k].h[joint], p.slope[k] = path[k].slope[joint];
            p.jacobian[k] = c->sign * unit(joint);
        }
        hold(v->t, c->rows[joint], &p);
    }
}

/* Hold every component that this acceleration could bring to bind, or that has less room than
 * `floor`.
 */
static void sift(sieve *v, vec ddq, double floor) {
    const setting *t = v->t;
    const pdl_geometry *g = &t->s->geometry;
    const vec demand = sizes(ddq) + v->allowed, speeds = sizes(t->x.dq);
    /* The end of a stopping path also moves as the speeds change. */
    const double lengthening =
        PDL_BRAKING ? dot(sizes(t->path.gradient), demand) / t->path.reach : 0;
    const vec extra = v->allowed + lengthening * speeds + floor;
    for (pdl_joint_check *c = g->joint_checks; c < g->joint_checks + g->joint_check_count; c++)
        sift_joints(v, c, positive(-c->sign * ddq) + extra);

    const double shared = floor + v->slid * total(sizes(joint_rates(&t->s->tree, demand)));
    for (pdl_group *group = g->groups; group < g->groups + g->group_count; group++) {
        const double need = dot(group->lever, demand) + lengthening * group->speed + shared;
        const double far = far_enough(v, group->speed, need);
        if (group->distance >= far) continue;
        for (pdl_check *c = g->checks + group->first; c < g->checks + group->end; c++)
            if (!(c->distance >= far || c->room >= need)) sift_check(v, group, c, need);
    }
}

static vec most_allowed(const setting *t) {
    const pdl_motion *m = &t->s->motion;
    vec squares = {0}, spread = {0};
    for (int i = 0; i < NQ; i++)
        squares += t->d->inverse[i] * t->d->inverse[i] * t->squared_axes[i];
    if (!t->adapting) return roots(squares);
    for (int i = 0; i < NQ; i++) spread += sizes(t->d->inverse[i]) * sqrt(m->spread[i][i]);
    const vec unexplained = sizes(times(t->d->inverse, m->estimate)) + PDL_SURPRISE_FACTOR * spread;
    return roots(squares) + lead(t, 2) * unexplained;
}

static void begin_joints(const sieve *v, pdl_joint_check *c) {
    measures path[POINTS];
    measure_joints(v->t, c, path);
    c->waiting = c->used;
    c->room = c->degree == 2 ? room_of(v, path) : speed_room(v, path, c->offset);
}

static void begin_group(const sieve *v, pdl_group *group) {
    const pdl_geometry *g = &v->t->s->geometry;
    double nearest = INFINITY, distance = 0;
    for (pdl_check *first = g->checks + group->first, *c = first; c < g->checks + group->end; c++) {
        /* A group's spheres share one bound, and so do a surface's first and second points. */
        const long last = c > first ? c[-1].obstacle : -2;
        const int second = c->obstacle >= 0 && g->obstacles[c->obstacle].second;
        if (last != c->obstacle - second) distance = check_at_least(g, group, c);
        c->distance = distance, c->room = UNSEEN;
        nearest = smaller(nearest, distance);
    }
    group->distance = nearest;
    group->speed = dot(group->lever, sizes(v->t->x.dq)) + v->slid * v->spin + v->fastest;
}

/* The first of the sieve's poses is already that of the setting's state. */
static void begin_sieve(sieve *v, const setting *t) {
    const pdl_tick_state *s = t->s;
    const pdl_geometry *g = &s->geometry;
    const double caution = s->novelty * s->most_caution;
    v->t = t, v->posed = 1, v->allowed = most_allowed(t);
    v->margin = s->most_margin + s->most_residual + (PDL_BRAKING ? 0 : caution);
    v->clearance = s->most_standoff + caution / (s->alpha * s->alpha);
    const vec q = joint_positions(&s->tree, t->x.q), speeds = sizes(joint_rates(&s->tree, t->x.dq));
    v->slid = 2 * dot(s->tree.slides, sizes(q) + t->path.reach * speeds);
    v->spin = total(speeds), v->fastest = 0;
    for (long k = 0; k < g->obstacle_count; k++)
        v->fastest = larger(v->fastest, locate(g->obstacles + k, outlook_at(t, 0)));
    for (pdl_cluster *c = g->clusters; c < g->clusters + g->cluster_count; c++) {
        c->placed = 0;
        middle_of(c, v->poses, c->at);
    }
    for (long k = 0; k < g->joint_check_count; k++) begin_joints(v, g->joint_checks + k);
    for (long k = 0; k < g->group_count; k++) begin_group(v, g->groups + k);
}

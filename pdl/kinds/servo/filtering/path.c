/* The conditions that keep every component of every barrier along the path z + s v.
 * conditions.py is the reference. A component that no velocity in the box can break is skipped. */

#define SAMPLES PDL_POINTS

/* One component at the start of each stretch. A barrier on speed has only the first. */
typedef struct {
    double h[SAMPLES], slope[SAMPLES], drift;
    vec jacobian[SAMPLES];
} component;

typedef struct {
    const pdl_tick_state *s;
    problem *qp;
    vec about, offset, growing;
    double horizon, lowest;
    const double *waiting; /* for each row of h, or else the same for all */
    double waiting_everywhere;
    double end[SAMPLES], share[SAMPLES]; /* of the horizon: where a stretch ends, and its length */
    vec q[SAMPLES], lead[SAMPLES], reach[SAMPLES];
    vec doubt[SAMPLES]; /* the most that the margin and the choice of v can move each joint by */
    vec speed_doubt;    /* likewise for its speed */
    double obstacle_travel; /* the most that any moves along the path */
} path;

INLINE double norm(vec value) { return sqrt(dot(value, value)); }

static void hold_speed(path *p, long row, double h, double drift, vec jacobian) {
    const double in_motion = norm(jacobian * p->growing) / PDL_SERVO_ERROR_SECONDS;
    const double catching_up = p->s->catching_up * fabs(dot(jacobian, p->offset));
    const double exact = dot(jacobian, p->about) - (h + drift * p->s->period - p->s->margins[row]);
    const double tightest = larger(exact, PDL_SERVO_LEAST_SPEED_SHARE * exact);
    add_row(p->qp, jacobian, smaller(exact + in_motion + catching_up, tightest), 0);
    p->qp->probe += 0 * exact;
}

static void hold_position(path *p, long row, long held, const component *at) {
    const long waits_as = row + held * p->s->row_count;
    const double margin = p->s->margins[row];
    const double excused = p->waiting ? p->waiting[waits_as] : p->waiting_everywhere;
    const double past = between(-at->h[0], 0, excused);
    double inside = 0, owed = 0;
    for (int k = 0; k < SAMPLES; k++) {
        const vec jacobian = at->jacobian[k];
        const double moved = dot(jacobian, p->offset);
        const double at_rest = larger(norm(jacobian * p->s->response.error_at_rest), -moved);
        const double in_motion = norm(jacobian * p->growing);
        double spare = at->h[k] - margin - in_motion - at_rest;
        if (k == 0) {
            const int began_past = excused > at_rest + PDL_SERVO_WAITING_SLACK;
            inside = larger(-spare, 0);
            owed = larger(inside - excused - began_past * in_motion, 0);
            p->s->depths[waits_as] = larger(p->s->depths[waits_as], margin + at_rest - at->h[0]);
        }
        p->lowest = smaller(p->lowest, at->h[k] + smaller(moved, 0) + past);
        const double fastest = PDL_SERVO_RECOVERY_SPEED * norm(jacobian);
        const double leaving = smaller(owed / PDL_SERVO_RECOVERY_SECONDS, fastest);
        spare += larger(inside - leaving * p->end[k] * p->horizon, 0);
        spare += (at->slope[k] - dot(jacobian, p->about)) * p->share[k] * p->horizon;
        add_row(p->qp, jacobian * p->reach[k], dot(jacobian, p->lead[k] * p->about) - spare, 0);
    }
}

/* A check on the speed of a cluster's points. */
static void hold_point_speeds(path *p, const pdl_group *group, const pdl_check *c, const pose *now,
                              vec lever) {
    const pdl_tick_state *s = p->s;
    const points *at = (const points *)s->geometry.clusters[group->cluster].points;
    measures m;
    measure_check(&s->geometry, c, (outlook){s->in + PDL_NX}, at, at, &m);
    const double needed = s->margins[c->row] + dot(lever, p->speed_doubt);
    const lanes near = c->used & ~(m.h + m.drift * s->period >= needed);
    for (int lane = 0; lane < WIDTH; lane++)
        if (near[lane])
            hold_speed(p, c->row, m.h[lane], m.drift[lane], gradient(group, now, at, &m, lane));
}

static void hold_group(path *p, const pdl_group *group, const pose *poses) {
    const pdl_tick_state *s = p->s;
    const pdl_geometry *g = &s->geometry;
    const points *at = (const points *)g->clusters[group->cluster].points;
    const points *other = group->other < 0 ? at : (const points *)g->clusters[group->other].points;
    double doubt[SAMPLES], far = 0;
    vec lever[SAMPLES];
    for (int k = 0; k < SAMPLES; k++) {
        const double slid = dot(s->tree.slides, sizes(joint_positions(&s->tree, p->q[k])));
        lever[k] = group->lever + slid * group->moved;
        doubt[k] = dot(lever[k], p->doubt[k]);
        far = larger(far, doubt[k]);
    }
    far += g->clusters[group->cluster].travel;
    far += group->other < 0 ? p->obstacle_travel : g->clusters[group->other].travel;
    for (const pdl_check *c = g->checks + group->first; c < g->checks + group->end; c++) {
        if (is_on_speed(g, c)) {
            hold_point_speeds(p, group, c, poses, lever[0]);
            continue;
        }
        if (!is_on_surface(g, c) && check_at_least(g, group, c) >= far + s->margins[c->row])
            continue;
        measures m[SAMPLES];
        lanes near = {0};
        for (int k = 0; k < SAMPLES; k++) {
            outlook seen = {s->in + PDL_NX, s->lag + p->horizon * k / SAMPLES, .bounded = 1};
            seen.within = s->margins[c->row] + doubt[k], seen.closing = p->share[k] * p->horizon;
            measure_check(g, c, seen, at + k, other + k, m + k);
            const vec closing = lows(every(0), m[k].slope) * (p->share[k] * p->horizon);
            near |= ~(m[k].h + closing >= s->margins[c->row] + doubt[k]);
        }
        near &= c->used;
        for (int lane = 0; lane < WIDTH; lane++) {
            if (!near[lane]) continue;
            component one;
            for (int k = 0; k < SAMPLES; k++) {
                one.h[k] = m[k].h[lane], one.slope[k] = m[k].slope[lane];
                one.jacobian[k] = gradient(group, poses + k, at + k, m + k, lane);
            }
            hold_position(p, c->row, group->held, &one);
        }
    }
}

static void hold_joints(path *p, const pdl_joint_check *c) {
    for (int joint = 0; joint < NQ; joint++) {
        if (!c->used[joint]) continue;
        const long row = c->rows[joint];
        const double slope = c->sign * p->about[joint];
        if (c->degree == 1) {
            hold_speed(p, row, slope + c->offset[joint], 0, c->sign * unit(joint));
            continue;
        }
        component one;
        int near = 0;
        for (int k = 0; k < SAMPLES; k++) {
            one.h[k] = c->sign * p->q[k][joint] + c->offset[joint], one.slope[k] = slope;
            one.jacobian[k] = c->sign * unit(joint);
            const double closing = smaller(0, slope) * p->share[k] * p->horizon;
            near |= !(one.h[k] + closing >= p->s->margins[row] + p->doubt[k][joint]);
        }
        if (near) hold_position(p, row, 0, &one);
    }
}

static void hold_code(path *p) {
    generated found[SAMPLES];
    for (int k = 0; k < SAMPLES; k++) generated_at(p->q[k], p->about, p->s->in + PDL_NX, found + k);
    for (int r = 0; r < PDL_NGENERATED; r++) {
        const long row = p->s->generated_rows[r];
        component one;
        for (int k = 0; k < SAMPLES; k++) {
            one.h[k] = found[k].h[r], one.slope[k] = found[k].slope[r];
            one.jacobian[k] = from_doubles(found[k].jacobian[r]);
        }
        if (p->s->degrees[row] == 1)
            hold_speed(p, row, one.h[0], found->drift[r], one.jacobian[0]);
        else
            hold_position(p, row, 0, &one);
    }
}

/* Note where each cluster and obstacle starts on the path, and how far it may get from there. */
static void bound_travel(path *p, const pose *poses) {
    const pdl_tick_state *s = p->s;
    const pdl_geometry *g = &s->geometry;
    const double longest_stretch = p->share[0] * p->horizon;
    for (pdl_cluster *c = g->clusters; c < g->clusters + g->cluster_count; c++) {
        const points *at = (const points *)c->points;
        middle_of(c, poses, c->at);
        c->travel = 0;
        for (int k = 0; k < SAMPLES; k++) {
            const double moved = largest_size(sub3(at[k].position, at->position));
            const double closing = longest_stretch * largest_size(at[k].velocity);
            c->travel = larger(c->travel, moved + closing);
        }
    }
    for (pdl_obstacle *o = g->obstacles; o < g->obstacles + g->obstacle_count; o++) {
        const double speed = locate(o, (outlook){s->in + PDL_NX, s->lag});
        p->obstacle_travel = larger(p->obstacle_travel, speed * (p->horizon + longest_stretch));
    }
}

/* Give the QP its rows, linearised about a velocity, and set s->depths. Returns the least h that is
 * expected. */
static double set_conditions(const pdl_tick_state *s, const call_plan *plan, vec about,
                             double horizon, problem *qp) {
    const pdl_track *track = &plan->motion->track;
    const pdl_geometry *g = &s->geometry;
    const vec sooner = s->lag - s->response.delay;
    const vec change = highs(sizes(qp->nearest.lower - about), sizes(qp->nearest.upper - about));
    path p = {s,
              qp,
              about,
              (double)s->adapts * track->offset,
              s->response.error_per_speed * track->activity,
              horizon,
              INFINITY,
              plan->timed ? s->waiting : NULL,
              plan->rests ? INFINITY : 0};
    const vec errors = p.growing + s->response.error_at_rest + sizes(p.offset);
    p.speed_doubt = change + p.growing / PDL_SERVO_ERROR_SECONDS + s->catching_up * sizes(p.offset);
    pose poses[SAMPLES];
    for (int k = 0; k < SAMPLES; k++) {
        const double begin = (double)k / SAMPLES;
        p.end[k] = larger((k + 1.0) / SAMPLES, s->period / horizon), p.share[k] = p.end[k] - begin;
        p.lead[k] = sooner + begin * horizon, p.reach[k] = sooner + p.end[k] * horizon;
        p.q[k] = track->position + p.lead[k] * about;
        p.doubt[k] = errors + p.reach[k] * change;
        pose_at(&s->tree, p.q[k], about, poses + k);
        for (pdl_cluster *c = g->clusters; c < g->clusters + g->cluster_count; c++)
            place(c, poses + k, (points *)c->points + k);
    }
    bound_travel(&p, poses);
    qp->count = 0;
    for (long r = 0; r < 2 * s->row_count; r++) s->depths[r] = 0;
    for (long k = 0; k < g->group_count; k++) hold_group(&p, g->groups + k, poses);
    for (long k = 0; k < g->joint_check_count; k++) hold_joints(&p, g->joint_checks + k);
    hold_code(&p);
    return p.lowest;
}

/* Each row's h at the state in s->in. */
void pdl_describe(pdl_tick_state *s) {
    const pdl_geometry *g = &s->geometry;
    const vec q = from_doubles(s->in), dq = from_doubles(s->in + NQ);
    pose p;
    generated found;
    pose_at(&s->tree, q, dq, &p);
    for (long r = 0; r < s->row_count; r++) s->h[r] = INFINITY;
    for (pdl_cluster *c = g->clusters; c < g->clusters + g->cluster_count; c++)
        place(c, &p, (points *)c->points), middle_of(c, &p, c->at);
    for (long k = 0; k < g->obstacle_count; k++)
        locate(g->obstacles + k, (outlook){s->in + PDL_NX});
    for (const pdl_group *group = g->groups; group < g->groups + g->group_count; group++) {
        const points *at = (const points *)g->clusters[group->cluster].points;
        const points *other =
            group->other < 0 ? at : (const points *)g->clusters[group->other].points;
        for (const pdl_check *c = g->checks + group->first; c < g->checks + group->end; c++) {
            if (!is_on_surface(g, c) && check_at_least(g, group, c) >= s->h[c->row]) continue;
            measures m;
            const outlook seen = {s->in + PDL_NX, .bounded = 1, .within = s->h[c->row]};
            measure_check(g, c, seen, at, other, &m);
            s->h[c->row] = smaller(s->h[c->row], least(where(c->used, m.h, every(INFINITY))));
        }
    }
    for (const pdl_joint_check *c = g->joint_checks; c < g->joint_checks + g->joint_check_count;
         c++) {
        const vec h = c->sign * (c->degree == 1 ? dq : q) + c->offset;
        for (int joint = 0; joint < NQ; joint++)
            if (c->used[joint]) s->h[c->rows[joint]] = h[joint];
    }
    generated_at(q, dq, s->in + PDL_NX, &found);
    for (int r = 0; r < PDL_NGENERATED; r++) s->h[s->generated_rows[r]] = found.h[r];
    const double unknown = probe(s->in, PDL_NIN); /* the least of several may have lost a NaN */
    for (long r = 0; r < s->row_count; r++) s->h[r] += unknown;
}

/* Each row of `in` is [q, dq, context]. */
void pdl_describe_many(pdl_tick_state *s, long count, const double *in, double *h) {
    for (long k = 0; k < count; k++) {
        for (int i = 0; i < PDL_NIN; i++) s->in[i] = *in++;
        pdl_describe(s);
        for (long r = 0; r < s->row_count; r++) *h++ = s->h[r];
    }
}

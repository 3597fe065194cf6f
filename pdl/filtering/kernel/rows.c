/* From one part of a barrier to rows of the QP. base.py and braking.py explain and mirror them. */

/* Barriers are seen at these points of the stopping path. A linear filter has only the first. */
#define POINTS (PDL_BRAKING ? PDL_SEGMENTS + 1 : 1)
#define END (POINTS - 1)

/* What all rows of one QP are made from. */
typedef struct {
    const pdl_tick_state *s;
    const dynamics *d;
    problem *qp;
    state x;
    plan path;
    vec squared_axes;
    double gain; /* of the braking rows */
    int adapting;
    int together; /* see `outlook` */
} setting;

/* For a position barrier, h, dh/dt, and d2h/dt2 = drift + jacobian ddq.
 * For a velocity barrier, h at this speed and at rest, and dh/dt = drift + jacobian ddq. */
typedef struct {
    vec jacobian[POINTS];
    double h[POINTS], slope[POINTS], drift, at_rest;
    int moving;
} part;

INLINE double path_seconds(const setting *t, int point) {
    return point * t->path.reach / PDL_SEGMENTS;
}

/* Ask for jacobian ddq >= bound, by the model alone. */
static void ask(const setting *t, vec jacobian, double bound) {
    const vec gain = t->s->model.motors * times(t->d->inverse, jacobian);
    add_row(t->qp, gain, bound - dot(jacobian, t->d->drift), 0);
}

INLINE double allowance(const pdl_row *row, vec sensitivity, vec squared_axes) {
    return smaller(row->allowance_cap, sqrt(dot(sensitivity * sensitivity, squared_axes)));
}

/* How much more than the observer's estimate a row asks for, as the lag is crossed without it. */
INLINE double lead(const setting *t, long degree) {
    return PDL_BRAKING ? 1 + degree * t->gain * t->s->lag : 1;
}

/* `ask`, with all that the row allows for. */
static void require(const setting *t, const pdl_row *row, vec jacobian, double bound, int moving) {
    const vec sensitivity = times(t->d->inverse, jacobian);
    bound += row->margin - row->residual - dot(jacobian, t->d->drift);
    bound += allowance(row, sensitivity, t->squared_axes);
    if (t->adapting) bound += lead(t, row->degree) * tightening(&t->s->motion, sensitivity);
    add_row(t->qp, t->s->model.motors * sensitivity, bound, moving);
}

/* h_e, and what its derivative is at ddq = 0. */
INLINE double extend(const pdl_tick_state *s, long degree, double h, double slope, double *drift) {
    if (degree == 1) return h;
    *drift += s->alpha_e * slope;
    return slope + s->alpha_e * h;
}

/* The lowest point at which the path turns away from the barrier, if it does. */
INLINE int find_dip(const part *p, double step, double *h, double *seconds, vec *jacobian) {
    int found = 0;
    for (int k = 0; k < END; k++) {
        if (!(p->slope[k] < 0 && p->slope[k + 1] > 0)) continue;
        const double turn = p->slope[k + 1] - p->slope[k], share = -p->slope[k] / turn;
        const double meeting =
            between((p->h[k] - p->h[k + 1] + p->slope[k + 1] * step) / turn, 0, step);
        const double lowest = smaller(p->h[k] + p->slope[k] * meeting, p->h[k + 1]);
        if (found && lowest >= *h) continue;
        found = 1, *h = lowest, *seconds = (k + share) * step;
        *jacobian = (1 - share) * p->jacobian[k] + share * p->jacobian[k + 1];
    }
    return found;
}

/* A braking part's rows: here, at the stop and at a dip. Returns the least h on the path. */
static double hold_braking(const setting *t, const pdl_row *row, const part *p) {
    const double gain = t->gain, reach = t->path.reach;
    const double caution = t->s->novelty * row->caution / t->s->alpha;
    if (row->degree == 1) {
        const double kept = caution + PDL_SPEED_STANDOFF * larger(p->at_rest, 0);
        require(t, row, p->jacobian[0], -p->drift - gain * (p->h[0] - kept), 0);
        return p->h[0];
    }
    const int sinking = !t->adapting && p->slope[0] < 0;
    const double deepest = sinking ? INFINITY : 2 * PDL_RECOVERY_SPEED / gain;
    const double shift = smaller(row->standoff + caution / t->s->alpha, p->h[0] + deepest);
    const double here = -p->drift - gain * (2 * p->slope[0] + gain * (p->h[0] - shift));
    require(t, row, p->jacobian[0], here, p->moving);
    const vec at_end = p->jacobian[END] + p->slope[END] / reach * t->path.gradient;
    require(t, row, at_end, -(p->slope[END] + gain * (p->h[END] - shift)) / reach, p->moving);

    double h = INFINITY, seconds = 0;
    vec at_dip = {0};
    if (find_dip(p, reach / PDL_SEGMENTS, &h, &seconds, &at_dip))
        require(t, row, at_dip, -gain * (h - shift) / larger(seconds, 1 / gain), p->moving);
    return smaller(h, smaller(p->h[0], p->h[END]));
}

static void hold(const setting *t, long index, const part *p) {
    const pdl_tick_state *s = t->s;
    const pdl_row *row = s->rows + index;
    if (PDL_BRAKING) {
        if (hold_braking(t, row, p) < 0 && !p->moving) t->qp->can_stop = 0;
        return;
    }
    double drift = p->drift;
    const double extended = extend(s, row->degree, p->h[0], p->slope[0], &drift);
    require(t, row, p->jacobian[0], s->novelty * row->caution - s->alpha * extended - drift,
            p->moving);
}

/* Nothing bounds a generated barrier, so all its rows are always held. */
static void hold_generated(const setting *t) {
    const pdl_tick_state *s = t->s;
    generated path[POINTS], resting;
    for (int k = 0; k < POINTS; k++)
        generated_at(t->x.q + path_seconds(t, k) * t->x.dq, t->x.dq, s->in + PDL_NX, path + k);
    if (PDL_BRAKING) generated_at(t->x.q, every(0), s->in + PDL_NX, &resting);
    for (int r = 0; r < PDL_NGENERATED; r++) {
        part p = {.drift = path->drift[r], .at_rest = PDL_BRAKING ? resting.h[r] : 0};
        for (int k = 0; k < POINTS; k++) {
            p.h[k] = path[k].h[r], p.slope[k] = path[k].slope[r];
            p.jacobian[k] = from_doubles(path[k].jacobian[r]);
        }
        hold(t, s->generated_rows[r], &p);
    }
    for (int r = PDL_NGENERATED; r < GENERATED; r++) {
        double drift = path->drift[r];
        const double extended = extend(s, s->generated_rows[r], path->h[r], path->slope[r], &drift);
        ask(t, from_doubles(path->jacobian[r]), -s->alpha_e * extended - drift);
    }
}

static void hold_base_force(const setting *t) {
    const bodies *b = &t->d->b;
    for (int r = 0; r < PDL_NBASE; r++) {
        const double *row = t->s->base_force + 4 * r;
        ask(t, dot3(every3(row), b->base_gain), row[3] - total(dot3(every3(row), b->base_force)));
    }
}

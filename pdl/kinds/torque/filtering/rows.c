/* From one component of a barrier to rows of the QP. base.py and braking.py explain and mirror
 * them. */

/* Barriers are seen at these points of the stopping path. A linear filter has only the first. */
#define POINTS (PDL_BRAKING ? PDL_SEGMENTS + 1 : 1)
#define END (POINTS - 1)

/* What all rows of one QP are made from. */
typedef struct {
    pdl_tick_state *s;
    const dynamics *d;
    problem *qp;
    state x;
    plan path;
    vec squared_axes;
    double gain;   /* of the stop, and of the braking rows */
    double period; /* for which the input will be held */
    int adapting;
    int waiting;  /* whether components that are inside their margins wait there */
    int together; /* see `outlook` */
} setting;

/* For a position barrier, h, dh/dt, and d2h/dt2 = drift + jacobian ddq.
 * For a velocity barrier, h at this speed and at rest, and dh/dt = drift + jacobian ddq. */
typedef struct {
    vec jacobian[POINTS];
    double h[POINTS], slope[POINTS], drift, at_rest;
    int moving;
    long place; /* among `waits` */
} component;

/* What a row on one acceleration must allow for, in its units. */
typedef struct {
    vec sensitivity; /* to torque */
    double unforced; /* its value under no input */
    double margin;   /* for what is not known */
    double pushed;   /* by the unexplained torque; below zero, towards the barrier */
} terms;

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

INLINE terms weigh(const setting *t, const pdl_row *row, vec jacobian) {
    const vec sensitivity = times(t->d->inverse, jacobian);
    terms w = {sensitivity, dot(jacobian, t->d->drift), row->margin - row->residual};
    w.margin += allowance(row, sensitivity, t->squared_axes);
    if (!t->adapting) return w;
    w.margin += lead(t, row->degree) * doubt(&t->s->motion, sensitivity);
    w.pushed = lead(t, row->degree) * dot(sensitivity, t->s->motion.estimate);
    return w;
}

INLINE double harm(const terms *w) { return larger(0, -w->pushed); }

/* Ask for jacobian ddq >= bound + stiffness kept, and for all that the row allows for, as far as
 * the relief lets it. */
INLINE void require(const setting *t, const terms *w, double bound, double stiffness, double kept,
                    relief eased, int moving) {
    bound += smaller(stiffness * kept + w->margin, stiffness * eased.level);
    bound += larger(0, harm(w) - eased.excused) - w->unforced;
    add_row(t->qp, t->s->model.motors * w->sensitivity, bound + 0 * w->margin + 0 * w->pushed,
            moving);
}

/* The relief of a position component whose rows would keep the distance `wanted`. */
INLINE relief relieve(const setting *t, const pdl_row *row, const component *p, double wanted,
                      const terms *here, double stiffness) {
    if (!t->waiting || p->moving) return (relief){INFINITY, 0};
    return wait_inside(t->s, t->s->waits + 2 * p->place, p->h[0], wanted, row->standoff, harm(here),
                       stiffness);
}

/* h_e, and what its derivative is at ddq = 0. */
INLINE double extend(const pdl_tick_state *s, long degree, double h, double slope, double *drift) {
    if (degree == 1) return h;
    *drift += s->alpha_e * slope;
    return slope + s->alpha_e * h;
}

/* The lowest point at which the path turns away from the barrier, if it does. */
INLINE int find_dip(const component *p, double step, double *h, double *seconds, vec *jacobian) {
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

/* A braking velocity component's row. braking.speed_harm explains how the estimate counts. */
static void hold_speed(const setting *t, const pdl_row *row, const component *p) {
    const double gain = t->gain, at_rest = larger(p->at_rest, 0);
    const double kept = t->s->novelty * row->caution / t->s->alpha + PDL_SPEED_STANDOFF * at_rest;
    const terms w = weigh(t, row, p->jacobian[0]);
    const double free = gain * larger(0, p->h[0] - PDL_FREE_SPEED * at_rest);
    double bound = -p->drift - gain * p->h[0];
    if (w.pushed > 0) {
        const vec others = where(p->jacobian[0] == 0, t->s->motion.estimate, every(0));
        const double elsewhere = lead(t, 1) * dot(w.sensitivity, others);
        const double to_brake = PDL_OWN_RELIEF * gain * larger(0, p->h[0] - at_rest);
        bound -= smaller(w.pushed, between(elsewhere, 0, PDL_COUPLED_RELIEF * free) + to_brake);
    }
    const double level = at_rest > 0 ? PDL_MOST_SPEED_KEPT * at_rest : INFINITY;
    require(t, &w, bound, gain, kept, (relief){level, PDL_OWN_RELIEF * free}, 0);
}

/* A braking component's rows: here, at the stop and at a dip. Returns the least h on the path. */
static double hold_position(const setting *t, const pdl_row *row, const component *p) {
    const double gain = t->gain, reach = t->path.reach, stiff = gain * gain;
    const double caution = t->s->novelty * row->caution / (t->s->alpha * t->s->alpha);
    const int sinking = !t->adapting && p->slope[0] < 0;
    const double deepest = sinking ? INFINITY : 2 * PDL_RECOVERY_SPEED / gain;
    const double kept = smaller(row->standoff + caution, p->h[0] + deepest);
    const terms here = weigh(t, row, p->jacobian[0]),
                end = weigh(t, row, p->jacobian[END] + p->slope[END] / reach * t->path.gradient);
    const double wanted = kept + larger(here.margin / stiff, end.margin * reach / gain);
    const relief eased = relieve(t, row, p, wanted, &here, stiff);
    require(t, &here, -p->drift - 2 * gain * p->slope[0] - stiff * p->h[0], stiff, kept, eased,
            p->moving);
    require(t, &end, -(p->slope[END] + gain * p->h[END]) / reach, gain / reach, kept, eased,
            p->moving);

    double h = INFINITY, seconds = 0;
    vec at_dip = {0};
    if (find_dip(p, reach / PDL_SEGMENTS, &h, &seconds, &at_dip)) {
        const terms dip = weigh(t, row, at_dip);
        const double stiffness = gain / larger(seconds, 1 / gain);
        require(t, &dip, -stiffness * h, stiffness, kept, eased, p->moving);
    }
    return smaller(h, smaller(p->h[0], p->h[END]));
}

/* A linear component's row. Returns the least h within its look ahead. */
static double hold_linear(const setting *t, const pdl_row *row, const component *p) {
    const pdl_tick_state *s = t->s;
    const double stiffness = s->alpha * s->alpha_e, kept = s->novelty * row->caution / stiffness;
    const terms w = weigh(t, row, p->jacobian[0]);
    double drift = p->drift;
    const double extended = extend(s, row->degree, p->h[0], p->slope[0], &drift);
    relief eased = {INFINITY, 0};
    if (row->degree == 2) eased = relieve(t, row, p, kept + w.margin / stiffness, &w, stiffness);
    require(t, &w, -s->alpha * extended - drift, stiffness, kept, eased, p->moving);
    return row->degree == 1 ? p->h[0] : smaller(p->h[0], extended / s->alpha_e);
}

static void hold(const setting *t, long index, const component *p) {
    const pdl_row *row = t->s->rows + index;
    double lowest = p->h[0];
    if (!PDL_BRAKING)
        lowest = hold_linear(t, row, p);
    else if (row->degree == 2)
        lowest = hold_position(t, row, p);
    else
        hold_speed(t, row, p);
    if (p->moving || lowest >= 0) return;
    const int deeper = row->degree == 1 || lowest < p->h[0] - PDL_TOLERANCE;
    t->qp->sinking |= deeper, t->qp->outside |= p->h[0] < 0;
}

/* Nothing bounds a generated barrier, so all its rows are always held. */
static void hold_generated(const setting *t) {
    const pdl_tick_state *s = t->s;
    generated path[POINTS], resting;
    for (int k = 0; k < POINTS; k++)
        generated_at(t->x.q + path_seconds(t, k) * t->x.dq, t->x.dq, s->in + PDL_NX, path + k);
    if (PDL_BRAKING) generated_at(t->x.q, every(0), s->in + PDL_NX, &resting);
    for (int r = 0; r < PDL_NGENERATED; r++) {
        component p = {.drift = path->drift[r], .place = r};
        p.at_rest = PDL_BRAKING ? resting.h[r] : 0;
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

/* What a filter remembers of one motion, and adapts to. motion.py explains and mirrors it. */

typedef struct {
    double mass[NQ][NQ], bias[NQ], load[NQ], gravity[NQ], actuation[NQ][NU];
} bodies;

/* ddq = drift + gain u. The bias includes the network's force. */
typedef struct {
    bodies b;
    double inverse[NQ][NQ], drift[NQ], gain[NQ][NU];
} dynamics;

/* For a position barrier, h, dh/dt, and d2h/dt2 = drift + jacobian ddq.
 * For a velocity barrier, h twice, and dh/dt = drift + jacobian ddq. */
typedef struct {
    double h[NB], slope[NB], drift[NB], jacobian[NB][NQ];
} barriers;

static void bodies_at(const pdl_estimator *e, const double *in, bodies *b) {
    double work[PDL_WORK];
    const double *arguments[] = {in, e->theta, e->drive};
    double *results[] = {b->mass[0], b->bias, b->load, b->gravity, b->actuation[0]};
    pdl_bodies(arguments, results, 0, work, 0);
}

static void barriers_at(const double *in, barriers *at) {
    double work[PDL_WORK];
    const double *arguments[] = {in, in + PDL_NX};
    double *results[] = {at->h, at->slope, at->drift, at->jacobian[0]};
    pdl_barriers(arguments, results, 0, work, 0);
}

/* Gauss-Jordan in place. A positive definite matrix needs no pivoting. */
static void invert(double m[NQ][NQ]) {
    for (int k = 0; k < NQ; k++) {
        double row[NQ];
        const double pivot = 1 / m[k][k];
        for (int j = 0; j < NQ; j++) row[j] = (j == k ? 1 : m[k][j]) * pivot;
        for (int i = 0; i < NQ; i++) {
            const double factor = m[i][k];
            for (int j = 0; j < NQ; j++)
                m[i][j] = i == k ? row[j] : (j == k ? 0 : m[i][j]) - factor * row[j];
        }
    }
}

static void dynamics_at(const pdl_estimator *e, const double *in, double trust, dynamics *d) {
    double force[NQ];
    bodies_at(e, in, &d->b);
    pdl_force(e, in, trust, force);
    for (int i = 0; i < NQ; i++) {
        d->b.bias[i] -= force[i];
        for (int j = 0; j < NQ; j++) d->inverse[i][j] = d->b.mass[i][j];
    }
    invert(d->inverse);
    for (int i = 0; i < NQ; i++) {
        d->drift[i] = -dot(d->inverse[i], d->b.bias, NQ);
        for (int j = 0; j < NU; j++) d->gain[i][j] = 0;
        for (int k = 0; k < NQ; k++)
            for (int j = 0; j < NU; j++) d->gain[i][j] += d->inverse[i][k] * d->b.actuation[k][j];
    }
}

/* The squared half-axes of the calibrated error in torque: see estimators/allowance.py. */
static void squared_axes(const pdl_estimator *e, const double *dq, const double *load,
                         double *squares) {
    const double *constant = e->torque_error, *per_speed = constant + NQ, *per_load = per_speed + NQ;
    for (int i = 0; i < NQ; i++) {
        const double parts[] = {constant[i], per_speed[i] * dq[i], per_load[i] * load[i]};
        squares[i] = dot(parts, parts, 3);
    }
}

/* Where in the ring the call is that came `back` calls before the latest. */
static inline int slot(const pdl_motion *m, int back) {
    return (int)(((long long)m->calls - 1 - back) % PDL_HISTORY);
}

/* The mean of the commands that were held from `begin` to `end`, which is later. */
static void mean_command(const pdl_motion *m, double begin, double end, double *mean) {
    const int kept = (int)smaller(m->calls, PDL_HISTORY);
    double until = end;
    for (int i = 0; i < NU; i++) mean[i] = 0;
    for (int back = 0; back < kept && until > begin; back++) {
        const int k = slot(m, back);
        const double from = back == kept - 1 ? begin : larger(m->times[k], begin);
        if (from >= until) continue;
        for (int i = 0; i < NU; i++) mean[i] += m->commands[k][i] * (until - from) / (end - begin);
        until = from;
    }
}

static int jumped(const pdl_motion *m, const double *x, double elapsed) {
    for (int i = 0; i < NQ; i++) {
        const double expected = m->x[i] + elapsed * (m->x[NQ + i] + x[NQ + i]) / 2;
        if (fabs(x[i] - expected) > PDL_JUMP) return 1;
    }
    return 0;
}

static void observe(pdl_tick_state *s, const pdl_estimator *e, const dynamics *now, double elapsed) {
    pdl_motion *m = &s->motion;
    double u[NU], excess[NQ], squares[NQ];
    mean_command(m, s->t - s->lag - elapsed, s->t - s->lag, u);
    for (int i = 0; i < NQ; i++) {
        const double before = m->drift[i] + dot(m->gain[i], u, NU);
        const double after = now->drift[i] + dot(now->gain[i], u, NU);
        excess[i] = (s->in[NQ + i] - m->x[NQ + i]) / elapsed - (before + after) / 2;
    }
    const double fast = -expm1(-PDL_BANDWIDTH * (1 - m->softness) * elapsed);
    const double recent = -expm1(-elapsed / PDL_SURPRISE_TIME);
    const double slow = -expm1(-elapsed / PDL_DRIFT_TIME);
    int large = 0, shaking = 0;
    squared_axes(e, s->in + NQ, now->b.load, squares);
    for (int i = 0; i < NQ; i++) {
        const double sample = clip(dot(now->b.mass[i], excess, NQ), PDL_SAMPLE_SHARE * s->strength[i]);
        const double most = PDL_ESTIMATE_SHARE * s->strength[i], error = sample - m->estimate[i];
        const double estimate = clip(m->estimate[i] + fast * error, most);
        m->surprise[i] += estimate - m->estimate[i] - fast * m->surprise[i];
        m->estimate[i] = estimate;
        shaking |= fabs(m->surprise[i]) > PDL_SHAKING_SHARE * s->strength[i];
        m->average[i] += slow * (estimate - m->average[i]);
        const double usual = PDL_DRIFT_AXES * sqrt(squares[i]) + PDL_DRIFT_SHARE * s->strength[i];
        large |= fabs(m->average[i]) > usual;
    }
    for (int i = 0; i < NQ; i++)
        for (int j = 0; j < NQ; j++)
            m->spread[i][j] += recent * (m->surprise[i] * m->surprise[j] - m->spread[i][j]);
    m->softness += shaking ? elapsed / PDL_SOFTEN_TIME : -elapsed / PDL_STIFFEN_TIME;
    m->softness = between(m->softness, 0, PDL_SOFTEST);
    m->lasted = large ? m->lasted + elapsed : 0;
}

/* Take in the state at s->t. Returns flags. */
static int follow(pdl_tick_state *s, const pdl_estimator *e, const dynamics *now) {
    pdl_motion *m = &s->motion;
    if (m->calls == 0) return 0;
    const double elapsed = s->t - m->times[slot(m, 0)];
    if (elapsed < 0)
        *m = (pdl_motion){0};
    else if (PDL_ADAPT && elapsed >= PDL_SHORTEST_GAP && elapsed <= PDL_LONGEST_GAP &&
             !jumped(m, s->in, elapsed))
        observe(s, e, now, elapsed);
    return m->lasted > PDL_DRIFT_TIME ? PDL_DRIFT : 0;
}

static void remember(pdl_tick_state *s, const dynamics *now) {
    pdl_motion *m = &s->motion;
    m->calls++;
    m->times[slot(m, 0)] = s->t;
    for (int i = 0; i < NU; i++) m->commands[slot(m, 0)][i] = s->u[i];
    for (int i = 0; i < PDL_NX; i++) m->x[i] = s->in[i];
    for (int i = 0; i < NQ; i++) {
        m->drift[i] = now->drift[i];
        for (int j = 0; j < NU; j++) m->gain[i][j] = now->gain[i][j];
    }
}

/* What a row must gain to allow for the unexplained torque. It is never negative. */
static inline double tightening(const pdl_motion *m, const double *sensitivity) {
    double square = 0;
    for (int i = 0; i < NQ; i++) square += sensitivity[i] * dot(m->spread[i], sensitivity, NQ);
    const double harm = larger(0, -dot(sensitivity, m->estimate, NQ));
    return harm + PDL_SURPRISE_FACTOR * sqrt(larger(square, 0));
}

static inline void tighten_linear(const pdl_tick_state *s, const dynamics *now, double *bound) {
    barriers at;
    barriers_at(s->in, &at);
    for (int r = 0; r < NB; r++) {
        double sensitivity[NQ];
        for (int i = 0; i < NQ; i++) sensitivity[i] = dot(now->inverse[i], at.jacobian[r], NQ);
        bound[r] += tightening(&s->motion, sensitivity);
    }
}

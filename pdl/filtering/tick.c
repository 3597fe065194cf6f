/* One filter tick, with no allocation. base.py states what it computes. */

#define IN_MOTION (PDL_BRAKING || PDL_ADAPT)

/* Zero, unless a NaN or an infinity is among the values. */
static inline double probe(const double *values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += 0 * values[i];
    return sum;
}

static inline void linear_bounds(const pdl_tick_state *s, problem *qp) {
    for (int r = 0; r < PDL_NROWS; r++) {
        qp->bound[r] = s->bound[r] - s->p.offset[r];
        if (r < NB)
            qp->bound[r] += s->margin[r] + s->p.allowance[r] + s->p.novelty * s->caution[r] -
                            s->alpha * s->p.extended[r];
    }
}

static int non_finite(pdl_tick_state *s) {
    for (int i = 0; i < NU; i++) s->u[i] = 0;
    return PDL_NON_FINITE;
}

/* Set u to the input nearest the nominal one with gain u >= qp->bound. Returns flags. */
static inline int choose(pdl_tick_state *s, double gain[NROWS][NU], problem *qp) {
    if (probe(qp->bound, NROWS) + probe(gain[0], NROWS * NU) != 0) return PDL_NON_FINITE;
    for (int i = 0; i < NU; i++) s->u[i] = between(s->nominal[i], qp->lower[i], qp->upper[i]);
    if (!s->enabled) return 0;
    return solve(s, gain, qp) | (qp->lost ? PDL_ACTIVE | PDL_INFEASIBLE : 0);
}

/* `memory` is a pdl_tick_state, padded to a cache line, and then the packed estimator. */
static int tick(double *memory, int timed) {
    pdl_tick_state *s = (pdl_tick_state *)memory;
    const double *data = memory + PDL_PADDED(sizeof *s / sizeof(double));
    problem qp;
    int flags = 0;
    qp.can_stop = qp.lost = 0;
    pdl_predict(data, s->in, &s->p);
    if (probe(s->in, PDL_NIN) + probe(s->nominal, NU) + probe(&s->t, timed) != 0)
        return non_finite(s);
    for (int i = 0; i < NU; i++) qp.lower[i] = -(qp.upper[i] = s->limit[i]);

#if IN_MOTION
    const pdl_estimator *e = (const pdl_estimator *)data;
    dynamics now;
    if (timed || PDL_BRAKING) dynamics_at(e, s->in, 1 - s->p.novelty, &now);
    if (timed) flags |= follow(s, e, &now);
#endif
#if PDL_BRAKING
    double gain[NROWS][NU];
    s->gain = s->braking_gain * (timed ? 1 - s->motion.softness : 1);
    if (timed) limit_rate(s, &qp);
    braking_rows(s, e, &now, timed, 0, gain, &qp);
    int solved = choose(s, gain, &qp);
    if (solved != PDL_NON_FINITE && s->period > PDL_LONG_PERIOD) {
        braking_rows(s, e, &now, timed, s->u, gain, &qp);
        solved = choose(s, gain, &qp);
    }
#else
    linear_bounds(s, &qp);
#if PDL_ADAPT
    if (timed) tighten_linear(s, &now, qp.bound);
#endif
    const int solved = choose(s, s->p.gain, &qp);
#endif
    if (solved == PDL_NON_FINITE) {
        if (timed) s->motion = (pdl_motion){0};
        return non_finite(s);
    }

    flags |= solved | (s->p.novelty > 0 ? PDL_NOVEL : 0);
    for (int i = 0; i < NU; i++)
        if (fabs(s->u[i]) >= s->limit[i] - PDL_AT_LIMIT) flags |= PDL_SATURATED;
#if IN_MOTION
    if (timed) remember(s, &now);
#endif
    return flags;
}

int pdl_tick(double *memory) { return tick(memory, 0); }

int pdl_tick_at(double *memory) { return tick(memory, 1); }

/* `data` is the packed estimator, and each row of `in` is [q, dq, context]. */
void pdl_predict_many(const double *data, const double *in, pdl_prediction *out, long count) {
    for (long row = 0; row < count; row++) pdl_predict(data, in + row * PDL_NIN, out + row);
}

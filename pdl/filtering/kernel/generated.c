/* Barriers that are code and not data: a user's own, the biped's, and then any guards. */

#define GENERATED (PDL_NGENERATED + PDL_NGUARDS)

/* As in `part`. The arrays have a spare entry, as C has no empty ones. */
typedef struct {
    double h[GENERATED + 1], slope[GENERATED + 1], drift[GENERATED + 1];
    double jacobian[GENERATED + 1][NQ];
} generated;

static void generated_at(vec q, vec dq, const double *context, generated *at) {
#if GENERATED
    double work[PDL_WORK], x[PDL_NX];
    for (int i = 0; i < NQ; i++) x[i] = q[i], x[NQ + i] = dq[i];
    const double *arguments[] = {x, context};
    double *results[] = {at->h, at->slope, at->drift, at->jacobian[0]};
    pdl_barriers(arguments, results, 0, work, 0);
#endif
}

INLINE vec from_doubles(const double *values) {
    vec found = {0};
    for (int i = 0; i < NQ; i++) found[i] = values[i];
    return found;
}

/* Nothing bounds such a barrier, so all its rows are always held. */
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

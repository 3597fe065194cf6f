/* Barriers that are code and not data: a user's own, the biped's, and then any guards. */

#define GENERATED (PDL_NGENERATED + PDL_NGUARDS)

/* As in `component`. The arrays have a spare entry, as C has no empty ones. */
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

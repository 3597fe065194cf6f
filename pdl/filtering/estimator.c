/* The built-in estimators. Generated code supplies pdl_terms(), the sizes and the structs. */

#define PDL_PADDED(n) (((n) + PDL_LANES - 1) / PDL_LANES * PDL_LANES)

enum { PDL_KIND_DIRECT = 1, PDL_KIND_STRUCTURED = 2 };

static double pdl_novelty(const pdl_estimator *e, const double *x) {
    double squares[PDL_CENTERS] = {0};
    if (e->radius == 0) return 0;
    for (int i = 0; i < PDL_NX; i++) {
        const double scaled = x[i] * e->scale[i];
        for (int c = 0; c < PDL_CENTERS; c++) {
            const double offset = scaled - e->centers[i][c];
            squares[c] += offset * offset;
        }
    }
    double nearest = squares[0];
    for (int c = 1; c < PDL_CENTERS; c++) nearest = squares[c] < nearest ? squares[c] : nearest;
    const double excess = sqrt(nearest) / e->radius - 1;
    return excess <= 0 ? 0 : excess >= 1 ? 1 : excess * excess * (3 - 2 * excess);
}

/* One network. Returns where the next one's weights begin. */
static const double *pdl_network(const double *w, const double *in, int outputs, double *out) {
    double first[PDL_HIDDEN], second[PDL_HIDDEN];
    int live[PDL_HIDDEN], count = 0;
    for (int j = 0; j < PDL_HIDDEN; j++) first[j] = w[PDL_NIN * PDL_HIDDEN + j];
    for (int i = 0; i < PDL_NIN; i++)
        for (int j = 0; j < PDL_HIDDEN; j++) first[j] += in[i] * w[i * PDL_HIDDEN + j];
    w += (PDL_NIN + 1) * PDL_HIDDEN;

    /* Most ReLU units are off, so only the live rows are read. A NaN counts as live. */
    for (int i = 0; i < PDL_HIDDEN; i++) {
        live[count] = i;
        count += !(first[i] <= 0);
    }
    for (int j = 0; j < PDL_HIDDEN; j++) second[j] = w[PDL_HIDDEN * PDL_HIDDEN + j];
    for (int k = 0; k < count; k++) {
        const double *row = w + live[k] * PDL_HIDDEN, unit = first[live[k]];
        for (int j = 0; j < PDL_HIDDEN; j++) second[j] += unit * row[j];
    }
    for (int j = 0; j < PDL_HIDDEN; j++) second[j] = second[j] < 0 ? 0 : second[j];
    w += (PDL_HIDDEN + 1) * PDL_HIDDEN;

    for (int o = 0; o < outputs; o++) {
        double lanes[PDL_LANES] = {0};
        for (int j = 0; j < PDL_HIDDEN; j += PDL_LANES)
            for (int l = 0; l < PDL_LANES; l++) lanes[l] += second[j + l] * w[o * PDL_HIDDEN + j + l];
        out[o] = w[outputs * PDL_HIDDEN + o];
        for (int l = 0; l < PDL_LANES; l++) out[o] += lanes[l];
    }
    return w + outputs * PDL_HIDDEN + PDL_PADDED(outputs);
}

static void pdl_project(const pdl_estimator *e, const double *in, const double *force,
                        pdl_prediction *p) {
    double work[PDL_WORK];
    const double *arguments[] = {in,    in + PDL_NX, e->theta, e->drive, e->torque_error,
                                 force, &e->alpha_e};
    double *results[] = {p->h, p->extended, p->offset, p->gain[0], p->allowance, p->root[0]};
    pdl_terms(arguments, results, 0, work, 0);
    for (int i = 0; i < PDL_NB; i++)
        if (p->allowance[i] > e->allowance_cap[i]) p->allowance[i] = e->allowance_cap[i];
}

static const double *pdl_weights(const pdl_estimator *e) {
    return (const double *)e + PDL_PADDED(sizeof *e / sizeof(double));
}

/* The generalised force that the structured estimator's network adds. */
static void pdl_force(const pdl_estimator *e, const double *in, double trust, double *force) {
    for (int i = 0; i < PDL_NQ; i++) force[i] = 0;
    if (e->kind != PDL_KIND_STRUCTURED || e->networks == 0) return;
    pdl_network(pdl_weights(e), in, PDL_NQ, force);
    for (int i = 0; i < PDL_NQ; i++) force[i] *= trust;
}

/* `data` is from codegen.pack(), and `in` is [q, dq, context]. */
static void pdl_predict(const double *data, const double *in, pdl_prediction *p) {
    const pdl_estimator *e = (const pdl_estimator *)data;
    const double *weights = pdl_weights(e);
    double force[PDL_NQ];
    p->novelty = pdl_novelty(e, in);
    const double trust = 1 - p->novelty;
    pdl_force(e, in, trust, force);
    pdl_project(e, in, force, p);
    for (int i = 0; i < PDL_NB; i++) {
        double residual = 0;
        if (e->kind == PDL_KIND_DIRECT) weights = pdl_network(weights, in, 1, &residual);
        p->residual[i] = residual > 0 ? trust * residual : residual;
        p->offset[i] += p->residual[i];
    }
}

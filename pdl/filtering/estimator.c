/* The built-in estimators. Generated code supplies pdl_terms() and the PDL_ sizes. */

#define PDL_NX (2 * PDL_NQ)
#define PDL_NIN (PDL_NX + PDL_NCONTEXT)
#define PDL_PADDED(n) (((n) + 7) / 8 * 8)

/* Offsets into the array that codegen.pack() makes. */
enum {
    PDL_AT_SCALE = PDL_CENTERS * PDL_NX,
    PDL_AT_KIND = PDL_AT_SCALE + PDL_NX,
    PDL_AT_NETWORKS,
    PDL_AT_RADIUS,
    PDL_AT_ALPHA_E,
    PDL_AT_THETA,
    PDL_AT_WEIGHTS = PDL_PADDED(PDL_AT_THETA + 13 * PDL_NQ)
};
enum { PDL_KIND_DIRECT = 1, PDL_KIND_STRUCTURED = 2 };

/* offset + gain u is dh_e/dt for each barrier, then the value of each base-force row. */
typedef struct {
    double h[PDL_NB], extended[PDL_NB], offset[PDL_NROWS], gain[PDL_NROWS][PDL_NU], novelty;
    double root[PDL_NU][PDL_NU]; /* upper triangular R of the cost |R (u - nominal)|^2 */
} pdl_prediction;

static double pdl_novelty(const double *data, const double *x) {
    double squares[PDL_CENTERS] = {0};
    if (data[PDL_AT_RADIUS] == 0) return 0;
    for (int i = 0; i < PDL_NX; i++) {
        const double scaled = x[i] * data[PDL_AT_SCALE + i];
        for (int c = 0; c < PDL_CENTERS; c++) {
            const double offset = scaled - data[i * PDL_CENTERS + c];
            squares[c] += offset * offset;
        }
    }
    double nearest = squares[0];
    for (int c = 1; c < PDL_CENTERS; c++) nearest = squares[c] < nearest ? squares[c] : nearest;
    const double excess = sqrt(nearest) / data[PDL_AT_RADIUS] - 1;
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
        double lanes[8] = {0};
        for (int j = 0; j < PDL_HIDDEN; j += 8)
            for (int l = 0; l < 8; l++) lanes[l] += second[j + l] * w[o * PDL_HIDDEN + j + l];
        out[o] = w[outputs * PDL_HIDDEN + o];
        for (int l = 0; l < 8; l++) out[o] += lanes[l];
    }
    return w + outputs * PDL_HIDDEN + PDL_PADDED(outputs);
}

static void pdl_project(const double *in, const double *theta, const double *force,
                        const double *alpha_e, pdl_prediction *p) {
    double work[PDL_WORK];
    const double *arguments[] = {in, in + PDL_NX, theta, force, alpha_e};
    double *results[] = {p->h, p->extended, p->offset, p->gain[0], p->root[0]};
    pdl_terms(arguments, results, 0, work, 0);
}

/* `in` is [q, dq, context]. */
static void pdl_predict(const double *data, const double *in, pdl_prediction *p) {
    const double *weights = data + PDL_AT_WEIGHTS;
    double force[PDL_NQ] = {0};
    p->novelty = pdl_novelty(data, in);
    const double trust = 1 - p->novelty;
    if (data[PDL_AT_KIND] == PDL_KIND_STRUCTURED && data[PDL_AT_NETWORKS] > 0) {
        pdl_network(weights, in, PDL_NQ, force);
        for (int i = 0; i < PDL_NQ; i++) force[i] *= trust;
    }
    pdl_project(in, data + PDL_AT_THETA, force, data + PDL_AT_ALPHA_E, p);
    if (data[PDL_AT_KIND] == PDL_KIND_DIRECT) {
        for (int i = 0; i < PDL_NB; i++) {
            double residual;
            weights = pdl_network(weights, in, 1, &residual);
            p->offset[i] += residual > 0 ? trust * residual : residual;
        }
    }
}

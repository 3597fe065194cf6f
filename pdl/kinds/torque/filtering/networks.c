/* Novelty and networks, in plain C99: the tick and `pdl export` share them. */

#define PDL_PADDED(n) (((n) + PDL_LANES - 1) / PDL_LANES * PDL_LANES)

static double pdl_novelty(const pdl_familiar *data, const double *x) {
    double squares[PDL_CENTERS] = {0};
    if (data->radius == 0) return 0;
    for (int i = 0; i < PDL_NX; i++) {
        const double scaled = x[i] * data->scale[i];
        for (int c = 0; c < PDL_CENTERS; c++) {
            const double offset = scaled - data->centers[i][c];
            squares[c] += offset * offset;
        }
    }
    for (int half = PDL_CENTERS / 2; half; half /= 2)
        for (int c = 0; c < half; c++)
            squares[c] = squares[half + c] < squares[c] ? squares[half + c] : squares[c];
    const double excess = sqrt(squares[0]) / data->radius - 1;
    return excess <= 0 ? 0 : excess >= 1 ? 1 : excess * excess * (3 - 2 * excess);
}

/* One network. Returns where the next one's weights begin. */
static inline const double *pdl_network(const double *w, const double *in, int inputs, int outputs,
                                        double *out) {
    double first[PDL_HIDDEN], second[PDL_HIDDEN];
    int live[PDL_HIDDEN + 1], count = 0;
    for (int j = 0; j < PDL_HIDDEN; j++) first[j] = w[inputs * PDL_HIDDEN + j];
    for (int i = 0; i < inputs; i++)
        for (int j = 0; j < PDL_HIDDEN; j++) first[j] += in[i] * w[i * PDL_HIDDEN + j];
    w += (inputs + 1) * PDL_HIDDEN;

    /* Most ReLU units are off, so only the live rows are read. A NaN counts as live. */
    for (int i = 0; i < PDL_HIDDEN; i++) {
        live[count] = i;
        count += !(first[i] <= 0);
    }
    for (int j = 0; j < PDL_HIDDEN; j++) second[j] = w[PDL_HIDDEN * PDL_HIDDEN + j];
    live[count] = -1; /* GCC would turn a counted loop into gathers, at four times the cost */
    for (int k = 0; live[k] >= 0; k++) {
        const double *row = w + live[k] * PDL_HIDDEN, unit = first[live[k]];
        for (int j = 0; j < PDL_HIDDEN; j++) second[j] += unit * row[j];
    }
    for (int j = 0; j < PDL_HIDDEN; j++) second[j] = second[j] < 0 ? 0 : second[j];
    w += (PDL_HIDDEN + 1) * PDL_HIDDEN;

    for (int o = 0; o < outputs; o++) {
        double sums[PDL_LANES] = {0};
        for (int j = 0; j < PDL_HIDDEN; j += PDL_LANES)
            for (int l = 0; l < PDL_LANES; l++)
                sums[l] += second[j + l] * w[o * PDL_HIDDEN + j + l];
        for (int half = PDL_LANES / 2; half; half /= 2)
            for (int l = 0; l < half; l++) sums[l] += sums[half + l];
        out[o] = w[outputs * PDL_HIDDEN + o] + sums[0];
    }
    return w + outputs * PDL_HIDDEN + PDL_PADDED(outputs);
}

/* The paper's estimate for one row. Far from the data, only one that loosens the row fades out. */
static const double *pdl_residual(const double *w, const double *in, double trust, double *out) {
    w = pdl_network(w, in, PDL_NIN, 1, out);
    if (*out > 0) *out *= trust;
    return w;
}

/* One filter tick, with no allocation. qp.py states the QP and supplies its constants. */

#define NU PDL_NU
#define NROWS PDL_NROWS
#define NMAX (NU + NROWS)
#define NALL (NROWS + 2 * NU)

enum { ACTIVE = 1, SATURATED = 2, INFEASIBLE = 4, NOVEL = 8, NON_FINITE = 16 };

/* row z >= bound: the filter's own rows, then the lower and the upper limits. */
typedef struct {
    double row[NALL][NU], bound[NALL];
} problem;

static inline double dot(const double *a, const double *b, int n) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline double clip(double value, double limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

static inline double shortfall(const problem *qp, int c, const double *z, double slack) {
    return qp->bound[c] - dot(qp->row[c], z, NU) - (slack && c < NROWS ? slack * z[NU + c] : 0);
}

/* Split constraint c's normal into its parts along `count` orthonormal vectors and the rest. */
static inline void split(const problem *qp, int c, int n, double slack, double basis[][NMAX],
                         int count, double *along, double *rest) {
    for (int i = 0; i < n; i++) rest[i] = i < NU ? qp->row[c][i] : 0;
    if (slack && c < NROWS) rest[NU + c] = slack;
    for (int k = 0; k < count; k++) along[k] = 0;
    for (int pass = 0; pass < 2; pass++) /* twice, for nearly parallel rows */
        for (int k = 0; k < count; k++) {
            const double part = dot(basis[k], rest, n);
            along[k] += part;
            for (int i = 0; i < n; i++) rest[i] -= part * basis[k][i];
        }
}

static inline void normalise(double *vector, int n, double *length) {
    *length = sqrt(dot(vector, vector, n));
    const double inverse = 1 / *length;
    for (int i = 0; i < n; i++) vector[i] *= inverse;
}

/* Move z to the nearest feasible point, by Goldfarb and Idnani's dual active-set method with an
 * identity Hessian. Returns 0 if there is none. */
static inline int project(const problem *qp, double *z, const int n, const double slack) {
    double basis[NMAX + 1][NMAX], factor[NMAX + 1][NMAX + 1], dual[NMAX + 1], shift[NMAX];
    int active[NMAX + 1], count = 0, entering = -1;
    char held[NALL] = {0};
    for (int iteration = 0; iteration < 10 * NALL; iteration++) {
        if (entering < 0) {
            double worst = PDL_TOLERANCE;
            for (int c = 0; c < NALL; c++) {
                const double missing = shortfall(qp, c, z, slack);
                if (missing > worst && !held[c]) worst = missing, entering = c;
            }
            if (entering < 0) return 1;
            dual[count] = 0;
        }
        double *direction = basis[count];
        split(qp, entering, n, slack, basis, count, factor[count], direction);
        const double square = dot(direction, direction, n);
        const int independent = count < n && square > 1e-20;
        double step = independent ? shortfall(qp, entering, z, slack) / square : INFINITY;
        int leaving = -1;
        for (int k = count - 1; k >= 0; k--) {
            shift[k] = factor[count][k];
            for (int j = k + 1; j < count; j++) shift[k] -= factor[j][k] * shift[j];
            shift[k] /= factor[k][k];
            if (shift[k] > 0 && dual[k] / shift[k] < step) step = dual[k] / shift[k], leaving = k;
        }
        if (!(step < INFINITY)) return 0;
        if (independent)
            for (int i = 0; i < n; i++) z[i] += step * direction[i];
        for (int k = 0; k < count; k++) dual[k] -= step * shift[k];
        dual[count] += step;
        if (leaving < 0) {
            normalise(direction, n, &factor[count][count]);
            held[entering] = 1;
            active[count++] = entering;
            entering = -1;
            continue;
        }
        held[active[leaving]] = 0;
        for (int k = leaving; k < count; k++) dual[k] = dual[k + 1];
        count--;
        for (int k = leaving; k < count; k++) {
            active[k] = active[k + 1];
            split(qp, active[k], n, slack, basis, k, factor[k], basis[k]);
            normalise(basis[k], n, &factor[k][k]);
        }
    }
    return 0;
}

static void invert_upper(double upper[NU][NU], double inverse[NU][NU]) {
    for (int i = NU - 1; i >= 0; i--)
        for (int j = 0; j < NU; j++) {
            inverse[i][j] = i == j;
            if (!PDL_WEIGHTED) continue;
            for (int k = i + 1; k <= j; k++) inverse[i][j] -= upper[i][k] * inverse[k][j];
            inverse[i][j] /= upper[i][i];
        }
}

/* Solve for u, which holds the clipped nominal input on entry. Returns flags. */
static int solve(pdl_tick_state *s, problem *qp) {
    int violated = 0, flags = ACTIVE;
    double inverse[NU][NU], start[NU], z[NMAX];
    invert_upper(s->p.root, inverse);
    for (int i = 0; i < NU; i++) start[i] = PDL_WEIGHTED ? dot(s->p.root[i], s->u, NU) : s->u[i];
    for (int r = 0; r < NROWS; r++) {
        for (int i = 0; i < NU; i++) {
            qp->row[r][i] = PDL_WEIGHTED ? 0 : s->p.gain[r][i];
            for (int k = 0; PDL_WEIGHTED && k <= i; k++)
                qp->row[r][i] += s->p.gain[r][k] * inverse[k][i];
        }
        const double norm = sqrt(dot(qp->row[r], qp->row[r], NU));
        const double scale = 1 / (norm > PDL_MIN_ROW_NORM ? norm : PDL_MIN_ROW_NORM);
        for (int i = 0; i < NU; i++) qp->row[r][i] *= scale;
        qp->bound[r] = clip(scale * qp->bound[r], s->reach);
        violated |= qp->bound[r] - dot(qp->row[r], start, NU) > PDL_TOLERANCE;
    }
    if (!violated) return 0;
    for (int i = 0; i < NU; i++) {
        const int lower = NROWS + i, upper = lower + NU;
        const double scale = PDL_WEIGHTED ? 1 / sqrt(dot(inverse[i], inverse[i], NU)) : 1;
        for (int j = 0; j < NU; j++) qp->row[upper][j] = -(qp->row[lower][j] = scale * inverse[i][j]);
        qp->bound[lower] = qp->bound[upper] = -scale * s->limit[i];
        z[i] = start[i] = PDL_WEIGHTED ? start[i] : s->nominal[i];
    }
    if (!project(qp, z, NU, 0)) {
        flags |= INFEASIBLE;
        for (int i = 0; i < NMAX; i++) z[i] = i < NU ? start[i] : 0;
        if (!project(qp, z, NMAX, PDL_SLACK)) return flags;
    }
    for (int i = 0; i < NU; i++) s->u[i] = clip(dot(inverse[i], z, NU), s->limit[i]);
    return flags;
}

/* `memory` is a pdl_tick_state, padded to a cache line, and then the packed estimator. */
int pdl_tick(double *memory) {
    pdl_tick_state *s = (pdl_tick_state *)memory;
    problem qp;
    double probe = 0; /* stays zero unless a NaN or an infinity is multiplied into it */
    pdl_predict(memory + PDL_PADDED(sizeof *s / sizeof(double)), s->in, &s->p);
    for (int r = 0; r < NROWS; r++) {
        qp.bound[r] = s->bound[r] - s->p.offset[r];
        if (r < PDL_NB)
            qp.bound[r] += s->margin[r] + s->p.allowance[r] + s->p.novelty * s->caution[r] -
                           s->alpha * s->p.extended[r];
        probe += 0 * (qp.bound[r] + dot(s->p.gain[r], s->nominal, NU));
    }
    for (int i = 0; i < PDL_NIN; i++) probe += 0 * s->in[i];
    for (int i = 0; i < NU; i++) s->u[i] = probe == 0 ? clip(s->nominal[i], s->limit[i]) : 0;
    if (probe != 0) return NON_FINITE;
    int flags = (s->enabled ? solve(s, &qp) : 0) | (s->p.novelty > 0 ? NOVEL : 0);
    for (int i = 0; i < NU; i++)
        if (fabs(s->u[i]) >= s->limit[i] - 1e-6) flags |= SATURATED;
    return flags;
}

/* `data` is the packed estimator, and each row of `in` is [q, dq, context]. */
void pdl_predict_many(const double *data, const double *in, pdl_prediction *out, long count) {
    for (long row = 0; row < count; row++) pdl_predict(data, in + row * PDL_NIN, out + row);
}

/* The filter's QP, with no allocation. qp.py states it and supplies its constants. */

#define NQ PDL_NQ
#define NU PDL_NU
#define NB PDL_NB
/* Braking has three rows for each barrier, and one for the speed. */
#define NROWS (PDL_BRAKING ? 3 * NB + 1 : PDL_NROWS)
#define NMAX (NU + NROWS)
#define NALL (NROWS + 2 * NU)
#define MAX_ITERATIONS (10 * NALL)

/* With hundreds of rows, square matrices would overflow the stack. Python's lock is held during a
 * tick, so no two share them. */
#if NMAX > 128
#define SQUARE static
#else
#define SQUARE
#endif

/* row z + give * slack >= bound: the filter's own rows, then the lower and the upper limits. */
typedef struct {
    double row[NALL][NU], bound[NALL], give[NROWS];
    double lower[NU], upper[NU]; /* of u */
    double stop[NU];             /* an input that is known to be safe, if `can_stop` */
    int can_stop;
    int lost; /* no input is safe, whatever the rows say */
} problem;

/* The number of unknowns says which slacks there are: none, one for all rows, or one each. */
static inline int slack_of(int row, int n) { return n == NMAX ? NU + row : NU; }

static inline double dot(const double *a, const double *b, int n) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double smaller(double a, double b) { return a < b ? a : b; }

static inline double between(double value, double lower, double upper) {
    return value > upper ? upper : value < lower ? lower : value;
}

static inline double clip(double value, double limit) { return between(value, -limit, limit); }

static inline double shortfall(const problem *qp, int c, const double *z, int n) {
    const double given = n > NU && c < NROWS ? qp->give[c] * z[slack_of(c, n)] : 0;
    return qp->bound[c] - dot(qp->row[c], z, NU) - given;
}

/* Split constraint c's normal into its parts along `count` orthonormal vectors and the rest. */
static inline void split(const problem *qp, int c, int n, double basis[][NMAX], int count,
                         double *along, double *rest) {
    for (int i = 0; i < n; i++) rest[i] = i < NU ? qp->row[c][i] : 0;
    if (n > NU && c < NROWS) rest[slack_of(c, n)] = qp->give[c];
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
static inline int project(const problem *qp, double *z, const int n) {
    SQUARE double basis[NMAX + 1][NMAX], factor[NMAX + 1][NMAX + 1];
    double dual[NMAX + 1], shift[NMAX];
    int active[NMAX + 1], count = 0, entering = -1;
    char held[NALL] = {0};
    for (int iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        if (entering < 0) {
            double worst = PDL_TOLERANCE;
            for (int c = 0; c < NALL; c++) {
                const double missing = shortfall(qp, c, z, n);
                if (missing > worst && !held[c]) worst = missing, entering = c;
            }
            if (entering < 0) return 1;
            dual[count] = 0;
        }
        double *direction = basis[count];
        split(qp, entering, n, basis, count, factor[count], direction);
        const double square = dot(direction, direction, n);
        const int independent = count < n && square > 1e-20;
        double step = independent ? shortfall(qp, entering, z, n) / square : INFINITY;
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
            split(qp, active[k], n, basis, k, factor[k], basis[k]);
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

/* How far a unit of slack moves each scaled row. */
static void set_give(const pdl_tick_state *s, problem *qp) {
    double stop[NU], widest = PDL_TOLERANCE;
    for (int r = 0; r < NROWS; r++) qp->give[r] = PDL_SLACK;
    if (!qp->can_stop) return;
    for (int i = 0; i < NU; i++) stop[i] = dot(s->p.root[i], qp->stop, NU);
    for (int r = 0; r < NROWS; r++) {
        qp->give[r] = larger(0, qp->bound[r] - dot(qp->row[r], stop, NU));
        widest = larger(widest, qp->give[r]);
    }
    for (int r = 0; r < NROWS; r++) qp->give[r] *= PDL_SLACK / widest;
}

/* Solve for u, which holds the clipped nominal input on entry, with gain u >= qp->bound.
 * Returns flags. */
static int solve(pdl_tick_state *s, double gain[NROWS][NU], problem *qp) {
    int violated = 0, flags = PDL_ACTIVE;
    double inverse[NU][NU], start[NU], z[NMAX];
    invert_upper(s->p.root, inverse);
    for (int i = 0; i < NU; i++) start[i] = PDL_WEIGHTED ? dot(s->p.root[i], s->u, NU) : s->u[i];
    for (int r = 0; r < NROWS; r++) {
        for (int i = 0; i < NU; i++) {
            qp->row[r][i] = PDL_WEIGHTED ? 0 : gain[r][i];
            for (int k = 0; PDL_WEIGHTED && k <= i; k++) qp->row[r][i] += gain[r][k] * inverse[k][i];
        }
        const double norm = sqrt(dot(qp->row[r], qp->row[r], NU));
        const double scale = 1 / larger(norm, PDL_MIN_ROW_NORM);
        for (int i = 0; i < NU; i++) qp->row[r][i] *= scale;
        qp->bound[r] = clip(scale * qp->bound[r], s->reach);
        violated |= qp->bound[r] - dot(qp->row[r], start, NU) > PDL_TOLERANCE;
    }
    if (!violated) return 0;
    for (int i = 0; i < NU; i++) {
        const int lower = NROWS + i, upper = lower + NU;
        const double scale = PDL_WEIGHTED ? 1 / sqrt(dot(inverse[i], inverse[i], NU)) : 1;
        for (int j = 0; j < NU; j++) qp->row[upper][j] = -(qp->row[lower][j] = scale * inverse[i][j]);
        qp->bound[lower] = scale * qp->lower[i];
        qp->bound[upper] = -scale * qp->upper[i];
        z[i] = start[i] = PDL_WEIGHTED ? start[i] : s->nominal[i];
    }
    if (!project(qp, z, NU)) {
        set_give(s, qp);
        for (int i = 0; i < NMAX; i++) z[i] = i < NU ? start[i] : 0;
        if (PDL_BRAKING && qp->can_stop) {
            for (int i = 0; i < NU; i++) s->u[i] = qp->stop[i];
            if (!project(qp, z, NU + 1)) return flags;
        } else {
            flags |= PDL_INFEASIBLE;
            if (!project(qp, z, NMAX)) return flags;
        }
    }
    for (int i = 0; i < NU; i++)
        s->u[i] = between(dot(inverse[i], z, NU), qp->lower[i], qp->upper[i]);
    return flags;
}

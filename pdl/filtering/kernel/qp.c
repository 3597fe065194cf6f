/* The filter's QP, with no allocation. qp.py states it.
 *
 * Inputs have a lane for each joint. Rows may be added between two solutions, and the next then
 * starts from the last. */

#define MAX_ACTIVE NQ
#define ITERATIONS_PER_ROW 10
#define NEWTON_STEPS 60
#define HALVINGS 50
#define INDEPENDENT 1e-20 /* the least squared length that a new normal must add */

enum { UNTOUCHED, EXACT, TOWARDS_STOP, LEAST_VIOLATING };

/* The state of Goldfarb and Idnani's dual active-set method, which finds the nearest point. */
typedef struct {
    vec metric[NQ]; /* the inverse of the cost's Hessian */
    vec lower, upper, face_scale, point;
    vec normals[MAX_ACTIVE + 1], ways[MAX_ACTIVE + 1]; /* orthonormal, and the metric times each */
    double factor[MAX_ACTIVE + 1][MAX_ACTIVE + 1], dual[MAX_ACTIVE + 1];
    long active[MAX_ACTIVE + 1]; /* a row, or below zero a face of the box */
    int held;
    int floors; /* whether rows ask only for their floors */
} projection;

typedef struct {
    projection nearest;
    vec start;   /* the input that distance is measured from */
    vec clipped; /* the nominal input, within the limits */
    vec stop;    /* the hardest braking, if `has_stop`; it may be beyond the limits */
    vec u;
    pdl_constraint *rows;
    long count;
    double reach; /* the most that a scaled row's bound may be */
    double probe; /* zero, unless a row was not finite */
    int has_stop;
    int outside; /* whether a component is past its barrier */
    int sinking; /* whether stopping leaves one past it, and deeper than it is */
    int outcome;
} problem;

/* Ask for gain u >= bound. `moving` marks a row that stopping need not meet. */
INLINE void add_row(problem *qp, vec gain, double bound, int moving) {
    const double size = sqrt(dot(gain, times(qp->nearest.metric, gain)));
    const double scale = 1 / larger(PDL_MIN_ROW_NORM, size);
    pdl_constraint *row = qp->rows + qp->count++;
    row->gain = scale * gain;
    row->bound = between(scale * bound, -qp->reach, qp->reach);
    row->moving = moving;
    qp->probe += 0 * bound + 0 * size;
}

INLINE long face(int joint, int upper) { return -1 - 2 * joint - upper; }

INLINE double asked(const projection *p, const pdl_constraint *row) {
    return p->floors ? row->floor : row->bound;
}

INLINE vec normal_of(const projection *p, const pdl_constraint *rows, long c, double *bound) {
    if (c >= 0) return *bound = asked(p, rows + c), rows[c].gain;
    const int joint = (-1 - c) / 2, upper = (-1 - c) % 2;
    const double scale = upper ? -p->face_scale[joint] : p->face_scale[joint];
    *bound = scale * (upper ? p->upper[joint] : p->lower[joint]);
    return scale * unit(joint);
}

INLINE int is_held(const projection *p, long c) {
    for (int k = 0; k < p->held; k++)
        if (p->active[k] == c) return 1;
    return 0;
}

/* Whether any constraint is violated, and the one that is most. */
INLINE int most_violated(const projection *p, const pdl_constraint *rows, long count, long *found) {
    double worst = PDL_TOLERANCE;
    for (long c = 0; c < count; c++) {
        const double missing = asked(p, rows + c) - dot(rows[c].gain, p->point);
        if (missing > worst && !is_held(p, c)) worst = missing, *found = c;
    }
    const vec beyond = p->face_scale * highs(p->lower - p->point, p->point - p->upper);
    if (most(beyond) > worst)
        for (int i = 0; i < NQ; i++) {
            const long c = face(i, p->point[i] > p->upper[i]);
            if (beyond[i] > worst && !is_held(p, c)) worst = beyond[i], *found = c;
        }
    return worst > PDL_TOLERANCE;
}

/* Leave in place k what the first k normals do not span of this one. Returns its squared length. */
static double split(projection *p, vec normal, int k) {
    double *along = p->factor[k];
    for (int j = 0; j < k; j++) along[j] = 0;
    for (int pass = 0; pass < 2; pass++) { /* twice, for nearly parallel rows */
        const vec whole = normal;
        for (int j = 0; j < k; j++) {
            const double part = dot(p->ways[j], whole);
            along[j] += part;
            normal -= part * p->normals[j];
        }
    }
    p->normals[k] = normal;
    p->ways[k] = times(p->metric, normal);
    return dot(normal, p->ways[k]);
}

INLINE void normalise(projection *p, int k, double square) {
    const double inverse = 1 / (p->factor[k][k] = sqrt(square));
    p->normals[k] *= inverse;
    p->ways[k] *= inverse;
}

static void begin(projection *p, vec start, int floors) {
    vec diagonal = {0};
    for (int i = 0; i < NQ; i++) diagonal += unit(i) * p->metric[i];
    p->face_scale = where(diagonal > 0, 1 / roots(diagonal), every(0));
    p->point = start, p->held = 0, p->floors = floors;
}

static void release(projection *p, const pdl_constraint *rows, int leaving) {
    double bound;
    for (int k = leaving; k < p->held; k++) p->dual[k] = p->dual[k + 1];
    p->held--;
    for (int k = leaving; k < p->held; k++) {
        p->active[k] = p->active[k + 1];
        normalise(p, k, split(p, normal_of(p, rows, p->active[k], &bound), k));
    }
}

/* Move the point to the nearest that meets the rows and the box. Returns 0 if there is none. */
static int project(projection *p, const pdl_constraint *rows, long count) {
    long entering = 0;
    int choosing = 1;
    for (long left = ITERATIONS_PER_ROW * (count + 2 * NQ); left; left--) {
        const int held = p->held;
        if (choosing && !most_violated(p, rows, count, &entering)) return 1;
        if (choosing) p->dual[held] = 0;
        double bound, shift[MAX_ACTIVE];
        const vec normal = normal_of(p, rows, entering, &bound);
        const double square = split(p, normal, held);
        const int independent = held < PDL_NU && square > INDEPENDENT;
        double step = independent ? (bound - dot(normal, p->point)) / square : INFINITY;
        int leaving = -1;
        for (int k = held - 1; k >= 0; k--) {
            shift[k] = p->factor[held][k];
            for (int j = k + 1; j < held; j++) shift[k] -= p->factor[j][k] * shift[j];
            shift[k] /= p->factor[k][k];
            if (shift[k] > 0 && p->dual[k] < step * shift[k])
                step = p->dual[k] / shift[k], leaving = k;
        }
        if (!(step < INFINITY)) return 0;
        if (independent) p->point += step * p->ways[held];
        for (int k = 0; k < held; k++) p->dual[k] -= step * shift[k];
        p->dual[held] += step;
        if ((choosing = leaving < 0)) {
            normalise(p, held, square);
            p->active[p->held++] = entering;
        } else {
            release(p, rows, leaving);
        }
    }
    return 0;
}

INLINE double shortfall(const pdl_constraint *row, vec u) { return row->bound - dot(row->gain, u); }

INLINE int is_reachable(const problem *qp, vec u) {
    return most(sizes(u - clamp(u, qp->nearest.lower, qp->nearest.upper))) <= PDL_AT_LIMIT;
}

/* Whether the robot is safe under the stop, so that the nominal input still counts. */
INLINE int can_stop(const problem *qp) {
    if (!qp->has_stop || qp->sinking) return 0;
    return qp->outside || (PDL_BRAKING && is_reachable(qp, qp->stop));
}

/* The input within the limits that is nearest u. By the inertia's metric, only joints whose motors
 * are at a limit then accelerate otherwise. */
static vec reachable(const problem *qp, vec u) {
    projection boxed = {.lower = qp->nearest.lower, .upper = qp->nearest.upper, .point = u};
    if (!is_reachable(qp, u)) {
        for (int i = 0; i < NQ; i++) boxed.metric[i] = qp->nearest.metric[i];
        begin(&boxed, u, 0);
        project(&boxed, qp->rows, 0);
    }
    return clamp(boxed.point, boxed.lower, boxed.upper);
}

/* The slope, along `step` at u, of the cost with a slack on each row. */
static double cost_slope(const problem *qp, const vec *hessian, vec start, vec u, vec step) {
    vec pull = {0};
    for (long r = 0; r < qp->count; r++)
        pull += larger(0, shortfall(qp->rows + r, u)) * qp->rows[r].gain;
    return dot(step, times(hessian, u - start) - pull / (PDL_SLACK * PDL_SLACK));
}

/* With a slack on each row, the cost is piecewise quadratic in u alone. Newton's method, within the
 * box and the floors, needs no more memory for a thousand rows than for one. */
static vec least_violating(const problem *qp) {
    const double weight = 1 / (PDL_SLACK * PDL_SLACK);
    const long floors = qp->has_stop ? qp->count : 0;
    projection boxed = {.lower = qp->nearest.lower, .upper = qp->nearest.upper};
    vec hessian[NQ], u = qp->has_stop ? reachable(qp, qp->stop) : qp->clipped;
    const vec start = qp->has_stop && !can_stop(qp) ? u : qp->start;
    for (pdl_constraint *row = qp->rows; row < qp->rows + floors; row++)
        row->floor = smaller(row->bound, dot(row->gain, u)) - PDL_FLOOR_GAP;
    for (int i = 0; i < NQ; i++) hessian[i] = qp->nearest.metric[i];
    invert(hessian);
    for (int left = NEWTON_STEPS; left; left--) {
        vec descent = times(hessian, start - u);
        for (int i = 0; i < NQ; i++) boxed.metric[i] = hessian[i];
        for (const pdl_constraint *row = qp->rows; row < qp->rows + qp->count; row++) {
            const double missing = shortfall(row, u);
            if (missing <= 0) continue;
            descent += weight * missing * row->gain;
            for (int i = 0; i < NQ; i++) boxed.metric[i] += weight * row->gain[i] * row->gain;
        }
        invert(boxed.metric);
        begin(&boxed, u + times(boxed.metric, descent), 1);
        if (!project(&boxed, qp->rows, floors)) break;
        const vec step = clamp(boxed.point, boxed.lower, boxed.upper) - u;
        if (most(sizes(step)) <= PDL_AT_LIMIT / 100) return u + step;
        double downhill = 0, uphill = 1;
        if (cost_slope(qp, hessian, start, u + step, step) > 0)
            for (int halving = 0; halving < HALVINGS; halving++) {
                const double share = (downhill + uphill) / 2;
                const double slope = cost_slope(qp, hessian, start, u + share * step, step);
                *(slope > 0 ? &uphill : &downhill) = share;
            }
        u += uphill * step;
        if (uphill * most(sizes(step)) <= PDL_AT_LIMIT / 100) break;
    }
    return u;
}

/* Set u and the outcome, from the rows so far. The first call has the outcome UNTOUCHED. */
static void solve(problem *qp) {
    projection *p = &qp->nearest;
    qp->u = qp->clipped;
    if (qp->outcome == UNTOUCHED) {
        long r = 0;
        while (r < qp->count && shortfall(qp->rows + r, qp->clipped) <= PDL_TOLERANCE) r++;
        if (r == qp->count) return;
        begin(p, qp->start, 0);
        qp->outcome = EXACT;
    }
    if (qp->outcome == EXACT && project(p, qp->rows, qp->count)) {
        qp->u = p->point;
    } else {
        qp->outcome = PDL_BRAKING && can_stop(qp) ? TOWARDS_STOP : LEAST_VIOLATING;
        qp->u = least_violating(qp);
    }
    qp->u = clamp(qp->u, p->lower, p->upper);
}

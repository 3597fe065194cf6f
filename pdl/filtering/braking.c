/* Rows that keep a way to stop. braking.py explains and mirrors them. */

/* The stopping path is q + s dq, for s from 0 to `reach` seconds. */
typedef struct {
    double reach, gradient[NQ]; /* and its derivative by dq */
    double strain;              /* above 1, the robot is too fast for its motors */
} plan;

/* jacobian ddq >= bound. */
typedef struct {
    double jacobian[NQ], bound;
} condition;

static inline double square(double value) { return value * value; }

static void limit_rate(const pdl_tick_state *s, problem *qp) {
    const pdl_motion *m = &s->motion;
    if (m->calls == 0) return;
    const double *last = m->commands[slot(m, 0)], elapsed = s->t - m->times[slot(m, 0)];
    for (int i = 0; i < NU; i++) {
        if (s->torque_rate[i] == INFINITY) continue;
        qp->lower[i] = larger(qp->lower[i], last[i] - elapsed * s->torque_rate[i]);
        qp->upper[i] = smaller(qp->upper[i], last[i] + elapsed * s->torque_rate[i]);
    }
}

/* `to` is the state `seconds` after `from`, under u or, with none, at constant speed. */
static void advance(const dynamics *d, const double *u, double seconds, const double *from,
                    double *to) {
    for (int i = 0; i < NQ; i++) {
        const double change = u ? seconds * (d->drift[i] + dot(d->gain[i], u, NU)) : 0;
        to[i] = from[i] + seconds * (from[NQ + i] + change / 2);
        to[NQ + i] = from[NQ + i] + change;
    }
    for (int i = PDL_NX; i < PDL_NIN; i++) to[i] = from[i];
}

/* The mean command over `seconds` from `begin`, in `u`, or null if it is not known. */
static const double *given(const pdl_tick_state *s, int timed, double begin, double seconds,
                           double *u) {
    if (!timed || s->motion.calls == 0 || !(begin + seconds > begin)) return 0;
    mean_command(&s->motion, begin, begin + seconds, u);
    return u;
}

/* Move `in` to where this tick's input takes effect, and `d` to half a period later.
 * That input is taken to be `guess` or, with none, the last one. */
static void cross_lag(const pdl_tick_state *s, const pdl_estimator *e, int timed,
                      const double *guess, double *in, dynamics *d) {
    const int steps = (int)smaller(ceil(s->lag / PDL_LAG_STEP), PDL_LAG_STEPS);
    double middle[PDL_NIN], u[NU];
    for (int k = 0; k < steps; k++) {
        const double step = s->lag / steps, begin = s->t - s->lag + k * step;
        advance(d, given(s, timed, begin, step / 2, u), step / 2, in, middle);
        dynamics_at(e, middle, 1 - s->p.novelty, d);
        advance(d, given(s, timed, begin, step, u), step, in, in);
    }
    advance(d, guess ? guess : given(s, timed, s->t, s->period, u), s->period / 2, in, middle);
    dynamics_at(e, middle, 1 - s->p.novelty, d);
}

static void along(const double *in, double seconds, double *point) {
    for (int i = 0; i < PDL_NIN; i++) point[i] = in[i] + (i < NQ ? seconds * in[NQ + i] : 0);
}

/* Lengthen each motor's stopping time, and raise the strain, to what one point of the path needs.
 * `left` is the share of the squared speed that is left there. */
static void weigh_point(const pdl_tick_state *s, const bodies *b, const double *dq, double left,
                        const double *unexplained, double *times, double slopes[NQ][NQ],
                        double *strain) {
    double momentum[NQ];
    for (int i = 0; i < NQ; i++) momentum[i] = dot(b->mass[i], dq, NQ);
    const double twice_energy = dot(momentum, dq, NQ);
    for (int i = 0; i < NQ; i++) {
        const double limit = b->actuation[i][i] * s->limit[i], least = PDL_LEAST_SPARE * limit;
        const double way = copysign(1, momentum[i]), gravity = b->gravity[i];
        const double coriolis = left * (b->load[i] - gravity), friction = b->bias[i] - b->load[i];
        const double against =
            larger(0, -way * (coriolis + friction)) + larger(0, way * unexplained[i]);
        const double spare = larger(least, limit + way * gravity - against);
        const double worst =
            larger(least, limit - fabs(gravity) - fabs(coriolis) - fabs(unexplained[i]));
        const double per_momentum = 1 / square(PDL_BRAKE_SHARE * spare);
        const double per_energy = b->mass[i][i] * square(PDL_SPILL / (PDL_BRAKE_SHARE * worst));
        const double time = sqrt(per_momentum * square(momentum[i]) + per_energy * twice_energy);
        if (time > times[i]) {
            times[i] = time;
            for (int j = 0; j < NQ; j++)
                slopes[i][j] =
                    (per_momentum * momentum[i] * b->mass[i][j] + per_energy * momentum[j]) / time;
        }
        const double room = larger(least, limit - copysign(1, coriolis) * gravity);
        *strain = larger(*strain, fabs(coriolis) / (PDL_CORIOLIS_SHARE * room));
    }
}

static double four_norm(const double *values) {
    double sum = 0;
    for (int i = 0; i < NQ; i++) sum += square(square(values[i]));
    return sqrt(sqrt(sum));
}

static void plan_stop(const pdl_tick_state *s, const pdl_estimator *e, const double *in,
                      const bodies *here, const double *unexplained, plan *p) {
    const double *dq = in + NQ;
    double times[NQ] = {0}, slopes[NQ][NQ] = {{0}}, fastest = PDL_TOLERANCE;
    for (int i = 0; i < NQ; i++) fastest = larger(fastest, fabs(dq[i]));
    p->strain = 0;
    weigh_point(s, here, dq, 1, unexplained, times, slopes, &p->strain);
    for (int k = 1; k <= 2; k++) { /* half way, and then the end */
        double point[PDL_NIN];
        bodies there;
        along(in, k / 2.0 * smaller(four_norm(times) / 2, PDL_LONGEST_STOP / fastest), point);
        bodies_at(e, point, &there);
        weigh_point(s, &there, dq, 1 - k / 2.0, unexplained, times, slopes, &p->strain);
    }
    const double time = four_norm(times);
    p->reach = 1 / s->gain + time / 2;
    p->strain = larger(p->strain, fastest * time / 2 / PDL_LONGEST_STOP);
    for (int j = 0; j < NQ; j++) p->gradient[j] = 0;
    for (int i = 0; time > 0 && i < NQ; i++) {
        const double share = times[i] / time;
        for (int j = 0; j < NQ; j++) p->gradient[j] += share * share * share * slopes[i][j] / 2;
    }
}

/* The hardest braking along the path. Returns whether the limits leave it whole. */
static int stopping_input(const pdl_tick_state *s, const bodies *b, const double *dq, problem *qp) {
    double momentum[NQ], rate = 2 * s->gain;
    int whole = 1;
    for (int i = 0; i < NQ; i++) {
        const double limit = b->actuation[i][i] * s->limit[i];
        momentum[i] = dot(b->mass[i], dq, NQ);
        const double spare = limit + copysign(1, momentum[i]) * b->bias[i];
        rate = smaller(rate, larger(spare, PDL_LEAST_SPARE * limit) / fabs(momentum[i]));
    }
    for (int i = 0; i < NQ; i++) {
        const double wanted = (b->bias[i] - rate * momentum[i]) / b->actuation[i][i];
        qp->stop[i] = between(wanted, qp->lower[i], qp->upper[i]);
        whole &= fabs(wanted - qp->stop[i]) <= PDL_AT_LIMIT;
    }
    return whole;
}

/* The lowest point at which the path turns away from barrier r, if it does. */
static int find_dip(const barriers *path, int r, double step, double *h, double *seconds,
                    double *jacobian) {
    int found = 0;
    for (int k = 0; k < PDL_SEGMENTS; k++) {
        const barriers *a = path + k, *b = a + 1;
        if (!(a->slope[r] < 0 && b->slope[r] > 0)) continue;
        const double turn = b->slope[r] - a->slope[r], share = -a->slope[r] / turn;
        const double meeting = between((a->h[r] - b->h[r] + b->slope[r] * step) / turn, 0, step);
        const double lowest = smaller(a->h[r] + a->slope[r] * meeting, b->h[r]);
        if (found && lowest >= *h) continue;
        found = 1, *h = lowest, *seconds = (k + share) * step;
        for (int i = 0; i < NQ; i++)
            jacobian[i] = (1 - share) * a->jacobian[r][i] + share * b->jacobian[r][i];
    }
    return found;
}

/* The conditions of barrier r: here, at the stop and at a dip. Returns how many there are. */
static int conditions_of(const pdl_tick_state *s, const barriers *path, double at_rest,
                         const plan *p, int adapting, int r, condition *c, double *lowest) {
    const barriers *here = path, *end = path + PDL_SEGMENTS;
    const double gain = s->gain, caution = s->p.novelty * s->caution[r] / s->alpha;
    for (int i = 0; i < NQ; i++) c[0].jacobian[i] = here->jacobian[r][i];
    *lowest = smaller(*lowest, here->h[r]);
    if (s->degree[r] == 1) {
        const double kept = caution + PDL_SPEED_STANDOFF * larger(at_rest, 0);
        c[0].bound = -here->drift[r] - gain * (here->h[r] - kept);
        return 1;
    }
    const int sinking = !adapting && here->slope[r] < 0;
    const double deepest = sinking ? INFINITY : 2 * PDL_RECOVERY_SPEED / gain;
    const double shift = smaller(s->standoff[r] + caution / s->alpha, here->h[r] + deepest);
    c[0].bound = -here->drift[r] - gain * (2 * here->slope[r] + gain * (here->h[r] - shift));

    for (int i = 0; i < NQ; i++)
        c[1].jacobian[i] = end->jacobian[r][i] + end->slope[r] * p->gradient[i] / p->reach;
    c[1].bound = -(end->slope[r] + gain * (end->h[r] - shift)) / p->reach;
    *lowest = smaller(*lowest, end->h[r]);

    double h = 0, seconds = 0;
    if (!find_dip(path, r, p->reach / PDL_SEGMENTS, &h, &seconds, c[2].jacobian)) return 2;
    c[2].bound = -gain * (h - shift) / larger(seconds, 1 / gain);
    *lowest = smaller(*lowest, h);
    return 3;
}

/* Write a condition as gain u >= bound, and return the bound. */
static inline double on_input(const condition *c, const dynamics *d, double *gain) {
    for (int j = 0; j < NU; j++) gain[j] = 0;
    for (int i = 0; i < NQ; i++)
        for (int j = 0; j < NU; j++) gain[j] += c->jacobian[i] * d->gain[i][j];
    return c->bound - dot(c->jacobian, d->drift, NQ);
}

static void braking_rows(const pdl_tick_state *s, const pdl_estimator *e, const dynamics *now,
                         int timed, const double *guess, double gain[NROWS][NU], problem *qp) {
    static const double nothing[NQ];
    const int adapting = PDL_ADAPT && timed;
    double in[PDL_NIN], point[PDL_NIN], squares[NQ], lowest = INFINITY;
    const double *dq = in + NQ;
    dynamics held = *now, *d = &held;
    barriers path[PDL_SEGMENTS + 1], resting;
    plan p;
    along(s->in, 0, in);
    cross_lag(s, e, timed, guess, in, d);
    plan_stop(s, e, in, &d->b, adapting ? s->motion.estimate : nothing, &p);
    for (int k = 0; k <= PDL_SEGMENTS; k++) {
        along(in, k * p.reach / PDL_SEGMENTS, point);
        barriers_at(point, path + k);
    }
    for (int i = 0; i < NQ; i++) point[i] = in[i], point[NQ + i] = 0;
    barriers_at(point, &resting);
    squared_axes(e, dq, d->b.load, squares);
    for (int row = 0; row < NROWS; row++) {
        for (int j = 0; j < NU; j++) gain[row][j] = 0;
        qp->bound[row] = -1;
    }
    for (int r = 0; r < NB; r++) {
        condition c[3];
        const int count = conditions_of(s, path, resting.h[r], &p, adapting, r, c, &lowest);
        const double lead = 1 + s->degree[r] * s->gain * s->lag;
        for (int k = 0; k < count; k++) {
            const int row = k * NB + r;
            double sensitivity[NQ], sum = 0;
            qp->bound[row] = on_input(c + k, d, gain[row]) + s->margin[r] - s->p.residual[r];
            for (int i = 0; i < NQ; i++) {
                sensitivity[i] = dot(d->inverse[i], c[k].jacobian, NQ);
                sum += square(sensitivity[i]) * squares[i];
            }
            qp->bound[row] += smaller(sqrt(sum), e->allowance_cap[r]);
            if (adapting) qp->bound[row] += lead * tightening(&s->motion, sensitivity);
        }
    }
    qp->can_stop = stopping_input(s, &d->b, dq, qp) && lowest >= 0;
    qp->lost = p.strain > PDL_LOST_STRAIN;
    if (p.strain > PDL_TOLERANCE) {
        condition slower;
        for (int i = 0; i < NQ; i++) slower.jacobian[i] = -dot(d->b.mass[i], dq, NQ);
        slower.bound = s->gain * (1 / p.strain - 1) * dot(slower.jacobian, dq, NQ) / 2;
        qp->bound[3 * NB] = on_input(&slower, d, gain[3 * NB]);
    }
}

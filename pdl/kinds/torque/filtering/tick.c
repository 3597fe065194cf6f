/* One filter tick, with no allocation. base.py states what it computes. */

/* After this many rounds, every component that is left is held. */
#define MAX_ROUNDS 8

/* Novelty, the paper's estimate of each row, and the dynamics, at the state in s->in. */
static state take_in(pdl_tick_state *s, const pdl_model *m, pose *p, dynamics *now) {
    const state x = {from_doubles(s->in), from_doubles(s->in + NQ)};
    const double *weights = s->row_networks;
    s->novelty = pdl_novelty(&s->familiar, s->in);
    s->most_residual = 0;
    for (long r = 0; weights && r < s->row_count; r++) {
        weights = pdl_residual(weights, s->in, 1 - s->novelty, &s->rows[r].residual);
        s->most_residual = larger(s->most_residual, -s->rows[r].residual) + 0 * s->rows[r].residual;
    }
    dynamics_at(s, m, x.q, x.dq, 1 - s->novelty, p, now);
    return x;
}

/* The inverse of the cost's Hessian, which is the identity or M D^-1 M over its trace. */
static void set_metric(const pdl_tick_state *s, const dynamics *now, vec *metric) {
    const vec motors = s->model.motors;
    vec diagonal = {0};
    for (int i = 0; i < NQ; i++) diagonal += unit(i) * now->inverse[i];
    const double trace = dot(diagonal, motors * motors);
    if (!s->weighted) {
        for (int i = 0; i < NQ; i++) metric[i] = unit(i);
    } else if (PDL_NU == NQ) {
        const vec per_motor = 1 / (motors + (1 - s->model.present));
        for (int i = 0; i < NQ; i++)
            metric[i] = now->b.mass[i] * per_motor * (trace * per_motor[i]);
    } else {
        for (int i = 0; i < NQ; i++)
            metric[i] = motors[i] ? now->inverse[i] * motors * (motors[i] / trace) : unit(i);
        invert(metric);
    }
}

/* The input that holds the robot still, or under which it holds itself. */
INLINE vec holding(const pdl_tick_state *s, const dynamics *now) {
    if (s->compensates) return s->added;
    return now->b.gravity / (s->model.motors + (1 - s->model.present));
}

static void set_limits(const pdl_tick_state *s, int timed, const dynamics *now, projection *p) {
    const pdl_motion *m = &s->motion;
    p->lower = -s->limit, p->upper = s->limit;
    if (!PDL_BRAKING || !timed || !s->limits_rate) return;
    const double elapsed = m->calls ? smaller(s->t - m->times[slot(m, 0)], s->period) : s->period;
    const vec last = m->knows_sent ? m->sent + s->added : holding(s, now);
    p->lower = clamp(last - elapsed * s->torque_rate, -s->limit, s->limit);
    p->upper = clamp(last + elapsed * s->torque_rate, -s->limit, s->limit);
}

/* Whether the input misses a row of an obstacle that moves. */
static int caught(const problem *qp) {
    for (long r = 0; r < qp->count; r++)
        if (qp->rows[r].moving && shortfall(qp->rows + r, qp->u) > PDL_AT_LIMIT) return 1;
    return 0;
}

/* Bring qp->u towards the stop until it takes out enough energy. Where cancelling the Coriolis
 * torques would put energy in, the stop leaves them to the robot. */
static void take_energy_out(const setting *t) {
    const bodies *b = &t->d->b;
    vec stop = reachable(t->qp, t->qp->stop);
    const double power = power_of(t->s, t->d, t->x.dq, t->period, stop);
    if (power > PDL_TOLERANCE) {
        const vec bias = b->bias - (b->load - b->gravity);
        const vec passive = reachable(t->qp, stopping_input(t->s, b, bias, t->x.dq, t->gain));
        if (power_of(t->s, t->d, t->x.dq, t->period, passive) < power) stop = passive;
    }
    t->qp->u = dissipating(t->s, t->d, t->x.dq, t->period, stop, t->qp->u);
}

/* Set qp->u to the input nearest the nominal one that every component allows. Returns flags. */
static int choose(const setting *t, sieve *v) {
    pdl_tick_state *s = t->s;
    problem *qp = t->qp;
    qp->outcome = UNTOUCHED, qp->u = qp->clipped, qp->outside = qp->sinking = 0;
    s->choices += t->waiting;
    qp->probe += total(0 * t->d->drift) + 0 * t->path.reach + 0 * s->most_residual;
    if (GENERATED) hold_generated(t);
    hold_base_force(t);
    begin_sieve(v, t);
    sift(v, every(0), s->holds_all ? INFINITY : FIRST_NEED);
    for (long solved = -1, round = 1; solved < qp->count && qp->probe == 0 && s->enabled; round++) {
        solved = qp->count;
        solve(qp);
        sift(v, acceleration(&s->model, t->d, qp->u), round < MAX_ROUNDS ? 0 : INFINITY);
    }
    if (qp->probe != 0) return PDL_NON_FINITE;
    const int lost = s->enabled && t->path.strain > PDL_LOST_STRAIN;
    if (!lost && qp->outcome <= EXACT) return qp->outcome == UNTOUCHED ? 0 : PDL_ACTIVE;
    const int dodging = caught(qp);
    if (qp->has_stop && !dodging && (lost || !can_stop(qp))) take_energy_out(t);
    const int safe = !lost && !dodging && qp->outcome == TOWARDS_STOP;
    return safe ? PDL_ACTIVE : PDL_ACTIVE | PDL_INFEASIBLE;
}

static int choose_on_path(const setting *t, sieve *v) {
    t->qp->count = 0;
    if (t->path.strain > PDL_TOLERANCE) { /* keep the strain under 1, through the kinetic energy */
        const vec momentum = times(t->d->b.mass, t->x.dq);
        ask(t, -momentum, -t->gain * (1 / t->path.strain - 1) * dot(momentum, t->x.dq) / 2);
    }
    return choose(t, v);
}

/* The sum of the squares by which the input misses rows. */
static double violation(const problem *qp) {
    double sum = 0;
    for (long r = 0; r < qp->count; r++) {
        const double missing = larger(0, shortfall(qp->rows + r, qp->u));
        sum += missing * missing;
    }
    return sum;
}

/* The barriers where this input takes effect, and the model in the middle of its hold. */
static int choose_braking(setting t, sieve *v, int timed, const vec *guess) {
    const pdl_tick_state *s = t.s;
    problem *qp = t.qp;
    dynamics held = *t.d;
    t.x = cross_lag(s, timed, guess, t.x, &held), t.d = &held;
    t.gain = s->braking_gain * (timed ? 1 - s->motion.softness : 1);
    if (t.period > s->period) t.gain = smaller(t.gain, PDL_GAIN_PER_RATE / t.period);
    t.path = plan_stop(s, t.x, &held.b, t.adapting ? s->motion.estimate : every(0), t.gain);
    t.squared_axes = squared_axes(&s->model, t.x.dq, held.b.load);
    if (s->lag > 0) pose_at(&s->tree, t.x.q, t.x.dq, v->poses);

    qp->stop = stopping_input(s, &held.b, held.b.bias, t.x.dq, t.gain);
    int flags = choose_on_path(&t, v);
    if (!(flags & PDL_INFEASIBLE) || v->fastest == 0 || !find_escapes(v)) return flags;

    /* Try the escape, then a quarter turn from it, and then the opposite of that. */
    double lowest = INFINITY;
    vec best = qp->u;
    t.together = 1;
    for (int turn = 0; turn < PDL_ESCAPES && flags & PDL_INFEASIBLE; turn++) {
        turn_escapes(s, turn);
        flags = choose_on_path(&t, v);
        const double cost = violation(qp) * (turn ? PDL_RELUCTANCE : 1);
        if (cost < lowest || !(flags & PDL_INFEASIBLE)) lowest = cost, best = qp->u;
    }
    qp->u = best;
    return flags;
}

static int non_finite(pdl_tick_state *s) {
    for (int i = 0; i < PDL_NU; i++) s->u[i] = 0;
    return PDL_NON_FINITE;
}

/* Filter s->nominal into s->u. If `timed`, the call is part of a motion, at s->t. */
int pdl_tick(pdl_tick_state *s, int timed) {
    sieve v;
    dynamics now;
    problem qp;
    vec nominal = {0};
    s->described = 0;
    const state x = take_in(s, &s->model, v.poses, &now);
    if (probe(s->in, PDL_NIN) + probe(s->nominal, PDL_NU) + probe(&s->t, timed) != 0)
        return non_finite(s);
    timed &= s->stops || s->adapts;
    int flags = timed ? follow(s, x.q, x.dq, &now) : 0, chosen;

    for (int i = 0; i < PDL_NU; i++)
        nominal += s->nominal[i] * unit(PDL_NU == NQ ? i : s->driven[i]);
    set_limits(s, timed, &now, &qp.nearest);
    set_metric(s, &now, qp.nearest.metric);
    qp.clipped = clamp(nominal, qp.nearest.lower, qp.nearest.upper);
    qp.start = s->weighted ? qp.clipped : nominal;
    qp.rows = s->constraints, qp.reach = s->reach, qp.count = qp.probe = 0, qp.has_stop = s->stops;
    if (s->limits_rate && most(sizes(qp.clipped - clamp(nominal, -s->limit, s->limit))) > 0)
        flags |= PDL_ACTIVE;
    setting t = {s, &now, &qp, x, .period = period_of(s, timed)};
    t.adapting = timed && s->adapts, t.waiting = timed && s->stops;
    if (PDL_BRAKING) {
        chosen = choose_braking(t, &v, timed, 0);
        const vec first = qp.u;
        if (chosen != PDL_NON_FINITE && t.period > PDL_LONG_PERIOD)
            chosen = choose_braking(t, &v, timed, &first);
    } else {
        t.squared_axes = squared_axes(&s->model, x.dq, now.b.load);
        t.gain = smaller(s->braking_gain, PDL_GAIN_PER_RATE / t.period);
        if (s->stops) qp.stop = stopping_input(s, &now.b, now.b.bias, x.dq, t.gain);
        chosen = choose(&t, &v);
    }
    if (chosen == PDL_NON_FINITE || total(0 * qp.u) != 0) {
        if (timed) s->motion = (pdl_motion){0};
        return non_finite(s);
    }

    s->rows_held = qp.count;
    for (int i = 0; i < PDL_NU; i++) {
        const int joint = PDL_NU == NQ ? i : s->driven[i];
        s->u[i] = qp.u[joint];
        if (fabs(s->u[i]) >= s->limit[joint] - PDL_AT_LIMIT) flags |= PDL_SATURATED;
    }
    if (timed) remember(s, x.q, x.dq, &now, qp.u);
    return flags | chosen | (s->novelty > 0 ? PDL_NOVEL : 0);
}

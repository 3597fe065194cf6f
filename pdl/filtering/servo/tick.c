/* One tick of the governor, with no allocation. reference.py is the reference. */

INLINE int is_finite(vec value) { return total(0 * value) == 0; }

static int give(pdl_tick_state *s, vec u, int flags) {
    for (int i = 0; i < NQ; i++) s->u[i] = u[i];
    return flags;
}

/* No speed, or else the last target or the measured position, whichever is known. */
static int hold_still(pdl_tick_state *s, vec q, int timed) {
    const vec first = timed ? s->last : q, second = timed ? q : s->last;
    const vec held = !s->by_position ? every(0) : is_finite(first) ? first : second;
    if (timed) s->track = (pdl_track){0}, s->last = held;
    return give(s, held, PDL_NON_FINITE);
}

/* The velocity that the target asks for, but no more than can stop at the target. */
static vec approach(const pdl_tick_state *s, const pdl_track *k, commanding c, const pdl_law *law,
                    vec target) {
    const vec speed = speed_for(c, target);
    if (!s->by_position) return speed;
    const vec gap = target - c.at_rest - law->acceleration / s->period * k->speed;
    const vec towards = where(gap == 0, every(0), signs(gap));
    const vec receding = k->calls ? towards * (target - k->wanted) / s->period : every(0);
    const vec braking = PDL_SERVO_BRAKING_SHARE * s->acceleration;
    const vec fastest = positive(receding) + roots(2 * braking * sizes(gap));
    return where(towards * speed > fastest, towards * fastest, speed);
}

/* The range of the inputs comes before the acceleration, and that before the speed. */
static void set_box(const pdl_tick_state *s, const pdl_track *k, commanding c, double seconds,
                    projection *p) {
    const vec speed = k->speed, change = seconds * s->acceleration;
    const vec top = positive(s->top_speed - s->catching_up * sizes(k->offset));
    const vec lower = speed_for(c, s->lower), upper = speed_for(c, s->upper);
    p->lower = clamp(clamp(-top, speed - change, speed + change), lower, upper);
    p->upper = clamp(clamp(top, speed - change, speed + change), lower, upper);
}

/* Set qp->u to the velocity nearest `aim`. Returns whether it meets every row. */
static int nearest_to(problem *qp, vec aim) {
    qp->start = aim, qp->clipped = clamp(aim, qp->nearest.lower, qp->nearest.upper);
    qp->outcome = UNTOUCHED;
    solve(qp);
    return qp->outcome != TOWARDS_STOP;
}

static int is_dodging(const pdl_tick_state *s) {
    for (long k = 0; k < s->geometry.obstacle_count; k++)
        if (speed_of(s->geometry.obstacles + k, s->in + PDL_NX) > 0) return 1;
    return 0;
}

/* Set qp->u to the next velocity, within the box that qp has. Returns flags. */
static int choose(const pdl_tick_state *s, const pdl_track *k, const pdl_law *law, vec wanted,
                  int timed, problem *qp) {
    projection *box = &qp->nearest;
    const int dodging = is_dodging(s);
    const vec fastest = highs(sizes(box->lower), sizes(box->upper));
    const double stopping =
        1 / s->alpha + most(fastest / (PDL_SERVO_BRAKING_SHARE * s->acceleration)) / 2;
    const double horizon =
        s->period + larger(stopping, law->settling) + dodging * PDL_SERVO_DODGE_SECONDS;
    const double to_rest = larger(most(sizes(k->speed) / s->acceleration), law->seconds);
    qp->stop = clamp(k->speed * (1 - law->seconds / to_rest), box->lower, box->upper);
    qp->rows = s->constraints, qp->reach = s->reach, qp->probe = 0, qp->can_stop = 1;
    for (int i = 0; i < NQ; i++) box->metric[i] = unit(i);

    const double lowest = set_conditions(s, k, k->speed, horizon, qp);
    if (!timed && qp->probe == 0) {
        nearest_to(qp, wanted);
        set_conditions(s, k, qp->u, horizon, qp);
    }
    if (qp->probe != 0) return PDL_NON_FINITE;
    if (nearest_to(qp, wanted)) return 0;
    const int safe = lowest >= -PDL_SERVO_CROSSING;
    if (!dodging) {
        const vec slower = highs(sizes(qp->stop), every(PDL_SERVO_CREEP_SPEED));
        box->lower = highs(box->lower, -slower), box->upper = lows(box->upper, slower);
    }
    nearest_to(qp, safe ? wanted : qp->stop);
    return safe ? 0 : PDL_ACTIVE | PDL_INFEASIBLE;
}

/* Filter s->nominal into s->u. If `timed`, the call is part of a motion, at s->t. */
int pdl_tick(pdl_tick_state *s, int timed) {
    const vec q = from_doubles(s->in), dq = from_doubles(s->in + NQ);
    pdl_describe(s);
    if (probe(s->h, s->row_count) + probe(s->nominal, NQ) + probe(&s->t, timed) != 0)
        return hold_still(s, q, timed);
    if (timed && !follow(s, q, dq)) return give(s, s->last, s->last_flags);

    const pdl_track k = timed ? s->track : steady(q, dq, s->untimed_lead);
    const pdl_law *law = s->laws + timed;
    const commanding c = commanding_of(s, &k, law);
    const vec target = clamp(from_doubles(s->nominal), s->lower, s->upper),
              asked = speed_for(c, target);
    vec u = target, speed = asked;
    int flags = 0;
    if (s->enabled) {
        problem qp;
        set_box(s, &k, c, law->seconds, &qp.nearest);
        const vec wanted = clamp(approach(s, &k, c, law, target), -s->top_speed, s->top_speed);
        if ((flags = choose(s, &k, law, wanted, timed, &qp)) == PDL_NON_FINITE)
            return hold_still(s, q, timed);
        speed = qp.u;
        const vec changed = clamp(c.at_rest + c.slope * speed, s->lower, s->upper);
        u = where(sizes(speed - asked) <= PDL_TOLERANCE, target, changed);
    }
    if (!is_finite(u) || !is_finite(speed)) return hold_still(s, q, timed);

    const vec expected = s->response.error_at_rest + s->response.error_per_speed * k.activity;
    const vec surprise = sizes(k.offset) - PDL_SERVO_SURPRISE * (expected + PDL_SERVO_STANDOFF);
    if (s->learned && most(surprise) > 0) flags |= PDL_DRIFT;
    if (most(sizes(u - target)) > 0) flags |= PDL_ACTIVE;
    if (timed) {
        advance(s, speed);
        s->track.wanted = target, s->track.calls++;
        s->last = u, s->last_flags = flags;
    }
    return give(s, u, flags);
}

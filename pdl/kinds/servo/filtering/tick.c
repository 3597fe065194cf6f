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
    if (timed) s->motion = (pdl_motion){0}, s->last = held;
    return give(s, held, PDL_NON_FINITE);
}

/* For a command that will stand for several periods. */
static pdl_law stretched(pdl_law law, long periods, long learned) {
    const double seconds = periods * law.seconds;
    if (!learned) law.speed += law.position * (seconds - law.seconds);
    law.acceleration /= (double)periods, law.seconds = seconds;
    return law;
}

/* The velocity that a target asks for, but no more than can stop where targets will. */
static vec approach(const pdl_tick_state *s, const call_plan *plan, commanding c, vec target) {
    const pdl_law *law = &plan->law;
    const pdl_motion *m = plan->motion;
    const vec speed = speed_for(c, target), limit = s->acceleration;
    const vec resting = c.at_rest + law->acceleration / s->period * m->track.speed;
    const vec gap = (target - resting) / (law->position + spare_lanes(s));
    const vec towards = where(gap == 0, every(0), signs(gap));
    vec fastest;
    if (plan->timed) {
        vec distance = sizes(gap) + run_on(&m->trend, towards, law->seconds, limit);
        distance += s->response.inertia * limit;
        fastest = stopping_speed(distance, limit, law->seconds, s->response.lag);
    } else {
        fastest = roots(2 * PDL_SERVO_BRAKING_SHARE * limit * sizes(gap));
    }
    return where(towards * speed > fastest, towards * fastest, speed);
}

/* The speed, down (-1) or up (1), beyond which a command would not stay near its stalled joint. */
static vec near_stalled(const pdl_tick_state *s, vec lead, double side, double seconds) {
    if (!s->by_position)
        return side * where(side * lead > 0, every(PDL_SERVO_CREEP_SPEED), every(INFINITY));
    const vec room = side * s->stall_lead - (lead + on_the_way(s));
    return within(room / seconds, stopping_speed(sizes(room), s->acceleration, seconds, every(0)));
}

/* The least (-1) or the most (1) velocity. The acceleration's limit comes before the speed's. */
static vec box_side(const pdl_tick_state *s, const call_plan *plan, double side) {
    const pdl_motion *m = plan->motion;
    const pdl_following *f = &m->following;
    const vec left = s->top_speed - s->catching_up * sizes(m->track.offset);
    const vec top = highs(left, PDL_SERVO_LEAST_SPEED_SHARE * s->top_speed);
    vec speed = side * top;
    if (most(f->overdue) > 0)
        speed = where(f->stalled, within(near_stalled(s, f->lead, side, plan->law.seconds), top),
                      speed);
    const vec change = plan->law.seconds * s->acceleration;
    return clamp(speed, m->pace - change, m->pace + change);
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

/* What the robot regains of the depth at which it began is not given back. */
static void wait_no_deeper(const pdl_tick_state *s) {
    for (long r = 0; r < 2 * s->row_count; r++) {
        const double deepest = s->depths[r] > 0 ? s->depths[r] + PDL_SERVO_WAITING_SLACK : 0;
        s->waiting[r] = smaller(s->waiting[r], deepest);
    }
}

/* Set qp->u to the next velocity, within the box that qp has. Returns flags. */
static int choose(const pdl_tick_state *s, const call_plan *plan, vec wanted, problem *qp) {
    projection *box = &qp->nearest;
    const pdl_law *law = &plan->law;
    const int dodging = is_dodging(s);
    const vec pace = plan->motion->pace, fastest = highs(sizes(box->lower), sizes(box->upper));
    const double stopping =
        1 / s->alpha + most(fastest / (PDL_SERVO_BRAKING_SHARE * s->acceleration)) / 2;
    const double horizon = longest_interval(plan->motion) * s->period +
                           larger(stopping, law->settling) + dodging * PDL_SERVO_DODGE_SECONDS;
    const double to_rest = larger(most(sizes(pace) / s->acceleration), law->seconds);
    qp->stop = clamp(pace * (1 - law->seconds / to_rest), box->lower, box->upper);
    qp->rows = s->constraints, qp->reach = s->reach, qp->probe = 0;
    qp->has_stop = 1, qp->outside = qp->sinking = 0;
    for (int i = 0; i < NQ; i++) box->metric[i] = unit(i);

    const double lowest = set_conditions(s, plan, pace, horizon, qp);
    if (plan->timed) {
        wait_no_deeper(s);
    } else if (qp->probe == 0) {
        nearest_to(qp, wanted);
        set_conditions(s, plan, qp->u, horizon, qp);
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

/* Set u to the command, and the motion's pace to its velocity. Returns flags. */
static int govern(const pdl_tick_state *s, const call_plan *plan, commanding c, long ticks,
                  vec *u) {
    pdl_motion *m = plan->motion;
    vec least_input = s->lower, most_input = s->upper;
    if (s->by_position) { /* a joint beyond the URDF's range is not pulled into it */
        const pdl_law *law = &plan->law;
        const vec lead = law->position * s->response.delay - law->acceleration / s->period;
        const vec held = m->calls ? s->last : c.at_rest - lead * m->track.speed;
        least_input = lows(least_input, held), most_input = highs(most_input, held);
    }
    const vec target = *u = clamp(from_doubles(s->nominal), least_input, most_input);
    if (plan->timed && s->by_position) {
        if (m->calls)
            update_trend(&m->trend, target, ticks * s->period, s->acceleration);
        else
            m->trend = starting_trend(target, from_doubles(s->in + NQ), s->period);
    }
    if (!s->enabled) return 0;

    const vec asked = speed_for(c, target);
    const vec wanted = within(s->by_position ? approach(s, plan, c, target) : asked, s->top_speed);
    vec lower = box_side(s, plan, -1), upper = box_side(s, plan, 1);
    if (s->by_position && !plan->timed)
        lower = lows(lower, positive(wanted)), upper = highs(upper, lows(wanted, every(0)));
    const vec slowest = speed_for(c, least_input), fastest = speed_for(c, most_input);
    problem qp;
    qp.nearest.lower = clamp(lower, slowest, fastest);
    qp.nearest.upper = clamp(upper, slowest, fastest);
    const int flags = choose(s, plan, wanted, &qp);
    if (flags == PDL_NON_FINITE) return flags;
    m->pace = qp.u;
    const vec changed = clamp(c.at_rest + c.slope * qp.u, least_input, most_input);
    *u = where(sizes(qp.u - asked) <= PDL_TOLERANCE, target, changed);
    return is_finite(qp.u) ? flags : PDL_NON_FINITE;
}

INLINE int if_changed(vec u, vec nominal) { return most(sizes(u - nominal)) > 0 ? PDL_ACTIVE : 0; }

/* Filter s->nominal into s->u. If `timed`, the call is part of a motion, at s->t. */
int pdl_tick(pdl_tick_state *s, int timed) {
    const vec q = from_doubles(s->in), dq = from_doubles(s->in + NQ);
    const vec nominal = from_doubles(s->nominal);
    pdl_describe(s);
    if (probe(s->h, s->row_count) + probe(s->nominal, NQ) + probe(&s->t, timed) != 0)
        return hold_still(s, q, timed);
    const long ticks = timed ? follow(s, q, dq) : 1;
    if (!ticks) return give(s, s->last, s->last_flags | if_changed(s->last, nominal));

    pdl_motion alone;
    call_plan plan = {.motion = timed ? &s->motion : &alone, .timed = timed};
    if (!timed) {
        start_on(&alone, steady(q, dq, s->untimed_lead), q, 0);
        plan.rests = most(sizes(dq)) <= PDL_SERVO_RESTING_SPEED &&
                     most(sizes(nominal - (double)s->by_position * q)) <= PDL_SERVO_RESTING_GAP;
    }
    plan.law = stretched(s->laws[timed], shortest_interval(plan.motion), s->learned);
    const pdl_track *k = &plan.motion->track;
    const vec carried = carried_at(s, k->position);
    vec u;
    int flags = govern(s, &plan, commanding_of(s, k, &plan.law, carried), ticks, &u);
    if (flags == PDL_NON_FINITE || !is_finite(u)) return hold_still(s, q, timed);

    flags |= if_changed(u, nominal) | (has_drifted(s, plan.motion) ? PDL_DRIFT : 0);
    if (timed) remember(s, u, carried, flags);
    return give(s, u, flags);
}

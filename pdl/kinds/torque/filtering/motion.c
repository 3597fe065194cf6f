/* What a filter remembers of one motion, and adapts to. motion.py explains and mirrors it. */

/* Where in the ring the call is that came `back` calls before the latest. */
INLINE int slot(const pdl_motion *m, int back) { return (m->calls - 1 - back) % PDL_HISTORY; }

/* The mean of the commands that were held from `begin` to `end`, which is later. */
static vec mean_command(const pdl_motion *m, double begin, double end) {
    const int kept = m->calls < PDL_HISTORY ? m->calls : PDL_HISTORY;
    double until = end;
    vec sum = {0};
    for (int back = 0; back < kept && until > begin; back++) {
        const int k = slot(m, back);
        const double from = back == kept - 1 ? begin : larger(m->times[k], begin);
        if (from >= until) continue;
        sum += m->commands[k] * (until - from);
        until = from;
    }
    return sum / (end - begin);
}

static void observe(pdl_tick_state *s, vec dq, const dynamics *now, double elapsed) {
    pdl_motion *m = &s->motion;
    const vec u = mean_command(m, s->t - s->lag - elapsed, s->t - s->lag);
    const vec before = m->drift + times(m->inverse, s->model.motors * u);
    const vec excess = (dq - m->dq) / elapsed - (before + acceleration(&s->model, now, u)) / 2;
    const double fast = -expm1(-PDL_BANDWIDTH * (1 - m->softness) * elapsed);
    const double recent = -expm1(-elapsed / PDL_SURPRISE_TIME);
    const double slow = -expm1(-elapsed / PDL_DRIFT_TIME);
    const vec widest = PDL_SAMPLE_SHARE * s->strength, limit = PDL_ESTIMATE_SHARE * s->strength;
    const vec error = clamp(times(now->b.mass, excess), -widest, widest) - m->estimate;
    const vec estimate = clamp(m->estimate + fast * error, -limit, limit);
    m->surprise += estimate - m->estimate - fast * m->surprise;
    m->estimate = estimate;
    m->average += slow * (estimate - m->average);
    for (int i = 0; i < NQ; i++)
        m->spread[i] += recent * (m->surprise[i] * m->surprise - m->spread[i]);

    const int shaking = most(sizes(m->surprise) - PDL_SHAKING_SHARE * s->strength) > 0;
    m->softness += shaking ? elapsed / PDL_SOFTEN_TIME : -elapsed / PDL_STIFFEN_TIME;
    m->softness = between(m->softness, 0, PDL_SOFTEST);
    const vec axes = roots(squared_axes(&s->model, dq, now->b.load));
    const vec usual = PDL_DRIFT_AXES * axes + PDL_DRIFT_SHARE * s->strength;
    m->lasted = most(sizes(m->average) - usual) > 0 ? m->lasted + elapsed : 0;
}

/* Take in the state at s->t. Returns flags. */
static int follow(pdl_tick_state *s, vec q, vec dq, const dynamics *now) {
    pdl_motion *m = &s->motion;
    if (m->calls == 0) return 0;
    const double elapsed = s->t - m->times[slot(m, 0)];
    if (elapsed < 0) {
        *m = (pdl_motion){0};
        return 0;
    }
    const double on_time = PDL_LATE_PERIODS * s->period, twice = smaller(elapsed, m->interval);
    m->slow_period = twice > on_time ? larger(s->period, smaller(twice, PDL_SLOWEST_PERIOD)) : 0;
    m->interval = elapsed;
    const double travel = smaller(elapsed * most(sizes(dq)), most(sizes(q - m->q)));
    m->settled = travel <= PDL_SETTLED_SPEED * elapsed;
    if (elapsed > larger(PDL_LONGEST_GAP, on_time)) {
        if (s->stops && most(sizes(q - m->q)) > PDL_JUMP) m->under_way = 0;
    } else if (s->adapts && elapsed >= PDL_SHORTEST_GAP) {
        const int jumped = most(sizes(q - m->q - elapsed * (m->dq + dq) / 2)) > PDL_JUMP;
        if (!jumped) observe(s, dq, now, elapsed);
    }
    return m->lasted > PDL_DRIFT_TIME ? PDL_DRIFT : 0;
}

static void remember(pdl_tick_state *s, vec q, vec dq, const dynamics *now, vec u) {
    pdl_motion *m = &s->motion;
    m->calls++;
    m->times[slot(m, 0)] = s->t;
    m->commands[slot(m, 0)] = u;
    m->sent = u - s->added, m->knows_sent = m->under_way = 1, m->choice = s->choices;
    m->q = q, m->dq = dq, m->drift = now->drift;
    for (int i = 0; i < NQ; i++) m->inverse[i] = now->inverse[i];
}

/* What a row must gain to allow for the estimate's recent errors. */
INLINE double doubt(const pdl_motion *m, vec sensitivity) {
    return PDL_SURPRISE_FACTOR * sqrt(larger(dot(sensitivity, times(m->spread, sensitivity)), 0));
}

/* The time for which this call's input is expected to be held. */
INLINE double period_of(const pdl_tick_state *s, int timed) {
    return timed && s->motion.slow_period ? s->motion.slow_period : s->period;
}

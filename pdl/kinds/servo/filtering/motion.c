/* What the governor remembers from one call with a time to the next. motion.py is the reference. */

/* How one call is answered. */
typedef struct {
    pdl_motion *motion;
    pdl_law law;
    int timed;
    int rests; /* whether, without a time, the robot rests and is told to */
} call_plan;

static void start_on(pdl_motion *m, pdl_track track, vec q, double t) {
    *m = (pdl_motion){.track = track, .pace = track.speed, .clock = t, .t = t};
    m->following.anchor = q, m->following.sag = track.offset;
    for (int k = 0; k < PDL_SERVO_INTERVALS; k++) m->intervals[k] = 1;
}

static long shortest_interval(const pdl_motion *m) {
    long found = m->intervals[0];
    for (int k = 1; k < PDL_SERVO_INTERVALS; k++) found = smaller(found, m->intervals[k]);
    return found;
}

static long longest_interval(const pdl_motion *m) {
    long found = m->intervals[0];
    for (int k = 1; k < PDL_SERVO_INTERVALS; k++) found = larger(found, m->intervals[k]);
    return found;
}

/* From where the robot is, and from its last command if it still seems to follow that. */
static void begin_motion(pdl_tick_state *s, vec q, vec dq) {
    const pdl_law *law = s->laws + 1;
    pdl_track k = steady(q, dq, s->response.delay);
    const vec moving = s->last - carried_at(s, k.position);
    if (s->by_position) {
        const vec miss = k.position - (moving - law->speed * dq) / law->position;
        k.offset = where(sizes(miss) < s->trust, miss, every(0));
        k.position -= k.offset;
    } else {
        const vec speed = moving / law->speed;
        k = steady(q, where(sizes(speed - dq) < s->trust, speed, dq), s->response.delay);
    }
    start_on(&s->motion, k, q, s->t);
    for (long age = 0; age < s->remembered; age++) s->speeds[age] = k.speed;
    for (long r = 0; r < 2 * s->row_count; r++) s->waiting[r] = INFINITY;
}

/* A perfect servo stops dead in a missed period, but a real one only slows. */
static void keep_pace(const pdl_tick_state *s, pdl_motion *m, long ticks) {
    const long planned = shortest_interval(m);
    for (int k = PDL_SERVO_INTERVALS - 1; k; k--) m->intervals[k] = m->intervals[k - 1];
    m->intervals[0] = ticks;
    const vec slowing = larger(ticks - planned, 0) * s->period * s->acceleration;
    const int modelled = s->learned && planned == 1;
    m->pace = modelled ? m->track.speed : m->pace + within(m->track.speed - m->pace, slowing);
}

/* The offset, in expected errors. */
INLINE vec surprise_of(const pdl_tick_state *s, const pdl_track *k) {
    const vec expected = s->response.error_at_rest + s->response.error_per_speed * k->activity;
    return k->offset / (expected + PDL_SERVO_STANDOFF);
}

static void observe(pdl_tick_state *s, vec q, double seconds) {
    pdl_motion *m = &s->motion;
    pdl_track *k = &m->track;
    const vec miss = q - (k->position - on_the_way(s));
    update_following(s, &m->following, q, miss, m->pace, seconds);
    if (s->by_position) {
        follow_position(k, miss, seconds, s->observer_seconds);
    } else {
        follow_velocity(k, miss, seconds);
        const vec slight = within(k->offset, every(PDL_SERVO_STALLED_DRIFT));
        k->offset = where(m->following.stalled, slight, k->offset);
    }
    const vec surprise = within(surprise_of(s, k), every(PDL_SERVO_MOST_SURPRISE));
    const double share = share_of(seconds, PDL_SERVO_LASTING_SECONDS);
    m->mean_surprise += share * (surprise - m->mean_surprise);
}

static int has_drifted(const pdl_tick_state *s, const pdl_motion *m) {
    const vec sudden = sizes(surprise_of(s, &m->track)) - PDL_SERVO_SURPRISE;
    const vec beyond = highs(sudden, sizes(m->mean_surprise) - 1);
    return (s->learned && most(beyond) > 0) ||
           most(where(m->following.stalled, every(1), every(0))) > 0;
}

/* Bring the motion up to s->t. Returns how many periods have passed. */
static long follow(pdl_tick_state *s, vec q, vec dq) {
    pdl_motion *m = &s->motion;
    if (m->calls && s->t < m->t) s->trust = every(0), m->calls = 0;
    if (!m->calls || s->t - m->t > s->restart_seconds) {
        begin_motion(s, q, dq);
        return 1;
    }
    const long ticks = floor((s->t - m->clock) / s->period + 0.5);
    m->t = s->t;
    if (ticks < 1) return 0;
    m->clock += ticks * s->period;
    m->clock += PDL_SERVO_PHASE_LOCK * (s->t - m->clock);
    for (long missed = ticks - 1; missed; missed--)
        advance(s, s->last, carried_at(s, m->track.position));
    keep_pace(s, m, ticks);
    observe(s, q, ticks * s->period);
    return ticks;
}

static void remember(pdl_tick_state *s, vec u, vec carried, int flags) {
    pdl_motion *m = &s->motion;
    advance(s, u, carried);
    m->calls++;
    s->last = u, s->last_flags = flags;
    const vec unmoved = (double)s->by_position * (sizes(m->track.offset) + PDL_SERVO_UNMOVED);
    s->trust = where(m->following.stalled, every(0), unmoved);
}

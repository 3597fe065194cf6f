/* The servos' model during one motion. track.py is the reference. */

/* u = at_rest + slope v, for the model's next velocity v. Spare lanes have a slope of 1. */
typedef struct {
    vec at_rest, slope;
} commanding;

INLINE vec speed_for(commanding c, vec u) { return (u - c.at_rest) / c.slope; }

INLINE double share_of(double seconds, double time_constant) {
    return 1 - exp(-seconds / time_constant);
}

/* For each joint, gravity's torque on the bodies that its weights stand for. */
static vec sag_at(const pdl_tick_state *s, vec q) {
    pose p;
    vec found = {0};
    pose_at(&s->tree, q, every(0), &p);
    for (int j = 0; j < NQ; j++) {
        const vec mass = s->sag[j][0];
        const vec3 moment = add3(scale3(mass, p.at.origin), turned(&p.at, load3(s->sag[j] + 1)));
        found[j] = p.axis.linear.z[j] * total(mass) + p.axis.angular.x[j] * total(moment.y) -
                   p.axis.angular.y[j] * total(moment.x);
    }
    return PDL_GRAVITY * found;
}

static commanding commanding_of(const pdl_tick_state *s, const pdl_track *k, const pdl_law *law) {
    const vec inertia = law->acceleration / s->period, spare = 1 - s->tree.turns - s->tree.slides;
    const vec carried = s->response.offset + sag_at(s, k->position);
    return (commanding){law->position * k->position - inertia * k->speed + carried,
                        law->position * s->period + law->speed + inertia + spare};
}

INLINE pdl_track steady(vec q, vec dq, vec lead) {
    return (pdl_track){.position = q + lead * dq, .speed = dq, .activity = most(sizes(dq))};
}

static void advance(pdl_tick_state *s, vec speed) {
    pdl_track *k = &s->track;
    k->position += s->period * speed;
    for (long age = s->remembered - 1; age; age--) s->speeds[age] = s->speeds[age - 1];
    s->speeds[0] = k->speed = speed;
    const double kept = 1 - share_of(s->period, PDL_SERVO_CALMING_SECONDS);
    k->activity = larger(most(sizes(speed)), kept * k->activity);
}

static void observe(pdl_tick_state *s, vec q, double seconds) {
    pdl_track *k = &s->track;
    const vec leash = every(PDL_SERVO_LEASH);
    vec miss = q - k->position;
    for (long age = 0; age < s->remembered; age++)
        miss +=
            clamp(s->response.delay - age * s->period, every(0), every(s->period)) * s->speeds[age];
    if (s->by_position) {
        const vec bounded = clamp(miss, -leash, leash);
        k->position += miss - bounded;
        k->offset += share_of(seconds, s->observer_seconds) * (bounded - k->offset);
    } else {
        const vec drift = clamp(miss * PDL_SERVO_DRIFT_SECONDS / seconds, -leash, leash);
        k->position += miss;
        k->offset += share_of(seconds, PDL_SERVO_DRIFT_SECONDS) * (drift - k->offset);
    }
}

/* Bring the track up to s->t. Returns how many periods have passed. */
static long follow(pdl_tick_state *s, vec q, vec dq) {
    pdl_track *k = &s->track;
    if (!k->calls || s->t < k->t || s->t - k->t > PDL_SERVO_RESTART_SECONDS) {
        *k = steady(q, dq, s->response.delay);
        for (long age = 0; age < s->remembered; age++) s->speeds[age] = dq;
        k->clock = k->t = s->t;
        return 1;
    }
    const long ticks = floor((s->t - k->clock) / s->period + 0.5);
    k->t = s->t;
    if (ticks < 1) return 0;
    k->clock += ticks * s->period;
    k->clock += PDL_SERVO_PHASE_LOCK * (s->t - k->clock);
    for (long missed = ticks - 1; missed; missed--)
        advance(s, speed_for(commanding_of(s, k, s->laws + 1), s->last));
    observe(s, q, ticks * s->period);
    return ticks;
}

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
    for (int j = 0; j < PDL_BODIES; j++) {
        const vec mass = s->sag[j][0];
        const vec3 moment = add3(scale3(mass, p.at.origin), turned(&p.at, load3(s->sag[j] + 1)));
        found[j] = p.axis.linear.z[j] * total(mass) + p.axis.angular.x[j] * total(moment.y) -
                   p.axis.angular.y[j] * total(moment.x);
    }
    return PDL_GRAVITY * gather(&s->tree, found);
}

INLINE vec carried_at(const pdl_tick_state *s, vec position) {
    return s->response.offset + sag_at(s, position);
}

INLINE vec spare_lanes(const pdl_tick_state *s) { return 1 - s->tree.own; }

static commanding commanding_of(const pdl_tick_state *s, const pdl_track *k, const pdl_law *law,
                                vec carried) {
    const vec inertia = law->acceleration / s->period;
    return (commanding){law->position * k->position - inertia * k->speed + carried,
                        law->position * s->period + law->speed + inertia + spare_lanes(s)};
}

INLINE pdl_track steady(vec q, vec dq, vec lead) {
    return (pdl_track){.position = q + lead * dq, .speed = dq, .activity = most(sizes(dq))};
}

/* Move for a period under the command u. */
static void advance(pdl_tick_state *s, vec u, vec carried) {
    pdl_track *k = &s->motion.track;
    const vec speed = speed_for(commanding_of(s, k, s->laws + 1, carried), u);
    k->position += s->period * speed;
    for (long age = s->remembered - 1; age; age--) s->speeds[age] = s->speeds[age - 1];
    s->speeds[0] = k->speed = speed;
    const double kept = 1 - share_of(s->period, PDL_SERVO_CALMING_SECONDS);
    k->activity = larger(most(sizes(speed)), kept * k->activity);
}

/* How far the model is ahead of where it expects the robot to be now. */
static vec on_the_way(const pdl_tick_state *s) {
    vec ahead = {0};
    for (long age = 0; age < s->remembered; age++)
        ahead +=
            clamp(s->response.delay - age * s->period, every(0), every(s->period)) * s->speeds[age];
    return ahead;
}

INLINE vec within(vec value, vec size) { return clamp(value, -size, size); }

static void follow_position(pdl_track *k, vec miss, double seconds, double time_constant) {
    const vec bounded = within(miss, every(PDL_SERVO_MOST_LEAD));
    k->position += miss - bounded;
    k->offset += share_of(seconds, time_constant) * (bounded - k->offset);
}

static void follow_velocity(pdl_track *k, vec miss, double seconds) {
    const vec drift = within(miss * PDL_SERVO_DRIFT_SECONDS / seconds, every(PDL_SERVO_MOST_LEAD));
    k->position += miss;
    k->offset += share_of(seconds, PDL_SERVO_DRIFT_SECONDS) * (drift - k->offset);
}

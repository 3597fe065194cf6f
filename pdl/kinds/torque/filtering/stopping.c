/* Where an input takes effect, and how soon the robot can stop from there.
 * stopping.py and reference.py explain and mirror it. */

typedef struct {
    vec q, dq;
} state;

/* The stopping path is q + s dq, for s from 0 to `reach` seconds. */
typedef struct {
    vec gradient; /* of reach by dq */
    double reach;
    double strain; /* above 1, the robot is too fast for its motors */
} plan;

/* What one point of the path asks of each motor. */
typedef struct {
    vec time, momentum, per_momentum, per_energy;
} need;

/* The state `seconds` on, under the mean command from `begin` or, if none is known, at its speed.
 */
static state advance(const pdl_tick_state *s, const dynamics *d, int timed, state from,
                     double begin, double known_for, double seconds) {
    vec change = {0};
    if (timed && s->motion.calls && begin + known_for > begin)
        change = seconds *
                 acceleration(&s->model, d, mean_command(&s->motion, begin, begin + known_for));
    return (state){from.q + seconds * (from.dq + change / 2), from.dq + change};
}

/* The state at which this tick's input takes effect. `d` is moved to half a period later.
 * That input is taken to be `guess` or, with none, the last one. */
static state cross_lag(const pdl_tick_state *s, int timed, const vec *guess, state x, dynamics *d) {
    const int steps = (int)smaller(ceil(s->lag / PDL_LAG_STEP), PDL_LAG_STEPS);
    const double period = period_of(s, timed), half = period / 2, trust = 1 - s->novelty;
    pose p;
    for (int k = 0; k < steps; k++) {
        const double step = s->lag / steps, begin = s->t - s->lag + k * step;
        const state middle = advance(s, d, timed, x, begin, step / 2, step / 2);
        dynamics_at(s, &s->model, middle.q, middle.dq, trust, &p, d);
        x = advance(s, d, timed, x, begin, step, step);
    }
    state middle = advance(s, d, timed && !guess, x, s->t, period, half);
    if (guess) {
        const vec change = half * acceleration(&s->model, d, *guess);
        middle.q += half * change / 2, middle.dq += change;
    }
    dynamics_at(s, &s->model, middle.q, middle.dq, trust, &p, d);
    return x;
}

/* The torque that each motor can deliver. Spare lanes have 1, so that they divide nothing by 0. */
INLINE vec deliverable(const pdl_tick_state *s) {
    return s->model.motors * s->limit + (1 - s->model.present);
}

/* `left` is the share of the squared speed that is left at this point. The strain is raised. */
static need weigh_point(vec limit, const bodies *b, vec dq, double left, vec unexplained,
                        double *strain) {
    const vec momentum = times(b->mass, dq), way = signs(momentum), floor = PDL_LEAST_SPARE * limit;
    const vec coriolis = left * (b->load - b->gravity), friction = b->bias - b->load;
    const vec against = positive(-way * (coriolis + friction)) + positive(way * unexplained);
    const vec spare = PDL_BRAKE_SHARE * highs(floor, limit + way * b->gravity - against);
    const vec taken = sizes(b->gravity) + sizes(coriolis) + sizes(unexplained);
    const vec worst = PDL_BRAKE_SHARE / PDL_SPILL * highs(floor, limit - taken);
    const vec per_momentum = momentum / (spare * spare), per_energy = b->diagonal / (worst * worst);
    const vec room = highs(floor, limit - signs(coriolis) * b->gravity);
    *strain = larger(*strain, most(sizes(coriolis) / (PDL_CORIOLIS_SHARE * room)));
    const vec time = roots(per_momentum * momentum + per_energy * dot(momentum, dq));
    return (need){time, momentum, per_momentum, per_energy};
}

INLINE double four_norm(vec values) { return sqrt(sqrt(dot(values * values, values * values))); }

static plan plan_stop(const pdl_tick_state *s, state x, const bodies *here, vec unexplained,
                      double gain) {
    const double fastest = larger(PDL_TOLERANCE, most(sizes(x.dq)));
    const friction drive = friction_at(&s->model, x.dq);
    const vec limit = deliverable(s);
    plan found = {{0}};
    bodies ahead[2];
    need needs[3] = {weigh_point(limit, here, x.dq, 1, unexplained, &found.strain)};
    vec longest = needs[0].time, worst_point = {0};
    for (int k = 1; k <= 2; k++) { /* half way, and then the end */
        const double seconds =
            k / 2.0 * smaller(four_norm(longest) / 2, PDL_LONGEST_STOP / fastest);
        pose p;
        pose_at(&s->tree, x.q + seconds * x.dq, x.dq, &p);
        bodies_at(&s->tree, &s->model, &p, drive, ahead + k - 1);
        needs[k] = weigh_point(limit, ahead + k - 1, x.dq, 1 - k / 2.0, unexplained, &found.strain);
        worst_point = where(needs[k].time > longest, every(k), worst_point);
        longest = highs(needs[k].time, longest);
    }
    const double time = four_norm(longest);
    found.reach = 1 / gain + time / 2;
    found.strain = larger(found.strain, fastest * time / 2 / PDL_LONGEST_STOP);
    for (int k = 0; time > 0 && k <= 2; k++) {
        const vec share = longest / time;
        const vec weight = where(worst_point == k, share * share / (2 * time), every(0));
        found.gradient += times(k ? ahead[k - 1].mass : here->mass, weight * needs[k].per_momentum);
        found.gradient += dot(weight, needs[k].per_energy) * needs[k].momentum;
    }
    return found;
}

/* The input of the hardest braking that also supplies `bias`, whatever the limits on its rate. */
static vec stopping_input(const pdl_tick_state *s, const bodies *b, vec bias, vec dq, double gain) {
    const vec momentum = times(b->mass, dq), limit = deliverable(s);
    const vec spare = highs(limit + signs(momentum) * bias, PDL_LEAST_SPARE * limit);
    const double rate = smaller(2 * gain, least(spare / sizes(momentum)));
    return (bias - rate * momentum) / (s->model.motors + (1 - s->model.present));
}

/* The mean rate at which the kinetic energy grows while an input is held. */
static double power_of(const pdl_tick_state *s, const dynamics *d, vec dq, double period, vec u) {
    const vec ddq = acceleration(&s->model, d, u);
    return dot(dq + period / 2 * ddq, times(d->b.mass, ddq)) + dot(dq, d->b.load - d->b.gravity);
}

/* The input nearest u, on the way from the stop, that takes out enough energy in one period. */
static vec dissipating(const pdl_tick_state *s, const dynamics *d, vec dq, double period, vec stop,
                       vec u) {
    const vec more = s->model.motors * (u - stop);
    const double room = (1 - PDL_DISSIPATION) * larger(0, -power_of(s, d, dq, period, stop));
    const double slope = dot(dq + period * acceleration(&s->model, d, stop), more);
    const double bend = period / 2 * dot(more, times(d->inverse, more));
    if (slope + bend <= room) return u;
    return stop + (u - stop) * ((sqrt(slope * slope + 4 * bend * room) - slope) / (2 * bend));
}

/* How fast a position servo may go towards its target. approach.py is the reference. */

INLINE vec ceilings(vec value) {
    vec found;
    for (int lane = 0; lane < WIDTH; lane++) found[lane] = ceil(value[lane]);
    return found;
}

static vec stopping_speed(vec distance, vec acceleration, double seconds, vec lag) {
    const vec lags = lag / seconds;
    const vec room = distance / (acceleration * (seconds * seconds)) - lags * (lags + 1) / 2;
    const vec braking_steps = ceilings(roots(positive(2 * room + 0.25)) - 1.5 - lags);
    const vec steps = highs(braking_steps, every(1)) + 1 + lags;
    return acceleration * seconds * (room / steps + (steps - 1) / 2);
}

static pdl_trend starting_trend(vec target, vec dq, double seconds) {
    const vec speed = where(sizes(dq) > PDL_SERVO_EXCESS, dq, every(0));
    return (pdl_trend){.position = target,
                       .speed = speed,
                       .gentle_speed = speed,
                       .differences = {target, seconds * speed}};
}

INLINE vec noisiness_of(const pdl_trend *k) {
    return lows(k->variance / (PDL_SERVO_NOISY * PDL_SERVO_NOISY), every(1));
}

static void measure_noise(pdl_trend *k, vec target, double seconds) {
    vec difference = target;
    for (int order = 0; order < PDL_SERVO_DIFFERENCES; order++) {
        const vec next = difference - k->differences[order];
        k->differences[order] = difference, difference = next;
    }
    k->samples++;
    const double share = larger(1 / (k->samples + 0.5), share_of(seconds, PDL_SERVO_NOISE_SECONDS));
    k->variance += share * (difference * difference / PDL_SERVO_NOISE_GAIN - k->variance);
}

static void update_trend(pdl_trend *k, vec target, double seconds, vec limit) {
    measure_noise(k, target, seconds);
    const vec noise = roots(k->variance);
    const vec time_constant = roots(PDL_SERVO_SMOOTHING * noise / limit);
    const vec kept = time_constant / (time_constant + seconds), taken = 1 - kept;
    const vec speed = k->speed + seconds * k->acceleration;
    const vec miss = target - k->position - seconds * (k->speed + speed) / 2;
    k->position = target - kept * kept * kept * miss;
    k->speed = speed + 1.5 * taken * taken * (1 + kept) * miss / seconds;
    k->acceleration += taken * taken * taken * miss / (seconds * seconds);

    const vec change = seconds * limit * (1 - (1 - PDL_SERVO_NOISY_SHARE) * noisiness_of(k));
    k->gentle_speed += within(k->speed - k->gentle_speed, change);
    const double share = seconds / (seconds + PDL_SERVO_GLITCH_SECONDS);
    k->mean_ahead += share * (k->speed - k->gentle_speed - k->mean_ahead);
    const vec excess = lows(sizes(k->mean_ahead), every(PDL_SERVO_MOST_EXCESS));
    k->excess = highs(excess, k->excess * (1 - share_of(seconds, PDL_SERVO_EXCESS_SECONDS)));
}

static vec run_on(const pdl_trend *k, vec direction, double seconds, vec limit) {
    const vec speed = positive(direction * k->speed);
    const vec noise = roots(k->variance), noisiness = noisiness_of(k);
    const vec borne = PDL_SERVO_EXCESS + PDL_SERVO_EXCESS_SHARE * sizes(k->gentle_speed);
    const vec doubt =
        k->excess / (borne + noisiness * PDL_SERVO_NOISY_EXCESS_PERIODS * seconds * limit);
    const double believed = PDL_SERVO_MOST_NOISE, ignored = PDL_SERVO_IGNORED_NOISE;
    vec trust = PDL_SERVO_CLEAN_TRUST + noisiness * (PDL_SERVO_NOISY_TRUST - PDL_SERVO_CLEAN_TRUST);
    trust *= positive(1 - doubt * doubt);
    trust *= clamp((ignored - noise) / (ignored - believed), every(0), every(1));
    const vec reserve =
        noisiness * (PDL_SERVO_RESERVE + PDL_SERVO_RESERVE_PERIODS * seconds * speed);
    return positive(trust * speed * speed / (2 * limit) - reserve);
}

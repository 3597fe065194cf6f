/* Whether each joint follows its commands. following.py is the reference. */

static void update_following(const pdl_tick_state *s, pdl_following *f, vec q, vec miss, vec speed,
                             double seconds) {
    const vec allowed = s->stall_lead, way = signs(q - f->anchor), zero = {0};
    const double unknown = !s->learned, patience = s->patience;
    const lanes moved = sizes(q - f->anchor) > PDL_SERVO_MOVED;
    lanes carried = {0}, follows = moved;
    vec lead = within(f->lead - miss, allowed);
    if (s->by_position) {
        carried = moved & (way * miss >= PDL_SERVO_MOST_LEAD);
        miss = within(miss, every(PDL_SERVO_MOST_LEAD));
        f->sag = where(carried, zero, f->sag);
        lead = f->sag - miss;
        follows &= ~(carried | (f->stalled & (way * lead < -allowed / 2)));
        const vec trailing = unknown * PDL_SERVO_UNKNOWN_LAG * sizes(speed);
        f->sag = where(follows, miss - within(miss, trailing), f->sag);
    }
    f->anchor = where(moved, q, f->anchor), f->lead = where(follows, zero, lead);
    f->overdue = where(carried, every(patience), f->overdue) + seconds;
    f->overdue = where(sizes(f->lead) > allowed / 2, f->overdue, zero);
    f->stalled = f->overdue > patience;
}

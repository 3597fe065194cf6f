/* A component that is inside its margin waits there. waiting.py explains and mirrors it. */

/* What this tick may ask of a component. */
typedef struct {
    double level;   /* the most distance that a row may keep */
    double excused; /* of the harm that the unexplained torque does to it */
} relief;

/* `waits` are the component's two records, of which calls use each in turn. `wanted` is the
 * distance that its rows would keep, and `stiffness` the acceleration that they ask for each unit
 * of it. */
static relief wait_inside(const pdl_tick_state *s, pdl_wait *waits, double h, double wanted,
                          double standoff, double harm, double stiffness) {
    const pdl_motion *m = &s->motion;
    if (h >= wanted) return (relief){INFINITY, 0};
    pdl_wait *now = waits + m->calls % 2;
    const pdl_wait *last = waits + (m->calls + 1) % 2;
    if (!m->under_way)
        *now = (pdl_wait){h, h, harm};
    else if (last->choice == m->choice)
        *now = *last;
    else if (!m->settled)
        return now->choice = -1, (relief){INFINITY, 0};
    else
        *now = (pdl_wait){PDL_BRAKING ? larger(h, standoff) : INFINITY, h, harm};
    now->choice = s->choices;
    now->level = larger(now->level, h - PDL_PLAY * standoff);
    const double moved = fabs(h - now->anchor);
    if (moved > standoff) now->anchor = h, now->harm = harm;
    now->harm = smaller(now->harm, harm);
    const double believed = now->harm + PDL_BELIEF * stiffness * moved;
    return (relief){now->level, larger(0, harm - believed)};
}

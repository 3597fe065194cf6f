/* One way out of a ball's path for all spheres. barriers/dodging.py explains and mirrors it. */

/* Add one cluster's spheres that are in a ball's way to its sums. */
static void count_in_way(sieve *v, const pdl_group *group, const pdl_check *c, pdl_obstacle *o) {
    const outlook seen = outlook_at(v->t, 0);
    const double *state = state_of(o, seen.context), speed = speed_of(o, seen.context);
    if (!is_cone(o, seen, speed)) return;
    const points *at = placed(v, group->cluster);
    measures m;
    from_obstacle(o, c, seen, at, &m);
    const beside p = beside_path(state + 3, speed, sub3(at->position, center_of(state, seen)));
    const vec counts = where(c->used & (m.h < PDL_IN_WAY) & (p.along > 0), every(1), every(0));
    const vec3 across = sub3(at->velocity, scale3(dot3(at->velocity, p.way), p.way));
    for (int k = 0; k < 3; k++) {
        o->outward[k] += dot(counts, (&p.outward.x)[k]);
        o->sideways[k] += dot(counts, (&across.x)[k]);
    }
    o->in_way += total(counts);
}

/* Set each ball's escape. Returns whether any has spheres in its way. */
static int find_escapes(sieve *v) {
    const pdl_geometry *g = &v->t->s->geometry;
    int found = 0;
    for (pdl_obstacle *o = g->obstacles; o < g->obstacles + g->obstacle_count; o++)
        for (int k = 0; k < 3; k++) o->outward[k] = o->sideways[k] = o->in_way = 0;
    for (const pdl_group *group = g->groups; group < g->groups + g->group_count; group++)
        for (const pdl_check *c = g->checks + group->first; c < g->checks + group->end; c++)
            if (c->obstacle >= 0) count_in_way(v, group, c, g->obstacles + c->obstacle);
    for (pdl_obstacle *o = g->obstacles; o < g->obstacles + g->obstacle_count; o++) {
        if (!o->in_way) continue;
        const double keen =
            PDL_PERSISTENCE / larger(size_of(o->sideways), PDL_COMMITTED * o->in_way);
        for (int k = 0; k < 3; k++)
            o->escape[k] = o->outward[k] / o->in_way + keen * o->sideways[k];
        const double size = larger(size_of(o->escape), PDL_TOUCHING);
        for (int k = 0; k < 3; k++) o->escape[k] /= size;
        found = 1;
    }
    return found;
}

/* Turn each escape about its ball's path. */
static void turn_escapes(const pdl_tick_state *s, int quarters) {
    const pdl_geometry *g = &s->geometry;
    for (pdl_obstacle *o = g->obstacles; o < g->obstacles + g->obstacle_count; o++) {
        if (!o->in_way) continue;
        const double *own = state_of(o, s->in + PDL_NX) + 3;
        vec3 escape = every3(o->escape);
        for (int k = 0; k < quarters; k++)
            escape = cross3(scale3(every(1 / size_of(own)), every3(own)), escape);
        for (int k = 0; k < 3; k++) o->escape[k] = (&escape.x)[k][0];
    }
}

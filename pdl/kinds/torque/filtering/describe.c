/* Each row's h and predicted dh_e/dt at a state, for logs and for learning. A tick needs few of
 * them, so they are found only when asked for. */

/* Keep a component if it has its row's least h, or least h_e. Returns whether it has the latter. */
INLINE int keep(const pdl_tick_state *s, pdl_row *row, double h, double slope, double drift) {
    const double extended = extend(s, row->degree, h, slope, &drift);
    row->h = smaller(row->h, h);
    if (extended >= row->extended) return 0;
    row->extended = extended, row->offset = drift;
    return 1;
}

static void describe_group(pdl_tick_state *s, const pdl_group *group, const pose *p) {
    const pdl_geometry *g = &s->geometry;
    const points *at = (const points *)g->clusters[group->cluster].points;
    const points *other = group->other < 0 ? at : (const points *)g->clusters[group->other].points;
    for (const pdl_check *c = g->checks + group->first; c < g->checks + group->end; c++) {
        pdl_row *row = s->rows + c->row;
        measures m;
        outlook seen = {s->in + PDL_NX, .bounded = 1, .closing = 1 / s->alpha_e};
        seen.within = larger(row->h, row->extended / s->alpha_e);
        measure_check(g, c, seen, at, other, &m);
        row->h = smaller(row->h, least(where(c->used, m.h, every(INFINITY))));
        const vec extended = row->degree == 1 ? m.h : m.slope + s->alpha_e * m.h;
        if (least(where(c->used, extended, every(INFINITY))) >= row->extended) continue;
        for (int lane = 0; lane < WIDTH; lane++)
            if (c->used[lane] && keep(s, row, m.h[lane], m.slope[lane], m.drift[lane]))
                row->jacobian = gradient(group, p, at, &m, lane);
    }
}

static void describe_joints(pdl_tick_state *s, const pdl_joint_check *c, state x) {
    const vec h = c->sign * (c->degree == 1 ? x.dq : x.q) + c->offset;
    for (int joint = 0; joint < NQ; joint++) {
        pdl_row *row = s->rows + c->rows[joint];
        if (c->used[joint] && keep(s, row, h[joint], c->sign * x.dq[joint], 0))
            row->jacobian = c->sign * unit(joint);
    }
}

/* Fill in the rows, at the state in s->in. */
void pdl_describe(pdl_tick_state *s) {
    const pdl_geometry *g = &s->geometry;
    pose p;
    dynamics now;
    generated found;
    const state x = take_in(s, &s->learned, &p, &now);
    for (long r = 0; r < s->row_count; r++) s->rows[r].h = s->rows[r].extended = INFINITY;
    for (pdl_cluster *c = g->clusters; c < g->clusters + g->cluster_count; c++)
        place(c, &p, (points *)c->points);
    for (long k = 0; k < g->group_count; k++) describe_group(s, g->groups + k, &p);
    for (long k = 0; k < g->joint_check_count; k++) describe_joints(s, g->joint_checks + k, x);
    generated_at(x.q, x.dq, s->in + PDL_NX, &found);
    for (int r = 0; r < PDL_NGENERATED; r++) {
        pdl_row *row = s->rows + s->generated_rows[r];
        keep(s, row, found.h[r], found.slope[r], found.drift[r]);
        row->jacobian = from_doubles(found.jacobian[r]);
    }

    const vec squares = squared_axes(&s->model, x.dq, now.b.load);
    const double unknown = probe(s->in, PDL_NIN); /* the least of several may have lost a NaN */
    for (pdl_row *row = s->rows; row < s->rows + s->row_count; row++) {
        const vec sensitivity = times(now.inverse, row->jacobian),
                  gain = s->model.motors * sensitivity;
        row->h += unknown, row->extended += unknown;
        row->offset += dot(row->jacobian, now.drift) + row->residual;
        row->allowance = allowance(row, sensitivity, squares);
        for (int i = 0; i < PDL_NU; i++) row->gain[i] = gain[s->driven[i]];
    }
    s->described = 1;
}

/* Each row of `in` is [q, dq, context]. The other arrays are those of base.Predictions. */
void pdl_describe_many(pdl_tick_state *s, long count, const double *in, double *h, double *extended,
                       double *offset, double *gain, double *allowance, double *novelty) {
    for (long k = 0; k < count; k++) {
        for (int i = 0; i < PDL_NIN; i++) s->in[i] = *in++;
        pdl_describe(s);
        *novelty++ = s->novelty;
        for (const pdl_row *row = s->rows; row < s->rows + s->row_count; row++) {
            *h++ = row->h, *extended++ = row->extended;
            *offset++ = row->offset, *allowance++ = row->allowance;
            for (int i = 0; i < PDL_NU; i++) *gain++ = row->gain[i];
        }
    }
}

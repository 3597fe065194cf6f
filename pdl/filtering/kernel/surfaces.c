/* The nearest point of a mesh or a point cloud. barriers/surfaces.py is the reference. */

typedef struct {
    double x, y, z;
} xyz;

typedef struct {
    double value; /* the signed distance */
    xyz point, normal;
} contact;

/* No tree of two million points is deeper. */
#define DEEPEST 24

INLINE xyz minus(xyz a, xyz b) { return (xyz){a.x - b.x, a.y - b.y, a.z - b.z}; }

INLINE xyz scaled(double factor, xyz a) { return (xyz){factor * a.x, factor * a.y, factor * a.z}; }

INLINE double inner(xyz a, xyz b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

INLINE xyz outer(xyz a, xyz b) {
    return (xyz){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* The squared distance from a point to a box, which is its lower corner and then its upper. */
INLINE double from_box(const xyz *box, xyz p) {
    const xyz below = minus(box[0], p), above = minus(p, box[1]);
    const xyz out = {larger(larger(below.x, above.x), 0), larger(larger(below.y, above.y), 0),
                     larger(larger(below.z, above.z), 0)};
    return inner(out, out);
}

/* Whether a point of a box may rise from the first contact's tangent plane by the slope. */
INLINE int may_rise(const pdl_surface *s, const xyz *box, const contact *first) {
    const xyz n = first->normal, highest = {box[n.x > 0].x, box[n.y > 0].y, box[n.z > 0].z};
    const double height = inner(minus(highest, first->point), n) - PDL_TOUCHING;
    return height > 0 && height * height > s->slope * s->slope * from_box(box, first->point);
}

/* A triangle's point that is nearest to p. It sets the triangle's unit normal. */
static xyz on_triangle(const xyz *corner, xyz p, xyz *front) {
    const xyz area = outer(minus(corner[1], corner[0]), minus(corner[2], corner[1]));
    *front = scaled(1 / sqrt(inner(area, area)), area);
    xyz gap = scaled(inner(minus(p, corner[0]), *front), *front);
    double best = INFINITY;
    for (int k = 0; k < 3; k++) {
        const xyz edge = minus(corner[(k + 1) % 3], corner[k]), offset = minus(p, corner[k]);
        if (inner(outer(edge, offset), *front) >= 0) continue;
        const double share = between(inner(offset, edge) / inner(edge, edge), 0, 1);
        const xyz own = minus(offset, scaled(share, edge));
        if (inner(own, own) < best) best = inner(own, own), gap = own;
    }
    return minus(p, gap);
}

/* Try a leaf's elements against the best contact so far, which is `reach` away. */
INLINE void search_leaf(const pdl_surface *s, long leaf, xyz p, const contact *first, double *reach,
                        contact *best) {
    const long stride = s->is_mesh ? 3 : 1;
    const xyz *corner = (const xyz *)s->corners + leaf * PDL_LEAF * stride;
    for (int k = 0; k < PDL_LEAF; k++, corner += stride) {
        xyz front = {0, 0, 1};
        const xyz point = s->is_mesh ? on_triangle(corner, p, &front) : *corner;
        const xyz gap = minus(p, point), alone[] = {point, point};
        const double most = *reach + PDL_SQUARELY;
        if (inner(gap, gap) >= most * most || (first && !may_rise(s, alone, first))) continue;
        const double size = sqrt(inner(gap, gap));
        const xyz away = size > PDL_TOUCHING ? scaled(1 / size, gap) : front;
        const double facing = s->is_mesh * inner(away, front);
        if (size - PDL_SQUARELY * fabs(facing) >= *reach) continue;
        const double sign = s->closed && !first && facing < 0 ? -1 : 1;
        *reach = size - PDL_SQUARELY * fabs(facing);
        *best = (contact){sign * size, point, scaled(sign, away)};
    }
}

/* The nearest point within `reach`, of those that rise from `first` if that is given. */
static contact search(const pdl_surface *s, xyz p, double reach, const contact *first) {
    const xyz *boxes = (const xyz *)s->boxes;
    contact best = {PDL_NOTHING, .normal = {0, 0, 1}};
    long later[DEEPEST] = {1}, count = s->leaves > 0 && reach > 0;
    double squares[DEEPEST] = {0};
    while (count--) {
        long node = later[count];
        double square = squares[count];
        const double most = reach + 2 * PDL_SQUARELY;
        while (square < most * most && (!first || may_rise(s, boxes + 2 * node, first))) {
            if (node >= s->leaves) {
                search_leaf(s, node - s->leaves, p, first, &reach, &best);
                break;
            }
            const double left = from_box(boxes + 4 * node, p);
            const double right = from_box(boxes + 4 * node + 2, p);
            later[count] = 2 * node + (left <= right), squares[count++] = larger(left, right);
            node = 2 * node + !(left <= right), square = smaller(left, right);
        }
    }
    return best;
}

/* To the nearest point or to the second. Beyond `reach`, it may be taken that there is none. */
static contact surface_contact(const pdl_surface *s, xyz p, double reach, long second) {
    if (s->closed && !second && from_box((const xyz *)s->boxes + 2, p) == 0) reach = PDL_NOTHING;
    reach = smaller(reach, second ? PDL_SECOND_RANGE : PDL_NOTHING);
    const contact first = search(s, p, reach, NULL);
    if (!second) return first;
    return search(s, p, first.value >= 0 && first.value < PDL_NOTHING ? reach : 0, &first);
}

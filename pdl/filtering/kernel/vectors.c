/* Arithmetic on `vec`, which has a lane for each joint, or for each sphere of a cluster.
 * It has at least one lane more than there are joints, and spare lanes hold zero. */

#define NQ PDL_NQ
#define WIDTH PDL_WIDTH
#define INLINE static inline __attribute__((always_inline))

typedef struct {
    vec x, y, z;
} vec3;

INLINE double larger(double a, double b) { return a > b ? a : b; }

INLINE double smaller(double a, double b) { return a < b ? a : b; }

INLINE double between(double value, double lower, double upper) {
    return value > upper ? upper : value < lower ? lower : value;
}

/* Zero, unless a NaN or an infinity is among the values. */
INLINE double probe(const double *values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += 0 * values[i];
    return sum;
}

INLINE vec every(double value) { return value - (vec){0}; }

INLINE vec where(lanes chosen, vec a, vec b) {
    return (vec)((chosen & (lanes)a) | (~chosen & (lanes)b));
}

INLINE vec unit(int lane) { return where((lanes)PDL_LANE_NUMBERS == lane, every(1), every(0)); }

INLINE vec highs(vec a, vec b) { return where(a > b, a, b); }

INLINE vec lows(vec a, vec b) { return where(a < b, a, b); }

INLINE vec clamp(vec value, vec lower, vec upper) { return lows(upper, highs(lower, value)); }

INLINE vec positive(vec value) { return highs(every(0), value); }

INLINE vec sizes(vec value) { return (vec)((lanes)value & ~(lanes)every(-0.0)); }

/* 1, with the sign of each lane. */
INLINE vec signs(vec value) { return (vec)(((lanes)value & (lanes)every(-0.0)) | (lanes)every(1)); }

INLINE vec roots(vec value) {
    vec found;
    for (int lane = 0; lane < WIDTH; lane++) found[lane] = sqrt(value[lane]);
    return found;
}

/* Lane i of the result is lane from[i] of the value. */
INLINE vec pick(vec value, lanes from) {
#ifdef __clang__
    vec found;
    for (int lane = 0; lane < WIDTH; lane++) found[lane] = value[from[lane]];
    return found;
#else
    return __builtin_shuffle(value, from);
#endif
}

INLINE vec swapped(vec value, int distance) {
    return pick(value, (lanes)PDL_LANE_NUMBERS ^ distance);
}

INLINE double total(vec value) {
#pragma GCC unroll 8
    for (int distance = WIDTH / 2; distance; distance /= 2) value += swapped(value, distance);
    return value[0];
}

INLINE double least(vec value) {
#pragma GCC unroll 8
    for (int distance = WIDTH / 2; distance; distance /= 2)
        value = lows(value, swapped(value, distance));
    return value[0];
}

INLINE double most(vec value) { return -least(-value); }

INLINE double dot(vec a, vec b) { return total(a * b); }

/* The product of a symmetric matrix, with a row for each joint, and a vector. */
INLINE vec times(const vec *matrix, vec value) {
    vec sums[2] = {{0}, {0}}; /* two, so that each waits for half as many products */
    for (int i = 0; i < NQ; i++) sums[i % 2] += matrix[i] * value[i];
    return sums[0] + sums[1];
}

/* Gauss-Jordan in place. A positive definite matrix needs no pivoting. */
static void invert(vec *matrix) {
    vec m[NQ];
    for (int i = 0; i < NQ; i++) m[i] = matrix[i];
#pragma GCC unroll 8
    for (int k = 0; k < NQ; k++) {
        const lanes pivot = (lanes)PDL_LANE_NUMBERS == k;
        const vec row = where(pivot, every(1), m[k]) * (1 / m[k][k]);
        for (int i = 0; i < NQ; i++) m[i] = where(pivot, every(0), m[i]) - m[i][k] * row;
        m[k] = row;
    }
    for (int i = 0; i < NQ; i++) matrix[i] = m[i];
}

INLINE vec3 add3(vec3 a, vec3 b) { return (vec3){a.x + b.x, a.y + b.y, a.z + b.z}; }

INLINE vec3 sub3(vec3 a, vec3 b) { return (vec3){a.x - b.x, a.y - b.y, a.z - b.z}; }

INLINE vec3 scale3(vec factor, vec3 a) { return (vec3){factor * a.x, factor * a.y, factor * a.z}; }

INLINE vec dot3(vec3 a, vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

INLINE vec3 cross3(vec3 a, vec3 b) {
    return (vec3){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

INLINE vec3 where3(lanes chosen, vec3 a, vec3 b) {
    return (vec3){where(chosen, a.x, b.x), where(chosen, a.y, b.y), where(chosen, a.z, b.z)};
}

INLINE vec3 pick3(vec3 a, lanes from) {
    return (vec3){pick(a.x, from), pick(a.y, from), pick(a.z, from)};
}

INLINE vec3 load3(const vec *parts) { return (vec3){parts[0], parts[1], parts[2]}; }

INLINE vec3 every3(const double *parts) {
    return (vec3){every(parts[0]), every(parts[1]), every(parts[2])};
}

/* One lane's vector, in every lane. */
INLINE vec3 lane3(const vec3 *a, long lane) {
    return (vec3){every(a->x[lane]), every(a->y[lane]), every(a->z[lane])};
}

/* Adding this leaves the nearest integer in a double's lowest bits. */
#define ROUNDING 0x1.8p52

/* Taylor's series within a quarter turn of a multiple of pi. The C library's are not vectorised. */
INLINE void sine_cosine(vec angle, vec *sine, vec *cosine) {
    const double pi_high = 0x1.921fb544p1, pi_low = 0x1.0b4611a626331p-33;
    const vec rounded = angle * M_1_PI + ROUNDING, halves = rounded - ROUNDING;
    const vec rest = angle - halves * pi_high - halves * pi_low, square = rest * rest;
    vec odd = every(1), even = every(1);
#pragma GCC unroll 10
    for (int n = 20; n; n -= 2) {
        odd = 1 - square * (1.0 / (n * (n + 1))) * odd;
        even = 1 - square * (1.0 / (n * (n - 1))) * even;
    }
    const lanes flipped = ((lanes)rounded & 1) != 0;
    *sine = where(flipped, -rest * odd, rest * odd);
    *cosine = where(flipped, -even, even);
}

/* Through exp(2 |x|) = 2^k exp(rest). Beyond 20, tanh is 1 to the last bit. */
INLINE vec tanhs(vec value) {
    const vec twice = 2 * lows(every(20), sizes(value)), rounded = twice * M_LOG2E + ROUNDING;
    const vec rest = twice - (rounded - ROUNDING) * M_LN2;
    vec power = every(1);
#pragma GCC unroll 12
    for (int n = 12; n; n--) power = 1 + rest * (1.0 / n) * power;
    const lanes exponent = ((lanes)rounded - (lanes)every(ROUNDING)) << 52;
    return signs(value) * (1 - 2 / ((vec)((lanes)power + exponent) + 1));
}

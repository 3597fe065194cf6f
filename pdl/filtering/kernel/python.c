/* The tick as a built-in Python function, as a call through ctypes takes as long as the tick.
 *
 * It uses only Python's stable ABI and the leading fields of NumPy's arrays, which its own macros
 * read and so cannot move. They are declared here so that no headers are needed. call.py supplies
 * the addresses. */

typedef struct {
    char counts[PDL_OBJECT_SIZE - sizeof(void *)];
    void *type;
} python_object;

typedef struct {
    python_object object;
    void *scalar_type;
    char kind, code, byte_order;
} numpy_dtype;

typedef struct {
    python_object object;
    const char *data;
    int axes;
    const ptrdiff_t *shape, *strides;
    void *base;
    const numpy_dtype *dtype;
} numpy_array;

enum { FAST_CALL = 0x80, NOT_PLAIN = -1 };

struct {
    void *(*as_pointer)(void *);
    double (*as_double)(void *);
    void *(*from_long)(long);
    void *(*error_occurred)(void);
    void (*clear_error)(void);
    void *none, *empty_tuple, *array_type;
} pdl_python;

/* Copy a one-dimensional array of `count` native doubles. Returns 0 for anything else. */
INLINE int read_doubles(const numpy_array *array, double *values, int count) {
    if (array == pdl_python.empty_tuple) return count == 0;
    if (array->object.type != pdl_python.array_type || array->axes != 1) return 0;
    const numpy_dtype *dtype = array->dtype;
    if (array->shape[0] != count || dtype->code != 'd' || dtype->byte_order == PDL_FOREIGN_ORDER)
        return 0;
    for (int i = 0; i < count; i++)
        __builtin_memcpy(values + i, array->data + i * array->strides[0], sizeof(double));
    return 1;
}

/* (x, u_nominal, context, t) gives the tick's flags, or NOT_PLAIN if an argument needs converting.
 */
static void *call(void *address, void *const *arguments, ptrdiff_t count) {
    pdl_tick_state *s = pdl_python.as_pointer(address);
    int plain = count == 4 && read_doubles(arguments[0], s->in, PDL_NX) &&
                read_doubles(arguments[1], s->nominal, PDL_NU) &&
                read_doubles(arguments[2], s->in + PDL_NX, PDL_NIN - PDL_NX);
    const int timed = plain && arguments[3] != pdl_python.none;
    if (timed) s->t = pdl_python.as_double(arguments[3]);
    if (timed && s->t == -1 && pdl_python.error_occurred()) plain = 0;
    if (!plain) pdl_python.clear_error();
    return pdl_python.from_long(plain ? pdl_tick(s, timed) : NOT_PLAIN);
}

const struct {
    const char *name;
    void *(*function)(void *, void *const *, ptrdiff_t);
    int flags;
    const char *help;
} pdl_method = {"tick", call, FAST_CALL, 0};

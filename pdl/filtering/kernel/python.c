/* The tick as a built-in Python function, as a call through ctypes takes as long as the tick.
 *
 * It uses only Python's stable ABI, declared here so that no Python headers are needed. call.py
 * supplies the functions' addresses. */

typedef struct {
    void *buf, *obj;
    ptrdiff_t len, itemsize;
    int readonly, ndim;
    const char *format;
    ptrdiff_t *shape, *strides, *suboffsets;
    void *internal;
} python_buffer;

enum { WITH_FORMAT_AND_STRIDES = 0x1C, FAST_CALL = 0x80, NOT_PLAIN = -1 };

struct {
    int (*get_buffer)(void *, python_buffer *, int);
    void (*release_buffer)(python_buffer *);
    void *(*as_pointer)(void *);
    double (*as_double)(void *);
    void *(*from_long)(long);
    void *(*error_occurred)(void);
    void (*clear_error)(void);
    void *none, *empty_tuple;
} pdl_python;

/* Copy a one-dimensional array of `count` doubles. Returns 0 for anything else. */
static int read_doubles(void *object, double *values, int count) {
    python_buffer view;
    if (object == pdl_python.empty_tuple) return count == 0;
    if (pdl_python.get_buffer(object, &view, WITH_FORMAT_AND_STRIDES) != 0) return 0;
    const int plain = view.ndim == 1 && view.shape[0] == count && view.strides && view.format &&
                      view.format[0] == 'd' && view.format[1] == 0;
    for (int i = 0; plain && i < count; i++)
        __builtin_memcpy(values + i, (char *)view.buf + i * view.strides[0], sizeof(double));
    pdl_python.release_buffer(&view);
    return plain;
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

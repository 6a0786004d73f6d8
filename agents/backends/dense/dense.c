/* The dense join: out[k] = the most of left[i] + right[j] over i + j = k + offset, in any number of axes.
 * The last axis is vectorised. A row is a line of cells along it. */
#include "../kernels.h"

enum { WIDE = 8, NARROW = 4, REUSE = 4, PADDING = 64, MOST_AXES = 64 };

/* Outside first..last a row is minus infinity, as ramps make half of a generator's table. */
typedef struct { const double *cells; int64_t first, last; } Row;
typedef struct { Row left, right; } Pair;
typedef struct { int axes; const int64_t *left, *right, *out, *offset; } Layout;
typedef void (*RowKernel)(const Pair *, int64_t, int64_t, int64_t, double *);

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

#if defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define OPAQUE(x) __asm__ volatile("" : "+v"(x))

#define NAME(x) x##_avx512
#define TARGET FOR_AVX512
#define VECTOR __m512d
#define LANES 8
#define LOAD _mm512_loadu_pd
#define STORE _mm512_storeu_pd
#define SPLAT _mm512_set1_pd
#define ADD _mm512_add_pd
#define MAX _mm512_max_pd
#include "dense_lanes.h"

#define NAME(x) x##_avx2
#define TARGET FOR_AVX2
#define VECTOR __m256d
#define LANES 4
#define LOAD _mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define SPLAT _mm256_set1_pd
#define ADD _mm256_add_pd
#define MAX _mm256_max_pd
#include "dense_lanes.h"
#define CHOOSE(x, set) ((set) == AVX512 ? x##_avx512 : (set) == AVX2 ? x##_avx2 : x##_portable)
#else
#define OPAQUE(x) do { volatile double held = x; x = held; } while (0)
#define CHOOSE(x, set) x##_portable
#endif

INLINE double larger(double a, double b) { return a > b ? a : b; }

#define NAME(x) x##_portable
#define TARGET
#define VECTOR double
#define LANES 1
#define LOAD(p) (*(p))
#define STORE(p, x) (*(p) = (x))
#define SPLAT(x) ((double)(x))
#define ADD(a, b) ((a) + (b))
#define MAX larger
#include "dense_lanes.h"

static int64_t product(const int64_t *shape, int axes) {
    int64_t cells = 1;
    for (int axis = 0; axis < axes; axis++) cells *= shape[axis];
    return cells;
}

static void fill(double *cells, int64_t count) {
    for (int64_t i = 0; i < count; i++) cells[i] = -INFINITY;
}

static Row trimmed(const double *cells, int64_t length) {
    Row row = {cells, 0, length - 1};
    while (row.first < length && cells[row.first] == -INFINITY) row.first++;
    while (row.last > row.first && cells[row.last] == -INFINITY) row.last--;
    return row;
}

/* Appends the pairs of rows that add up to the output row `key`, from `axis` on. Returns the new end. */
static Pair *match(const Layout *layout, const int64_t *key, int axis, const Row *left, const Row *right,
                   int64_t i, int64_t j, Pair *end) {
    if (axis == layout->axes - 1) {
        if (left[i].first <= left[i].last && right[j].first <= right[j].last) *end++ = (Pair){left[i], right[j]};
        return end;
    }
    int64_t sum = key[axis] + layout->offset[axis], ours = layout->left[axis], theirs = layout->right[axis];
    for (int64_t b = most(0, sum - ours + 1); b <= least(theirs - 1, sum); b++)
        end = match(layout, key, axis + 1, left, right, i * ours + sum - b, j * theirs + b, end);
    return end;
}

static void join_rows(const Layout *layout, const Row *left, const Row *right, Pair *pairs, double *scratch,
                      double *out, RowKernel kernel) {
    int last = layout->axes - 1;
    int64_t key[MOST_AXES] = {0}, length = layout->out[last], offset = layout->offset[last];
    for (int64_t rows = product(layout->out, last); rows--; out += length) {
        int64_t count = match(layout, key, 0, left, right, 0, 0, pairs) - pairs, first = length, final = -1;
        for (const Pair *pair = pairs; pair < pairs + count; pair++) {
            first = least(first, pair->left.first + pair->right.first - offset);
            final = most(final, pair->left.last + pair->right.last - offset);
        }
        first = most(first, 0), final = least(final, length - 1);
        fill(out, length);
        if (first <= final) {
            kernel(pairs, count, first + offset, final - first + 1, scratch);
            memcpy(out + first, scratch, (final - first + 1) * sizeof(double));
        }
        for (int axis = last - 1; axis >= 0 && ++key[axis] == layout->out[axis]; axis--) key[axis] = 0;
    }
}

/* Left rows are copied between runs of minus infinity, so that no inner loop checks a bound. */
static int join_tables(const Layout *layout, const double *left, const double *right, double *out, int set) {
    int last = layout->axes - 1;
    int64_t lefts = product(layout->left, last), rights = product(layout->right, last);
    int64_t length = layout->left[last], stride = length + PADDING;
    double *padded = malloc((PADDING + lefts * stride + layout->out[last] + PADDING) * sizeof(double));
    Row *rows = malloc((lefts + rights) * sizeof(Row));
    Pair *pairs = malloc(least(lefts, rights) * sizeof(Pair));
    int ready = padded && rows && pairs;
    if (ready) {
        fill(padded, PADDING);
        for (int64_t i = 0; i < lefts; i++) {
            double *cells = memcpy(padded + PADDING + i * stride, left + i * length, length * sizeof(double));
            fill(cells + length, PADDING);
            rows[i] = trimmed(cells, length);
        }
        for (int64_t j = 0; j < rights; j++)
            rows[lefts + j] = trimmed(right + j * layout->right[last], layout->right[last]);
        join_rows(layout, rows, rows + lefts, pairs, padded + PADDING + lefts * stride, out, CHOOSE(row, set));
    }
    free(padded), free(rows), free(pairs);
    return ready;
}

static int holds(const Py_buffer *buffer, const int64_t *shape, int axes) {
    int64_t cells = buffer->len / (int64_t)sizeof(double);
    for (int axis = 0; axis < axes; cells /= shape[axis++])
        if (shape[axis] < 1 || cells % shape[axis]) return 0;
    return cells == 1;
}

static PyObject *join(PyObject *module, PyObject *arguments) {
    Py_buffer b[4];
    int allowed, done;
    if (!PyArg_ParseTuple(arguments, "y*y*w*y*i", &b[0], &b[1], &b[2], &b[3], &allowed)) return NULL;
    const int64_t *numbers = b[3].buf;
    int axes = (int)least(b[3].len / (4 * sizeof(int64_t)), MOST_AXES + 1);
    Layout layout = {axes, numbers, numbers + axes, numbers + 2 * axes, numbers + 3 * axes};
    if (axes < 1 || axes > MOST_AXES || !holds(&b[0], layout.left, axes) || !holds(&b[1], layout.right, axes) ||
        !holds(&b[2], layout.out, axes)) {
        release_all(b, 4);
        PyErr_SetString(PyExc_ValueError, "the tables do not match their layout");
        return NULL;
    }
    Py_BEGIN_ALLOW_THREADS
    done = join_tables(&layout, b[0].buf, b[1].buf, b[2].buf, instruction_set(allowed));
    Py_END_ALLOW_THREADS
    release_all(b, 4);
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *add_and_max(PyObject *module, PyObject *arguments) {
    long long rounds;
    int allowed;
    if (!PyArg_ParseTuple(arguments, "Li", &rounds, &allowed)) return NULL;
    return PyFloat_FromDouble(CHOOSE(peak, instruction_set(allowed))(rounds));
}

static PyObject *widest(PyObject *module, PyObject *unused) { return PyLong_FromLong(widest_supported()); }

static PyMethodDef methods[] = {
    {"join", join, METH_VARARGS, "join(left, right, out, [the three shapes, offsets], instruction set)"},
    {"add_and_max", add_and_max, METH_VARARGS, "add_and_max(rounds, instruction set): the pairs that it did"},
    {"widest", widest, METH_NOARGS, "The widest instruction set that this processor has."},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_dense", NULL, 0, methods};

PyMODINIT_FUNC PyInit__dense(void) { return PyModuleDef_Init(&definition); }

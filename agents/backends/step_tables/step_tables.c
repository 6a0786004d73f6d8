/* The tables of one step of P-DEEDS: see arrays.py, and reference.py for the reference. */
#include "../rows/rows.h"

enum { REDUCED_COST, VARIANT, USAGE };
#define MIXER 0x9E3779B97F4A7C15u

INLINE double variant_of(double level, double grain, uint64_t salt) {
    const uint64_t mixed = ((uint64_t)(int64_t)floor(level / grain) + salt) * MIXER;
    return (double)((mixed ^ mixed >> 29) * MIXER >> 40);
}

static PyObject *unit_table(PyObject *module, PyObject *args) {
    Py_buffer b[3];
    double mean, variance, limit, grain;
    unsigned long long salt;
    if (!PyArg_ParseTuple(args, "y*y*y*ddddK", b, b + 1, b + 2, &mean, &variance, &limit, &grain, &salt)) return NULL;
    const double *levels = b[0].buf, *cost = b[1].buf, *usage = b[2].buf;
    const int64_t count = (b[0].len < b[1].len ? b[0].len : b[1].len) / 8, size = b[2].len / 8;
    int64_t rows = 0;
    for (int64_t i = 0; i < count; i++) rows += cost[i] <= limit;
    void *out[2];
    PyObject *outputs = blank_outputs((int64_t[]){8 * (USAGE + size) * rows, 8 * (1 + size) * size}, out, 2);
    if (outputs) {
        double *row = out[0], *moments = out[1];
        for (int64_t i = 0; i < count; i++) {
            if (!(cost[i] <= limit)) continue;
            row[REDUCED_COST * rows] = cost[i];
            row[VARIANT * rows] = grain ? variant_of(levels[i], grain, salt) : 0;
            for (int64_t c = 0; c < size; c++) row[(USAGE + c) * rows] = usage[c] * levels[i];
            row++;
        }
        for (int64_t c = 0; c < size; c++) {
            moments[c] = mean * usage[c];
            for (int64_t d = 0; d < size; d++) moments[(1 + c) * size + d] = variance * usage[c] * usage[d];
        }
    }
    release_all(b, 3);
    return outputs;
}

typedef struct {
    const double *whiten, *aim, *widths;
    int64_t size;
    long long variants, keep;
} Guide;

/* `work` holds (1 + size) · rows zeros. Only the left side is measured from the aim. */
static Side side_of(const Guide *guide, const double *columns, int64_t rows, int is_left, double *work) {
    uint64_t *cell = (uint64_t *)work;
    double *deviation = work + rows;
    for (int64_t c = 0; c < guide->size; c++) {
        const double *usage = columns + (USAGE + c) * rows, aim = is_left ? guide->aim[c] : 0;
        const uint64_t base = (c + 1) * MIXER, mixer = base * base * base | 1;
        for (int64_t i = 0; i < rows; i++) cell[i] += mixer * (uint64_t)(int64_t)rint(usage[i] / guide->widths[c]);
        for (int64_t axis = 0; axis < guide->size; axis++) {
            const double weight = guide->whiten[axis * guide->size + c];
            for (int64_t i = 0; i < rows; i++) deviation[axis * rows + i] += weight * (usage[i] - aim);
        }
    }
    const uint64_t spacing = UINT64_MAX / guide->variants + 1;
    for (int64_t i = 0; i < rows; i++) cell[i] += (uint64_t)columns[VARIANT * rows + i] * spacing;
    return (Side){columns, NULL, deviation, cell, rows};
}

/* The columns of the winning pairs, and their left and right row numbers. */
static PyObject *paired(const Join *job, const Winners *w) {
    const int64_t height = USAGE + job->deviations;
    void *out[2];
    PyObject *outputs = blank_outputs((int64_t[]){8 * height * w->count, 16 * w->count}, out, 2);
    if (!outputs) return NULL;
    double *columns = out[0];
    int64_t *lefts = out[1], *rights = lefts + w->count;
    for (int64_t i = 0; i < w->count; i++)
        lefts[i] = w->entries[i].pair / job->right.rows, rights[i] = w->entries[i].pair % job->right.rows;
    for (int64_t c = 0; c < height; c++) {
        const double *left = job->left.cost + c * job->left.rows, *right = job->right.cost + c * job->right.rows;
        for (int64_t i = 0; i < w->count; i++) *columns++ = left[lefts[i]] + right[rights[i]];
    }
    return outputs;
}

static PyObject *join_sides(const Guide *guide, const Py_buffer *b, int allowed) {
    const int64_t height = USAGE + guide->size, lefts = b[0].len / 8 / height, rights = b[1].len / 8 / height;
    double *work = calloc((1 + guide->size) * (lefts + rights) + 1, sizeof(double));
    if (!work) return PyErr_NoMemory();
    Join job = {.deviations = guide->size};
    Winners w;
    int done;
    Py_BEGIN_ALLOW_THREADS
    job.left = side_of(guide, b[0].buf, lefts, 1, work);
    job.right = side_of(guide, b[1].buf, rights, 0, work + (1 + guide->size) * lefts);
    done = find_winners(&job, &w, guide->keep, allowed);
    Py_END_ALLOW_THREADS
    free(work);
    PyObject *outputs = done ? paired(&job, &w) : PyErr_NoMemory();
    free_winners(&w);
    return outputs;
}

static PyObject *join_guided(PyObject *module, PyObject *args) {
    Py_buffer b[5];
    Guide guide;
    int allowed;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*LLi", b, b + 1, b + 2, b + 3, b + 4, &guide.variants, &guide.keep, &allowed))
        return NULL;
    guide.whiten = b[2].buf, guide.aim = b[3].buf, guide.widths = b[4].buf, guide.size = b[3].len / 8;
    const int64_t row_bytes = 8 * (USAGE + guide.size);
    const int sound = b[0].len % row_bytes == 0 && b[1].len % row_bytes == 0 && b[4].len == b[3].len &&
                      b[2].len == b[3].len * guide.size && guide.variants > 0 && guide.keep > 0;
    PyObject *outputs = sound ? join_sides(&guide, b, allowed)
                              : PyErr_Format(PyExc_ValueError, "join_guided: the arrays' sizes disagree");
    release_all(b, 5);
    return outputs;
}

static PyMethodDef methods[] = {
    {"unit_table", unit_table, METH_VARARGS, NULL}, {"join_guided", join_guided, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_step_tables", NULL, 0, methods};

PyMODINIT_FUNC PyInit__step_tables(void) { return PyModule_Create(&definition); }

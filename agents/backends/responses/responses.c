/* A bus's response to prices: see arrays.py, and reference.py for the reference. */
#include "trajectories.h"

enum { STARTS, LEVELS, WELFARE, RAMPS, PTDF, MONITORED, CONSTRAINTS, PRICES, BOUNDS, CHECKED, INPUTS };
enum { BEST, SMOOTHED, USAGE, COVARIANCE, FLOWS, PER_LEVEL, UNIT_BEST, MEAN, VARIANCE, REDUCED_COST,
       INJECTION, BY_LAG, OUTPUTS };

typedef struct {
    const int64_t *constraints, *checked;
    const double *ptdf, *monitored, *prices;
    int64_t size, lines, monitored_lines, checked_steps;
    long long rays, hessians, span, near;
    double smoothing;
} Query;

INLINE int64_t step_of(const Query *query, int64_t c) { return query->constraints[c] / (1 + 2 * query->lines); }

/* One past the last constraint in the block of covariances that holds `c`. */
INLINE int64_t block_end(const Query *query, int64_t c) {
    const int64_t origin = step_of(query, 0), block = (step_of(query, c) - origin) / query->span;
    while (c < query->near && (step_of(query, c) - origin) / query->span == block) c++;
    return c;
}

static int64_t count_pairs(const Query *query) {
    int64_t pairs = 0;
    for (int64_t first = 0, end; query->hessians && first < query->near; first = end) {
        end = block_end(query, first);
        pairs += (end - first) * (end - first + 1) / 2;
    }
    return pairs;
}

/* The query came from a peer, so every index in it is checked. */
static int is_sound(const Query *query, const Pass *pass, const Py_buffer *b) {
    const int64_t lists = pass->units * pass->horizon;
    if (pass->units < 1 || b[STARTS].len != 8 * (lists + 1) || b[WELFARE].len != b[LEVELS].len ||
        b[PRICES].len != 8 * pass->trials * query->size || b[BOUNDS].len != 16 * pass->trials * lists ||
        pass->steps < 0 || pass->steps > pass->horizon || query->hessians < 0 || query->hessians > pass->trials ||
        query->span < 1 || query->span > pass->horizon || query->near < 0 || query->near > query->size ||
        query->rays < 0 || query->rays > pass->trials)
        return 0;
    for (int64_t i = 0; i < lists; i++)
        if (pass->starts[i] < 0 || pass->starts[i] > pass->starts[i + 1]) return 0;
    for (int64_t c = 0; c < query->size; c++)
        if (query->constraints[c] < (c ? query->constraints[c - 1] : 0) || step_of(query, c) >= pass->steps) return 0;
    for (int64_t i = 0; i < query->checked_steps; i++)
        if (query->checked[i] < 0 || query->checked[i] >= pass->steps) return 0;
    return pass->starts[lists] == pass->size;
}

static void set_prices(const Query *query, const Pass *pass, int64_t *steps, double *usage, double *prices) {
    for (int64_t c = 0; c < query->size; c++) {
        steps[c] = step_of(query, c);
        const int64_t line = query->constraints[c] - steps[c] * (1 + 2 * query->lines) - 1;
        usage[c] = line < 0 ? -1.0 : line < query->lines ? query->ptdf[line] : -query->ptdf[line - query->lines];
    }
    for (int64_t trial = 0; trial < pass->trials; trial++)
        for (int64_t c = 0; c < query->size; c++)
            prices[trial * pass->steps + steps[c]] -= query->prices[trial * query->size + c] * usage[c];
}

/* Also leaves the [trial, step] mean injection of all the units in `injection`. */
static void add_totals(const Query *query, const Pass *pass, const int64_t *steps, const double *usage,
                       double *injection, void **out) {
    double *bests = out[BEST], *smoothed = out[SMOOTHED], *used = out[USAGE];
    for (int64_t trial = 0; trial < pass->trials; trial++, injection += pass->steps, used += query->size) {
        double best = 0, logs = 0;
        for (int64_t row = trial * pass->units; row < (trial + 1) * pass->units; row++) {
            best += pass->best[row];
            for (int64_t t = 0; t < pass->steps; t++) {
                logs += log(pass->scale[row * pass->steps + t]);
                injection[t] += pass->mean[row * pass->steps + t];
            }
        }
        bests[trial] = best, smoothed[trial] = best + pass->smoothings[trial] * logs;
        for (int64_t c = 0; c < query->size; c++) used[c] = injection[steps[c]] * usage[c];
    }
}

static void fill_covariance(const Query *query, const Pass *pass, const int64_t *steps, const double *usage,
                            float *out) {
    for (int64_t trial = 0; trial < query->hessians; trial++)
        for (int64_t first = 0, end; first < query->near; first = end) {
            end = block_end(query, first);
            for (int64_t row = first; row < end; row++) {
                const double *by_lag = pass->covariance + (trial * pass->steps + steps[row]) * pass->lags;
                for (int64_t c = row; c < end; c++)
                    *out++ = (float)by_lag[steps[c] - steps[row]] * (float)(usage[row] * usage[c]);
            }
        }
}

static void fill_flows(const Query *query, const Pass *pass, const double *injection, double *out) {
    for (int64_t trial = 0; trial < pass->trials; trial++)
        for (int64_t i = 0; i < query->checked_steps; i++)
            for (int64_t line = 0; line < query->monitored_lines; line++)
                *out++ = injection[trial * pass->steps + query->checked[i]] * query->monitored[line];
}

/* Returns 0 when out of memory. */
static int fill(const Query *query, Pass *pass, void **out, int with_costs, int allowed) {
    const int64_t trials = pass->trials, times = trials * pass->steps, cells = times * pass->units;
    double *prices = calloc(times + 2 * trials + cells + 1, sizeof(double));
    int64_t *steps = malloc(sizeof(int64_t) * (query->size + 1));
    int done = prices && steps;
    if (done) {
        double *injection = out[INJECTION], *weights = prices + times, *smoothings = weights + trials;
        pass->prices = prices, pass->weights = weights, pass->smoothings = smoothings;
        pass->scale = smoothings + trials, pass->covariance = out[BY_LAG];
        pass->best = out[UNIT_BEST], pass->mean = out[MEAN], pass->variance = out[VARIANCE];
        pass->reduced_cost = with_costs ? out[REDUCED_COST] : NULL;
        for (int64_t trial = 0; trial < trials; trial++) {
            weights[trial] = trial < trials - query->rays;
            smoothings[trial] = weights[trial] * query->smoothing;
        }
        for (int64_t i = 0; i < cells; i++) pass->scale[i] = 1;
        for (int64_t i = 0; with_costs && i < trials * pass->size; i++) pass->reduced_cost[i] = INFINITY;
        set_prices(query, pass, steps, out[PER_LEVEL], prices);
        if ((done = moments_of(pass, allowed))) {
            add_totals(query, pass, steps, out[PER_LEVEL], injection, out);
            fill_covariance(query, pass, steps, out[PER_LEVEL], out[COVARIANCE]);
            fill_flows(query, pass, injection, out[FLOWS]);
        }
    }
    free(prices);
    free(steps);
    return done;
}

static PyObject *outputs_for(const Query *query, Pass *pass, int with_costs, int allowed) {
    const int64_t rows = pass->trials * pass->units;
    const int64_t sizes[OUTPUTS] = {
        [BEST] = 8 * pass->trials, [SMOOTHED] = 8 * pass->trials, [USAGE] = 8 * pass->trials * query->size,
        [COVARIANCE] = 4 * query->hessians * count_pairs(query), [PER_LEVEL] = 8 * query->size,
        [FLOWS] = 8 * pass->trials * query->checked_steps * query->monitored_lines,
        [UNIT_BEST] = 8 * rows, [MEAN] = 8 * rows * pass->steps, [VARIANCE] = 8 * rows * pass->steps,
        [INJECTION] = 8 * pass->trials * pass->steps, [BY_LAG] = 8 * pass->trials * pass->steps * pass->lags,
        [REDUCED_COST] = with_costs ? 8 * pass->trials * pass->size : 0};
    void *out[OUTPUTS];
    PyObject *outputs = blank_outputs(sizes, out, OUTPUTS);
    int done;
    if (!outputs) return NULL;
    Py_BEGIN_ALLOW_THREADS
    done = fill(query, pass, out, with_costs, allowed);
    Py_END_ALLOW_THREADS
    if (done) return outputs;
    Py_DECREF(outputs);
    return PyErr_NoMemory();
}

static PyObject *respond(PyObject *module, PyObject *args) {
    Py_buffer b[INPUTS];
    Query query;
    long long until;
    int with_costs, allowed;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*y*y*y*LdLLLLpi", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6, b + 7,
                          b + 8, b + 9, &until, &query.smoothing, &query.rays, &query.hessians, &query.span, &query.near,
                          &with_costs, &allowed))
        return NULL;
    query.constraints = b[CONSTRAINTS].buf, query.size = b[CONSTRAINTS].len / 8;
    query.ptdf = b[PTDF].buf, query.lines = b[PTDF].len / 8;
    query.monitored = b[MONITORED].buf, query.monitored_lines = b[MONITORED].len / 8;
    query.checked = b[CHECKED].buf, query.checked_steps = b[CHECKED].len / 8;
    query.prices = b[PRICES].buf;
    const int64_t units = b[RAMPS].len / 16, lists = b[STARTS].len / 8 - 1;
    Pass pass = {.starts = b[STARTS].buf, .levels = b[LEVELS].buf, .welfare = b[WELFARE].buf, .ramps = b[RAMPS].buf,
                 .bounds = b[BOUNDS].buf, .trials = lists > 0 ? b[BOUNDS].len / 16 / lists : 0, .units = units,
                 .horizon = units ? lists / units : 0, .steps = until,
                 .lags = query.hessians ? query.span : 0, .size = b[LEVELS].len / 8};
    PyObject *outputs = is_sound(&query, &pass, b)
                            ? outputs_for(&query, &pass, with_costs, allowed)
                            : PyErr_Format(PyExc_ValueError, "respond: the query does not fit the lattice");
    release_all(b, INPUTS);
    return outputs;
}

static PyMethodDef methods[] = {{"respond", respond, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_responses", NULL, 0, methods};

PyMODINIT_FUNC PyInit__responses(void) { return PyModule_Create(&definition); }

/* A bus's response to prices: see responses.py, and responses_numpy.py for the reference. */
#include "trajectories.h"

enum { STARTS, LEVELS, WELFARE, RAMPS, PTDF, MONITORED, CONSTRAINTS, TRIALS, RANGES, AUDIT, INPUTS };
enum { TOTALS, COVARIANCE, FLOWS, USAGE, BEST, MEAN, VARIANCE, LOSS, OUTPUTS };

typedef struct {
    const int64_t *constraints, *audit;
    const double *ptdf, *monitored, *trials;
    int64_t size, lines, watched, audits;
    long long curved, span, near;
} Order;

INLINE int64_t step_of(const Order *order, int64_t c) { return order->constraints[c] / (1 + 2 * order->lines); }

/* One past the last constraint in the block of covariances that holds `c`. */
INLINE int64_t block_end(const Order *order, int64_t c) {
    const int64_t origin = step_of(order, 0), block = (step_of(order, c) - origin) / order->span;
    while (c < order->near && (step_of(order, c) - origin) / order->span == block) c++;
    return c;
}

static int64_t count_pairs(const Order *order) {
    int64_t pairs = 0;
    for (int64_t first = 0, end; order->curved && first < order->near; first = end) {
        end = block_end(order, first);
        pairs += (end - first) * (end - first + 1) / 2;
    }
    return pairs;
}

/* The order came from a peer, so every index in it is checked. */
static int is_sound(const Order *order, const Pass *pass, const Py_buffer *b) {
    const int64_t lists = pass->units * pass->horizon;
    if (pass->units < 1 || b[STARTS].len != 8 * (lists + 1) || b[WELFARE].len != b[LEVELS].len ||
        b[TRIALS].len != 8 * pass->trials * (2 + order->size) || b[RANGES].len != 16 * pass->trials * lists ||
        pass->steps < 0 || pass->steps > pass->horizon || order->curved < 0 || order->curved > pass->trials ||
        order->span < 1 || order->span > pass->horizon || order->near < 0 || order->near > order->size)
        return 0;
    for (int64_t i = 0; i < lists; i++)
        if (pass->starts[i] < 0 || pass->starts[i] > pass->starts[i + 1]) return 0;
    for (int64_t c = 0; c < order->size; c++)
        if (order->constraints[c] < (c ? order->constraints[c - 1] : 0) || step_of(order, c) >= pass->steps) return 0;
    for (int64_t i = 0; i < 2 * order->audits; i++)
        if (order->audit[i] < 0 || order->audit[i] >= (i % 2 ? pass->steps : pass->trials)) return 0;
    return pass->starts[lists] == pass->size;
}

static void set_prices(const Order *order, const Pass *pass, int64_t *steps, double *usage, double *prices) {
    for (int64_t c = 0; c < order->size; c++) {
        steps[c] = step_of(order, c);
        const int64_t line = order->constraints[c] - steps[c] * (1 + 2 * order->lines) - 1;
        usage[c] = line < 0 ? -1.0 : line < order->lines ? order->ptdf[line] : -order->ptdf[line - order->lines];
    }
    for (int64_t trial = 0; trial < pass->trials; trial++)
        for (int64_t c = 0; c < order->size; c++)
            prices[trial * pass->steps + steps[c]] -= order->trials[trial * (2 + order->size) + 2 + c] * usage[c];
}

/* Also leaves the [trial, step] mean injection of all the units in `injection`. */
static void add_totals(const Order *order, const Pass *pass, const int64_t *steps, const double *usage,
                       double *injection, double *totals) {
    for (int64_t trial = 0; trial < pass->trials; trial++, injection += pass->steps, totals += 2 + order->size) {
        double best = 0, logs = 0;
        for (int64_t row = trial * pass->units; row < (trial + 1) * pass->units; row++) {
            best += pass->best[row];
            for (int64_t t = 0; t < pass->steps; t++) {
                logs += log(pass->scale[row * pass->steps + t]);
                injection[t] += pass->mean[row * pass->steps + t];
            }
        }
        totals[0] = best, totals[1] = best + pass->temperatures[trial] * logs;
        for (int64_t c = 0; c < order->size; c++) totals[2 + c] = injection[steps[c]] * usage[c];
    }
}

static void fill_covariance(const Order *order, const Pass *pass, const int64_t *steps, const double *usage,
                            float *out) {
    for (int64_t trial = 0; trial < order->curved; trial++)
        for (int64_t first = 0, end; first < order->near; first = end) {
            end = block_end(order, first);
            for (int64_t row = first; row < end; row++) {
                const double *by_lag = pass->covariance + (trial * pass->steps + steps[row]) * pass->lags;
                for (int64_t c = row; c < end; c++)
                    *out++ = (float)by_lag[steps[c] - steps[row]] * (float)(usage[row] * usage[c]);
            }
        }
}

static void fill_flows(const Order *order, const Pass *pass, const double *injection, double *out) {
    for (const int64_t *audit = order->audit; audit < order->audit + 2 * order->audits; audit += 2)
        for (int64_t line = 0; line < order->watched; line++)
            *out++ = injection[audit[0] * pass->steps + audit[1]] * order->monitored[line];
}

/* Returns 0 when out of memory. */
static int fill(const Order *order, Pass *pass, void **out, int with_loss, int allowed) {
    const int64_t trials = pass->trials, times = trials * pass->steps, cells = times * pass->units;
    double *prices = calloc(times * (2 + pass->lags) + 2 * trials + cells + 1, sizeof(double));
    int64_t *steps = malloc(sizeof(int64_t) * (order->size + 1));
    int done = prices && steps;
    if (done) {
        double *injection = prices + times, *weights = injection + times, *temperatures = weights + trials;
        pass->prices = prices, pass->weights = weights, pass->temperatures = temperatures;
        pass->scale = temperatures + trials, pass->covariance = pass->scale + cells;
        pass->best = out[BEST], pass->mean = out[MEAN], pass->variance = out[VARIANCE];
        pass->loss = with_loss ? out[LOSS] : NULL;
        for (int64_t trial = 0; trial < trials; trial++) {
            weights[trial] = order->trials[trial * (2 + order->size)];
            temperatures[trial] = order->trials[trial * (2 + order->size) + 1];
        }
        for (int64_t i = 0; i < cells; i++) pass->scale[i] = 1;
        for (int64_t i = 0; with_loss && i < trials * pass->size; i++) pass->loss[i] = INFINITY;
        set_prices(order, pass, steps, out[USAGE], prices);
        if ((done = weigh(pass, allowed))) {
            add_totals(order, pass, steps, out[USAGE], injection, out[TOTALS]);
            fill_covariance(order, pass, steps, out[USAGE], out[COVARIANCE]);
            fill_flows(order, pass, injection, out[FLOWS]);
        }
    }
    free(prices);
    free(steps);
    return done;
}

static PyObject *outputs_for(const Order *order, Pass *pass, int with_loss, int allowed) {
    const int64_t rows = pass->trials * pass->units;
    const int64_t sizes[OUTPUTS] = {
        [TOTALS] = 8 * pass->trials * (2 + order->size), [COVARIANCE] = 4 * order->curved * count_pairs(order),
        [FLOWS] = 8 * order->audits * order->watched,    [USAGE] = 8 * order->size,
        [BEST] = 8 * rows,                               [MEAN] = 8 * rows * pass->steps,
        [VARIANCE] = 8 * rows * pass->steps,             [LOSS] = with_loss ? 8 * pass->trials * pass->size : 0};
    void *out[OUTPUTS];
    PyObject *outputs = blank_outputs(sizes, out, OUTPUTS);
    int done;
    if (!outputs) return NULL;
    Py_BEGIN_ALLOW_THREADS
    done = fill(order, pass, out, with_loss, allowed);
    Py_END_ALLOW_THREADS
    if (done) return outputs;
    Py_DECREF(outputs);
    return PyErr_NoMemory();
}

static PyObject *respond(PyObject *module, PyObject *args) {
    Py_buffer b[INPUTS];
    Order order;
    long long until;
    int with_loss, allowed;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*y*y*y*LLLLpi", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6, b + 7,
                          b + 8, b + 9, &until, &order.curved, &order.span, &order.near, &with_loss, &allowed))
        return NULL;
    order.constraints = b[CONSTRAINTS].buf, order.size = b[CONSTRAINTS].len / 8;
    order.ptdf = b[PTDF].buf, order.lines = b[PTDF].len / 8;
    order.monitored = b[MONITORED].buf, order.watched = b[MONITORED].len / 8;
    order.audit = b[AUDIT].buf, order.audits = b[AUDIT].len / 16;
    order.trials = b[TRIALS].buf;
    const int64_t units = b[RAMPS].len / 16;
    Pass pass = {.starts = b[STARTS].buf, .levels = b[LEVELS].buf, .welfare = b[WELFARE].buf, .ramps = b[RAMPS].buf,
                 .ranges = b[RANGES].buf, .trials = b[TRIALS].len / 8 / (2 + order.size), .units = units,
                 .horizon = units ? (b[STARTS].len / 8 - 1) / units : 0, .steps = until,
                 .lags = order.curved ? order.span : 0, .size = b[LEVELS].len / 8};
    PyObject *outputs = is_sound(&order, &pass, b)
                            ? outputs_for(&order, &pass, with_loss, allowed)
                            : PyErr_Format(PyExc_ValueError, "respond: the order does not fit the lattice");
    release_all(b, INPUTS);
    return outputs;
}

static PyMethodDef methods[] = {{"respond", respond, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_responses", NULL, 0, methods};

PyMODINIT_FUNC PyInit__responses(void) { return PyModule_Create(&definition); }

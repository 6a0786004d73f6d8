/* The three rounds of an iteration at one port, as a Python module. It follows reference.py sum by sum. */
#include "../kernels.h"

typedef int64_t Int;
#include "ties.h"

enum {
    LOWER, UPPER, LINEAR, CURVATURE, INJECTS, GENERATING, NEGLIGIBLE, X, GRADIENT, SCALING, CHANGE,
    SLACK, MULTIPLIER = SLACK + 2, MULTIPLIER_CHANGE = MULTIPLIER + 2, SECOND_ORDER = MULTIPLIER_CHANGE + 2,
    VARIABLE_FIELDS = SECOND_ORDER + 2
};
enum { BUFFERS = 10 };

typedef struct {
    double *variables, *out, *force, *spare;
    const double *base, *prices;
    const Int *steps, *cuts;
    Int size, horizon, devices, blocks;
    Ties ties;
    double primal_regularisation, dual_regularisation, first, second;
} Port;

#define V(field) p.variables[(field) * p.size + j]
#define EACH_VARIABLE for (Int j = 0; j < p.size; j++)
#define SIGNED(side, value) ((side) ? -(value) : (value))

static void add_by_step(Port p, const double *x, double *sums) {
    EACH_VARIABLE sums[p.steps[j]] += V(INJECTS) * x[j];
}

/* Turns `force` into the change of the variables. */
static void solve(Port p, double *force, int with_residual) {
    const Ties t = p.ties;
    for (Int k = 0; k < t.count; k++) p.spare[k] = force[PLACE(3, k)];
    EACH_VARIABLE force[j] *= V(SCALING);
    for (Int device = 0; device < p.devices; device++) solve_device(t, device, with_residual, p.spare, p.spare + t.count);
    for (Int k = 0; k < t.count; k++) force[PLACE(3, k)] = p.spare[k];
}

static void step(Port p, double primal, double dual) {
    const Ties t = p.ties;
    EACH_VARIABLE {
        const double moved = primal * V(CHANGE);
        V(X) += moved, V(SLACK) += moved, V(SLACK + 1) -= moved;
        for (int side = 0; side < 2; side++) V(MULTIPLIER + side) += dual * V(MULTIPLIER_CHANGE + side);
    }
    for (Int i = 0; i < t.rows; i++) ROW(DUAL, i) += dual * ROW(DUAL_CHANGE, i);
}

static void evaluate(Port p, double *sums) {
    const Ties t = p.ties;
    double cost = 0, generation = 0, earned = 0, owed = 0, least = 0, products = 0, residual = 0;
    EACH_VARIABLE V(GRADIENT) = V(LINEAR) - V(INJECTS) * p.prices[p.steps[j]];
    for (Int i = 0; i < t.rows; i++) ROW(RESIDUAL, i) = 0;
    for (int which = 0; which < 3; which++)
        for (Int k = 0; k < t.count; k++) {
            const Int i = PLACE(which, k), j = PLACE(3, k);
            V(GRADIENT) += TIED(COEFFICIENTS + which, k) * ROW(DUAL, i);
            ROW(RESIDUAL, i) += TIED(COEFFICIENTS + which, k) * V(X);
        }
    for (Int i = 0; i < t.rows; i++) {
        const double missing = fabs(ROW(RESIDUAL, i) = ROW(RIGHT, i) - ROW(RESIDUAL, i));
        residual = missing > residual ? missing : residual;
        owed += ROW(DUAL, i) * ROW(RIGHT, i);
    }
    for (Int s = 0; s < p.horizon; s++) earned += p.prices[s] * p.base[s];
    EACH_VARIABLE {
        const double reduced = V(GRADIENT), x = V(X), curvature = V(CURVATURE), lower = V(LOWER), upper = V(UPPER);
        const double gradient = V(GRADIENT) = reduced + curvature * x, own = x * (V(LINEAR) + curvature * x / 2);
        double best = curvature > 0 ? -reduced / curvature : reduced > 0 ? lower : upper;
        best = fabs(gradient) <= V(NEGLIGIBLE) ? x : best < lower ? lower : best > upper ? upper : best;
        cost += own, generation += own * V(GENERATING);
        least += best * (reduced + curvature * best / 2);
        products += V(SLACK) * V(MULTIPLIER) + V(SLACK + 1) * V(MULTIPLIER + 1);
    }
    sums[0] = cost, sums[1] = generation, sums[2] = least - earned - owed, sums[3] = products, sums[4] = residual;
}

/* Turns the untied variables' [step] response into the upper triangle of the whole port's. With cuts, each
   device's blocks follow it instead. */
static void add_tied_response(Port p, double *response) {
    const Ties t = p.ties;
    double *untied = p.spare, *injects = untied + p.horizon, *work = injects + 2 * t.count;
    Int *steps = (Int *)(injects + t.count);
    memcpy(untied, response, 8 * p.horizon);
    for (Int k = 0; k < t.count; k++) {
        const Int j = PLACE(3, k);
        steps[k] = p.steps[j], injects[k] = V(INJECTS);
    }
    for (Int device = 0; p.cuts && device < p.devices; device++)
        respond_in_blocks(t, steps, injects, p.cuts + 3 * device * (p.blocks + 1), p.blocks, 0, work,
                          response + p.horizon + device * p.blocks * BLOCK_LINES * LANES, LANES);
    for (Int column = 0; !p.cuts && column < p.horizon; column++) {
        const Int lane = column % LANES;
        if (!lane) respond_columns(t, steps, injects, p.horizon, column, work, LANES, LANES);
        work[column * LANES + lane] += untied[column];
        for (Int s = column; s < p.horizon; s++) *response++ = work[s * LANES + lane];
    }
}

static void linearise(Port p, double *sums) {
    const Ties t = p.ties;
    double *response = p.out + 2 * p.horizon;
    step(p, p.first, p.second);
    evaluate(p, sums);
    add_by_step(p, p.variables + X * p.size, p.out);
    for (Int s = 0; s < p.horizon; s++) p.out[s] += p.base[s];
    EACH_VARIABLE {
        V(SCALING) = 1 / (V(CURVATURE) + V(MULTIPLIER) / V(SLACK) + V(MULTIPLIER + 1) / V(SLACK + 1) + p.primal_regularisation);
        p.force[j] = V(INJECTS) * V(SCALING);
    }
    for (Int k = 0; k < t.count; k++) {
        const Int j = PLACE(3, k);
        TIED(ROOT, k) = sqrt(V(SCALING)), p.force[j] = 0;
    }
    add_by_step(p, p.force, response);
    for (Int device = 0; device < p.devices; device++) factor_device(t, device, p.dual_regularisation);
    if (t.count) add_tied_response(p, response);
    EACH_VARIABLE p.force[j] = -V(GRADIENT);
    solve(p, p.force, 1);
    add_by_step(p, p.force, p.out + p.horizon);
}

/* Aims each product of a slack and its multiplier at barrier - weight * SECOND_ORDER. */
static void direction(Port p, double barrier, double weight, double *longest) {
    double primal = -0.1, dual = -0.1;
    EACH_VARIABLE {
        for (int side = 0; side < 2; side++)
            V(MULTIPLIER_CHANGE + side) = (barrier - weight * V(SECOND_ORDER + side)) / V(SLACK + side);
        V(CHANGE) = V(INJECTS) * p.prices[p.steps[j]] - V(GRADIENT) + V(MULTIPLIER_CHANGE) - V(MULTIPLIER_CHANGE + 1);
    }
    solve(p, p.variables + CHANGE * p.size, 1);
    EACH_VARIABLE for (int side = 0; side < 2; side++) {
        const double relative = SIGNED(side, V(CHANGE)) / V(SLACK + side), multiplier = V(MULTIPLIER + side);
        const double share = (V(MULTIPLIER_CHANGE + side) -= multiplier * (1 + relative)) / multiplier;
        primal = relative < primal ? relative : primal, dual = share < dual ? share : dual;
    }
    longest[0] = -1 / primal, longest[1] = -1 / dual;
}

static void predict(Port p, double *sums) {
    double primal = 0, dual = 0, cross = 0;
    direction(p, 0, 0, sums);
    EACH_VARIABLE {
        const double change = V(CHANGE), below = V(MULTIPLIER_CHANGE), above = V(MULTIPLIER_CHANGE + 1);
        primal += change * (V(MULTIPLIER) - V(MULTIPLIER + 1));
        dual += V(SLACK) * below + V(SLACK + 1) * above;
        cross += (V(SECOND_ORDER) = change * below) + (V(SECOND_ORDER + 1) = -change * above);
        p.force[j] = 1 / V(SLACK) - 1 / V(SLACK + 1);
    }
    sums[2] = primal, sums[3] = dual, sums[4] = cross;
    solve(p, p.force, 0);
    add_by_step(p, p.force, p.out);
    EACH_VARIABLE p.force[j] = V(SECOND_ORDER + 1) / V(SLACK + 1) - V(SECOND_ORDER) / V(SLACK);
    solve(p, p.force, 0);
    add_by_step(p, p.force, p.out + p.horizon);
}

static void correct(Port p, double *sums) {
    direction(p, p.first, p.second, sums);
    add_by_step(p, p.variables + CHANGE * p.size, p.out);
}

/* The arguments are the fields of a Port, the prices, the zeroed output and up to two numbers. */
static PyObject *run(PyObject *args, void (*operation)(Port, double *), const char *format) {
    Py_buffer b[BUFFERS];
    Port p = {0};
    if (!PyArg_ParseTuple(args, "w*y*y*w*y*w*y*ddz*y*w*|dd", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6,
                          &p.primal_regularisation, &p.dual_regularisation, b + 9, b + 7, b + 8, &p.first, &p.second))
        return NULL;
    p.variables = b[0].buf, p.steps = b[1].buf, p.base = b[2].buf, p.prices = b[7].buf, p.out = b[8].buf;
    p.size = b[1].len / 8, p.horizon = b[2].len / 8, p.devices = b[6].len / 16 - 1;
    const Ties t = p.ties = (Ties){b[3].buf, b[5].buf, b[4].buf, b[6].buf, b[4].len / 32, b[5].len / 8 / EQUALITY_FIELDS};
    p.cuts = b[9].buf, p.blocks = (p.horizon + BLOCK - 1) / BLOCK;
    const Int whole = t.count ? p.horizon * (p.horizon + 1) / 2 : p.horizon;
    const Int response = p.cuts ? p.horizon + p.devices * p.blocks * BLOCK_LINES * LANES : whole;
    const Int outputs = operation == correct ? p.horizon : 2 * p.horizon + (operation == linearise ? response : 0);
    const Int spare = t.count ? (LANES + 2) * (p.horizon + t.rows + t.count) : 0;
    PyObject *result = NULL;
    if (b[0].len != VARIABLE_FIELDS * b[1].len || b[3].len != 8 * TIED_FIELDS * t.count || b[7].len != b[2].len ||
        b[8].len != 8 * outputs || p.devices < 0 || (p.cuts && b[9].len != 24 * p.devices * (p.blocks + 1)) ||
        t.starts[2 * p.devices] != t.count || t.starts[2 * p.devices + 1] != t.rows)
        PyErr_SetString(PyExc_ValueError, "the sizes of the port's arrays disagree");
    else if (!(p.force = malloc(8 * (p.size + spare + 1))))
        PyErr_NoMemory();
    else {
        double sums[5] = {0};
        p.spare = p.force + p.size;
        operation(p, sums);
        result = Py_BuildValue(format, sums[0], sums[1], sums[2], sums[3], sums[4]);
        free(p.force);
    }
    release_all(b, BUFFERS);
    return result;
}

static PyObject *linearise_port(PyObject *module, PyObject *args) { return run(args, linearise, "ddddd"); }
static PyObject *predict_port(PyObject *module, PyObject *args) { return run(args, predict, "ddddd"); }
static PyObject *correct_port(PyObject *module, PyObject *args) { return run(args, correct, "dd"); }

static PyMethodDef methods[] = {{"linearise", linearise_port, METH_VARARGS, NULL},
                                {"predict", predict_port, METH_VARARGS, NULL},
                                {"correct", correct_port, METH_VARARGS, NULL},
                                {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_newton", NULL, 0, methods};

PyMODINIT_FUNC PyInit__newton(void) { return PyModule_Create(&definition); }

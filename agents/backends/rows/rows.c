/* The row join as a Python module. */
#include "rows.h"

static Side side_of(const Py_buffer *b) {
    return (Side){b[0].buf, b[1].buf, b[2].buf, b[3].buf, b[0].len / 8};
}

static int sizes_agree(const Py_buffer *b, const Join *job) {
    return b[1].len == b[0].len * job->bounds && b[2].len == b[0].len * job->deviations && b[3].len == b[0].len;
}

static PyObject *join_rows(PyObject *module, PyObject *args) {
    Py_buffer b[10];
    long long deviations, keep;
    int allowed, done;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*y*y*y*LLi", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6, b + 7,
                          b + 8, b + 9, &deviations, &keep, &allowed))
        return NULL;
    Join job = {side_of(b), side_of(b + 4), b[8].buf, b[9].buf, b[8].len / 8, deviations};
    if (keep < 1 || b[8].len != b[9].len || !sizes_agree(b, &job) || !sizes_agree(b + 4, &job)) {
        release_all(b, 10);
        return PyErr_Format(PyExc_ValueError, "join_rows: the arrays' sizes disagree");
    }
    Winners w;
    Py_BEGIN_ALLOW_THREADS
    done = find_winners(&job, &w, keep, allowed);
    Py_END_ALLOW_THREADS
    PyObject *pairs = done ? PyBytes_FromStringAndSize(NULL, 8 * w.count) : PyErr_NoMemory();
    char *out = pairs ? PyBytes_AsString(pairs) : NULL;
    for (int64_t i = 0; out && i < w.count; i++) memcpy(out + 8 * i, &w.entries[i].pair, 8);
    free_winners(&w);
    release_all(b, 10);
    return pairs;
}

static PyMethodDef methods[] = {{"join_rows", join_rows, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_rows", NULL, 0, methods};

PyMODINIT_FUNC PyInit__rows(void) { return PyModule_Create(&definition); }

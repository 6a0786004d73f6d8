/* The turns of an area's buses, as `Turns` and `Endpoint` take them, without Python's cost for each message.

   A message that cannot be encoded or decoded goes to Python, which says why. */
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { HEADING_BYTES = 8, ENVELOPE_BYTES = 67 };

typedef struct Parcel {
    struct Parcel *next;
    PyObject *sender, *name, *body, *heading;
    int64_t from, round, rows;
    double clock;
} Parcel;

typedef struct {
    PyObject *number, *neighbours, *program, *wait, *routes;
    Parcel *inbox, **inbox_end;
    int64_t bus, awaited;
    double clock;
    int awaits_any, is_gateway, is_ready, has_reported;
} Bus;

/* The objects are borrowed from `arguments`: see NativeTurns. */
typedef struct {
    PyObject *arguments, *indexes, *decoded, *wait_type, *send_type, *writers, *readers, *encode, *decode, *stranger;
    PyObject *timer, *log_context;
    long long shift, most_bytes, piece_bytes, now;
    int prefix;
    Bus *buses, *last, **ready[2];
    Py_ssize_t count, ready_count[2], envelope_bytes, envelope_room;
    unsigned char *envelopes;
} Area;

static PyObject *SENDER, *ROUTES, *RECEIVER, *MESSAGE, *ROUND, *ROWS, *PHASE;

static void free_parcel(Parcel *p) {
    Py_XDECREF(p->sender);
    Py_XDECREF(p->name);
    Py_XDECREF(p->body);
    Py_XDECREF(p->heading);
    free(p);
}

static void replace(PyObject **place, PyObject *value) {
    PyObject *former = *place;
    *place = value;
    Py_XDECREF(former);
}

/* Takes over the reference to `value`, which may be NULL after an error. */
static int to_integer(PyObject *value, int64_t *n) {
    if (!value) return 0;
    *n = PyLong_AsLongLong(value);
    Py_DECREF(value);
    return *n != -1 || !PyErr_Occurred();
}

/* Returns the seconds since the last reading, or -1 after an error. */
static double tick(Area *a) {
    int64_t now;
    if (!to_integer(PyObject_CallNoArgs(a->timer), &now)) return -1;
    const double seconds = (now - a->now) * 1e-9;
    return a->now = now, seconds;
}

/* NULL if the bus is elsewhere. */
static Bus *bus_here(Area *a, PyObject *number) {
    PyObject *index = PyDict_GetItemWithError(a->indexes, number);
    return index ? a->buses + PyLong_AsSsize_t(index) : NULL;
}

static void make_ready(Area *a, Bus *bus) {
    bus->is_ready = 1, a->ready[bus->is_gateway][a->ready_count[bus->is_gateway]++] = bus;
}

/* This and `post` take over the parcel. */
static int receive(Area *a, Bus *bus, Parcel *p) {
    const int is_neighbour = PySet_Contains(bus->neighbours, p->sender);
    if (is_neighbour != 1) {
        if (!is_neighbour) Py_XDECREF(PyObject_CallFunctionObjArgs(a->stranger, p->sender, NULL));
        return free_parcel(p), 0;
    }
    p->next = NULL, *bus->inbox_end = p, bus->inbox_end = &p->next;
    if (!bus->is_ready && bus->wait && (bus->awaits_any || bus->awaited == p->from)) make_ready(a, bus);
    return 1;
}

static unsigned char *little_endian(unsigned char *at, uint64_t value, int size) {
    for (int i = 0; i < size; i++) at[i] = (unsigned char)(value >> 8 * i);
    return at + size;
}

/* The layout is HEADER's, in protocol/frames.py. */
static int count(Area *a, const Bus *receiver, const Parcel *p) {
    Py_ssize_t name_bytes, heading_bytes = PyBytes_Size(p->heading);
    if (heading_bytes < 0 || !PyUnicode_AsUTF8AndSize(p->name, &name_bytes)) return 0;
    if (p->round < 0 || p->round > UINT32_MAX || p->rows < 0 || name_bytes > UINT8_MAX)
        return PyErr_SetString(PyExc_OverflowError, "a message's round, rows or name does not fit its envelope"), 0;
    if (a->envelope_bytes == a->envelope_room) {
        unsigned char *moved = realloc(a->envelopes, 2 * a->envelope_room + ENVELOPE_BYTES);
        if (!moved) return PyErr_NoMemory(), 0;
        a->envelopes = moved, a->envelope_room = 2 * a->envelope_room + ENVELOPE_BYTES;
    }
    uint64_t clock;
    memcpy(&clock, &p->clock, 8);
    unsigned char *at = little_endian(a->envelopes + a->envelope_bytes, a->prefix, 6);
    at = little_endian(little_endian(little_endian(at, p->from, 8), receiver->bus, 8), a->now + a->shift, 8);
    at = little_endian(little_endian(at, PyBytes_Size(p->body), 4), name_bytes, 1);
    memcpy(memset(at, 0, HEADING_BYTES), PyBytes_AsString(p->heading), Py_MIN(heading_bytes, HEADING_BYTES));
    at = little_endian(little_endian(at + HEADING_BYTES, p->round, 4), p->rows, 4);
    little_endian(little_endian(at, clock, 8), 0, 8);
    return a->envelope_bytes += ENVELOPE_BYTES, 1;
}

static int post(Area *a, Bus *bus, PyObject *receiver, Parcel *p, PyObject *outside) {
    replace(&p->sender, Py_NewRef(bus->number));
    p->from = bus->bus;
    Bus *here = bus_here(a, receiver);
    if (here && here != bus) return count(a, here, p) ? receive(a, here, p) : (free_parcel(p), 0);
    PyObject *done = PyErr_Occurred() ? NULL
                                      : PyObject_CallFunction(outside, "O(OOOdOLL)", receiver, p->sender, p->name, p->body,
                                                              p->clock, p->heading, (long long)p->round, (long long)p->rows);
    free_parcel(p);
    Py_XDECREF(done);
    return done != NULL;
}

/* After a quick function has failed: whether Python's should try. KeyboardInterrupt and its like stand. */
static int may_retry(void) {
    if (PyErr_Occurred() && !PyErr_ExceptionMatches(PyExc_Exception)) return 0;
    return PyErr_Clear(), 1;
}

/* `known` is the last message of this turn and its body. Often one is passed on, or goes to every child. */
static int send_message(Area *a, Bus *bus, PyObject *receiver, PyObject *message, PyObject **known, PyObject *outside) {
    PyObject *writer = PyObject_GetItem(a->writers, (PyObject *)Py_TYPE(message));
    Parcel *p = writer ? calloc(1, sizeof(Parcel)) : NULL;
    if (!p) {
        if (writer) PyErr_NoMemory();
        Py_XDECREF(writer);
        return 0;
    }
    p->name = Py_NewRef(PyTuple_GetItem(writer, 1)), p->heading = Py_NewRef(PyTuple_GetItem(writer, 2));
    if (message != known[0]) {
        PyObject *body = PyObject_CallFunctionObjArgs(PyTuple_GetItem(writer, 0), message, NULL);
        if (body && (!PyBytes_Check(body) || PyBytes_Size(body) > a->most_bytes)) Py_CLEAR(body);
        if (!body && may_retry()) body = PyObject_CallFunctionObjArgs(a->encode, bus->number, message, NULL);
        replace(known, body ? Py_NewRef(message) : NULL);
        replace(known + 1, body);
    }
    const int has_rows = PyTuple_GetItem(writer, 3) == Py_True;
    Py_DECREF(writer);
    if (!(p->body = Py_XNewRef(known[1])) || !to_integer(PyObject_GetAttr(message, ROUND), &p->round)) return free_parcel(p), 0;
    if (has_rows && !to_integer(PyObject_GetAttr(message, ROWS), &p->rows)) return free_parcel(p), 0;
    p->clock = bus->clock, p->rows = Py_MIN(p->rows, (int64_t)UINT32_MAX);
    return post(a, bus, receiver, p, outside);
}

/* The first message of the awaited sender, or of the lowest one if any will do. */
static Parcel *take(Bus *bus) {
    Parcel **found = NULL;
    for (Parcel **at = &bus->inbox; *at && (bus->awaits_any || !found); at = &(*at)->next)
        if (bus->awaits_any ? !found || (*at)->from < (*found)->from : (*at)->from == bus->awaited) found = at;
    if (!found) return NULL;
    Parcel *p = *found;
    if (!(*found = p->next)) bus->inbox_end = found;
    if (p->clock > bus->clock) bus->clock = p->clock;
    return p;
}

static PyObject *decoded(Area *a, const Parcel *p, PyObject **known) {
    PyObject *last = PyDict_GetItem(a->decoded, p->name), *message = NULL;
    const int is_small = PyBytes_Size(p->body) <= a->piece_bytes;
    if (last && PyTuple_GetItem(last, 0) == p->body) message = Py_NewRef(PyTuple_GetItem(last, 1));
    else {
        PyObject *reader = PyDict_GetItem(a->readers, p->name);
        if (reader && !PyDict_SetItem(a->log_context, PHASE, PyTuple_GetItem(reader, 1)))
            message = PyObject_CallFunctionObjArgs(PyTuple_GetItem(reader, 0), p->body, NULL);
        if (!message && may_retry()) message = PyObject_CallFunctionObjArgs(a->decode, p->sender, p->name, p->body, NULL);
        if (message && is_small) {
            if (!(last = PyTuple_Pack(2, p->body, message)) || PyDict_SetItem(a->decoded, p->name, last)) Py_CLEAR(message);
            Py_XDECREF(last);
        }
    }
    /* A large table is not held twice. */
    replace(known, is_small ? Py_XNewRef(message) : NULL);
    replace(known + 1, is_small ? Py_NewRef(p->body) : NULL);
    return message;
}

/* What to resume the program with. NULL after an error, or if the message has not come. */
static PyObject *delivery_for(Area *a, Bus *bus, PyObject **known, PyObject *outside) {
    for (Parcel *p; (p = take(bus));) {
        PyObject *route = bus->routes == Py_None ? NULL : PyTuple_Pack(2, p->sender, p->name);
        PyObject *receiver = route ? PyDict_GetItem(bus->routes, route) : NULL;
        Py_XDECREF(route);
        if (receiver) {
            if (!post(a, bus, receiver, p, outside)) return NULL;
            continue;
        }
        PyObject *message = PyErr_Occurred() ? NULL : decoded(a, p, known);
        PyObject *delivery = message ? PyTuple_Pack(2, p->sender, message) : NULL;
        Py_XDECREF(message);
        free_parcel(p);
        Py_CLEAR(bus->wait);
        return delivery;
    }
    return NULL;
}

static int follow(Area *a, Bus *bus, PyObject *request, PyObject **known, PyObject *outside) {
    if (PyObject_TypeCheck(request, (PyTypeObject *)a->wait_type)) {
        PyObject *sender = PyObject_GetAttr(request, SENDER);
        if ((bus->awaits_any = sender == Py_None)) Py_DECREF(sender);
        else if (!to_integer(sender, &bus->awaited)) return 0;
        replace(&bus->routes, PyObject_GetAttr(request, ROUTES));
        return bus->routes && (bus->wait = Py_NewRef(request));
    }
    if (!PyObject_TypeCheck(request, (PyTypeObject *)a->send_type)) return send_message(a, bus, bus->number, request, known, outside);
    PyObject *receiver = PyObject_GetAttr(request, RECEIVER), *message = receiver ? PyObject_GetAttr(request, MESSAGE) : NULL;
    const int is_done = message && send_message(a, bus, receiver, message, known, outside);
    Py_XDECREF(receiver);
    Py_XDECREF(message);
    return is_done;
}

static int advance(Area *a, Bus *bus, PyObject *outside) {
    PyObject *known[2] = {NULL, NULL}, *request;
    for (int goes_on = 1; goes_on && !bus->has_reported;) {
        PyObject *delivery = bus->wait ? delivery_for(a, bus, known, outside) : Py_NewRef(Py_None);
        if (!delivery) break;
        const PySendResult result = PyIter_Send(bus->program, delivery, &request);
        Py_DECREF(delivery);
        if (result == PYGEN_ERROR) break;
        const double seconds = tick(a);
        bus->clock += seconds, bus->has_reported = result == PYGEN_RETURN;
        goes_on = seconds >= 0 && follow(a, bus, request, known, outside);
        Py_DECREF(request);
    }
    Py_XDECREF(known[0]);
    Py_XDECREF(known[1]);
    return !PyErr_Occurred();
}

static void free_area(PyObject *capsule) {
    Area *a = PyCapsule_GetPointer(capsule, NULL);
    for (Bus *bus = a->buses; bus && bus < a->buses + a->count; bus++) {
        for (Parcel *p; (p = bus->inbox); free_parcel(p)) bus->inbox = p->next;
        Py_XDECREF(bus->wait);
        Py_XDECREF(bus->routes);
    }
    Py_XDECREF(a->arguments);
    Py_XDECREF(a->indexes);
    Py_XDECREF(a->decoded);
    free(a->buses), free(a->ready[0]), free(a->ready[1]), free(a->envelopes), free(a);
}

static int fill(Area *a, PyObject *arguments) {
    PyObject *buses;
    if (!PyArg_ParseTuple(arguments, "O!O!O!OO!OOOOO!LLLi", &PyTuple_Type, &buses, &PyType_Type, &a->wait_type, &PyType_Type,
                          &a->send_type, &a->writers, &PyDict_Type, &a->readers, &a->encode, &a->decode, &a->stranger, &a->timer,
                          &PyDict_Type, &a->log_context, &a->shift, &a->most_bytes, &a->piece_bytes, &a->prefix))
        return 0;
    a->count = PyTuple_Size(buses);
    a->last = a->buses = calloc(a->count + 1, sizeof(Bus));
    for (int side = 0; side < 2; side++) a->ready[side] = calloc(a->count + 1, sizeof(Bus *));
    if (!a->buses || !a->ready[0] || !a->ready[1]) return PyErr_NoMemory(), 0;
    if (!(a->indexes = PyDict_New()) || !(a->decoded = PyDict_New())) return 0;
    for (Py_ssize_t i = a->count - 1; i >= 0; i--) {
        Bus *bus = a->buses + i;
        if (!PyArg_ParseTuple(PyTuple_GetItem(buses, i), "OOOp", &bus->number, &bus->neighbours, &bus->program, &bus->is_gateway) ||
            !to_integer(Py_NewRef(bus->number), &bus->bus))
            return 0;
        PyObject *index = PyLong_FromSsize_t(i);
        const int failed = !index || PyDict_SetItem(a->indexes, bus->number, index);
        Py_XDECREF(index);
        if (failed) return 0;
        bus->inbox_end = &bus->inbox;
        make_ready(a, bus);
    }
    return 1;
}

static PyObject *new_area(PyObject *module, PyObject *arguments) {
    Area *a = calloc(1, sizeof(Area));
    PyObject *capsule = a ? PyCapsule_New(a, NULL, free_area) : PyErr_NoMemory();
    if (!capsule) return free(a), NULL;
    a->arguments = Py_NewRef(arguments);
    if (!fill(a, arguments)) Py_CLEAR(capsule);
    return capsule;
}

static int to_area(PyObject *capsule, Area **a) { return (*a = PyCapsule_GetPointer(capsule, NULL)) != NULL; }

static PyObject *run(PyObject *module, PyObject *arguments) {
    Area *a;
    PyObject *outside;
    long long until;
    if (!PyArg_ParseTuple(arguments, "O&OL", to_area, &a, &outside, &until) || tick(a) < 0) return NULL;
    do {
        const int side = a->ready_count[1] > 0;
        if (!a->ready_count[side]) break;
        Bus *bus = a->last = a->ready[side][--a->ready_count[side]];
        if (!advance(a, bus, outside)) return NULL;
        bus->is_ready = 0;
    } while (a->now + a->shift < until);
    return PyBool_FromLong(a->ready_count[0] || a->ready_count[1]);
}

static PyObject *deliver(PyObject *module, PyObject *arguments) {
    Area *a;
    PyObject *receiver;
    Parcel given = {0}, *p;
    long long round, rows;
    if (!PyArg_ParseTuple(arguments, "O&OOUSdSLL", to_area, &a, &receiver, &given.sender, &given.name, &given.body, &given.clock,
                          &given.heading, &round, &rows) ||
        !to_integer(Py_NewRef(given.sender), &given.from))
        return NULL;
    Bus *bus = bus_here(a, receiver);
    if (!bus) return PyErr_SetObject(PyExc_KeyError, receiver), NULL;
    if (!(p = malloc(sizeof(Parcel)))) return PyErr_NoMemory();
    *p = given, p->round = round, p->rows = rows;
    Py_INCREF(p->sender), Py_INCREF(p->name), Py_INCREF(p->body), Py_INCREF(p->heading);
    return receive(a, bus, p) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *take_envelopes(PyObject *module, PyObject *capsule) {
    Area *a;
    if (!to_area(capsule, &a)) return NULL;
    const Py_ssize_t size = a->envelope_bytes;
    return a->envelope_bytes = 0, PyBytes_FromStringAndSize((char *)a->envelopes, size);
}

static PyObject *waits(PyObject *module, PyObject *capsule) {
    Area *a;
    PyObject *found = to_area(capsule, &a) ? PyDict_New() : NULL;
    for (Py_ssize_t i = 0; found && i < a->count; i++)
        if (a->buses[i].wait && PyDict_SetItem(found, a->buses[i].number, a->buses[i].wait)) Py_CLEAR(found);
    return found;
}

static PyObject *last_bus(PyObject *module, PyObject *capsule) {
    Area *a;
    return to_area(capsule, &a) ? PyLong_FromLongLong(a->last->bus) : NULL;
}

static PyMethodDef methods[] = {{"new_area", new_area, METH_VARARGS, NULL}, {"run", run, METH_VARARGS, NULL},
                                {"deliver", deliver, METH_VARARGS, NULL},   {"take_envelopes", take_envelopes, METH_O, NULL},
                                {"waits", waits, METH_O, NULL},             {"last_bus", last_bus, METH_O, NULL},
                                {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_turns", NULL, 0, methods};

PyMODINIT_FUNC PyInit__turns(void) {
    PyObject **names[] = {&SENDER, &ROUTES, &RECEIVER, &MESSAGE, &ROUND, &ROWS, &PHASE};
    const char *texts[] = {"sender", "routes", "receiver", "message", "round", "rows", "phase"};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        if (!(*names[i] = PyUnicode_InternFromString(texts[i]))) return NULL;
    return PyModule_Create(&definition);
}

/* Records to msgpack and back, without the dictionaries and lists in between.

   It handles only what a sound peer sends: known fields, in order, each of exactly its type. Anything else
   goes to the Python codec in fields.py, which therefore decides every refusal and its wording. */
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* As `Layout` in fields.py. */
enum { INTEGER, NUMBER, BOOLEAN, TEXT, BYTES, CHOICE, OPTIONAL, SEQUENCE, MAPPING, ARRAY, RECORD };
enum { MOST_DIMENSIONS = 2, FIRST_BYTES = 4096 };

/* Its objects are borrowed from the layout, which the capsule keeps. */
typedef struct Node {
    int kind, dimensions, is_float, itemsize, is_left_out;
    PyObject *object; /* The choices, the dtype or the class. */
    const char *code;
    Py_ssize_t count;
    struct Node *inner;
    /* Of a record's field. */
    PyObject *name, *fallback;
    const char *key;
    Py_ssize_t key_bytes;
} Node;

/* NumPy's ABI, versions 1 and 2, declared here so that building needs no NumPy. */
typedef struct {
    PyObject_HEAD
    char *data;
    int dimensions;
    Py_ssize_t *shape, *strides;
    PyObject *base, *dtype;
    int flags;
} Array;
enum { ABI_VERSION = 0, ARRAY_TYPE = 2, NEW_FROM_DESCR = 94, C_CONTIGUOUS = 1, WRITEABLE = 0x400 };
static PyTypeObject *array_type;
static PyObject *(*new_array)(PyTypeObject *, PyObject *, int, const Py_ssize_t *, const Py_ssize_t *, void *, int, PyObject *);
static newfunc new_object;
static PyObject *no_arguments;

static void free_inner(Node *node) {
    for (Py_ssize_t i = 0; node->inner && i < node->count; i++) free_inner(node->inner + i);
    free(node->inner);
}

static int build(PyObject *layout, Node *node) {
    PyObject *inner;
    if (!PyArg_ParseTuple(layout, "iO!|Osi", &node->kind, &PyTuple_Type, &inner, &node->object, &node->code, &node->dimensions))
        return 0;
    if (node->kind == ARRAY) node->is_float = node->code[1] == 'f', node->itemsize = node->code[2] - '0';
    node->count = PyTuple_Size(inner);
    if (!(node->inner = calloc(node->count + 1, sizeof(Node)))) return PyErr_NoMemory(), 0;
    for (Py_ssize_t i = 0; i < node->count; i++) {
        Node *field = node->inner + i;
        PyObject *entry = PyTuple_GetItem(inner, i), *key;
        if (node->kind == RECORD) {
            if (!PyArg_ParseTuple(entry, "OUUp|O", &entry, &field->name, &key, &field->is_left_out, &field->fallback)) return 0;
            if (!(field->key = PyUnicode_AsUTF8AndSize(key, &field->key_bytes))) return 0;
        }
        if (!build(entry, field)) return 0;
    }
    return 1;
}

typedef struct {
    unsigned char *start, *at, *end, first[FIRST_BYTES];
} Writer;

static int reserve(Writer *w, size_t size) {
    if ((size_t)(w->end - w->at) >= size) return 1;
    const size_t used = w->at - w->start, room = used + used / 2 + size + FIRST_BYTES;
    unsigned char *moved = realloc(w->start == w->first ? NULL : w->start, room);
    if (!moved) return 0;
    if (w->start == w->first) memcpy(moved, w->first, used);
    w->start = moved, w->at = moved + used, w->end = moved + room;
    return 1;
}

/* A tag, and then the last `size` bytes of `value`, highest first. */
static inline int put(Writer *w, int tag, uint64_t value, int size) {
    if (!reserve(w, 9)) return 0;
    *w->at++ = (unsigned char)tag;
    while (size--) *w->at++ = (unsigned char)(value >> 8 * size);
    return 1;
}

static int put_integer(Writer *w, int64_t n) {
    if (-32 <= n && n < 128) return put(w, (int)n, 0, 0);
    const int width = n > 0 ? (n >= 1 << 8) + (n >= 1 << 16) + (n > UINT32_MAX) : (n < INT8_MIN) + (n < INT16_MIN) + (n < INT32_MIN);
    return put(w, (n > 0 ? 0xcc : 0xd0) + width, n, 1 << width);
}

/* The tags of a length: within the tag, below `short_limit`; and in 1, 2 or 4 bytes. 0 is none. */
typedef struct {
    int within, short_limit, byte, half;
} Tags;
static const Tags STR = {0xa0, 32, 0xd9, 0xda}, BIN = {0, 0, 0xc4, 0xc5}, LIST = {0x90, 16, 0, 0xdc}, MAP = {0x80, 16, 0, 0xde};

static inline int put_length(Writer *w, Tags tags, Py_ssize_t n) {
    if (n < tags.short_limit) return put(w, tags.within + (int)n, 0, 0);
    if (n < 1 << 8 && tags.byte) return put(w, tags.byte, n, 1);
    return n < 1 << 16 ? put(w, tags.half, n, 2) : n <= INT32_MAX && put(w, tags.half + 1, n, 4);
}

static inline int put_data(Writer *w, Tags tags, const char *data, Py_ssize_t size) {
    if (!data || !put_length(w, tags, size) || !reserve(w, size)) return 0;
    memcpy(w->at, data, size);
    w->at += size;
    return 1;
}

static int put_text(Writer *w, PyObject *text) {
    Py_ssize_t size = 0;
    const char *data = PyUnicode_CheckExact(text) ? PyUnicode_AsUTF8AndSize(text, &size) : NULL;
    return put_data(w, STR, data, size);
}

static int put_array(Writer *w, const Node *node, PyObject *value) {
    const Array *array = (Array *)value;
    if (Py_TYPE(value) != array_type || array->dimensions != node->dimensions || node->dimensions > MOST_DIMENSIONS) return 0;
    if (array->dtype != node->object && PyObject_RichCompareBool(array->dtype, node->object, Py_EQ) != 1) return 0;
    if (!put_length(w, LIST, 3) || !put_data(w, STR, node->code, 3) || !put_length(w, LIST, node->dimensions)) return 0;
    Py_ssize_t size = node->itemsize;
    for (int axis = 0; axis < node->dimensions; axis++) {
        if (!put_integer(w, array->shape[axis])) return 0;
        size *= array->shape[axis];
    }
    if (array->flags & C_CONTIGUOUS) return put_data(w, BIN, array->data, size);
    if (!put_length(w, BIN, size) || !reserve(w, size)) return 0;
    const int last = node->dimensions - 1;
    for (Py_ssize_t i = 0; i < (last ? array->shape[0] : 1); i++)
        for (Py_ssize_t j = 0; j < array->shape[last]; j++, w->at += node->itemsize)
            memcpy(w->at, array->data + i * array->strides[0] + j * array->strides[last], node->itemsize);
    return 1;
}

static int put_value(Writer *w, const Node *node, PyObject *value);

static int put_record(Writer *w, const Node *node, PyObject *record) {
    const size_t header = w->at - w->start;
    Py_ssize_t sent = 0;
    if (!put_length(w, MAP, 0)) return 0;
    for (const Node *field = node->inner; field < node->inner + node->count; field++) {
        PyObject *value = PyObject_GetAttr(record, field->name);
        if (!value) return 0;
        const int is_sent = !field->is_left_out || value != field->fallback;
        const int is_done = !is_sent || (put_data(w, STR, field->key, field->key_bytes) && put_value(w, field, value));
        Py_DECREF(value);
        if (!is_done) return 0;
        sent += is_sent;
    }
    if (sent < MAP.short_limit) return w->start[header] += (unsigned char)sent, 1;
    if (sent >= 1 << 16 || !reserve(w, 2)) return 0;
    unsigned char *start = w->start + header;
    memmove(start + 3, start + 1, w->at - start - 1);
    start[0] = (unsigned char)MAP.half, start[1] = (unsigned char)(sent >> 8), start[2] = (unsigned char)sent;
    return w->at += 2, 1;
}

static int put_value(Writer *w, const Node *node, PyObject *value) {
    switch (node->kind) {
    case INTEGER: {
        const int64_t n = PyLong_AsLongLong(value);
        return (n != -1 || !PyErr_Occurred()) && put_integer(w, n);
    }
    case NUMBER: {
        const double number = PyFloat_AsDouble(value);
        uint64_t bits;
        memcpy(&bits, &number, 8);
        return (number != -1 || !PyErr_Occurred()) && put(w, 0xcb, bits, 8);
    }
    case BOOLEAN: {
        const int truth = PyObject_IsTrue(value);
        return truth >= 0 && put(w, 0xc2 + truth, 0, 0);
    }
    case TEXT:
    case CHOICE: return put_text(w, value);
    case BYTES: return PyBytes_CheckExact(value) && put_data(w, BIN, PyBytes_AsString(value), PyBytes_Size(value));
    case OPTIONAL: return value == Py_None ? put(w, 0xc0, 0, 0) : put_value(w, node->inner, value);
    case SEQUENCE:
        if (!PyTuple_CheckExact(value) || !put_length(w, LIST, PyTuple_Size(value))) return 0;
        for (Py_ssize_t i = 0; i < PyTuple_Size(value); i++)
            if (!put_value(w, node->inner, PyTuple_GetItem(value, i))) return 0;
        return 1;
    case MAPPING: {
        /* A copy, since converting an entry may run code that changes the original. */
        PyObject *entries = PyDict_CheckExact(value) ? PyDict_Copy(value) : NULL, *key, *entry;
        int is_done = entries && put_length(w, MAP, PyDict_Size(entries));
        for (Py_ssize_t at = 0; is_done && PyDict_Next(entries, &at, &key, &entry);)
            is_done = put_text(w, key) && put_value(w, node->inner, entry);
        Py_XDECREF(entries);
        return is_done;
    }
    case ARRAY: return put_array(w, node, value);
    case RECORD: return put_record(w, node, value);
    }
    return 0;
}

typedef struct {
    const unsigned char *at, *end;
} Reader;

static inline int take(Reader *r, int size, uint64_t *value) {
    if (r->end - r->at < size) return 0;
    for (*value = 0; size--;) *value = *value << 8 | *r->at++;
    return 1;
}

static int take_integer(Reader *r, int64_t *n) {
    uint64_t tag, bits;
    if (!take(r, 1, &tag)) return 0;
    if (tag < 0x80 || tag >= 0xe0) return *n = (int8_t)tag, 1;
    if (tag < 0xcc || tag > 0xd3 || !take(r, 1 << (tag & 3), &bits)) return 0;
    *n = tag == 0xd0 ? (int8_t)bits : tag == 0xd1 ? (int16_t)bits : tag == 0xd2 ? (int32_t)bits : (int64_t)bits;
    return tag >= 0xd0 || *n >= 0;
}

/* -1 if there is none. Every item takes a byte at least, so a length is at most the bytes that are left. */
static inline Py_ssize_t take_length(Reader *r, Tags tags) {
    uint64_t first, n;
    if (!take(r, 1, &first)) return -1;
    const int tag = (int)first, size = tag && tag == tags.byte ? 1 : tag == tags.half ? 2 : tag == tags.half + 1 ? 4 : 0;
    if (tags.within <= tag && tag < tags.within + tags.short_limit) n = tag - tags.within;
    else if (!size || !take(r, size, &n)) return -1;
    return n <= (uint64_t)(r->end - r->at) ? (Py_ssize_t)n : -1;
}

static PyObject *take_data(Reader *r, Tags tags, PyObject *(*make)(const char *, Py_ssize_t)) {
    const Py_ssize_t size = take_length(r, tags);
    return size < 0 ? NULL : make((const char *)(r->at += size) - size, size);
}

/* Moves on only if this text comes next. */
static inline int take_text(Reader *r, const char *text, Py_ssize_t size) {
    Reader ahead = *r;
    if (take_length(&ahead, STR) != size || memcmp(ahead.at, text, size)) return 0;
    return r->at = ahead.at + size, 1;
}

static int has_nan(const char *data, Py_ssize_t count, int itemsize) {
    const double *doubles = (const double *)data;
    const float *floats = (const float *)data;
    double found = 0; /* A double, so that the first loop is vectorised. */
    if (itemsize == 8)
        for (Py_ssize_t i = 0; i < count; i++) found = doubles[i] != doubles[i] ? 1 : found;
    int any = found != 0;
    if (itemsize == 4)
        for (Py_ssize_t i = 0; i < count; i++) any |= floats[i] != floats[i];
    return any;
}

static PyObject *take_array(Reader *r, const Node *node) {
    Py_ssize_t shape[MOST_DIMENSIONS];
    int64_t count = 1, length;
    if (node->dimensions > MOST_DIMENSIONS || take_length(r, LIST) != 3 || !take_text(r, node->code, 3) ||
        take_length(r, LIST) != node->dimensions)
        return NULL;
    for (int axis = 0; axis < node->dimensions; axis++) {
        if (!take_integer(r, &length) || length < 0 || length > INT32_MAX) return NULL;
        shape[axis] = (Py_ssize_t)length, count *= length;
    }
    const Py_ssize_t size = take_length(r, BIN);
    if (size < 0 || count > size || count * node->itemsize != size) return NULL;
    Array *array = (Array *)new_array(array_type, Py_NewRef(node->object), node->dimensions, shape, NULL, NULL, 0, NULL);
    if (!array) return NULL;
    memcpy(array->data, r->at, size);
    r->at += size, array->flags &= ~WRITEABLE;
    if (node->is_float && has_nan(array->data, (Py_ssize_t)count, node->itemsize)) Py_CLEAR(array);
    return (PyObject *)array;
}

static PyObject *take_value(Reader *r, const Node *node);

static PyObject *take_record(Reader *r, const Node *node) {
    Py_ssize_t left = take_length(r, MAP);
    PyObject *record = left < 0 ? NULL : new_object((PyTypeObject *)node->object, no_arguments, NULL);
    for (const Node *field = node->inner; record && field < node->inner + node->count; field++) {
        const int is_sent = left && take_text(r, field->key, field->key_bytes);
        PyObject *value = is_sent ? take_value(r, field) : Py_XNewRef(field->fallback);
        if (!value || PyObject_GenericSetAttr(record, field->name, value)) Py_CLEAR(record);
        Py_XDECREF(value);
        left -= is_sent;
    }
    if (left) Py_CLEAR(record);
    return record;
}

static PyObject *take_value(Reader *r, const Node *node) {
    PyObject *value = NULL;
    uint64_t bits;
    int64_t n;
    double number;
    switch (node->kind) {
    case INTEGER: return take_integer(r, &n) ? PyLong_FromLongLong(n) : NULL;
    case NUMBER:
        if (!take(r, 1, &bits) || bits != 0xcb || !take(r, 8, &bits)) return NULL;
        memcpy(&number, &bits, 8);
        return number == number ? PyFloat_FromDouble(number) : NULL;
    case BOOLEAN: return take(r, 1, &bits) && (bits | 1) == 0xc3 ? PyBool_FromLong(bits & 1) : NULL;
    case TEXT: return take_data(r, STR, PyUnicode_FromStringAndSize);
    case BYTES: return take_data(r, BIN, PyBytes_FromStringAndSize);
    case CHOICE:
        value = take_data(r, STR, PyUnicode_FromStringAndSize);
        if (value && PySequence_Contains(node->object, value) != 1) Py_CLEAR(value);
        return value;
    case OPTIONAL:
        if (r->at < r->end && *r->at == 0xc0) return r->at++, Py_NewRef(Py_None);
        return take_value(r, node->inner);
    case SEQUENCE:
        value = (n = take_length(r, LIST)) < 0 ? NULL : PyTuple_New((Py_ssize_t)n);
        for (Py_ssize_t i = 0; value && i < n; i++) {
            PyObject *item = take_value(r, node->inner);
            if (!item || PyTuple_SetItem(value, i, item)) Py_CLEAR(value);
        }
        return value;
    case MAPPING:
        value = (n = take_length(r, MAP)) < 0 ? NULL : PyDict_New();
        while (value && n--) {
            PyObject *key = take_data(r, STR, PyUnicode_FromStringAndSize), *entry = key ? take_value(r, node->inner) : NULL;
            if (!entry || PyDict_SetItem(value, key, entry)) Py_CLEAR(value);
            Py_XDECREF(key);
            Py_XDECREF(entry);
        }
        return value;
    case ARRAY: return take_array(r, node);
    case RECORD: return take_record(r, node);
    }
    return NULL;
}

typedef struct {
    Node root;
    PyObject *arguments, *write, *read;
} Codec;

/* An exception such as KeyboardInterrupt is not about the message, and stands. */
static PyObject *fall_back(PyObject *function, PyObject *argument) {
    if (PyErr_Occurred() && !PyErr_ExceptionMatches(PyExc_Exception)) return NULL;
    PyErr_Clear();
    return PyObject_CallFunctionObjArgs(function, argument, NULL);
}

static PyObject *write_record(PyObject *capsule, PyObject *record) {
    const Codec *codec = PyCapsule_GetPointer(capsule, NULL);
    Writer w;
    w.start = w.at = w.first, w.end = w.first + FIRST_BYTES;
    PyObject *data = put_value(&w, &codec->root, record) ? PyBytes_FromStringAndSize((char *)w.start, w.at - w.start) : NULL;
    if (w.start != w.first) free(w.start);
    return data ? data : fall_back(codec->write, record);
}

static PyObject *read_record(PyObject *capsule, PyObject *data) {
    const Codec *codec = PyCapsule_GetPointer(capsule, NULL);
    PyObject *record = NULL;
    if (PyBytes_CheckExact(data)) {
        const unsigned char *start = (const unsigned char *)PyBytes_AsString(data);
        Reader r = {start, start + PyBytes_Size(data)};
        record = take_value(&r, &codec->root);
        if (r.at != r.end) Py_CLEAR(record);
    }
    return record ? record : fall_back(codec->read, data);
}

static void free_codec(PyObject *capsule) {
    Codec *codec = PyCapsule_GetPointer(capsule, NULL);
    free_inner(&codec->root);
    Py_XDECREF(codec->arguments);
    free(codec);
}

static PyMethodDef writing = {"write", write_record, METH_O, NULL}, reading = {"read", read_record, METH_O, NULL};

/* From a layout, and the Python codec's two functions, to two quicker functions. */
static PyObject *compile(PyObject *module, PyObject *arguments) {
    Codec *codec = calloc(1, sizeof(Codec));
    PyObject *capsule = codec ? PyCapsule_New(codec, NULL, free_codec) : PyErr_NoMemory(), *layout, *functions = NULL;
    if (!capsule) return free(codec), NULL;
    codec->arguments = Py_NewRef(arguments);
    if (PyArg_ParseTuple(arguments, "OOO", &layout, &codec->write, &codec->read) && build(layout, &codec->root))
        functions = Py_BuildValue("NN", PyCFunction_New(&writing, capsule), PyCFunction_New(&reading, capsule));
    Py_DECREF(capsule);
    return functions;
}

static PyMethodDef methods[] = {{"compile", compile, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_wire", NULL, 0, methods};

PyMODINIT_FUNC PyInit__wire(void) {
    PyObject *numpy = PyImport_ImportModule("numpy._core.multiarray");
    PyObject *capsule = numpy ? PyObject_GetAttrString(numpy, "_ARRAY_API") : NULL;
    void **api = capsule ? PyCapsule_GetPointer(capsule, NULL) : NULL;
    unsigned (*version)(void) = NULL;
    Py_XDECREF(numpy);
    Py_XDECREF(capsule);
    if (api) memcpy(&version, api + ABI_VERSION, sizeof version);
    if (!version || version() >> 24 > 2) return PyErr_SetString(PyExc_ImportError, "an unknown ABI of NumPy"), NULL;
    void *slot = PyType_GetSlot(&PyBaseObject_Type, Py_tp_new);
    memcpy(&new_object, &slot, sizeof new_object);
    memcpy(&new_array, api + NEW_FROM_DESCR, sizeof new_array);
    array_type = api[ARRAY_TYPE];
    return (no_arguments = PyTuple_New(0)) ? PyModule_Create(&definition) : NULL;
}

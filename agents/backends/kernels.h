/* What the kernels share: the choice of instruction set at run time, and helpers for buffers. */
#ifndef DEEDS_KERNELS_H
#define DEEDS_KERNELS_H

#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { PORTABLE, AVX2, AVX512 };

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#define FOR_AVX2 __attribute__((target("avx2")))
#define FOR_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl")))
static inline int widest_supported(void) {
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return AVX512;
    return __builtin_cpu_supports("avx2") ? AVX2 : PORTABLE;
}
#else
#define FOR_AVX2
#define FOR_AVX512
static inline int widest_supported(void) { return PORTABLE; }
#endif

/* Callers pass the widest set that they allow, so that tests reach the narrower ones too. */
static inline int instruction_set(int allowed) {
    int widest = widest_supported();
    return allowed < widest ? allowed : widest;
}

static inline void release_all(Py_buffer *buffers, int count) {
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
}

/* A tuple of zeroed bytes objects of these sizes, with the start of each in `starts`. */
static inline PyObject *blank_outputs(const int64_t *sizes, void **starts, int count) {
    PyObject *outputs = PyTuple_New(count);
    for (int i = 0; outputs && i < count; i++) {
        PyObject *bytes = PyBytes_FromStringAndSize(NULL, sizes[i]);
        if (bytes) starts[i] = memset(PyBytes_AsString(bytes), 0, sizes[i]);
        if (!bytes || PyTuple_SetItem(outputs, i, bytes)) Py_CLEAR(outputs);
    }
    return outputs;
}

#endif

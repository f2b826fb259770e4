/* Python binding of gf256.h. kernel.py documents the two operations; numpy_kernel.py is their twin.
 *
 * One binary serves Python 3.11 and later, whichever version's headers built it. Py_LIMITED_API alone
 * does not see to that, so what it lets through is made to fail on 3.11's own build too:
 * - A format with '#' needs PY_SSIZE_T_CLEAN before 3.13, and 3.13's headers ignore that. It stays undefined.
 * - The macros that count references inline one version's idea of which objects are immortal, such as None.
 *   They are removed; Py_IncRef and Py_DecRef ask the running interpreter.
 */
#define Py_LIMITED_API 0x030b0000
#include <Python.h>
#include <string.h>

#undef Py_INCREF
#undef Py_XINCREF
#undef Py_DECREF
#undef Py_XDECREF
#undef Py_CLEAR
#undef Py_NewRef
#undef Py_XNewRef
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#pragma GCC poison Py_INCREF Py_XINCREF Py_DECREF Py_XDECREF

#include "gf256.h"

static struct kernel kernels[MAX_KERNELS];

/* A sum of rows of any length. It is as long as the longest row added. */
struct sum { add_multiple_fn add_multiple; uint8_t *bytes; Py_ssize_t size; };

static struct sum empty_sum(PyObject *kernel_number) {
    return (struct sum){kernels[PyLong_AsLong(kernel_number)].add_multiple, NULL, 0};
}

/* Adds factor * row at an offset. Returns -1 with an exception set unless the row is a bytes object. */
static int add_row(struct sum *sum, Py_ssize_t offset, PyObject *row, uint8_t factor) {
    char *bytes;
    Py_ssize_t size;
    if (!row || PyBytes_AsStringAndSize(row, &bytes, &size) < 0) return -1;
    if (offset + size > sum->size) {
        uint8_t *grown = PyMem_Realloc(sum->bytes, offset + size);
        if (!grown) return PyErr_NoMemory(), -1;
        memset(grown + sum->size, 0, offset + size - sum->size);
        sum->bytes = grown;
        sum->size = offset + size;
    }
    if (size) sum->add_multiple(sum->bytes + offset, (const uint8_t *)bytes, size, factor);
    return 0;
}

static PyObject *scaled(const struct sum *sum, Py_ssize_t from, uint8_t factor) {
    Py_ssize_t size = sum->size - from;
    PyObject *result = PyBytes_FromStringAndSize(NULL, size);
    if (result && size) {
        uint8_t *bytes = memset(PyBytes_AsString(result), 0, size);
        sum->add_multiple(bytes, sum->bytes + from, size, factor);
    }
    return result;
}

static PyObject *combine(PyObject *self, PyObject *args) {
    PyObject *coefficients, *rows, *result = NULL;
    Py_ssize_t start;
    if (!PyArg_ParseTuple(args, "SO!n", &coefficients, &PyList_Type, &rows, &start)) return NULL;
    const uint8_t *factors = (const uint8_t *)PyBytes_AsString(coefficients);
    struct sum sum = empty_sum(self);
    for (Py_ssize_t i = 0, count = PyBytes_Size(coefficients); i < count; i++)
        if (add_row(&sum, 0, PyList_GetItem(rows, start + i), factors[i]) < 0) goto done;
    result = PyBytes_FromStringAndSize((char *)sum.bytes, sum.size);
done:
    PyMem_Free(sum.bytes);
    return result;
}

static PyObject *eliminate(PyObject *self, PyObject *args) {
    PyObject *coefficients, *symbol, *symbols, *tails, *result = NULL;
    Py_ssize_t start;
    if (!PyArg_ParseTuple(args, "SSO!O!n", &coefficients, &symbol, &PyList_Type, &symbols, &PyList_Type, &tails, &start))
        return NULL;
    struct sum left = empty_sum(self), right = empty_sum(self);
    if (add_row(&left, 0, coefficients, 1) < 0 || add_row(&right, 0, symbol, 1) < 0) goto done;
    for (Py_ssize_t column = 0; column < left.size; column++) {
        uint8_t factor = left.bytes[column];
        if (!factor) continue;
        PyObject *row = PyList_GetItem(symbols, start + column);
        if (row == Py_None) {
            while (!left.bytes[left.size - 1]) left.size--;
            PyObject *tail = scaled(&left, column + 1, inverse[factor]);
            PyObject *value = tail ? scaled(&right, 0, inverse[factor]) : NULL;
            if (value) result = Py_BuildValue("nOO", start + column, tail, value);
            Py_DecRef(tail);
            Py_DecRef(value);
            goto done;
        }
        if (add_row(&right, 0, row, factor) < 0) goto done;
        if (add_row(&left, column + 1, PyList_GetItem(tails, start + column), factor) < 0) goto done;
    }
    Py_IncRef(result = Py_None);
done:
    PyMem_Free(left.bytes);
    PyMem_Free(right.bytes);
    return result;
}

static PyObject *available(PyObject *module, PyObject *unused) {
    static PyMethodDef operations[] = {
        {"combine", combine, METH_VARARGS, NULL},
        {"eliminate", eliminate, METH_VARARGS, NULL},
    };
    PyObject *found = PyDict_New();
    for (int i = 0, count = find_kernels(kernels); found && i < count; i++) {
        PyObject *number = PyLong_FromLong(i); /* small integers cannot fail */
        PyObject *pair = Py_BuildValue("NN", PyCFunction_New(operations, number), PyCFunction_New(operations + 1, number));
        if (!pair || PyDict_SetItemString(found, kernels[i].name, pair) < 0) {
            Py_DecRef(found);
            found = NULL;
        }
        Py_DecRef(pair);
        Py_DecRef(number);
    }
    return found;
}

PyMODINIT_FUNC PyInit__native(void) {
    static PyMethodDef functions[] = {{"available", available, METH_NOARGS, NULL}, {NULL, NULL, 0, NULL}};
    static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};
    build_tables();
    return PyModule_Create(&module);
}

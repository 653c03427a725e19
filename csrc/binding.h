// Reads a call's arguments from Python. Only the limited API is used, and no torch header, so one
// binary serves every Python and torch. torch_adrkte/ops/native.py has checked what arrives here.
#pragma once

#include <Python.h>

#include "problem.h"

namespace adrkte {

// An "O&" converter from an integer address.
template <class T>
int to_pointer(PyObject* address, void* pointer) {
  *static_cast<T**>(pointer) = static_cast<T*>(PyLong_AsVoidPtr(address));
  return !PyErr_Occurred();
}

inline int to_index(PyObject* number, void* index) {
  *static_cast<Index*>(index) = PyLong_AsLongLong(number);
  return !PyErr_Occurred();
}

inline bool parse_problem(PyObject* description, Problem& p) {
  const auto reals = to_pointer<const double>;
  int is_double = 0;
  const bool parsed = PyArg_ParseTuple(
      description, "O&p" "O&O&O&" "O&O&O&" "O&O&O&O&O&O&" "O&O&O&d",
      to_pointer<const void>, &p.policy, &is_double,
      to_index, &p.rows, to_index, &p.columns, to_index, &p.arms,
      to_index, &p.row_stride, to_index, &p.column_stride, to_index, &p.arm_stride,
      to_pointer<const Index>, &p.action, reals, &p.weight, reals, &p.residual,
      reals, &p.difference, reals, &p.gap, reals, &p.pair_weight,
      to_index, &p.first_arm, to_index, &p.second_arm, to_index, &p.offset, &p.sum_tolerance);
  if (!parsed) return false;
  p.is_double = is_double;
  // Offsets beyond these read the same entries, and could overflow.
  p.offset = larger(-p.rows, smaller(p.offset, p.columns));
  return true;
}

// Both take (problem, address, address, launch), where `launch` is a tuple that the device defines.
inline bool parse(PyObject* arguments, Forward& call, PyObject*& launch) {
  PyObject* description;
  return PyArg_ParseTuple(arguments, "OO&O&O", &description, to_pointer<double>, &call.sums,
                          to_pointer<Index>, &call.first_bad, &launch) &&
         parse_problem(description, call);
}

inline bool parse(PyObject* arguments, Backward& call, PyObject*& launch) {
  PyObject* description;
  return PyArg_ParseTuple(arguments, "OO&O&O", &description, to_pointer<const double>,
                          &call.upstream, to_pointer<double>, &call.gradients, &launch) &&
         parse_problem(description, call);
}

}  // namespace adrkte

// torch_adrkte.ops._cuda: queues the kernels on the caller's device and stream.
// The caller restores the current device afterwards.
#include "../binding.h"  // first, because Python.h must precede the standard headers

#include "kernels.cuh"

namespace adrkte {
namespace {

template <class Call>
PyObject* call_from_python(PyObject*, PyObject* arguments) {
  Call call;
  PyObject* target;
  int device;
  void* stream;
  if (!parse(arguments, call, target)) return nullptr;
  if (!PyArg_ParseTuple(target, "iO&", &device, to_pointer<void>, &stream)) return nullptr;

  // A launch blocks when the stream's queue is full.
  PyThreadState* interpreter = PyEval_SaveThread();
  cudaError_t status = cudaSetDevice(device);
  if (status == cudaSuccess) status = launch(call, static_cast<cudaStream_t>(stream));
  PyEval_RestoreThread(interpreter);

  if (status == cudaSuccess) return Py_BuildValue("");
  return PyErr_Format(PyExc_RuntimeError,
                      "The fused CUDA kernel could not start: %s. "
                      "Set ADRKTE_NO_NATIVE=1 to use plain torch.",
                      cudaGetErrorString(status));
}

// False with no driver, a driver older than the toolkit, or no code for the device's architecture.
PyObject* runs_on(PyObject*, PyObject* arguments) {
  int device;
  if (!PyArg_ParseTuple(arguments, "i", &device)) return nullptr;
  cudaFuncAttributes attributes;
  return PyBool_FromLong(cudaSetDevice(device) == cudaSuccess &&
                         cudaFuncGetAttributes(&attributes, sum_rows<double>) == cudaSuccess);
}

PyMethodDef methods[] = {
    {"forward", call_from_python<Forward>, METH_VARARGS,
     "forward(problem, sums, first_bad, (device, stream))"},
    {"backward", call_from_python<Backward>, METH_VARARGS,
     "backward(problem, upstream, gradients, (device, stream))"},
    {"runs_on", runs_on, METH_VARARGS, "runs_on(device): whether the kernels can run there"},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_cuda", "The fused op on CUDA.", 0, methods};

}  // namespace
}  // namespace adrkte

PyMODINIT_FUNC PyInit__cuda() { return PyModule_Create(&adrkte::definition); }

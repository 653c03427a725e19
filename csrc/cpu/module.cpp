// torch_adrkte.ops._cpu: picks the instruction set and the threads, and runs the kernels.
#include "../binding.h"  // first, because Python.h must precede the standard headers

#include <new>

#include "kernels.h"
#include "parallel.h"

namespace adrkte {
namespace {

// A thread with less work than this costs more to wake than it saves.
constexpr Index kEntriesPerThread = 1 << 17;

// The call is copied so that the compiler knows that no store can change it.
template <class Simd, class Call>
ADRKTE_INLINE void run_any_layout(const Call call, const Group* groups, Index task) {
  const bool contiguous = call.column_stride == 1;
  if (call.is_double) {
    contiguous ? run_task<Simd, double, true>(call, groups, task)
               : run_task<Simd, double, false>(call, groups, task);
  } else {
    contiguous ? run_task<Simd, float, true>(call, groups, task)
               : run_task<Simd, float, false>(call, groups, task);
  }
}

template <class Call>
void run_baseline(const Call& call, const Group* groups, Index task) {
  run_any_layout<Baseline>(call, groups, task);
}

#ifdef ADRKTE_X86
template <class Call>
ADRKTE_AVX2 __attribute__((flatten)) void run_avx2(const Call& call, const Group* groups,
                                                   Index task) {
  run_any_layout<Avx2>(call, groups, task);
}

template <class Call>
ADRKTE_AVX512 __attribute__((flatten)) void run_avx512(const Call& call, const Group* groups,
                                                       Index task) {
  run_any_layout<Avx512>(call, groups, task);
}
#endif

template <class Call>
auto widest_kernel([[maybe_unused]] int max_lanes) {
#ifdef ADRKTE_X86
  if (__builtin_cpu_supports("fma")) {
    if (max_lanes >= Avx512::kLanes && __builtin_cpu_supports("avx512f")) return &run_avx512<Call>;
    if (max_lanes >= Avx2::kLanes && __builtin_cpu_supports("avx2")) return &run_avx2<Call>;
  }
#endif
  return &run_baseline<Call>;
}

template <class Call>
void run(const Call& call, int max_threads, int max_lanes) {
  const std::vector<Group> groups = expand(call);
  const auto kernel = widest_kernel<Call>(max_lanes);
  const Index work = call.rows * call.length(call.rows / 2) * larger(1, call.arms);
  const Index tasks = count_tasks(call);
  const Index threads = smaller(smaller(max_threads, tasks), work / kEntriesPerThread);
  run_tasks(tasks, static_cast<int>(threads),
            [&](Index task) { kernel(call, groups.data(), task); });
}

template <class Call>
PyObject* call_from_python(PyObject*, PyObject* arguments) {
  Call call;
  PyObject* launch;
  int max_threads, max_lanes;
  if (!parse(arguments, call, launch)) return nullptr;
  if (!PyArg_ParseTuple(launch, "ii", &max_threads, &max_lanes)) return nullptr;

  bool out_of_memory = false;
  PyThreadState* interpreter = PyEval_SaveThread();
  try {
    run(call, max_threads, max_lanes);
  } catch (const std::bad_alloc&) {
    out_of_memory = true;
  }
  PyEval_RestoreThread(interpreter);
  // Not Py_RETURN_NONE, which the headers of Python 3.12 compile wrongly for older versions.
  return out_of_memory ? PyErr_NoMemory() : Py_BuildValue("");
}

PyMethodDef methods[] = {
    {"forward", call_from_python<Forward>, METH_VARARGS,
     "forward(problem, sums, first_bad, (max_threads, max_lanes))"},
    {"backward", call_from_python<Backward>, METH_VARARGS,
     "backward(problem, upstream, gradients, (max_threads, max_lanes))"},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_cpu", "The fused op on the CPU.", 0, methods};

}  // namespace
}  // namespace adrkte

PyMODINIT_FUNC PyInit__cpu() { return PyModule_Create(&adrkte::definition); }

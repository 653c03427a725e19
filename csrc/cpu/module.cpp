// torch_adrkte.ops._cpu: picks the instruction set and the threads, and runs the kernels.
#include "../binding.h"  // first, because Python.h must precede the standard headers

#include <new>

#include "arm_sums.h"
#include "gaussians.h"
#include "kernels.h"
#include "parallel.h"
#include "projections.h"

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

// Each of these compiles `work(Simd{})`, and all that it calls, for one instruction set.
template <class Work>
void run_in(Baseline simd, const Work& work) {
  work(simd);
}

#ifdef ADRKTE_X86
template <class Work>
ADRKTE_AVX2 __attribute__((flatten)) void run_in(Avx2 simd, const Work& work) {
  work(simd);
}

template <class Work>
ADRKTE_AVX512 __attribute__((flatten)) void run_in(Avx512 simd, const Work& work) {
  work(simd);
}
#endif

template <class Use>
void with_widest_simd([[maybe_unused]] int max_lanes, const Use& use) {
#ifdef ADRKTE_X86
  if (__builtin_cpu_supports("fma")) {
    if (max_lanes >= Avx512::kLanes && __builtin_cpu_supports("avx512f")) return use(Avx512{});
    if (max_lanes >= Avx2::kLanes && __builtin_cpu_supports("avx2")) return use(Avx2{});
  }
#endif
  use(Baseline{});
}

int count_threads(int max_threads, Index tasks, Index entries) {
  return static_cast<int>(smaller(smaller(max_threads, tasks), entries / kEntriesPerThread));
}

template <class Simd, class Call>
void run(Simd simd, const Call& call, int max_threads) {
  const std::vector<Group> groups = expand(call);
  const Index entries = call.rows * call.length(call.rows / 2) * larger(1, call.arms);
  const Index tasks = count_tasks(call);
  run_tasks(tasks, count_threads(max_threads, tasks, entries), [&](Index task) {
    run_in(simd, [&](Simd) { run_any_layout<Simd>(call, groups.data(), task); });
  });
}

template <class Simd>
void run(Simd simd, const Projections& call, int max_threads) {
  const Index tasks = call.pairs * call.metrics;
  const Index entries = tasks * call.blocks * call.features * call.rounds;
  std::vector<Scratch<Simd>> scratch(tasks, Scratch<Simd>(call.features));
  run_tasks(tasks, count_threads(max_threads, tasks, entries), [&](Index task) {
    run_in(simd, [&](Simd) { project<Simd>(call, task, scratch[task]); });
  });
}

template <class Simd>
void run(Simd simd, const Gaussians& call, int max_threads) {
  const std::vector<double> coordinates = call.coordinates();
  const Index tasks = (call.rows + kGramRows - 1) / kGramRows;
  // An exponential costs several of the other kernels' entries.
  const Index entries = 4 * call.rows * call.columns * call.parts;
  run_tasks(tasks, count_threads(max_threads, tasks, entries), [&](Index task) {
    run_in(simd, [&](Simd) { fill_gram<Simd>(call, coordinates.data(), task); });
  });
}

template <class Simd>
void run(Simd simd, const ArmSums& call, int max_threads) {
  const Index tasks = call.blocks * call.arms;
  const Index entries = call.blocks * call.rounds * call.rank * (1 + call.columns / 16);
  run_tasks(tasks, count_threads(max_threads, tasks, entries), [&](Index task) {
    run_in(simd, [&](Simd) { sum_arm<Simd>(call, task); });
  });
}

bool parse(PyObject* arguments, ArmSums& call, PyObject*& launch) {
  const auto reals = to_pointer<const double>;
  Index* strides = call.strides;
  return PyArg_ParseTuple(
      arguments, "(O&O&O&O&O&)" "O&O&" "(O&O&O&O&)p" "O&O&O",
      to_index, &call.blocks, to_index, &call.arms, to_index, &call.rounds,
      to_index, &call.rank, to_index, &call.columns,
      to_pointer<const bool>, &call.drawn, reals, &call.features,
      reals, &call.values, to_index, strides, to_index, strides + 1, to_index, strides + 2,
      &call.is_symmetric,
      to_pointer<double>, &call.sums, to_index, &call.width, &launch);
}

bool parse(PyObject* arguments, Gaussians& call, PyObject*& launch) {
  const auto reals = to_pointer<const double>;
  return PyArg_ParseTuple(
      arguments, "O&O&" "O&O&O&" "O&O&d" "O&O",
      reals, &call.x, reals, &call.y,
      to_index, &call.rows, to_index, &call.columns, to_index, &call.width,
      reals, &call.rates, to_index, &call.parts, &call.floor,
      to_pointer<double>, &call.gram, &launch);
}

int to_folded(PyObject* description, void* target) {
  Folded& folded = *static_cast<Folded*>(target);
  Index* strides = folded.strides;
  return PyArg_ParseTuple(description, "O&O&O&O&O&", to_pointer<const double>, &folded.values,
                          to_index, strides, to_index, strides + 1, to_index, strides + 2,
                          to_index, strides + 3);
}

bool parse(PyObject* arguments, Projections& call, PyObject*& launch) {
  const auto reals = to_pointer<double>;
  return PyArg_ParseTuple(
      arguments, "(O&O&O&O&O&)p" "O&O&O&O&" "(O&O&O&O&)" "O&O&O&O",
      to_index, &call.blocks, to_index, &call.pairs, to_index, &call.metrics,
      to_index, &call.features, to_index, &call.rounds, &call.is_short,
      to_folded, &call.target, to_folded, &call.gap, to_folded, &call.difference,
      to_folded, &call.factors,
      reals, &call.slopes, to_index, &call.padded_features, reals, &call.regressors,
      to_index, &call.rank,
      reals, &call.total, reals, &call.moments, reals, &call.products, &launch);
}

using adrkte::parse;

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
    with_widest_simd(max_lanes, [&](auto simd) { run(simd, call, max_threads); });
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
    {"project", call_from_python<Projections>, METH_VARARGS,
     "project(shape, is_short, target, gap, difference, factors, affine, total, moments, "
     "products, launch)"},
    {"arm_sums", call_from_python<ArmSums>, METH_VARARGS,
     "arm_sums(shape, drawn, features, values, is_symmetric, sums, width, launch)"},
    {"gaussians", call_from_python<Gaussians>, METH_VARARGS,
     "gaussians(x, y, rows, columns, width, rates, parts, floor, gram, launch)"},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_cpu", "The CPU's fused ops.", 0, methods};

}  // namespace
}  // namespace adrkte

PyMODINIT_FUNC PyInit__cpu() { return PyModule_Create(&adrkte::definition); }

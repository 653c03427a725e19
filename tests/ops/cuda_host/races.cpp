// Runs a CUDA kernel for ThreadSanitizer: `races rows|bands|redone|backward N`. With N > 0 every
// thread skips its Nth __syncthreads(), to show that a missing barrier is noticed.
#include <cuda_runtime.h>

#include <cstdio>
#include <cstdlib>
#include <string_view>

static int skipped_barrier;
static thread_local int barriers_reached;

static void synchronize_or_skip() {
  if (++barriers_reached != skipped_barrier) __syncthreads();
}

#define __syncthreads synchronize_or_skip
#include "cuda/kernels.cuh"

using namespace adrkte;

int main(int, char** arguments) {
  constexpr Index kRows = 12, kColumns = 40;
  std::vector<double> policy(kRows * kColumns, 0.5), ones(kColumns, 1.0);
  const std::vector<Index> action(kColumns, 1);
  Problem problem{};
  problem.policy = policy.data();
  problem.is_double = true;
  problem.rows = kRows;
  problem.columns = problem.row_stride = problem.offset = kColumns;
  problem.column_stride = problem.first_arm = 1;
  problem.action = action.data();
  problem.weight = problem.residual = problem.difference = ones.data();
  problem.gap = problem.pair_weight = ones.data();

  std::vector<double> sums(3 * kRows), gradients(3 * kColumns);
  std::vector<Index> first_bad(kRows);
  const std::string_view kernel = arguments[1];
  skipped_barrier = std::atoi(arguments[2]);
  if (kernel == "redone") policy.back() = 2;  // sends the last band through the plain formula
  if (kernel != "backward") {
    // Fewer blocks than bands, so that a block reuses its shared memory.
    const auto forward = kernel == "rows" ? &sum_rows<double> : &sum_bands<double>;
    enqueue(forward, Forward{problem, sums.data(), first_bad.data()}, 2, nullptr);
    for (Index row = 0; row < kRows; ++row) std::printf("%g\n", sums[3 * row]);
  } else {
    launch(Backward{problem, ones.data(), gradients.data()}, nullptr);
    for (Index column = 0; column < kColumns; ++column) std::printf("%g\n", gradients[column]);
  }
}

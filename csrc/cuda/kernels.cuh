// The CUDA kernels. Neighbouring threads read neighbouring columns, and there are no atomics:
// each output belongs to one block and is added up in a fixed order.
#pragma once

#include <cuda_runtime.h>

#include "../formula.h"

namespace adrkte {

constexpr int kWarpSize = 32;
constexpr int kWarps = 8;
constexpr int kBlockSize = kWarps * kWarpSize;
constexpr unsigned kWholeWarp = 0xffffffffu;

// Leaves the warp's sums, and its smallest bad column, in lane 0.
__device__ inline void reduce_warp(Sums<double>& sums, long long& bad) {
  for (int distance = kWarpSize / 2; distance > 0; distance /= 2) {
    sums.score += __shfl_down_sync(kWholeWarp, sums.score, distance);
    sums.square += __shfl_down_sync(kWholeWarp, sums.square, distance);
    sums.imputed += __shfl_down_sync(kWholeWarp, sums.imputed, distance);
    bad = smaller(bad, __shfl_down_sync(kWholeWarp, bad, distance));
  }
}

// A block sums one row at a time, starting from the last rows, which are the longest.
template <class Scalar>
__global__ void __launch_bounds__(kBlockSize) sum_rows(const Forward call) {
  __shared__ double warp_sums[kWarps][3];
  __shared__ long long warp_bad[kWarps];
  const int warp = threadIdx.x / kWarpSize, lane = threadIdx.x % kWarpSize;

  for (Index row = call.rows - 1 - blockIdx.x; row >= 0; row -= gridDim.x) {
    const Index length = call.length(row);
    Sums<double> sums;
    long long bad = length;
    for (Index column = threadIdx.x; column < length; column += kBlockSize) {
      if (!add_sums<Scalar>(call, row, column, sums)) bad = smaller(bad, column);
    }

    reduce_warp(sums, bad);
    if (lane == 0) {
      warp_sums[warp][0] = sums.score;
      warp_sums[warp][1] = sums.square;
      warp_sums[warp][2] = sums.imputed;
      warp_bad[warp] = bad;
    }
    __syncthreads();

    if (threadIdx.x == 0) {
      for (int other = 1; other < kWarps; ++other) {
        sums.score += warp_sums[other][0];
        sums.square += warp_sums[other][1];
        sums.imputed += warp_sums[other][2];
        bad = smaller(bad, warp_bad[other]);
      }
      store(call, row, sums, bad < length ? bad : kNoColumn);
    }
    __syncthreads();  // the next row reuses the shared memory
  }
}

// A block owns a strip of kWarpSize columns, one to a lane. Its warps take the rows in turn.
template <class Scalar>
__global__ void __launch_bounds__(kBlockSize) sum_columns(const Backward call) {
  __shared__ double warp_totals[kWarps][3][kWarpSize];
  const int warp = threadIdx.x / kWarpSize, lane = threadIdx.x % kWarpSize;
  const Index start = static_cast<Index>(blockIdx.x) * kWarpSize;
  const Index column = start + lane;

  // The lanes of a warp stay on one row, which keeps their reads together.
  Gradients<double> total;
  for (Index row = call.first_reader(start) + warp; row < call.rows; row += kWarps) {
    if (column < call.length(row)) add_gradients<Scalar>(call, row, column, total);
  }
  warp_totals[warp][0][lane] = total.residual;
  warp_totals[warp][1][lane] = total.difference;
  warp_totals[warp][2][lane] = total.gap;
  __syncthreads();

  if (warp == 0 && column < call.columns) {
    for (int other = 1; other < kWarps; ++other) {
      total.residual += warp_totals[other][0][lane];
      total.difference += warp_totals[other][1][lane];
      total.gap += warp_totals[other][2][lane];
    }
    store(call, column, total);
  }
}

// Queues a kernel on `stream`, without waiting for it.
template <class Call>
cudaError_t enqueue(void (*kernel)(Call), Call call, Index blocks, cudaStream_t stream) {
  if (blocks == 0) return cudaSuccess;
  void* arguments[] = {&call};
  return cudaLaunchKernel(kernel, dim3(static_cast<unsigned>(blocks)), dim3(kBlockSize), arguments,
                          0, stream);
}

inline cudaError_t launch(const Forward& call, cudaStream_t stream) {
  constexpr Index kMaxBlocks = 1 << 16;
  const auto kernel = call.is_double ? &sum_rows<double> : &sum_rows<float>;
  return enqueue(kernel, call, smaller(call.rows, kMaxBlocks), stream);
}

inline cudaError_t launch(const Backward& call, cudaStream_t stream) {
  const auto kernel = call.is_double ? &sum_columns<double> : &sum_columns<float>;
  return enqueue(kernel, call, (call.columns + kWarpSize - 1) / kWarpSize, stream);
}

}  // namespace adrkte

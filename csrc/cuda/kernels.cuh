// The CUDA kernels. Neighbouring threads read neighbouring columns, and there are no atomics:
// each output belongs to one block and is added up in a fixed order.
#pragma once

#include <cuda_runtime.h>

#include "../expansion.h"

namespace adrkte {

constexpr int kWarpSize = 32;
constexpr int kWarps = 8;
constexpr int kBlockSize = kWarps * kWarpSize;
constexpr unsigned kWholeWarp = 0xffffffffu;
// A column's six numbers are read once for this many rows. Read for each entry, they set the pace.
constexpr int kBandRows = 4;
// Caps the registers, so that a processor holds enough blocks to keep the memory busy.
constexpr int kResidentBlocks = 3;
// How many reads a thread of the backward pass has in flight, to cover the memory's latency.
constexpr int kRowsInFlight = 8;

ADRKTE_INLINE double estimate_reciprocal(double value) {
#ifdef __CUDA_ARCH__
  double estimate;
  asm("rcp.approx.ftz.f64 %0, %1;" : "=d"(estimate) : "d"(value));
  return estimate;
#else
  return (1 + 0x1p-20) / value;  // as rough, for when this source runs on a host
#endif
}

// The hardware's 20 bits and two Newton steps: full precision, without a division's slow path.
// Zero and denormal numbers give NaN.
struct Newton {
  static ADRKTE_INLINE void apply(double value, double& inverse) {
    inverse = estimate_reciprocal(value);
    inverse = fma(fma(-value, inverse, 1.0), inverse, inverse);
    inverse = fma(fma(-value, inverse, 1.0), inverse, inverse);
  }
};

// Leaves the warp's sums in `slot`, for the whole block to read after a barrier.
__device__ inline void share_warp(Sums<double> sums, double (&slot)[3]) {
  for (int distance = kWarpSize / 2; distance > 0; distance /= 2) {
    sums.score += __shfl_down_sync(kWholeWarp, sums.score, distance);
    sums.square += __shfl_down_sync(kWholeWarp, sums.square, distance);
    sums.imputed += __shfl_down_sync(kWholeWarp, sums.imputed, distance);
  }
  if (threadIdx.x % kWarpSize == 0) {
    slot[0] = sums.score;
    slot[1] = sums.square;
    slot[2] = sums.imputed;
  }
}

__device__ inline Sums<double> add_warps(const double (&slots)[kWarps][3], Sums<double> sums = {}) {
  for (const auto& slot : slots) {
    sums.score += slot[0];
    sums.square += slot[1];
    sums.imputed += slot[2];
  }
  return sums;
}

// The whole block sums one row by the plain formula, and finds its first bad column.
template <class Scalar>
__device__ void sum_row(const Forward& call, Index row) {
  __shared__ double warp_sums[kWarps][3];
  __shared__ long long warp_bad[kWarps];
  const int warp = threadIdx.x / kWarpSize;
  const Index length = call.length(row);
  Sums<double> sums;
  long long bad = length;
  for (Index column = threadIdx.x; column < length; column += kBlockSize) {
    if (!add_sums<Scalar>(call, row, column, sums)) bad = smaller(bad, column);
  }

  share_warp(sums, warp_sums[warp]);
  for (int distance = kWarpSize / 2; distance > 0; distance /= 2) {
    bad = smaller(bad, __shfl_down_sync(kWholeWarp, bad, distance));
  }
  if (threadIdx.x % kWarpSize == 0) warp_bad[warp] = bad;
  __syncthreads();

  if (threadIdx.x == 0) {
    for (const long long other : warp_bad) bad = smaller(bad, other);
    store(call, row, add_warps(warp_sums), bad < length ? bad : kNoColumn);
  }
  __syncthreads();  // the next row reuses the shared memory
}

// For policies that list every arm. The last rows are the longest, so they go first.
template <class Scalar>
__global__ void __launch_bounds__(kBlockSize) sum_rows(const Forward call) {
  for (Index row = call.rows - 1 - blockIdx.x; row >= 0; row -= gridDim.x) {
    sum_row<Scalar>(call, row);
  }
}

inline __host__ __device__ Index count_bands(const Forward& call) {
  return (call.rows + kBandRows - 1) / kBandRows;
}

// For two arms: a block sums a band of rows in partial fractions, over the columns that all of
// them read. Only a band with a bad entry, or a row whose sums have cancelled, is read again.
template <class Scalar>
__global__ void __launch_bounds__(kBlockSize, kResidentBlocks) sum_bands(const Forward call) {
  __shared__ double warp_sums[kBandRows + 1][kWarps][3];  // the last holds the constants
  __shared__ bool is_done[kBandRows];
  const int warp = threadIdx.x / kWarpSize;

  for (Index band = count_bands(call) - 1 - blockIdx.x; band >= 0; band -= gridDim.x) {
    const Index top = band * kBandRows, width = call.length(top);
    const int height = static_cast<int>(smaller(kBandRows, call.rows - top));
    Sums<double> sums[kBandRows], constants;
    bool valid = true;
#pragma unroll 1
    for (Index column = threadIdx.x; column < width; column += kBlockSize) {
      const Scalar* policy = call.at<Scalar>(top, column);
      Scalar entries[kBandRows];
#pragma unroll
      for (int i = 0; i < kBandRows; ++i) {
        entries[i] = i < height ? __ldcs(policy + i * call.row_stride) : Scalar(0.5);
      }
      const Expanded<double> round = expand_round(call, column, constants);
#pragma unroll
      for (int i = 0; i < kBandRows; ++i) {
        double spread;
        round.add<Newton>(entries[i], sums[i], spread);
        valid &= spread > 0.0;
      }
    }

    if (!valid) constants.square = NAN;
#pragma unroll
    for (int i = 0; i < kBandRows; ++i) share_warp(sums[i], warp_sums[i][warp]);
    share_warp(constants, warp_sums[kBandRows][warp]);
    __syncthreads();

    if (const int i = threadIdx.x; i < height) {
      constants = add_warps(warp_sums[kBandRows]);
      const Sums<double> total = add_warps(warp_sums[i], constants);
      is_done[i] = is_sound(total, constants);
      if (is_done[i]) finish_row<Scalar>(call, top + i, width, total);
    }
    __syncthreads();

    for (int i = 0; i < height; ++i) {
      if (!is_done[i]) sum_row<Scalar>(call, top + i);
    }
  }
}

// A thread's share of a two-arm column: rows `first`, `first + kWarps` and so on.
template <class Scalar>
__device__ void add_two_arm_column(const Backward& call, Index first, Index column,
                                   Gradients<double>& total) {
  const TwoArmRound<double> round = two_arm_round(call, column);
  const Index reader = call.first_reader(column), step = kWarps * call.row_stride;
  for (; first < call.rows; first += kWarps * kRowsInFlight) {
    const Scalar* policy = call.at<Scalar>(first, column);
    Scalar entries[kRowsInFlight];
    bool is_read[kRowsInFlight];
#pragma unroll
    for (int i = 0; i < kRowsInFlight; ++i) {
      is_read[i] = reader <= first + i * kWarps && first + i * kWarps < call.rows;
      entries[i] = is_read[i] ? __ldcs(policy + i * step) : Scalar(0.5);
    }
#pragma unroll
    for (int i = 0; i < kRowsInFlight; ++i) {
      if (!is_read[i]) continue;
      round.add<Newton>(entries[i], call.upstream + 3 * (first + i * kWarps), total);
    }
  }
}

// A block owns a strip of kWarpSize columns, one to a lane. Its warps take the rows in turn.
template <class Scalar, bool kTwoArms>
__global__ void __launch_bounds__(kBlockSize) sum_columns(const Backward call) {
  __shared__ double warp_totals[kWarps][3][kWarpSize];
  const int warp = threadIdx.x / kWarpSize, lane = threadIdx.x % kWarpSize;
  const Index start = static_cast<Index>(blockIdx.x) * kWarpSize;
  const Index column = start + lane;

  // The lanes of a warp stay on one row, which keeps their reads together.
  const Index first = call.first_reader(start) + warp;
  Gradients<double> total;
  if constexpr (kTwoArms) {
    if (column < call.columns) add_two_arm_column<Scalar>(call, first, column, total);
  } else {
    for (Index row = first; row < call.rows; row += kWarps) {
      if (column < call.length(row)) add_gradients<Scalar>(call, row, column, total);
    }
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
  if (call.arms == 0) {
    const auto kernel = call.is_double ? &sum_bands<double> : &sum_bands<float>;
    return enqueue(kernel, call, smaller(count_bands(call), kMaxBlocks), stream);
  }
  const auto kernel = call.is_double ? &sum_rows<double> : &sum_rows<float>;
  return enqueue(kernel, call, smaller(call.rows, kMaxBlocks), stream);
}

inline cudaError_t launch(const Backward& call, cudaStream_t stream) {
  const auto two_arms = call.is_double ? &sum_columns<double, true> : &sum_columns<float, true>;
  const auto many_arms = call.is_double ? &sum_columns<double, false> : &sum_columns<float, false>;
  const Index strips = (call.columns + kWarpSize - 1) / kWarpSize;
  return enqueue(call.arms == 0 ? two_arms : many_arms, call, strips, stream);
}

}  // namespace adrkte

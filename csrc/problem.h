// The arguments of the fused op, as the CPU and CUDA kernels see them.
#pragma once

#include <cstdint>

#if defined(__CUDACC__)
#define ADRKTE_INLINE __host__ __device__ __forceinline__
#elif defined(__GNUC__)
// Inlining is what lets one formula be compiled for the instruction set of each caller.
#define ADRKTE_INLINE inline __attribute__((always_inline))
#else
#define ADRKTE_INLINE inline
#endif

namespace adrkte {

using Index = std::int64_t;

constexpr Index kNoColumn = -1;

ADRKTE_INLINE Index smaller(Index a, Index b) { return a < b ? a : b; }
ADRKTE_INLINE Index larger(Index a, Index b) { return a > b ? a : b; }

struct Problem {
  const void* policy;
  bool is_double;
  Index rows, columns;
  Index arms;                                   // 0 when the policy holds P(arm 1) alone
  Index row_stride, column_stride, arm_stride;  // in entries

  // The history: contiguous, one entry a column.
  const Index* action;
  const double *weight, *residual, *difference, *gap, *pair_weight;

  Index first_arm, second_arm;
  Index offset;
  double sum_tolerance;

  // How many leading columns a row reads.
  ADRKTE_INLINE Index length(Index row) const { return larger(0, smaller(columns, offset + row)); }

  // The first row that reads a column.
  ADRKTE_INLINE Index first_reader(Index column) const { return larger(0, column - offset + 1); }

  template <class Scalar>
  ADRKTE_INLINE const Scalar* at(Index row, Index column) const {
    return static_cast<const Scalar*>(policy) + row * row_stride + column * column_stride;
  }
};

struct Forward : Problem {
  double* sums;      // (rows, 3)
  Index* first_bad;  // (rows,)
};

struct Backward : Problem {
  const double* upstream;  // (rows, 3): the gradient of the sums
  double* gradients;       // (3, columns): of the residual, the difference and the gap
};

}  // namespace adrkte

// The instruction sets that the two-arm kernels are compiled for. One is picked at run time.
// Vectors travel by reference, because passing them by value depends on the instruction set.
#pragma once

#include <cstdint>
#include <cstring>

#include "../problem.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define ADRKTE_X86
#define ADRKTE_AVX2 __attribute__((target("avx2,fma")))
#define ADRKTE_AVX512 __attribute__((target("avx512f,fma")))
#include <immintrin.h>
#endif

namespace adrkte {

// kRows rows share each load of the history: as many as the registers hold.
struct Baseline {
  static constexpr int kRows = 2;
#ifdef __GNUC__
  static constexpr int kLanes = 2;
  typedef double Real __attribute__((vector_size(16)));
  typedef Index Bits __attribute__((vector_size(16)));
  static void widen(const float* source, Real& value) { value = Real{source[0], source[1]}; }
#else
  static constexpr int kLanes = 1;
  using Real = double;
  using Bits = Index;
  static void widen(const float* source, Real& value) { value = *source; }
#endif
};

#ifdef ADRKTE_X86
struct Avx2 {
  static constexpr int kLanes = 4, kRows = 4;
  typedef double Real __attribute__((vector_size(32)));
  typedef Index Bits __attribute__((vector_size(32)));
  ADRKTE_AVX2 static void widen(const float* source, Real& value) {
    value = _mm256_cvtps_pd(_mm_loadu_ps(source));
  }
};

struct Avx512 {
  static constexpr int kLanes = 8, kRows = 4;
  typedef double Real __attribute__((vector_size(64)));
  typedef Index Bits __attribute__((vector_size(64)));
  ADRKTE_AVX512 static void widen(const float* source, Real& value) {
    value = _mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(source));
  }
};
#endif

template <class Simd>
struct ReadLanes {
  Index column;
  ADRKTE_INLINE void operator()(const double* array, typename Simd::Real& value) const {
    std::memcpy(&value, array + column, sizeof value);
  }
};

// Reads one vector of a row of the policy.
template <class Simd, bool kContiguous, class Scalar>
ADRKTE_INLINE void load(const Scalar* source, Index stride, typename Simd::Real& value) {
  if constexpr (!kContiguous) {
    double lanes[Simd::kLanes];
    for (int lane = 0; lane < Simd::kLanes; ++lane) lanes[lane] = source[lane * stride];
    std::memcpy(&value, lanes, sizeof value);
  } else if constexpr (sizeof(Scalar) == sizeof(double)) {
    std::memcpy(&value, source, sizeof value);
  } else {
    Simd::widen(source, value);
  }
}

// Calls step(0), step(1), ... with constants, so that arrays of vectors stay in registers.
template <int kRows, class Step>
ADRKTE_INLINE void each_row(const Step& step) {
#pragma GCC unroll 8
  for (int row = 0; row < kRows; ++row) step(row);
}

// Only a hint, so the address may lie outside the array.
ADRKTE_INLINE void prefetch([[maybe_unused]] const void* base, [[maybe_unused]] std::size_t bytes) {
#ifdef __GNUC__
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(base) + bytes));
#endif
}

template <class Element, class Vector>
ADRKTE_INLINE Element lane_of(const Vector& vector, int lane) {
  Element element;
  std::memcpy(&element, reinterpret_cast<const char*>(&vector) + lane * sizeof element,
              sizeof element);
  return element;
}

}  // namespace adrkte

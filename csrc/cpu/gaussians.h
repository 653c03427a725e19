// The Gram block of a sum of Gaussian kernels on narrow points, written once. Torch takes five
// passes through the block for one Gaussian, and thirteen for three.
#pragma once

#include <cstring>
#include <vector>

#include "simd.h"

namespace adrkte {

constexpr Index kGramRows = 64;  // of a task
constexpr Index kGramPadding = 8;  // a multiple of every vector's length

struct Gaussians {
  const double *x, *y;  // (rows, width) and (columns, width), contiguous
  Index rows, columns, width;
  const double* rates;  // (parts,): each part is exp(rate |x - y|^2), with rate < 0
  Index parts;
  double floor;  // of an exponent, which keeps denormal numbers out
  double* gram;  // (rows, columns)

  ADRKTE_INLINE Index padded_columns() const {
    return (columns + kGramPadding - 1) / kGramPadding * kGramPadding;
  }

  // y with a row for each coordinate, so that a vector holds neighbouring points.
  std::vector<double> coordinates() const {
    std::vector<double> transposed(width * padded_columns());
    for (Index entry = 0; entry < columns * width; ++entry) {
      transposed[entry % width * padded_columns() + entry / width] = y[entry];
    }
    return transposed;
  }
};

// Adds exp(max(exponent, floor)) to `total`, to within about one rounding, for exponents up to 0.
template <class Simd>
ADRKTE_INLINE void add_exp(const typename Simd::Real& exponent, double floor,
                           typename Simd::Real& total) {
  using Real = typename Simd::Real;
  using Bits = typename Simd::Bits;
  constexpr double kLog2E = 1.4426950408889634, kRounder = 0x1.8p52;
  constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;
  // Written so that NaN stays NaN.
  const Real x = exponent < floor ? Real{} + floor : exponent;
  // x = k ln 2 + r, with |r| <= ln 2 / 2. Adding kRounder leaves k in the lowest bits.
  const Real shifted = x * kLog2E + kRounder, k = shifted - kRounder;
  const Real r = (x - k * kLn2High) - k * kLn2Low, r2 = r * r;
  // Taylor's series to r^13, in even and odd halves that do not wait for each other.
  Real even = Real{} + 1.0 / 479001600, odd = Real{} + 1.0 / 6227020800;
  even = even * r2 + 1.0 / 3628800, odd = odd * r2 + 1.0 / 39916800;
  even = even * r2 + 1.0 / 40320, odd = odd * r2 + 1.0 / 362880;
  even = even * r2 + 1.0 / 720, odd = odd * r2 + 1.0 / 5040;
  even = even * r2 + 1.0 / 24, odd = odd * r2 + 1.0 / 120;
  even = even * r2 + 1.0 / 2, odd = odd * r2 + 1.0 / 6;
  const Real series = 1.0 + (r + r2 * (even + r * odd));
  Bits bits;
  Real power;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits = ((bits + 1023) & 0x7ff) << 52;
  std::memcpy(&power, &bits, sizeof power);
  total += series * power;
}

// kRows rows at once, so that their long chains of arithmetic overlap.
template <class Simd, int kRows>
ADRKTE_INLINE void fill_rows(const Gaussians& call, const double* coordinates, Index top) {
  using Real = typename Simd::Real;
  const Index stride = call.padded_columns();
  for (Index column = 0; column < call.columns; column += Simd::kLanes) {
    Real squared[kRows] = {}, total[kRows] = {};
    for (Index axis = 0; axis < call.width; ++axis) {
      Real y;
      ReadLanes<Simd>{column}(coordinates + axis * stride, y);
      for (int row = 0; row < kRows; ++row) {
        const Real difference = call.x[(top + row) * call.width + axis] - y;
        squared[row] += difference * difference;
      }
    }
    for (Index part = 0; part < call.parts; ++part) {
#pragma GCC unroll 4
      for (int row = 0; row < kRows; ++row) {
        add_exp<Simd>(squared[row] * call.rates[part], call.floor, total[row]);
      }
    }
    const Index count = call.columns - column;
    for (int row = 0; row < kRows; ++row) {
      const Real values = total[row];
      double* target = call.gram + (top + row) * call.columns + column;
      if (count >= Simd::kLanes) {
        std::memcpy(target, &values, sizeof values);
      } else {
        for (int lane = 0; lane < count; ++lane) target[lane] = lane_of<double>(values, lane);
      }
    }
  }
}

template <class Simd>
ADRKTE_INLINE void fill_gram(const Gaussians call, const double* coordinates, Index task) {
  Index row = task * kGramRows;
  const Index end = smaller(call.rows, row + kGramRows);
  for (; row + Simd::kRows <= end; row += Simd::kRows) {
    fill_rows<Simd, Simd::kRows>(call, coordinates, row);
  }
  for (; row < end; ++row) fill_rows<Simd, 1>(call, coordinates, row);
}

}  // namespace adrkte

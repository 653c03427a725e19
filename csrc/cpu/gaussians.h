// The Gram block of a sum of Gaussian kernels on narrow points, written once. Torch takes five
// passes through the block for one Gaussian, and thirteen for three.
#pragma once

#include <cmath>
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

// Replaces x <= 0 by exp(max(x, floor)), to within about one rounding. The rows advance in step,
// so that their long chains of arithmetic overlap.
template <class Simd, int kRows>
ADRKTE_INLINE void exponentiate(typename Simd::Real (&x)[kRows], double floor) {
  using Real = typename Simd::Real;
  constexpr double kLog2E = 1.4426950408889634, kRounder = 0x1.8p52 + 1023;
  constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;
  Real power[kRows], series[kRows];
  // Written so that NaN stays NaN.
  each_row<kRows>([&](int row) { x[row] = x[row] < floor ? Real{} + floor : x[row]; });
  // x = k ln 2 + r, with |r| <= ln 2 / 2. Adding kRounder leaves the exponent of 2^k in the
  // lowest bits.
  each_row<kRows>([&](int row) { power[row] = x[row] * kLog2E + kRounder; });
  each_row<kRows>([&](int row) {
    const Real k = power[row] - kRounder;
    x[row] = (x[row] - k * kLn2High) - k * kLn2Low;
    typename Simd::Bits bits;
    std::memcpy(&bits, &power[row], sizeof bits);
    bits = (bits & 0x7ff) << 52;
    std::memcpy(&power[row], &bits, sizeof bits);
    series[row] = Real{} + 1 / 6227020800.0;
  });
  // Taylor's series to r^13.
  double factorial = 6227020800;
#pragma GCC unroll 13
  for (int order = 13; order > 0; --order) {
    factorial /= order;
    each_row<kRows>([&](int row) { series[row] = series[row] * x[row] + 1 / factorial; });
  }
  each_row<kRows>([&](int row) { x[row] = series[row] * power[row]; });
}

template <class Simd, int kRows>
ADRKTE_INLINE void fill_rows(const Gaussians& call, const double* coordinates,
                             double fourth_root_of_least, Index top) {
  using Real = typename Simd::Real;
  const Index stride = call.padded_columns();
  for (Index column = 0; column < call.columns; column += Simd::kLanes) {
    Real squared[kRows], value[kRows], total[kRows];
    each_row<kRows>([&](int row) { squared[row] = value[row] = total[row] = Real{}; });
    for (Index axis = 0; axis < call.width; ++axis) {
      Real y;
      ReadLanes<Simd>{column}(coordinates + axis * stride, y);
      each_row<kRows>([&](int row) {
        const Real difference = call.x[(top + row) * call.width + axis] - y;
        squared[row] += difference * difference;
      });
    }
    for (Index part = 0; part < call.parts; ++part) {
      // Halving a length scale, as the default kernel does, raises the value to the fourth power.
      if (part > 0 && call.rates[part] == 4 * call.rates[part - 1]) {
        each_row<kRows>([&](int row) {
          const Real least = Real{} + fourth_root_of_least;
          const Real root = value[row] < least ? least : value[row], square = root * root;
          value[row] = square * square;
        });
      } else {
        each_row<kRows>([&](int row) { value[row] = squared[row] * call.rates[part]; });
        exponentiate<Simd>(value, call.floor);
      }
      each_row<kRows>([&](int row) { total[row] += value[row]; });
    }
    const Index count = call.columns - column;
    each_row<kRows>([&](int row) {
      const Real values = total[row];
      double* target = call.gram + (top + row) * call.columns + column;
      if (count >= Simd::kLanes) {
        std::memcpy(target, &values, sizeof values);
      } else {
        for (int lane = 0; lane < count; ++lane) target[lane] = lane_of<double>(values, lane);
      }
    });
  }
}

template <class Simd>
ADRKTE_INLINE void fill_gram(const Gaussians call, const double* coordinates, Index task) {
  Index row = task * kGramRows;
  const Index end = smaller(call.rows, row + kGramRows);
  const double root = std::exp(call.floor / 4);
  for (; row + Simd::kRows <= end; row += Simd::kRows) {
    fill_rows<Simd, Simd::kRows>(call, coordinates, root, row);
  }
  for (; row < end; ++row) fill_rows<Simd, 1>(call, coordinates, root, row);
}

}  // namespace adrkte

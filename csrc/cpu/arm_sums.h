// Each arm's sum of feature x value over each block of rounds. The twin, in
// torch_adrkte/core/by_arm.py, sorts a copy of the features by arm, and forms both halves of
// a symmetric sum. A task is one arm of one block, so the number of threads changes nothing.
#pragma once

#include <cstring>

#include "simd.h"

namespace adrkte {

struct ArmSums {
  Index blocks, arms, rounds, rank, columns;
  const bool* drawn;       // (blocks, arms, rounds), contiguous
  const double* features;  // (blocks, rounds, rank), contiguous
  const double* values;    // (blocks, columns, rounds)
  Index strides[3];        // of the values
  int is_symmetric;        // whether the values are the features
  double* sums;            // (blocks, arms, rank, width), zero at first
  Index width;             // the columns, padded to whole panels
};

// A few columns of values, for as many of an arm's rounds as stay in the first cache.
template <class Simd>
struct Panel {
  static constexpr int kRounds = 64, kVectors = 2, kColumns = kVectors * Simd::kLanes;
  int count;
  Index rounds[kRounds];
  alignas(64) double values[kRounds][kColumns];
};

template <class Simd, int kRows>
ADRKTE_INLINE void add_panel(const ArmSums& call, const Panel<Simd>& panel, const double* features,
                             double* sums) {
  using Real = typename Simd::Real;
  Real left[kRows], right[kRows];
  each_row<kRows>([&](int row) {
    ReadLanes<Simd>{0}(sums + row * call.width, left[row]);
    ReadLanes<Simd>{Simd::kLanes}(sums + row * call.width, right[row]);
  });
  for (int at = 0; at < panel.count; ++at) {
    const double* own = features + panel.rounds[at] * call.rank;
    Real first, second;
    ReadLanes<Simd>{0}(panel.values[at], first);
    ReadLanes<Simd>{Simd::kLanes}(panel.values[at], second);
    each_row<kRows>([&](int row) {
      left[row] += own[row] * first;
      right[row] += own[row] * second;
    });
  }
  each_row<kRows>([&](int row) {
    const Real first = left[row], second = right[row];
    std::memcpy(sums + row * call.width, &first, sizeof first);
    std::memcpy(sums + row * call.width + Simd::kLanes, &second, sizeof second);
  });
}

template <class Simd>
ADRKTE_INLINE void fill_panel(const ArmSums& call, const double* values, Index columns,
                              Panel<Simd>& panel) {
  constexpr int kColumns = Panel<Simd>::kColumns;
  for (int at = 0; at < panel.count; ++at) {
    const double* own = values + panel.rounds[at] * call.strides[2];
    if (columns >= kColumns && call.strides[1] == 1) {
      std::memcpy(panel.values[at], own, sizeof panel.values[at]);
      continue;
    }
    for (int column = 0; column < kColumns; ++column) {
      panel.values[at][column] = column < columns ? own[column * call.strides[1]] : 0;
    }
  }
}

template <class Simd>
ADRKTE_INLINE void sum_arm(const ArmSums call, Index task) {
  constexpr int kRows = 5;  // the usual 65 features make whole strips
  const Index block = task / call.arms;
  const bool* const drawn = call.drawn + task * call.rounds;
  const double* const features = call.features + block * call.rounds * call.rank;
  double* const sums = call.sums + task * call.rank * call.width;
  Panel<Simd> panel;
  for (Index round = 0; round < call.rounds;) {
    for (panel.count = 0; round < call.rounds && panel.count < panel.kRounds; ++round) {
      panel.rounds[panel.count] = round;
      panel.count += drawn[round];
    }
    for (Index column = 0; column < call.columns; column += panel.kColumns) {
      const double* values = call.values + block * call.strides[0] + column * call.strides[1];
      fill_panel(call, values, call.columns - column, panel);
      Index row = call.is_symmetric ? column / kRows * kRows : 0;
      for (; row + kRows <= call.rank; row += kRows) {
        add_panel<Simd, kRows>(call, panel, features + row, sums + row * call.width + column);
      }
      for (; row < call.rank; ++row) {
        add_panel<Simd, 1>(call, panel, features + row, sums + row * call.width + column);
      }
    }
  }
  for (Index row = 0; call.is_symmetric && row < call.rank; ++row) {
    for (Index column = 0; column < row; ++column) {
      sums[column * call.width + row] = sums[row * call.width + column];
    }
  }
}

}  // namespace adrkte

// The CPU kernels. A task is a band of rows (forward) or a strip of columns (backward). Each
// output belongs to one task and is added up in a fixed order, whatever the number of threads.
#pragma once

#include "../formula.h"
#include "groups.h"
#include "simd.h"

namespace adrkte {

constexpr Index kBandRows = 16;
constexpr Index kStripColumns = 256;
// The hardware's own prefetching stops at each page, and does not follow a strip down its rows.
constexpr Index kPrefetchBytes = 1024;
constexpr Index kPrefetchRows = 4;

inline Index count_tasks(const Forward& call) { return (call.rows + kBandRows - 1) / kBandRows; }
inline Index count_tasks(const Backward& call) {
  return (call.columns + kStripColumns - 1) / kStripColumns;
}

// Sums kRows rows of a two-arm policy, with no test of validity inside the loop. An entry outside
// [0, 1] leaves a sign bit in `signs`; 0, 1, NaN and unknown actions leave a sum that is not
// finite. Only such a row, or one whose sums have cancelled, is read again by the plain formula.
template <class Simd, class Scalar, bool kContiguous, int kRows>
ADRKTE_INLINE void sum_two_arm_rows(const Forward& call, const Group* groups, Index top) {
  using Real = typename Simd::Real;
  using Bits = typename Simd::Bits;
  const Index count = call.length(top) / kGroupColumns, width = count * kGroupColumns;
  const Index stride = kContiguous ? 1 : call.column_stride;
  const Scalar* policy = call.at<Scalar>(top, 0);
  Sums<Real> sums[kRows];
  Bits signs{};

  for (Index index = 0; index < count; ++index, policy += kGroupColumns * stride) {
    for (int row = 0; kContiguous && row < kRows; ++row) {
      prefetch(policy + row * call.row_stride, kPrefetchBytes);
    }
    for (int lane = 0; lane < kGroupColumns; lane += Simd::kLanes) {
      Expanded<Real> rounds;
      groups[index].fetch(ReadLanes<Simd>{lane}, rounds);
#pragma GCC unroll 8
      for (int row = 0; row < kRows; ++row) {
        Real x, spread;
        Bits bits;
        load<Simd, kContiguous>(policy + row * call.row_stride + lane * stride, stride, x);
        rounds.add(x, sums[row], spread);
        std::memcpy(&bits, &spread, sizeof bits);
        signs |= bits;
      }
    }
  }

  const Sums<double> constants = count > 0 ? groups[count - 1].constants : Sums<double>{};
  bool in_range = true;
  for (int lane = 0; lane < Simd::kLanes; ++lane) in_range &= lane_of<Index>(signs, lane) >= 0;
  for (int row = 0; row < kRows; ++row) {
    Sums<double> total = constants;
    for (int lane = 0; lane < Simd::kLanes; ++lane) {
      total.score += lane_of<double>(sums[row].score, lane);
      total.square += lane_of<double>(sums[row].square, lane);
      total.imputed += lane_of<double>(sums[row].imputed, lane);
    }
    const bool valid = in_range && is_sound(total, constants);
    finish_row<Scalar>(call, top + row, valid ? width : 0, valid ? total : Sums<double>{});
  }
}

template <class Simd, class Scalar, bool kContiguous>
ADRKTE_INLINE void run_task(const Forward& call, const Group* groups, Index task) {
  // The last rows are the longest, so they go first.
  Index row = (count_tasks(call) - 1 - task) * kBandRows;
  const Index end = smaller(call.rows, row + kBandRows);
  if (call.arms != 0) {
    for (; row < end; ++row) finish_row<Scalar>(call, row, 0, {});
    return;
  }
  for (; row + Simd::kRows <= end; row += Simd::kRows) {
    sum_two_arm_rows<Simd, Scalar, kContiguous, Simd::kRows>(call, groups, row);
  }
  for (; row < end; ++row) sum_two_arm_rows<Simd, Scalar, kContiguous, 1>(call, groups, row);
}

template <class Simd, class Scalar, bool kContiguous>
ADRKTE_INLINE void run_task(const Backward& call, const Group* groups, Index task) {
  using Real = typename Simd::Real;
  constexpr int kLanes = Simd::kLanes;
  const Index start = task * kStripColumns;
  const Index end = smaller(call.columns, start + kStripColumns);
  // Whole groups of a two-arm row go to `vectors`, and every other entry to `scalars`.
  Gradients<Real> vectors[kStripColumns / kLanes];
  Gradients<double> scalars[kStripColumns];

  for (Index row = call.first_reader(start); row < call.rows; ++row) {
    const Index stop = smaller(end, call.length(row));
    Index column = start;
    const Index vector_stop = call.arms == 0 ? stop / kGroupColumns * kGroupColumns : 0;
    for (; column < vector_stop; column += kLanes) {
      Real arm, x;
      ReadLanes<Simd>{column % kGroupColumns}(groups[column / kGroupColumns].arm, arm);
      prefetch(call.at<Scalar>(row, column), kPrefetchRows * call.row_stride * sizeof(Scalar));
      load<Simd, kContiguous>(call.at<Scalar>(row, column), call.column_stride, x);
      TwoArmRound<Real>(call, arm, ReadLanes<Simd>{column})
          .add(x, call.upstream + 3 * row, vectors[(column - start) / kLanes]);
    }
    for (; column < stop; ++column) {
      add_gradients<Scalar>(call, row, column, scalars[column - start]);
    }
  }

  for (int index = 0; index < end - start; ++index) {
    const Gradients<Real>& vector = vectors[index / kLanes];
    Gradients<double> total = scalars[index];
    total.residual += lane_of<double>(vector.residual, index % kLanes);
    total.difference += lane_of<double>(vector.difference, index % kLanes);
    total.gap += lane_of<double>(vector.gap, index % kLanes);
    store(call, start + index, total);
  }
}

}  // namespace adrkte

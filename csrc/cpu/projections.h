// The online test's products with its running witness, in one pass over a piece of the log.
// The twin, _products in torch_adrkte/core/running.py, takes some twenty passes through memory.
// A task is one metric of one pair, so the result does not depend on the number of threads.
#pragma once

#include <algorithm>
#include <cstring>
#include <utility>
#include <vector>

#include "simd.h"

namespace adrkte {

// A (blocks, pairs, metrics, features, rounds) array whose rounds are contiguous.
struct Folded {
  const double* values;
  Index strides[4];

  ADRKTE_INLINE const double* row(Index block, Index pair, Index metric, Index feature) const {
    return values + block * strides[0] + pair * strides[1] + metric * strides[2] +
           feature * strides[3];
  }
};

struct Projections {
  Index blocks, pairs, metrics, features, rounds;
  int is_short;  // whether a round's own block counts among its earlier errors
  Folded target, gap, difference;
  Folded factors;    // four rows: a score's factors on gap and difference, then an error's,
                     // of which the first is 0 only where both are
  // If there are slopes, `gap` holds only an offset, and the regression is still to be added.
  double* slopes;      // (blocks, pairs, metrics, rank, padded_features), whole runs wide
  double* regressors;  // (blocks, rounds, rank)
  Index padded_features, rank;
  double* total;     // (pairs, metrics, features), advanced in place
  double* moments;   // (pairs, metrics, features, features), likewise
  double* products;  // (5, blocks, pairs, metrics, rounds)
};

// Consecutive rounds, in enough vectors to keep several sums in flight.
template <class Simd>
struct Run {
  using Real = typename Simd::Real;
  static constexpr int kVectors = 4, kRounds = kVectors * Simd::kLanes;
  Real at[kVectors] = {};

  Run() = default;

  ADRKTE_INLINE explicit Run(const double* source) {
    for (int k = 0; k < kVectors; ++k) {
      Real value;  // copied through a local, which the compiler keeps in a register
      std::memcpy(&value, source + k * Simd::kLanes, sizeof value);
      at[k] = value;
    }
  }

  ADRKTE_INLINE void write(double* target) const {
    for (int k = 0; k < kVectors; ++k) {
      const Real value = at[k];
      std::memcpy(target + k * Simd::kLanes, &value, sizeof value);
    }
  }

  ADRKTE_INLINE void add(const Run& first, const Run& second) {
    for (int k = 0; k < kVectors; ++k) at[k] += first.at[k] * second.at[k];
  }

  ADRKTE_INLINE void add(double factor, const Run& other) {
    for (int k = 0; k < kVectors; ++k) at[k] += factor * other.at[k];
  }
};

// One task's working space. It is allocated before any thread starts, since that may throw.
template <class Simd>
struct Scratch {
  struct alignas(64) Row {
    double at[Run<Simd>::kRounds] = {};
  };
  struct alignas(64) Lanes {
    typename Simd::Real sums{};
  };
  std::vector<Row> witness, error, gap;
  std::vector<Row> held;  // errors that wait to fill a run
  int n_held = 0;
  std::vector<Lanes> pending;  // the block's own error moments, up to the diagonal

  explicit Scratch(Index m) : witness(m), error(m), gap(m), held(m), pending(m * (m + 1) / 2) {}
};

// Adds the products of a run's errors to the pending moments.
template <class Simd, class Row>
ADRKTE_INLINE void add_moments(const std::vector<Row>& errors, Scratch<Simd>& scratch) {
  auto* pending = scratch.pending.data();
  const Row* const first = errors.data();
  for (const Row& row : errors) {
    const Run<Simd> error(row.at);
    for (const Row* earlier = first; earlier <= &row; ++earlier, ++pending) {
      const Run<Simd> other(earlier->at);
      typename Simd::Real sums = pending->sums;
      for (int k = 0; k < Run<Simd>::kVectors; ++k) sums += error.at[k] * other.at[k];
      pending->sums = sums;
    }
  }
}

template <class Simd>
ADRKTE_INLINE void release_held(Scratch<Simd>& scratch) {
  for (auto& row : scratch.held) std::fill(row.at + scratch.n_held, std::end(row.at), 0.0);
  add_moments(scratch.held, scratch);
  scratch.n_held = 0;
}

// Among many arms, most rounds drew neither of a pair's, and have no error. The rest are packed.
template <class Simd>
ADRKTE_INLINE void add_errors(const Run<Simd>& is_in_pair, Scratch<Simd>& scratch) {
  constexpr int kRounds = Run<Simd>::kRounds;
  double flags[kRounds];
  is_in_pair.write(flags);
  if (2 * std::count(flags, flags + kRounds, 0.0) < kRounds) {
    return add_moments(scratch.error, scratch);
  }
  for (int round = 0; round < kRounds; ++round) {
    if (flags[round] == 0) continue;
    for (std::size_t i = 0; i < scratch.held.size(); ++i) {
      scratch.held[i].at[scratch.n_held] = scratch.error[i].at[round];
    }
    if (++scratch.n_held == kRounds) release_held(scratch);
  }
}

// Forms a run's gaps, in the rounds that drew one of the pair.
template <class Simd>
ADRKTE_INLINE void form_gaps(const Projections& call, Index task, Index block, Index start,
                             const Run<Simd>& is_in_pair, Scratch<Simd>& scratch) {
  constexpr int kRounds = Run<Simd>::kRounds;
  const Index pair = task / call.metrics, metric = task % call.metrics;
  const Index width = call.padded_features, tasks = call.pairs * call.metrics;
  const double* slopes = call.slopes + (block * tasks + task) * call.rank * width;
  double flags[kRounds];
  is_in_pair.write(flags);
  for (auto& row : scratch.gap) Run<Simd>().write(row.at);
  for (int round = 0; round < kRounds; ++round) {
    if (flags[round] == 0) continue;
    const double* regressors = call.regressors + (block * call.rounds + start + round) * call.rank;
    for (Index first = 0; first < call.features; first += kRounds) {
      Run<Simd> sums;
      for (Index j = 0; j < call.rank; ++j) {
        sums.add(regressors[j], Run<Simd>(slopes + j * width + first));
      }
      double fitted[kRounds];
      sums.write(fitted);
      for (Index i = first; i < smaller(call.features, first + kRounds); ++i) {
        const double offset = call.gap.row(block, pair, metric, i)[start + round];
        scratch.gap[i].at[round] = offset + fitted[i - first];
      }
    }
  }
}

// Scores `count` rounds of a block: a whole run if kWhole, or else the block's last few.
template <class Simd, bool kWhole>
ADRKTE_INLINE void project_run(const Projections& call, Index task, Index block, Index start,
                               Index count, Scratch<Simd>& scratch) {
  using Rounds = Run<Simd>;
  const Index m = call.features, pair = task / call.metrics, metric = task % call.metrics;
  auto* const witnesses = scratch.witness.data();
  auto* const errors = scratch.error.data();
  const auto read = [&](const Folded& array, Index row) {
    const double* source = array.row(block, pair, metric, row) + start;
    if (kWhole) return Rounds(source);
    double padded[Rounds::kRounds] = {};
    std::memcpy(padded, source, count * sizeof(double));
    return Rounds(padded);
  };

  const Rounds score_on_gap = read(call.factors, 0), score_on_difference = read(call.factors, 1);
  const Rounds error_on_gap = read(call.factors, 2), error_on_difference = read(call.factors, 3);
  if (call.slopes) form_gaps(call, task, block, start, error_on_gap, scratch);
  const auto read_gap = [&](Index i) {
    return call.slopes ? Rounds(scratch.gap[i].at) : read(call.gap, i);
  };
  for (Index i = 0; i < m; ++i) {
    const Rounds gap = read_gap(i), difference = read(call.difference, i);
    Rounds score, error;
    score.add(score_on_gap, gap);
    score.add(score_on_difference, difference);
    score.write(witnesses[i].at);
    error.add(error_on_gap, gap);
    error.add(error_on_difference, difference);
    error.write(errors[i].at);
  }

  // Each score gives way to the sum of those before it. Features alternate, to hide the latency.
  double* const total = call.total + task * m;
  for (int first = 0; first < Rounds::kRounds; first += Rounds::kVectors) {
    for (Index i = 0; i < m; ++i) {
      double sum = total[i];
      for (int round = first; round < first + Rounds::kVectors; ++round) {
        sum += std::exchange(witnesses[i].at[round], sum);
      }
      total[i] = sum;
    }
  }

  Rounds squared_norm, on_target, on_gap, on_difference;
  for (Index i = 0; i < m; ++i) {
    const Rounds witness(witnesses[i].at);
    squared_norm.add(witness, witness);
    on_target.add(witness, read(call.target, i));
    on_gap.add(witness, read_gap(i));
    on_difference.add(witness, read(call.difference, i));
  }

  Rounds squared_errors;
  for (Index i = 0; i < m; ++i) {
    // This loop reads no new memory, so it fetches the next run's.
    for (const Folded* array : {&call.target, &call.gap, &call.difference}) {
      const double* row = array->row(block, pair, metric, i) + start;
      for (std::size_t byte = 0; byte < sizeof(Rounds); byte += 64) {
        prefetch(row, sizeof(Rounds) + byte);
      }
    }
    // The moments are symmetric, so half of them serve.
    const double* moments = call.moments + (task * m + i) * m;
    const Rounds witness(witnesses[i].at);
    Rounds pulled;
    pulled.add(moments[i] / 2, witness);
    for (Index j = 0; j < i; ++j) pulled.add(moments[j], Rounds(witnesses[j].at));
    squared_errors.add(witness, pulled);
  }
  squared_errors.add(1.0, Rounds(squared_errors));
  add_errors(error_on_gap, scratch);

  for (int earlier = 0; call.is_short && earlier < count; ++earlier) {
    Rounds product;
    for (Index i = 0; i < m; ++i) product.add(errors[i].at[earlier], Rounds(witnesses[i].at));
    double later[Rounds::kRounds];
    product.write(later);
    std::fill_n(later, earlier + 1, 0.0);
    squared_errors.add(Rounds(later), product);
  }

  const Index tasks = call.pairs * call.metrics;
  double* product = call.products + (block * tasks + task) * call.rounds + start;
  for (const Rounds& values : {squared_norm, on_target, on_gap, on_difference, squared_errors}) {
    double written[Rounds::kRounds];
    values.write(kWhole ? product : written);
    if (!kWhole) std::memcpy(product, written, count * sizeof(double));
    product += call.blocks * tasks * call.rounds;
  }
}

// Lets the pending errors count among the earlier ones.
template <class Simd>
ADRKTE_INLINE void settle(const Projections& call, Index task, Scratch<Simd>& scratch) {
  const Index m = call.features;
  double* moments = call.moments + task * m * m;
  if (scratch.n_held) release_held(scratch);
  auto* pending = scratch.pending.data();
  for (Index i = 0; i < m; ++i) {
    for (Index j = 0; j <= i; ++j, ++pending) {
      double sum = 0;
      for (int lane = 0; lane < Simd::kLanes; ++lane) sum += lane_of<double>(pending->sums, lane);
      moments[j * m + i] = moments[i * m + j] += sum;
      *pending = {};
    }
  }
}

template <class Simd>
ADRKTE_INLINE void project(const Projections call, Index task, Scratch<Simd>& scratch) {
  constexpr Index kRounds = Run<Simd>::kRounds;
  for (Index block = 0; block < call.blocks; ++block) {
    for (Index start = 0; start < call.rounds; start += kRounds) {
      const Index left = call.rounds - start;
      left >= kRounds ? project_run<Simd, true>(call, task, block, start, kRounds, scratch)
                      : project_run<Simd, false>(call, task, block, start, left, scratch);
      if (call.is_short || left <= kRounds) settle(call, task, scratch);
    }
  }
}

}  // namespace adrkte

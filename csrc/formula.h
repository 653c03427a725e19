// What one entry of the policy adds to the sums and to their gradient. Shared by CPU and CUDA.
// The symbols are those of the docstring of torch_adrkte.ops.recycled_sums.
#pragma once

#include "problem.h"

namespace adrkte {

// `Real` is double, or a SIMD vector of doubles.
template <class Real>
struct Sums {
  Real score{}, square{}, imputed{};
};

template <class Real>
struct Gradients {
  Real residual{}, difference{}, gap{};
};

// How a reciprocal is taken, unless the device has a faster way.
struct Divide {
  template <class Real>
  static ADRKTE_INLINE void apply(const Real& value, Real& inverse) {
    inverse = 1.0 / value;
  }
};

// A past round of a two-arm experiment. With x = P(arm 1), everything is linear in x but for
// one reciprocal, 1 / (x (1 - x)), which also gives 1 / q = (1 - q) / (x (1 - x)).
template <class Real>
struct TwoArmRound {
  Real weight, pair_weight;
  Real arm, sign;                     // 1 - q = arm - sign x
  Real score_intercept, score_slope;  // r + q d
  Real error_intercept, error_slope;  // gap + p d
  double first_arm, first_sign;       // 1 - p = first_arm - first_sign x

  // `read(array, value)` fetches this round's entry, or entries, of an array of the history.
  template <class Reader>
  ADRKTE_INLINE TwoArmRound(const Problem& problem, const Real& action, const Reader& read) {
    Real residual, difference, gap;
    read(problem.weight, weight);
    read(problem.pair_weight, pair_weight);
    read(problem.residual, residual);
    read(problem.difference, difference);
    read(problem.gap, gap);
    arm = action;
    sign = 2.0 * arm - 1.0;
    score_intercept = residual + (1.0 - arm) * difference;
    score_slope = sign * difference;
    first_arm = static_cast<double>(problem.first_arm);
    first_sign = 2.0 * first_arm - 1.0;
    error_intercept = gap + (1.0 - first_arm) * difference;
    error_slope = first_sign * difference;
  }

  // `spread` receives x (1 - x), which is positive exactly when x is valid.
  ADRKTE_INLINE void add(const Real& x, Sums<Real>& sums, Real& spread) const {
    spread = x * (1.0 - x);
    const Real inverse = 1.0 / spread;
    const Real score = score_intercept + score_slope * x;
    const Real error = error_intercept + error_slope * x;
    const Real weighted = weight * score;
    sums.score += weighted;
    sums.square += (weighted * score) * ((arm - sign * x) * inverse);
    sums.imputed += (pair_weight * error * error) * inverse;
  }

  template <class Invert = Divide>
  ADRKTE_INLINE void add(const Real& x, const double* upstream, Gradients<Real>& total) const {
    Real twice_inverse;
    Invert::apply(x * (0.5 - 0.5 * x), twice_inverse);
    const Real score = score_intercept + score_slope * x;
    const Real error = error_intercept + error_slope * x;
    const Real by_score =
        weight * (upstream[0] + upstream[1] * score * ((arm - sign * x) * twice_inverse));
    const Real by_error = upstream[2] * pair_weight * error * twice_inverse;
    total.residual += by_score;
    total.difference +=
        by_score * ((1.0 - arm) + sign * x) + by_error * ((1.0 - first_arm) + first_sign * x);
    total.gap += by_error;
  }
};

struct ReadOne {
  Index column;
  ADRKTE_INLINE void operator()(const double* array, double& value) const { value = array[column]; }
};

ADRKTE_INLINE TwoArmRound<double> two_arm_round(const Problem& problem, Index column) {
  return {problem, problem.action[column] == 1 ? 1.0 : 0.0, ReadOne{column}};
}

// An entry of a policy that lists every arm.
struct ManyArmEntry {
  double drawn;                    // q
  double share;                    // p
  double precision;                // c / (pa pb)
  double excess;                   // 1 / c - 1
  double weight, pair_weight;      // w, v
  double difference, score, error; // d, r + q d, gap + p d
  bool in_pair, usable;

  template <class Scalar>
  ADRKTE_INLINE ManyArmEntry(const Problem& problem, const Scalar* entry, Index column) {
    const Index action = problem.action[column];
    const bool known = action >= 0 && action < problem.arms;
    const double first = entry[problem.first_arm * problem.arm_stride];
    const double second = entry[problem.second_arm * problem.arm_stride];
    const double inverse_either = 1.0 / (first + second);
    // An unknown action must not become an address.
    drawn = entry[(known ? action : 0) * problem.arm_stride];
    share = first * inverse_either;
    precision = (first + second) / (first * second);
    excess = inverse_either - 1.0;
    weight = problem.weight[column];
    pair_weight = problem.pair_weight[column];
    difference = problem.difference[column];
    score = problem.residual[column] + drawn * difference;
    error = problem.gap[column] + share * difference;
    in_pair = action == problem.first_arm || action == problem.second_arm;
    usable = known && first > 0.0 && second > 0.0;
  }

  ADRKTE_INLINE void add(Sums<double>& sums) const {
    sums.score += weight * score;
    sums.square += weight * (in_pair ? score * score / drawn : drawn * difference * difference);
    sums.imputed += pair_weight * error * error * precision + difference * difference * excess;
  }

  ADRKTE_INLINE void add(const double* upstream, Gradients<double>& total) const {
    const double by_score = weight * (upstream[0] + (in_pair ? 2 * upstream[1] * score / drawn : 0));
    const double by_error = 2 * upstream[2] * pair_weight * error * precision;
    const double by_square = upstream[2] * excess + (in_pair ? 0 : upstream[1] * weight * drawn);
    total.residual += by_score;
    total.difference += by_score * drawn + by_error * share + 2 * difference * by_square;
    total.gap += by_error;
  }
};

// Written so that NaN fails.
template <class Scalar>
ADRKTE_INLINE bool is_distribution(const Problem& problem, const Scalar* entry) {
  double total = 0.0;
  bool in_range = true;
  for (Index arm = 0; arm < problem.arms; ++arm) {
    const double probability = entry[arm * problem.arm_stride];
    in_range &= (probability >= 0.0) & (probability <= 1.0);
    total += probability;
  }
  return in_range && total - 1.0 <= problem.sum_tolerance && 1.0 - total <= problem.sum_tolerance;
}

// Adds entry [row, column] to its row's sums, and says whether the entry is valid.
template <class Scalar>
ADRKTE_INLINE bool add_sums(const Problem& problem, Index row, Index column, Sums<double>& sums) {
  const Scalar* entry = problem.at<Scalar>(row, column);
  if (problem.arms == 0) {
    const Index action = problem.action[column];
    double spread;
    two_arm_round(problem, column).add(static_cast<double>(*entry), sums, spread);
    return spread > 0.0 && action >= 0 && action <= 1;
  }
  const ManyArmEntry terms(problem, entry, column);
  terms.add(sums);
  return terms.usable && is_distribution(problem, entry);
}

// Adds entry [row, column] to its column's gradients.
template <class Scalar>
ADRKTE_INLINE void add_gradients(const Backward& problem, Index row, Index column,
                                 Gradients<double>& total) {
  const Scalar* entry = problem.at<Scalar>(row, column);
  const double* upstream = problem.upstream + 3 * row;
  if (problem.arms == 0) {
    two_arm_round(problem, column).add(static_cast<double>(*entry), upstream, total);
  } else {
    ManyArmEntry(problem, entry, column).add(upstream, total);
  }
}

ADRKTE_INLINE void store(const Forward& problem, Index row, const Sums<double>& sums, Index bad) {
  problem.sums[3 * row] = sums.score;
  problem.sums[3 * row + 1] = sums.square;
  problem.sums[3 * row + 2] = sums.imputed;
  problem.first_bad[row] = bad;
}

// Sums a row from column `start` on, an entry at a time, and stores it.
template <class Scalar>
ADRKTE_INLINE void finish_row(const Forward& call, Index row, Index start, Sums<double> sums) {
  const Index length = call.length(row);
  Index column = start;
  while (column < length && add_sums<Scalar>(call, row, column, sums)) ++column;
  store(call, row, sums, column < length ? column : kNoColumn);
}

ADRKTE_INLINE void store(const Backward& problem, Index column, const Gradients<double>& total) {
  problem.gradients[column] = total.residual;
  problem.gradients[problem.columns + column] = total.difference;
  problem.gradients[2 * problem.columns + column] = total.gap;
}

}  // namespace adrkte

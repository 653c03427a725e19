// The two-arm terms in partial fractions, which leaves less arithmetic to each entry.
// With o = 1 - q, and e0 and e1 the values of gap + p d at q = 0 and q = 1:
//
//   w (r + q d)            =  w r      +  w d q
//   w (r + q d)^2 / q      =  2 w r d  +  w d^2 q    +  w r^2 / q
//   v (gap + p d)^2 / (q o) = -v d^2   +  v e0^2 / q +  v e1^2 / o
//
// The first part of each line does not depend on the policy, so it is summed once for all rows.
#pragma once

#include <cmath>
#include <limits>
#include <vector>

#include "../formula.h"

namespace adrkte {

constexpr int kGroupColumns = 8;  // a multiple of every vector's length

// The coefficients of neighbouring rounds. With x = P(arm 1), the kernel forms x - (1 - arm) and
// arm - x, which are q and o on arm 1 and their negatives on arm 0. That sign is folded in here.
struct alignas(64) Group {
  double arm[kGroupColumns];  // NaN for an unknown action
  double score_by_drawn[kGroupColumns];
  double square_by_drawn[kGroupColumns], square_over_drawn[kGroupColumns];
  double imputed_over_drawn[kGroupColumns], imputed_over_other[kGroupColumns];
  Sums<double> constants;  // of this group and all earlier ones
};

// Expands the whole groups of a two-arm history that some row reads.
inline std::vector<Group> expand(const Problem& problem) {
  const Index columns = problem.arms == 0 ? problem.length(problem.rows - 1) : 0;
  std::vector<Group> groups(columns / kGroupColumns);
  Sums<double> constants;
  Index column = 0;
  for (Group& group : groups) {
    for (int index = 0; index < kGroupColumns; ++index, ++column) {
      const Index action = problem.action[column];
      const double w = problem.weight[column], v = problem.pair_weight[column];
      const double r = problem.residual[column], d = problem.difference[column];
      const double arm = static_cast<double>(action), sign = 2.0 * arm - 1.0;
      const double drew_first = action == problem.first_arm;
      const double e0 = problem.gap[column] + (1.0 - drew_first) * d;
      const double e1 = problem.gap[column] + drew_first * d;
      const bool known = action >= 0 && action <= 1;
      group.arm[index] = known ? arm : std::numeric_limits<double>::quiet_NaN();
      group.score_by_drawn[index] = sign * w * d;
      group.square_by_drawn[index] = sign * w * d * d;
      group.square_over_drawn[index] = sign * w * r * r;
      group.imputed_over_drawn[index] = sign * v * e0 * e0;
      group.imputed_over_other[index] = sign * v * e1 * e1;
      constants.score += w * r;
      constants.square += 2.0 * w * r * d;
      constants.imputed -= v * d * d;
    }
    group.constants = constants;
  }
  return groups;
}

// One vector of a group, held in registers while several rows use it.
template <class Real>
struct ExpandedRounds {
  Real arm, other_arm;
  Real score_by_drawn, square_by_drawn, square_over_drawn, imputed_over_drawn, imputed_over_other;

  template <class Reader>
  ADRKTE_INLINE ExpandedRounds(const Group& group, const Reader& read) {
    read(group.arm, arm);
    other_arm = 1.0 - arm;
    read(group.score_by_drawn, score_by_drawn);
    read(group.square_by_drawn, square_by_drawn);
    read(group.square_over_drawn, square_over_drawn);
    read(group.imputed_over_drawn, imputed_over_drawn);
    read(group.imputed_over_other, imputed_over_other);
  }

  // `spread` receives x (1 - x), which is positive exactly when x is valid.
  ADRKTE_INLINE void add(const Real& x, Sums<Real>& sums, Real& spread) const {
    const Real drawn = x - other_arm, other = arm - x;
    spread = drawn * other;
    const Real inverse = 1.0 / spread;
    // 1 / q = o / (q o). The reciprocal is slow, so it is the last factor of each term.
    sums.score += score_by_drawn * drawn;
    sums.square += square_by_drawn * drawn;
    sums.square += (square_over_drawn * other) * inverse;
    sums.imputed += (imputed_over_drawn * other + imputed_over_other * drawn) * inverse;
  }
};

// An expanded square can cancel. True if that has cost at most four of the sixteen digits.
ADRKTE_INLINE bool kept_precision(const Sums<double>& total, const Sums<double>& constants) {
  constexpr double kLeastShare = 1e-4;
  return total.square >= kLeastShare * std::abs(constants.square) &&
         total.imputed >= kLeastShare * std::abs(constants.imputed);
}

}  // namespace adrkte

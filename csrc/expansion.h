// The two-arm terms in partial fractions, which leaves less arithmetic to each entry. Shared by
// CPU and CUDA. With o = 1 - q, and e0 and e1 the values of gap + p d at q = 0 and q = 1:
//
//   w (r + q d)            =  w r      +  w d q
//   w (r + q d)^2 / q      =  2 w r d  +  w d^2 q    +  w r^2 / q
//   v (gap + p d)^2 / (q o) = -v d^2   +  v e0^2 / q +  v e1^2 / o
//
// The first part of each line does not depend on the policy, so rows share its sum.
#pragma once

#include <cmath>

#include "formula.h"

namespace adrkte {

// The coefficients of a round, or of a vector of rounds. With x = P(arm 1), `add` forms
// x - (1 - arm) and arm - x, which are q and o on arm 1 and their negatives on arm 0. That sign is
// folded into the coefficients.
template <class Real>
struct Expanded {
  Real arm, other_arm;  // NaN for an unknown action
  Real score_by_drawn, square_by_drawn, square_over_drawn, imputed_over_drawn, imputed_over_other;

  // `spread` receives x (1 - x), which is positive exactly when x is valid.
  template <class Invert = Divide>
  ADRKTE_INLINE void add(const Real& x, Sums<Real>& sums, Real& spread) const {
    const Real drawn = x - other_arm, other = arm - x;
    spread = drawn * other;
    Real inverse;
    Invert::apply(spread, inverse);
    // 1 / q = o / (q o). The reciprocal is slow, so it is the last factor of each term.
    sums.score += score_by_drawn * drawn;
    sums.square += square_by_drawn * drawn;
    sums.square += (square_over_drawn * other) * inverse;
    sums.imputed += (imputed_over_drawn * other + imputed_over_other * drawn) * inverse;
  }
};

// Expands one round of a two-arm history, and adds its first parts to `constants`.
ADRKTE_INLINE Expanded<double> expand_round(const Problem& problem, Index column,
                                            Sums<double>& constants) {
  const Index action = problem.action[column];
  const double w = problem.weight[column], v = problem.pair_weight[column];
  const double r = problem.residual[column], d = problem.difference[column];
  const double gap = problem.gap[column], shifted = gap + d;
  const bool drew_first = action == problem.first_arm;
  const double e0 = drew_first ? gap : shifted, e1 = drew_first ? shifted : gap;
  const double arm = action == 1 ? 1.0 : action == 0 ? 0.0 : NAN;
  const double signed_w = action == 1 ? w : -w, signed_v = action == 1 ? v : -v;
  constants.score += w * r;
  constants.square += 2.0 * (w * r) * d;
  constants.imputed -= v * d * d;
  return {arm, 1.0 - arm, signed_w * d, signed_w * d * d, signed_w * r * r,
          signed_v * e0 * e0, signed_v * e1 * e1};
}

// An expanded square can cancel. True if that has cost at most four of the sixteen digits, and no
// entry has left a sum that is not finite.
ADRKTE_INLINE bool is_sound(const Sums<double>& total, const Sums<double>& constants) {
  constexpr double kLeastShare = 1e-4;
  return std::fabs(total.square + total.imputed) < HUGE_VAL &&
         total.square >= kLeastShare * std::fabs(constants.square) &&
         total.imputed >= kLeastShare * std::fabs(constants.imputed);
}

}  // namespace adrkte

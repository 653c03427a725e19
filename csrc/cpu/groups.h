// The expanded history, worked out once and laid out for vector loads.
#pragma once

#include <vector>

#include "../expansion.h"

namespace adrkte {

constexpr int kGroupColumns = 8;  // a multiple of every vector's length

// The coefficients of neighbouring rounds.
struct alignas(64) Group {
  double arm[kGroupColumns];
  double score_by_drawn[kGroupColumns];
  double square_by_drawn[kGroupColumns], square_over_drawn[kGroupColumns];
  double imputed_over_drawn[kGroupColumns], imputed_over_other[kGroupColumns];
  Sums<double> constants;  // of this group and all earlier ones

  // Fetches one vector of rounds, to be held in registers while several rows use it.
  template <class Real, class Reader>
  ADRKTE_INLINE void fetch(const Reader& read, Expanded<Real>& rounds) const {
    read(arm, rounds.arm);
    rounds.other_arm = 1.0 - rounds.arm;
    read(score_by_drawn, rounds.score_by_drawn);
    read(square_by_drawn, rounds.square_by_drawn);
    read(square_over_drawn, rounds.square_over_drawn);
    read(imputed_over_drawn, rounds.imputed_over_drawn);
    read(imputed_over_other, rounds.imputed_over_other);
  }
};

// Expands the whole groups of a two-arm history that some row reads.
inline std::vector<Group> expand(const Problem& problem) {
  const Index columns = problem.arms == 0 ? problem.length(problem.rows - 1) : 0;
  std::vector<Group> groups(columns / kGroupColumns);
  Sums<double> constants;
  Index column = 0;
  for (Group& group : groups) {
    for (int index = 0; index < kGroupColumns; ++index, ++column) {
      const Expanded<double> round = expand_round(problem, column, constants);
      group.arm[index] = round.arm;
      group.score_by_drawn[index] = round.score_by_drawn;
      group.square_by_drawn[index] = round.square_by_drawn;
      group.square_over_drawn[index] = round.square_over_drawn;
      group.imputed_over_drawn[index] = round.imputed_over_drawn;
      group.imputed_over_other[index] = round.imputed_over_other;
    }
    group.constants = constants;
  }
  return groups;
}

}  // namespace adrkte

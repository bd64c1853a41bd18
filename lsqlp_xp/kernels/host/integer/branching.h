// Chooses the variable to branch on, by reliability branching (Achterberg, Koch and Martin, 2005).
//
// A variable's pseudocost is the mean rise of the objective for each unit by which branching has
// moved it. Until that rests on enough branches, a few dual steps are tried on both children.
#pragma once
#include "relaxation.h"

// A Branch splits a node into x <= floor(value) and x >= floor(value) + 1.
struct Branch {
  int column = -1;
  double value = 0;
  double rise[2] = {0, 0};  // These estimate how much the objective rises, down and then up.
  double score = 0;

  // Returns how far the down child (way 0) or the up child (way 1) moves the variable.
  double distance(int way) const {
    return way ? floor_of(value) + 1 - value : value - floor_of(value);
  }
};

struct Branching {
  static constexpr double reliable = 2;  // A pseudocost is trusted after this many branches.
  static constexpr int most_probed = 8, probe_steps = 25;

  // Each column has four numbers: the sum of its rises and their count, down and then up.
  double* pseudocosts;

  Branching(Relaxation& continuous, double* spare_snapshot, Arena& arena)
      : pseudocosts(arena.take<double>(4 * i64(continuous.n))), relaxation(continuous),
        lp(continuous.lp), spare(spare_snapshot), candidates(continuous.n, arena),
        per_cost(arena.take<double>(continuous.n)) {}

  // Starts from the pseudocosts of earlier searches, or from none if that is null.
  void begin(const double* learned) {
    for (double& total : totals) total = 0;
    for (int j : lp.integers)
      for (int k = 0; k < 4; ++k)
        totals[k] += pseudocosts[4 * j + k] = learned ? learned[4 * j + k] : 0;
  }

  void note(int j, int way, double rise_per_unit) {
    for (double* record : {pseudocosts + 4 * j + 2 * way, totals + 2 * way}) {
      record[0] += larger(rise_per_unit, 0.0);
      record[1] += 1;
    }
  }

  // Returns the best branch at the relaxation's vertex, or the column -1 if that is integral.
  Branch choose(double cutoff) {
    const Pivots<double>& p = relaxation.p;
    objective = relaxation.objective();
    room = cutoff - objective;
    candidates.size = 0;
    packs<double>(lp.columns, [&](int c) LX_LAMBDA {
      store(per_cost + c, load(p.side + c) / (magnitude(load(p.cost + c)) + 1e-30));
    });
    for (int r = 0; r < p.rows; ++r) {
      const int j = p.basic[r];
      if (j >= lp.columns || lp.grid[j] == 0) continue;
      Branch branch{j, p.value[r] * lp.scale[j]};
      const double least = 1e-7 * smaller(lp.scale[j], 1.0) + 1e-13 * magnitude(branch.value);
      if (!(smaller(branch.distance(0), branch.distance(1)) > least)) continue;
      if (!(branch.value > lp.lower[j] && branch.value < lp.upper[j])) continue;
      estimate(r, branch);
      candidates.push(branch);
    }
    if (candidates.size > 1) probe_unreliable(cutoff);
    Branch best;
    for (const Branch& branch : candidates)
      if (best.column < 0 || branch.score > best.score) best = branch;
    return best;
  }

 private:
  using V = Pack<double>;
  Relaxation& relaxation;
  const Formulation& lp;
  double* spare;
  List<Branch> candidates;
  double* per_cost;  // This is the signed move of each non-basic variable for a unit of cost.
  double totals[4] = {};  // These add up all columns' pseudocosts.
  double objective = 0, room = 0;

  double pseudocost(int j, int way) const {
    const double* own = pseudocosts + 4 * j + 2 * way;
    const double* record = own[1] > 0 ? own : totals + 2 * way;
    return record[1] > 0 ? record[0] / record[1] : 0;
  }
  bool is_reliable(int j) const {
    return smaller(pseudocosts[4 * j + 1], pseudocosts[4 * j + 3]) >= reliable;
  }

  // The score is the product of the two rises. On a tie, the more fractional variable wins.
  void score(Branch& branch) const {
    const double tiny = 1e-8 * (magnitude(objective) + 1e-3 * lp.cost_scale);
    branch.score = 1 + 1e-3 * smaller(branch.distance(0), branch.distance(1));
    for (double rise : branch.rise) branch.score *= larger(smaller(rise, room), tiny);
  }

  // Estimates each rise by the pseudocost, or by the child's first dual step if that gives more.
  void estimate(int r, Branch& branch) const {
    const double* row = relaxation.tableau.row(r);
    V steepest[2] = {};  // These are the most that the variable moves for each unit of cost.
    packs<double>(lp.columns, [&](int c) LX_LAMBDA {
      const V a = load(row + c);
      const V rate = magnitude(a) > 1e-9 ? a * load(per_cost + c) : V{};
      steepest[0] = larger(-rate, steepest[0]);
      steepest[1] = larger(rate, steepest[1]);
    });
    const double unit = lp.cost_scale * lp.inverse_scale[branch.column];
    for (int way : {0, 1}) {
      const double first_step = unit / larger(team_max(steepest[way]), 1e-9);
      branch.rise[way] = branch.distance(way) * larger(pseudocost(branch.column, way), first_step);
    }
    score(branch);
    relaxation.budget.operations += 20 + lp.columns / 2;
  }

  void probe_unreliable(double cutoff) {
    Branch* const first = candidates.begin();
    Branch* const end = std::partition(first, candidates.end(),
                                       [&](const Branch& b) { return !is_reliable(b.column); });
    if (first == end) return;
    std::sort(first, end, [](const Branch& a, const Branch& b) { return a.score > b.score; });
    relaxation.save(spare);
    for (Branch* branch = first; branch < end && branch < first + most_probed; ++branch) {
      const bool closes_down = probe(*branch, 0, cutoff), closes_up = probe(*branch, 1, cutoff);
      score(*branch);
      if (closes_down || closes_up) break;
    }
  }

  // Returns whether the child looks as if it can be closed at once.
  bool probe(Branch& branch, int way, double cutoff) {
    const int j = branch.column;
    const double split = floor_of(branch.value);
    const Outcome outcome = relaxation.probe(j, way ? split + 1 : lp.lower[j],
                                             way ? lp.upper[j] : split, cutoff, probe_steps);
    const bool is_infeasible = outcome == Outcome::infeasible;
    const double rise = relaxation.objective() - objective;
    branch.rise[way] = is_infeasible ? 1e9 * lp.cost_scale : rise;
    note(j, way, is_infeasible ? 2 * pseudocost(j, way) : rise / branch.distance(way));
    relaxation.restore(spare);
    return is_infeasible || rise > room;
  }
};

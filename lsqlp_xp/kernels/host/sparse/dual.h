// The sparse dual simplex, with steepest-edge pricing (Forrest and Goldfarb, 1992) and a ratio test
// that flips bounds (Koberstein, 2005). Where a reduced cost has the wrong sign and no flip can
// mend it, the cost is shifted, and solver.h takes the shift back afterwards.
#pragma once
#include "vertex.h"

struct DualSimplex {
  // Weights stay above this, since their updates can cancel to zero or below.
  static constexpr double least_weight = 1e-4;
  // After this many steps of length zero, the costs are perturbed.
  static constexpr int most_stalls = 50;

  Vertex& v;
  Reals weight;  // This is the squared length of each basic variable's row of inv(B).

  explicit DualSimplex(Vertex& vertex) : v(vertex) {}

  void forget_weights() { weight.assign(v.A.variables(), 1.0); }

  // Moves each non-basic cost a little further to the side on which it must be.
  void perturb_costs() {
    for (int k = 0; k < v.A.variables(); ++k)
      if (v.side[k] == 1 || v.side[k] == -1) v.shift_cost(k, v.d[k] + v.side[k] * nudge(k));
  }

  // Looks for a basis that is dual feasible. This dual phase 1 solves the same program with its
  // bounds replaced by a small box.
  Verdict find_feasible_basis() {
    bool needed = false;
    for (int k = 0; k < v.A.variables(); ++k) needed |= !v.is_boxed(k) && v.gain(k) > v.tol.dual;
    if (!needed) return Verdict::solved;
    for (int k = 0; k < v.A.variables(); ++k) {
      const bool has_low = v.lower[k] > -v.remote, has_high = v.upper[k] < v.remote;
      const double reach = has_low || has_high ? 1 : 1000;
      v.lower[k] = has_low ? 0 : -reach;
      v.upper[k] = has_high ? 0 : reach;
    }
    rest_by_costs();
    const Verdict verdict = run();
    v.lower = v.lp.lower;
    v.upper = v.lp.upper;
    v.bounds_shifted = false;
    rest_by_costs();
    return verdict;
  }

  Verdict run() {
    repair();
    for (int stalled = 0;;) {
      if (v.is_stale()) refactor();
      const int p = choose_row();
      if (p < 0) return Verdict::solved;
      if (v.budget.is_spent()) return Verdict::exhausted;
      const double way = v.value[p] < v.low[p] ? 1 : -1;
      v.basis.tableau_row(v.A, v.rho, v.row);
      const int q = choose_column(way, v.excess(p));
      if (q >= 0) v.basis.tableau_column(v.A, q, v.column, &v.spike);
      if (q >= 0 && v.agree(p, q)) {
        stalled = magnitude(v.d[q]) > v.tol.dual ? 0 : stalled + 1;
        pivot(p, q, way);
        if (stalled % most_stalls == most_stalls - 1) perturb_costs();
      } else if (q < 0 && forgive(p)) {
        ranking.set(p, 0);
      } else if (v.basis.factors.updates) {
        refactor();
      } else if (q >= 0) {  // This row has no sound pivot for now.
        v.threshold = smaller(2 * v.threshold, 0.9);
        ranking.set(p, 0);
      } else {
        v.proof_index = p;
        v.proof_direction = way;
        return Verdict::infeasible;
      }
    }
  }

 private:
  struct Candidate {
    int k;
    double size, room;  // These are its pivot, and how far its reduced cost is from zero.
  };
  Ranking ranking;
  std::vector<Candidate> candidates;
  Ints group_end;
  int flips = 0;  // This many of the first candidates go to their other bound.

  // Returns the small pseudo-random amount by which variable k's cost is perturbed.
  double nudge(int k) const {
    return v.tol.shift * (1 + magnitude(v.lp.cost[k])) * scatter(k, v.budget.count);
  }

  LX_INLINE double merit(int p) const {
    const double excess = v.excess(p);
    return excess > v.tol.primal ? excess * excess / weight[v.basis.basic[p]] : 0;
  }

  void rest_by_costs() {
    for (int k = 0; k < v.A.variables(); ++k)
      if (v.basis.position[k] < 0) v.rest_near(k, v.d[k] < 0);
    v.refine_point();
  }

  // Makes the vertex dual feasible. A variable whose reduced cost has the wrong sign goes to its
  // other bound if it has one, and otherwise its cost is shifted.
  void repair() {
    bool flipped = false;
    for (int k = 0; k < v.A.variables(); ++k) {
      if (!(v.gain(k) > v.tol.dual)) continue;
      if (v.is_boxed(k)) {
        v.rest_on(k, v.side[k] > 0);
        flipped = true;
      } else {
        v.shift_cost(k, v.side[k] == v.either_way ? 0 : v.side[k] * nudge(k));
      }
    }
    if (flipped) v.refine_point();
    ranking.reset(v.A.rows, [&](int p) { return merit(p); });
  }

  void refactor() {
    v.refactor();
    repair();
  }

  // Returns the step that should leave, or -1, and puts its row of inv(B) in `rho`. A row whose
  // weight was far too low must compete again.
  int choose_row() {
    for (;;) {
      const int p = ranking.top();
      if (p < 0) return p;
      v.basis.inverse_row(p, v.rho, &v.partial);
      double exact = 0;
      v.rho.for_each([&](int, double x) LX_LAMBDA { exact += x * x; });
      double& row_weight = weight[v.basis.basic[p]];
      const bool trusted = !(4 * row_weight < exact);
      row_weight = larger(exact, least_weight);
      if (trusted) return p;
      ranking.set(p, merit(p));
    }
  }

  double span(int k) const { return v.is_boxed(k) ? v.upper[k] - v.lower[k] : infinite; }

  // Returns the entering variable, or -1. Candidates that block sooner flip to their other bound,
  // as long as that leaves some of the violation `excess`.
  int choose_column(double way, double excess) {
    // Factors with many updates are less accurate, so they need a larger pivot.
    const double least = v.tol.pivot * (v.basis.factors.updates < 10 ? 1 : 100), slack = v.tol.dual;
    double reach = infinite;
    candidates.clear();
    v.row.for_each([&](int k, double a) LX_LAMBDA {
      const double slope = -way * a;
      const double sign = v.side[k] == v.either_way ? (slope > 0 ? 1 : -1) : v.side[k];
      const double size = sign * slope, room = sign * v.d[k];
      if (!(size > least)) return;
      append(candidates, {k, size, room});
      if (reach * size > room + slack) reach = (room + slack) / size;
    });
    if (candidates.empty()) return -1;

    // This first gathers all candidates that could matter, with a step that grows tenfold each
    // time. It then splits those into the groups of Harris's ratio test.
    int near = 0;
    double covered = 0;
    for (double far = 10 * larger(reach, 0.0) + 1e-7; near < int(candidates.size()); far *= 10) {
      near = take_within(far, near, int(candidates.size()), covered);
      if (covered >= excess) break;
    }
    group_end.assign(1, 0);
    covered = 0;
    while (group_end.back() < near && covered < excess) {
      reach = infinite;
      for (int c = group_end.back(); c < near; ++c)
        reach = smaller((candidates[c].room + slack) / candidates[c].size, reach);
      const int end = take_within(reach * (1 + 0x1p-50), group_end.back(), near, covered);
      group_end.push_back(larger(end, group_end.back() + 1));
    }

    // The entering variable comes from the last group that has a pivot of a fair size.
    double fair = 0;
    for (int c = 0; c < group_end.back(); ++c) fair = larger(candidates[c].size, fair);
    fair = smaller(fair / 10, 1.0);
    for (size_t g = group_end.size() - 1; g > 0; --g) {
      const Candidate* best = &candidates[flips = group_end[g - 1]];
      for (int c = flips; c < group_end[g]; ++c)
        if (candidates[c].size > best->size) best = &candidates[c];
      if (best->size < fair) continue;
      if (best->room <= 0) flips = 0;
      return best->k;
    }
    return -1;
  }

  // Moves the candidates that block within `reach` to the front of [first, end), and returns where
  // they end. Adds to `covered` how much of the violation their flips would remove.
  int take_within(double reach, int first, int end, double& covered) {
    for (int c = first; c < end; ++c) {
      if (candidates[c].room > reach * candidates[c].size) continue;
      covered += candidates[c].size * span(candidates[c].k);
      std::swap(candidates[c], candidates[first++]);
    }
    return first;
  }

  // Moves the bound at step p to its value, and returns true, if the violation is only rounding
  // error, as in a dependent row. Otherwise a row with no pivot proves infeasibility.
  bool forgive(int p) {
    double terms = magnitude(v.value[p]);
    v.row.for_each([&](int k, double a) { terms += magnitude(a * v.z[k]); });
    if (!(v.excess(p) <= v.tol.forgiven * terms)) return false;
    v.set_basic_bounds(p, smaller(v.low[p], v.value[p]), larger(v.high[p], v.value[p]));
    return true;
  }

  void flip() {
    v.work.clear();
    for (int c = 0; c < flips; ++c) {
      const int k = candidates[c].k;
      const double before = v.z[k];
      v.rest_on(k, v.side[k] > 0);
      v.basis.add_column(v.A, k, v.z[k] - before, v.work);
    }
    v.basis.factors.solve(v.work, Basis::tiny);
    v.work.for_each([&](int r, double change) LX_LAMBDA { v.value[r] -= change; });
    ranking.update(v.work, [&](int r) LX_LAMBDA { return merit(r); });
  }

  void pivot(int p, int q, double way) {
    if (flips) flip();
    if (v.d[q] * v.row[q] * way > 0) v.shift_cost(q, 0);  // A step backwards would undo progress.
    v.basis.factors.solve(v.rho, Basis::tiny);
    const double per_pivot = 1 / v.column[p], pivot_weight = weight[v.basis.basic[p]];
    v.column.for_each([&](int r, double c) LX_LAMBDA {
      const double ratio = c * per_pivot;
      double& w = weight[v.basis.basic[r]];
      w = larger(w + ratio * (ratio * pivot_weight - 2 * v.rho[r]), least_weight);
    });
    weight[q] = larger(pivot_weight * per_pivot * per_pivot, least_weight);
    v.exchange(p, q, way < 0);
    ranking.update(v.column, [&](int r) LX_LAMBDA { return merit(r); });
  }
};

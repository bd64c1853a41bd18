// Checks plans against the caller's own rows, keeps the best, and decides which bounds close a
// node.
#pragma once
#include "dual_bound.h"

struct Incumbent {
  const Formulation& lp;
  double* x;
  double objective = infinite, error = 0;
  // A node whose bound reaches `cutoff` has no plan that is better by more than the gap.
  double cutoff = infinite;
  double least_closed = infinite;  // This is the least bound of all that has been closed.

  Incumbent(const Formulation& formulation, Arena& arena)
      : lp(formulation), x(arena.take<double>(lp.columns)) {}

  bool exists() const { return objective < infinite; }

  // Starts on a new program. The gap is relative to the objective with its `constant`.
  void begin(double tolerance, double relative_gap, double constant) {
    tol = tolerance;
    gap = larger(relative_gap, tol);
    offset = constant;
    objective = cutoff = least_closed = infinite;
    least_cost = infinite;
    for (int j = 0; j < lp.columns; ++j)
      if (lp.given.cost[j] != 0) least_cost = smaller(magnitude(lp.given.cost[j]), least_cost);
    step = objective_step();
  }

  // Keeps a plan if it is better than the best and passes the check. Returns false if it is better
  // but fails.
  bool offer(const double* plan) {
    double value = 0, terms = 0;
    for (int j = 0; j < lp.columns; ++j) {
      value += lp.given.cost[j] * plan[j];
      terms += magnitude(lp.given.cost[j] * plan[j]);
    }
    if (value >= objective) return true;
    const double violation = violation_of(plan);
    if (!(violation <= tol && is_finite(terms))) return false;
    copy_items(x, plan, lp.columns);
    objective = value;
    error = violation;
    cutoff = value - larger(gap * magnitude(value + offset), step * (1 - 0x1p-10));
    most_rounding = tol * larger(terms, least_cost);
    return true;
  }

  // Returns whether a part of the tree with this bound can be closed, and notes the bound if so.
  // An objective of zero leaves no relative gap, so a bound may fall short by its rounding error.
  bool closes(ProvedBound bound) {
    if (!exists() || bound.value + smaller(2 * bound.rounding, most_rounding) < cutoff)
      return false;
    least_closed = smaller(rounded_up(larger(bound.value, cutoff)), least_closed);
    return true;
  }

  // Returns the least objective that a plan can have if it has at least `bound`.
  double rounded_up(double bound) const {
    if (step == 0 || !(magnitude(bound) < 0x1p32 * step)) return bound;
    const double raised = step * ceiling_of(bound / step - 0x1p-11);
    return raised > objective - step / 2 ? larger(objective, bound) : larger(raised, bound);
  }

  // Returns the largest relative violation of a row, or infinity if a value is fractional or out of
  // bounds. The integers' terms count as part of the limit, since the tolerance on a row with a big
  // M would otherwise be large enough to matter. Of those terms and the limit, only the numbers
  // that may have been rounded are forgiven their rounding.
  double violation_of(const double* plan) const {
    const Program<double>& given = lp.given;
    const int n = lp.columns;
    for (int j = 0; j < n; ++j) {
      const double room = lp.grid[j] * smaller(decimal_rounding * magnitude(plan[j]), 0.25);
      if (!(given.lower[j] - plan[j] <= room && plan[j] - given.upper[j] <= room)) return infinite;
      if (lp.grid[j] != 0 && plan[j] != floor_of(plan[j])) return infinite;
    }
    double worst = 0;
    for (int i = 0; i < given.rows; ++i) {
      // The activity is head + tail, where the tail gathers the rounding errors of the sum.
      double head = 0, tail = 0, rounded_terms = 0, continuous_terms = 0;
      given.across(n + i, [&](int j, double a) LX_LAMBDA {
        const double term = a * plan[j], sum = head + term, part = sum - head;
        tail += (head - (sum - part)) + (term - part);
        head = sum;
        if (lp.grid[j] == 0 || !is_exact(a) || !is_exact(term)) rounded_terms += magnitude(term);
        continuous_terms += (1 - lp.grid[j]) * magnitude(term);
      });
      if (!is_finite(head + tail)) return infinite;
      const double low = given.lower[n + i], high = given.upper[n + i];
      const double below = (low - head) - tail, above = (head - high) + tail;
      const double limit = below > above ? low : high, excess = larger(below, above);
      if (!(excess > 0)) continue;
      const double rounded = rounded_terms + (is_exact(limit) ? 0 : magnitude(limit));
      const double unexplained = excess - decimal_rounding * rounded;
      if (unexplained > 0) worst = larger(unexplained / (2 * continuous_terms), worst);
    }
    return worst;
  }

 private:
  double tol = 0, gap = 0, offset = 0, least_cost = 0, most_rounding = 0;
  double step = 0;  // Every plan's objective is a multiple of this, unless it is zero.

  static bool is_exact(double v) { return magnitude(v) <= 0x1p53 && v == floor_of(v); }

  // Finds a step if only integers have costs, and those have at most four decimal places.
  double objective_step() const {
    double divisor = 0;
    for (int j = 0; j < lp.columns; ++j) {
      const double cost = 1e4 * lp.given.cost[j], whole = nearest_whole(cost);
      if (cost == 0) continue;
      const bool is_whole = magnitude(cost - whole) <= 2 * epsilon<double> * magnitude(cost);
      if (lp.grid[j] == 0 || !is_whole || magnitude(cost) > 0x1p46) return 0;
      divisor = common_divisor(divisor, whole);
    }
    return divisor / 1e4;
  }
};

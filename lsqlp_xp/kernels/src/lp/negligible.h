// Finds negligible entries: numbers such as cos(pi/2), which rounding left where a zero was meant.
//
// In the table of A, the rows' limits and the costs, a number is negligible if it is under 2^-48 of
// both the largest in its row and the largest in its column. Scaling and cleaning take such numbers
// for zero, and the check forgives their terms. solvers/base/negligible.py is the array engine's
// version.
#pragma once
#include "program.h"

// A TeamView shows the check one instance, which a whole team works on. LaneView in study/make.h
// offers the same operations for a pack of copies.
template <class T> struct TeamView {
  using Real = T;
  using Value = T;
  const Program<T>& lp;

  static LX_INLINE T constant(T x) { return x; }
  static LX_INLINE T get(const T* v, int k) { return v[k]; }
  static LX_INLINE T max(T x) { return team_max(x); }
  static LX_INLINE T sum(T x) { return team_sum(x); }
  template <class F> static LX_INLINE void over(int count, F body) { each(count, body); }
  LX_INLINE T row_entry(int q) const { return lp.entry[q]; }
  LX_INLINE T column_entry(int q) const { return lp.entry[lp.column_entry[q]]; }
  LX_INLINE T cost(int j) const { return lp.cost[j]; }
  LX_INLINE T lower(int k) const { return lp.lower[k]; }
  LX_INLINE T upper(int k) const { return lp.upper[k]; }
};

// These functions return the level of each row and column of the table. A number is negligible if
// it is under the levels of both its row and its column. They use no barrier, so one member of a
// team may call them alone.
template <class View> struct NegligibleLevels {
  using T = typename View::Real;
  using V = typename View::Value;
  const View& view;

  LX_OUTLINE V of_row(int i) const {
    const int k = view.lp.columns + i;
    V most = finite(smaller(magnitude(view.lower(k)), magnitude(view.upper(k))));
    for (int q = view.lp.row_start[i]; q < view.lp.row_start[i + 1]; ++q)
      most = larger(magnitude(view.row_entry(q)), most);
    return view.lp.negligible_share * most;
  }

  LX_OUTLINE V of_column(int j) const {
    V most = magnitude(view.cost(j));
    for (int q = view.lp.column_start[j]; q < view.lp.column_start[j + 1]; ++q)
      most = larger(magnitude(view.column_entry(q)), most);
    return view.lp.negligible_share * most;
  }

  LX_OUTLINE V of_costs() const {
    V most{};
    for (int j = 0; j < view.lp.columns; ++j) most = larger(magnitude(view.cost(j)), most);
    return view.lp.negligible_share * most;
  }

  LX_OUTLINE V of_sides() const {
    V most{};
    for (int k = view.lp.columns; k < view.lp.variables(); ++k)
      most = larger(finite(view.lower(k)), larger(finite(view.upper(k)), most));
    return view.lp.negligible_share * most;
  }

 private:
  static LX_INLINE V finite(V a) { return magnitude(a) < infinity<T>() ? magnitude(a) : V{}; }
};

// This stores the levels for the solver, which scales and cleans as if negligible entries were
// zero.
template <class T> struct Negligible {
  const Program<T>& lp;
  T* level;  // The columns' levels come first, and then the rows'.
  T of_costs = 0, of_sides = 0;

  Negligible(const Program<T>& program, Arena& arena)
      : lp(program), level(arena.take<T>(program.variables())) {}

  // Computes the levels. Returns false if no entry can be negligible.
  LX_OUTLINE bool measure() {
    const TeamView<T> view{lp};
    const NegligibleLevels<TeamView<T>> levels{view};
    const int n = lp.columns;
    if (!is_possible()) {
      of_costs = of_sides = 0;
      fill(level, lp.variables(), T(0));
      return false;
    }
    each(lp.variables(),
         [&](int k) { level[k] = k < n ? levels.of_column(k) : levels.of_row(k - n); });
    of_costs = levels.of_costs();
    of_sides = levels.of_sides();
    return true;
  }

  // Each of these returns its number, or zero if that is negligible. The entry a lies where the row
  // and the column of variables k and l cross.
  LX_INLINE T entry(T a, int k, int l) const { return unless_under(a, level[k], level[l]); }
  LX_INLINE T cost(int j) const { return unless_under(lp.cost[j], level[j], of_costs); }
  LX_INLINE T limit(T a, int k) const {
    return k < lp.columns ? a : unless_under(a, level[k], of_sides);
  }

 private:
  static LX_INLINE T unless_under(T a, T first, T second) {
    return magnitude(a) < smaller(first, second) ? T(0) : a;
  }

  // Returns whether the smallest number is negligible beside the largest. In most programs it is
  // not.
  bool is_possible() const {
    Pack<T> least = splat(infinity<T>()), most{};
    auto scan = [&](const T* v, int count) LX_LAMBDA {
      for (int k = 0; k < count; k += lanes<T>) {
        const Pack<T> size = magnitude(load_first(v + k, count - k));
        least = size > T(0) ? smaller(size, least) : least;
        most = size < infinity<T>() ? larger(size, most) : most;
      }
    };
    scan(lp.entry, lp.nonzeros());
    scan(lp.cost, lp.columns);
    scan(lp.lower + lp.columns, lp.rows);
    scan(lp.upper + lp.columns, lp.rows);
    return team_min(least) < lp.negligible_share * team_max(most);
  }
};

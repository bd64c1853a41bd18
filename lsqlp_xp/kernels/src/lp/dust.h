// Dust: a number that rounding left where a zero was meant. solvers/base/dust.py defines it.
#pragma once
#include "program.h"

// One instance as a team reads it. LaneView in study/make.h is its twin for a pack of copies.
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

// The size under which a number may be dust, for each line of the table. A number is dust if it
// is under those of both its lines. One member of a team may ask alone.
template <class View> struct DustLevels {
  using T = typename View::Real;
  using V = typename View::Value;
  const View& view;

  LX_OUTLINE V of_row(int i) const {
    const int k = view.lp.columns + i;
    V most = finite(smaller(magnitude(view.lower(k)), magnitude(view.upper(k))));
    for (int q = view.lp.row_start[i]; q < view.lp.row_start[i + 1]; ++q)
      most = larger(magnitude(view.row_entry(q)), most);
    return view.lp.dust_share * most;
  }

  LX_OUTLINE V of_column(int j) const {
    V most = magnitude(view.cost(j));
    for (int q = view.lp.column_start[j]; q < view.lp.column_start[j + 1]; ++q)
      most = larger(magnitude(view.column_entry(q)), most);
    return view.lp.dust_share * most;
  }

  LX_OUTLINE V of_costs() const {
    V most{};
    for (int j = 0; j < view.lp.columns; ++j) most = larger(magnitude(view.cost(j)), most);
    return view.lp.dust_share * most;
  }

  LX_OUTLINE V of_sides() const {
    V most{};
    for (int k = view.lp.columns; k < view.lp.variables(); ++k)
      most = larger(finite(view.lower(k)), larger(finite(view.upper(k)), most));
    return view.lp.dust_share * most;
  }

 private:
  static LX_INLINE V finite(V a) { return magnitude(a) < infinity<T>() ? magnitude(a) : V{}; }
};

// Those levels, stored for the solver: it scales and cleans as if dust were zero.
template <class T> struct Dust {
  const Program<T>& lp;
  T* level;  // of the columns, then the rows
  T of_costs = 0, of_sides = 0;

  Dust(const Program<T>& program, Arena& arena)
      : lp(program), level(arena.take<T>(program.variables())) {}

  // Returns false if there can be no dust.
  LX_OUTLINE bool measure() {
    const TeamView<T> view{lp};
    const DustLevels<TeamView<T>> levels{view};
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

  // Each gives its number, or zero for dust. The entry lies between variables k and l.
  LX_INLINE T entry(T a, int k, int l) const { return unless_under(a, level[k], level[l]); }
  LX_INLINE T cost(int j) const { return unless_under(lp.cost[j], level[j], of_costs); }
  LX_INLINE T limit(T a, int k) const {
    return k < lp.columns ? a : unless_under(a, level[k], of_sides);
  }

 private:
  static LX_INLINE T unless_under(T a, T first, T second) {
    return magnitude(a) < smaller(first, second) ? T(0) : a;
  }

  // Most programs have no two numbers that far apart.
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
    return team_min(least) < lp.dust_share * team_max(most);
  }
};

// The check: optimality and certificates, judged from the caller's numbers and the answer alone.
// solvers/lp_check.py defines each measure.
//
// It is written over a view, so that the same text judges one instance with a team (TeamView)
// and a pack of instances in lanes (LaneView in copies.h).
#pragma once
#include "program.h"

// Floors, as fractions of a unit of the equilibrated model.
template <class T> constexpr T answer_floor = T(0.125);
template <class T> constexpr T proof_floor = is_double<T> ? T(0x1p-13) : T(0x1p-4);
// A certificate must clear its own rounding error, and outweigh what it leaks by this much.
template <class T> constexpr T proof_margin = (is_double<T> ? 64 : 8) * epsilon<T>;
template <class T> constexpr T leak_factor = is_double<T> ? 1024 : 8;

template <class T> struct TeamView {
  using Real = T;
  using Value = T;
  const Program<T>& lp;

  static LX_INLINE T spread(T x) { return x; }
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

template <class View> struct Check {
  using T = typename View::Real;
  using V = typename View::Value;
  struct Sum { V value, terms; };
  const View& view;

  // The largest relative violation of the optimality conditions, or `least` if that is larger.
  // With y null, of feasibility alone.
  LX_OUTLINE V optimality(const T* x, const T* y, T least) const {
    const Program<T>& lp = view.lp;
    const int n = lp.columns;
    const T dual_floor = answer_floor<T> * lp.cost_unit;
    V worst = View::spread(least), poison{};
    auto judge = [&](int k, Sum z, Sum d) LX_LAMBDA {
      const V low = view.lower(k), high = view.upper(k);
      const V below = z.value - low, above = high - z.value;
      const V z_size = z.terms + answer_floor<T> * lp.unit[k];
      const V d_size = d.terms + dual_floor * lp.per_unit[k];
      poison += (z_size + d_size) * T(0);
      // Division is slow, so first ask whether this variable can beat the worst so far.
      const V z_room = worst * z_size, d_room = worst * d_size;
      const V outside = -smaller(below, above) - z_room;
      const V loose = larger(smaller(d.value - d_room, below - z_room),
                             smaller(-d.value - d_room, above - z_room));
      if (!exceeds(larger(outside, loose), V{})) return;
      const V one = View::spread(T(1)), slope = d.value / d_size;
      const V from_low = low > -infinity<T>() ? below / (z_size + magnitude(low)) : one;
      const V from_high = high < infinity<T>() ? above / (z_size + magnitude(high)) : one;
      worst = larger(larger(-smaller(from_low, from_high),
                            larger(smaller(slope, from_low), smaller(-slope, from_high))), worst);
    };
    View::over(n, [&](int j) LX_LAMBDA {
      Sum d{};
      if (y) {
        d = column(j, y);
        d = {view.cost(j) - d.value, magnitude(view.cost(j)) + d.terms};
      }
      judge(j, term(View::get(x, j)), d);
    });
    View::over(lp.rows, [&](int i) LX_LAMBDA {
      judge(n + i, row(i, x), y ? term(View::get(y, i)) : Sum{});
    });
    return View::max(poison == V{} ? worst : View::spread(infinity<T>()));
  }

  // The error of y as a proof that no point is feasible; infinite if it proves nothing.
  LX_OUTLINE V farkas(const T* y) const {
    const Program<T>& lp = view.lp;
    const int n = lp.columns;
    V length{}, gap{}, terms{}, leak{}, worst{};
    View::over(lp.rows, [&](int i) {
      length = larger(magnitude(View::get(y, i)) * lp.unit[n + i], length);
    });
    length = View::max(length);
    // Adds the least value that g z takes within variable k's limits.
    auto add = [&](int k, Sum g) LX_LAMBDA {
      const V limit = g.value > V{} ? view.lower(k) : view.upper(k), slope = magnitude(g.value);
      const V size = g.terms + proof_floor<T> * lp.per_unit[k] * length;
      const auto counts = (magnitude(limit) < infinity<T>()) & (slope > proof_margin<T> * size);
      const V used = counts ? limit : V{}, lost = counts ? V{} : slope;
      gap += g.value * used;
      terms += g.terms * magnitude(used);
      leak += lost * lp.unit[k];
      if (exceeds(lost, worst * size)) worst = larger(lost / size, worst);
    };
    View::over(lp.rows, [&](int i) { add(n + i, term(View::get(y, i))); });
    View::over(n, [&](int j) {
      const Sum g = column(j, y);
      add(j, {-g.value, g.terms});
    });
    return verdict(gap, terms, leak, worst);
  }

  // The error of `ray` as a direction of endless descent; infinite if it is none.
  LX_OUTLINE V descent(const T* ray) const {
    const Program<T>& lp = view.lp;
    const int n = lp.columns;
    V length{}, gain{}, terms{}, leak{}, worst{};
    View::over(n, [&](int j) {
      const V step = View::get(ray, j);
      length = larger(magnitude(step) * lp.per_unit[j], length);
      gain -= view.cost(j) * step;
      terms += magnitude(view.cost(j) * step);
    });
    length = View::max(length);
    auto add = [&](int k, Sum step) LX_LAMBDA {
      const V limit = step.value > V{} ? view.upper(k) : view.lower(k);
      const V lost = magnitude(limit) < infinity<T>() ? magnitude(step.value) : V{};
      const V size = step.terms + proof_floor<T> * lp.unit[k] * length;
      leak += lost * (lp.per_unit[k] * lp.cost_unit) + step.value * T(0);
      if (exceeds(lost, worst * size)) worst = larger(lost / size, worst);
    };
    View::over(n, [&](int j) { add(j, term(View::get(ray, j))); });
    View::over(lp.rows, [&](int i) { add(n + i, row(i, ray)); });
    return verdict(gain, terms, leak, worst);
  }

 private:
  static LX_INLINE Sum term(V v) { return {v, magnitude(v)}; }

  static LX_INLINE V verdict(V gap, V terms, V leak, V worst) {
    const V needed = View::sum(proof_margin<T> * terms + leak_factor<T> * leak);
    gap = View::sum(gap);
    worst = View::max(worst);
    return gap > needed ? worst : View::spread(infinity<T>());
  }

  LX_INLINE Sum row(int i, const T* x) const {
    Sum s{};
    for (int q = view.lp.row_start[i], end = view.lp.row_start[i + 1]; q < end; ++q) {
      const V product = view.row_entry(q) * View::get(x, view.lp.row_column[q]);
      s.value += product;
      s.terms += magnitude(product);
    }
    return s;
  }

  LX_INLINE Sum column(int j, const T* y) const {
    Sum s{};
    for (int q = view.lp.column_start[j], end = view.lp.column_start[j + 1]; q < end; ++q) {
      const V product = view.column_entry(q) * View::get(y, view.lp.column_row[q]);
      s.value += product;
      s.terms += magnitude(product);
    }
    return s;
  }
};

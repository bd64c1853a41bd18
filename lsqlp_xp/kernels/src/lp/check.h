// The check: optimality and certificates, judged from the caller's numbers and the answer alone.
// solvers/lp/check.py defines each measure.
//
// It is written over a view, so that the same text judges one instance with a team (TeamView in
// dust.h) and a pack of instances in lanes (LaneView in study/make.h). It reads no unit. It looks
// for dust only in a condition that would otherwise raise the error.
#pragma once
#include "dust.h"

// The share of a sum's terms that its own rounding error may reach.
template <class T> constexpr T rounding_share = (is_double<T> ? 64 : 8) * epsilon<T>;
// What a certificate proves must outweigh its own error so many times.
template <class T> constexpr T leak_factor = 16;

template <class View> struct Check {
  using T = typename View::Real;
  using V = typename View::Value;
  struct Sum { V value, terms; };
  const View& view;

  // The largest relative violation of the optimality conditions, or `least` if that is larger.
  // With y null, of feasibility alone.
  LX_OUTLINE V optimality(const T* x, const T* y, T least) const {
    const View view = this->view;  // a copy that no call can change, so it stays in registers
    const Check own{view};
    const int n = view.lp.columns;
    V worst = View::constant(least), poison{};
    auto judge = [&](int k, Sum z, Sum d) LX_LAMBDA {
      const V below = z.value - view.lower(k), above = view.upper(k) - z.value;
      poison += (z.terms + d.terms) * T(0);
      // Division is slow, so first ask whether this variable can beat the worst so far.
      const V z_room = worst * z.terms, d_room = worst * d.terms;
      const V outside = -smaller(below, above) - z_room;
      const V loose = larger(smaller(d.value - d_room, below - z_room),
                             smaller(-d.value - d_room, above - z_room));
      if (exceeds(larger(outside, loose), V{})) worst = violation(k, z, d, x, y, worst);
    };
    View::over(n, [&](int j) LX_LAMBDA {
      Sum d{};
      if (y) {
        d = own.column(j, y);
        d = {view.cost(j) - d.value, magnitude(view.cost(j)) + d.terms};
      }
      judge(j, term(View::get(x, j)), d);
    });
    View::over(view.lp.rows, [&](int i) LX_LAMBDA {
      judge(n + i, own.row(i, x), y ? term(View::get(y, i)) : Sum{});
    });
    return View::max(poison == V{} ? worst : View::constant(infinity<T>()));
  }

  // The error of y as a proof that no point is feasible; infinite if it proves nothing.
  LX_OUTLINE V farkas(const T* y) const {
    const int n = view.lp.columns;
    V gap{}, terms{}, worst{};
    View::over(view.lp.rows, [&](int i) {
      const V weight = View::get(y, i);
      gap += weight * T(0);  // NaN proves nothing
      if (!exceeds(magnitude(weight), V{})) return;
      const V limit = weight > V{} ? view.lower(n + i) : view.upper(n + i);
      const V used = magnitude(limit) < infinity<T>() ? limit : V{};
      gap += weight * used - magnitude(weight) * dust_of_limit(i, used);
      terms += magnitude(weight * used);
      worst = larger((used != limit) & (weight != V{}) ? View::constant(T(1)) : V{}, worst);
    });
    View::over(n, [&](int j) {
      const Sum g = column(j, y);
      gap += g.terms * T(0);
      const V limit = g.value < V{} ? view.lower(j) : view.upper(j), slope = magnitude(g.value);
      const V matters = limit != V{} ? slope : V{};
      if (!exceeds(matters, V{})) return;
      const V dust = exceeds(matters, epsilon<T> * g.terms) ? dust_in_column(j, y, false) : V{};
      const V share = excess(slope, dust, g.terms);
      const auto counts = (magnitude(limit) < infinity<T>()) & (share > rounding_share<T>);
      const V used = counts ? limit : V{};
      gap -= g.value * used + dust * magnitude(used);
      terms += g.terms * magnitude(used);
      worst = larger(used == limit ? V{} : share, worst);
    });
    return verdict(gap, terms, worst);
  }

  // The error of `ray` as a direction of endless descent; infinite if it is none.
  LX_OUTLINE V descent(const T* ray) const {
    const int n = view.lp.columns;
    V gain{}, terms{}, worst{};
    auto leak = [&](int k, Sum step) LX_LAMBDA {
      gain += step.terms * T(0);  // NaN proves nothing
      const V limit = step.value > V{} ? view.upper(k) : view.lower(k);
      const V lost = magnitude(limit) < infinity<T>() ? magnitude(step.value) : V{};
      if (!exceeds(lost, worst * step.terms)) return;
      worst = larger(excess(lost, k < n ? V{} : dust_in_row(k - n, ray), step.terms), worst);
    };
    View::over(n, [&](int j) {
      const V step = View::get(ray, j), change = view.cost(j) * step;
      leak(j, term(step));
      if (!exceeds(magnitude(change), V{})) return;
      gain -= change + dust_of_cost(j) * magnitude(step);
      terms += magnitude(change);
    });
    View::over(view.lp.rows, [&](int i) { leak(n + i, row(i, ray)); });
    return verdict(gain, terms, worst);
  }

 private:
  static LX_INLINE Sum term(V v) { return {v, magnitude(v)}; }
  LX_INLINE DustLevels<View> levels() const { return {view}; }

  // How far a sum is above zero, from 0 to 1. The terms of dust are forgiven.
  static LX_INLINE V excess(V value, V dust, V terms) {
    const V share = terms < infinity<T>() ? (value - dust) / terms : View::constant(T(1));
    return value > dust ? share : V{};
  }

  // The larger of `worst` and variable k's violation.
  LX_OUTLINE V violation(int k, Sum z, Sum d, const T* x, const T* y, V worst) const {
    const V low = view.lower(k), high = view.upper(k);
    auto measure = [&](V low_dust, V high_dust, V d_dust) LX_LAMBDA {
      const V low_terms = z.terms + magnitude(low), high_terms = z.terms + magnitude(high);
      const V outside = larger(excess(low - z.value, low_dust, low_terms),
                               excess(z.value - high, high_dust, high_terms));
      const V off_low = excess(z.value - low, low_dust, low_terms);
      const V off_high = excess(high - z.value, high_dust, high_terms);
      return larger(outside, larger(smaller(excess(d.value, d_dust, d.terms), off_low),
                                    smaller(excess(-d.value, d_dust, d.terms), off_high)));
    };
    const V plain = measure(V{}, V{}, V{});
    if (!exceeds(plain, larger(worst, View::constant(4 * epsilon<T>)))) return larger(plain, worst);
    const int i = k - view.lp.columns;
    if (i < 0) return larger(measure(V{}, V{}, y ? dust_in_column(k, y, true) : V{}), worst);
    const V dust = dust_in_row(i, x);
    return larger(measure(dust + dust_of_limit(i, low), dust + dust_of_limit(i, high), V{}), worst);
  }

  static LX_INLINE V verdict(V proven, V terms, V worst) {
    worst = View::max(worst);
    const V doubt = (rounding_share<T> + leak_factor<T> * worst) * View::sum(terms);
    return View::sum(proven) > doubt ? worst : View::constant(infinity<T>());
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

  // |a| if it is under both `level` and crossing(), which is asked for only if it has to be.
  template <class F> static LX_INLINE V if_under(V a, V level, F crossing) {
    const V suspect = magnitude(a) < level ? magnitude(a) : V{};
    if (!exceeds(suspect, V{})) return V{};
    return suspect < crossing() ? suspect : V{};
  }

  LX_OUTLINE V dust_of_limit(int i, V limit) const {
    if (!exceeds(magnitude(limit), V{})) return V{};
    return if_under(limit, levels().of_row(i), [&] { return levels().of_sides(); });
  }

  LX_OUTLINE V dust_of_cost(int j) const {
    return if_under(view.cost(j), levels().of_column(j), [&] { return levels().of_costs(); });
  }

  LX_OUTLINE V dust_in_row(int i, const T* x) const {
    const V level = levels().of_row(i);
    V dust{};
    for (int q = view.lp.row_start[i]; q < view.lp.row_start[i + 1]; ++q) {
      const int j = view.lp.row_column[q];
      const V size = magnitude(View::get(x, j));
      if (!exceeds(size, V{})) continue;
      dust += size * if_under(view.row_entry(q), level, [&] { return levels().of_column(j); });
    }
    return dust;
  }

  LX_OUTLINE V dust_in_column(int j, const T* y, bool with_cost) const {
    const V level = levels().of_column(j);
    V dust = with_cost ? dust_of_cost(j) : V{};
    for (int q = view.lp.column_start[j]; q < view.lp.column_start[j + 1]; ++q) {
      const int i = view.lp.column_row[q];
      const V size = magnitude(View::get(y, i));
      if (!exceeds(size, V{})) continue;
      dust += size * if_under(view.column_entry(q), level, [&] { return levels().of_row(i); });
    }
    return dust;
  }
};

// Checks a linear program's optimum or certificate, from the caller's numbers and the answer alone.
//
// Each condition's violation is divided by the sum of the magnitudes of its terms (Oettli and
// Prager), so no scale factor is read. solvers/lp/check.py defines each measure. Terms of
// negligible entries are forgiven, but are looked for only where they could lower the error.
//
// The check reads the program through a view. So the same code judges one instance with a team
// (TeamView in negligible.h), and a pack of instances, one in each lane (LaneView in study/make.h).
#pragma once
#include "negligible.h"

// A sum's rounding error is assumed to stay below this share of the magnitudes of its terms.
template <class T> constexpr T rounding_share = (is_double<T> ? 64 : 8) * epsilon<T>;
// What a certificate proves must be this many times its error.
template <class T> constexpr T leak_factor = 16;

template <class View> struct Check {
  using T = typename View::Real;
  using V = typename View::Value;
  // A Sum holds a sum's value, and the sum of the magnitudes of its terms.
  struct Sum { V value, terms; };
  const View& view;

  // Returns the largest relative violation of the optimality conditions, or `least` if that is
  // larger. If y is null, only feasibility is checked.
  LX_OUTLINE V optimality(const T* x, const T* y, T least) const {
    const View view = this->view;  // No call can change a local copy, so it stays in registers.
    const Check local{view};
    const int n = view.lp.columns;
    V worst = View::constant(least), nan_probe{};
    auto judge = [&](int k, V low, V high, Sum z, Sum d) LX_LAMBDA {
      const V below = z.value - low, above = high - z.value;
      nan_probe += (z.terms + d.terms) * T(0);
      // Division is slow, so this first tests whether the variable can beat the worst so far.
      const V z_room = worst * z.terms, d_room = worst * d.terms;
      const V outside = -smaller(below, above) - z_room;
      const V loose = larger(smaller(d.value - d_room, below - z_room),
                             smaller(-d.value - d_room, above - z_room));
      if (exceeds(larger(outside, loose), V{})) worst = violation(k, z, d, x, y, worst);
    };
    // A variable's own numbers are loaded ahead of its sum, so that a GPU waits for both at once.
    View::over(n, [&](int j) LX_LAMBDA {
      const V low = view.lower(j), high = view.upper(j);
      const V cost = view.cost(j), value = View::get(x, j);
      Sum d{};
      if (y) {
        d = local.column(j, y);
        d = {cost - d.value, magnitude(cost) + d.terms};
      }
      judge(j, low, high, term(value), d);
    });
    View::over(view.lp.rows, [&](int i) LX_LAMBDA {
      const V low = view.lower(n + i), high = view.upper(n + i), dual = y ? View::get(y, i) : V{};
      judge(n + i, low, high, local.row(i, x), term(dual));
    });
    return View::max(nan_probe == V{} ? worst : View::constant(infinity<T>()));
  }

  // Returns the error of y as a proof of infeasibility, or infinity if it proves nothing.
  LX_OUTLINE V farkas(const T* y) const {
    const int n = view.lp.columns;
    V gap{}, terms{}, worst{};
    View::over(view.lp.rows, [&](int i) {
      const V weight = View::get(y, i);
      gap += weight * T(0);  // This passes on NaN, which proves nothing.
      if (!exceeds(magnitude(weight), V{})) return;
      const V limit = weight > V{} ? view.lower(n + i) : view.upper(n + i);
      const V used = magnitude(limit) < infinity<T>() ? limit : V{};
      gap += weight * used - magnitude(weight) * negligible_limit(i, used);
      terms += magnitude(weight * used);
      worst = larger((used != limit) & (weight != V{}) ? View::constant(T(1)) : V{}, worst);
    });
    View::over(n, [&](int j) {
      const Sum g = column(j, y);
      gap += g.terms * T(0);
      const V limit = g.value < V{} ? view.lower(j) : view.upper(j), slope = magnitude(g.value);
      const V matters = limit != V{} ? slope : V{};
      if (!exceeds(matters, V{})) return;
      const V forgiven =
          exceeds(matters, epsilon<T> * g.terms) ? negligible_in_column(j, y, false) : V{};
      const V share = excess(slope, forgiven, g.terms);
      const auto counts = (magnitude(limit) < infinity<T>()) & (share > rounding_share<T>);
      const V used = counts ? limit : V{};
      gap -= g.value * used + forgiven * magnitude(used);
      terms += g.terms * magnitude(used);
      worst = larger(used == limit ? V{} : share, worst);
    });
    return verdict(gap, terms, worst);
  }

  // Returns the error of `ray` as a direction of unbounded descent, or infinity if it is none.
  LX_OUTLINE V descent(const T* ray) const {
    const int n = view.lp.columns;
    V gain{}, terms{}, worst{};
    auto leak = [&](int k, Sum step) LX_LAMBDA {
      gain += step.terms * T(0);  // This passes on NaN, which proves nothing.
      const V limit = step.value > V{} ? view.upper(k) : view.lower(k);
      const V lost = magnitude(limit) < infinity<T>() ? magnitude(step.value) : V{};
      if (!exceeds(lost, worst * step.terms)) return;
      worst = larger(excess(lost, k < n ? V{} : negligible_in_row(k - n, ray), step.terms), worst);
    };
    View::over(n, [&](int j) {
      const V step = View::get(ray, j), change = view.cost(j) * step;
      leak(j, term(step));
      if (!exceeds(magnitude(change), V{})) return;
      gain -= change + negligible_cost(j) * magnitude(step);
      terms += magnitude(change);
    });
    View::over(view.lp.rows, [&](int i) { leak(n + i, row(i, ray)); });
    return verdict(gain, terms, worst);
  }

 private:
  static LX_INLINE Sum term(V v) { return {v, magnitude(v)}; }
  LX_INLINE NegligibleLevels<View> levels() const { return {view}; }

  // Returns how far a sum lies above zero, as a share of its terms from 0 to 1. The part that is
  // due to negligible entries is forgiven.
  static LX_INLINE V excess(V value, V forgiven, V terms) {
    const V share = terms < infinity<T>() ? (value - forgiven) / terms : View::constant(T(1));
    return value > forgiven ? share : V{};
  }

  // Returns the larger of `worst` and the violation of variable k, whose value is z and whose
  // reduced cost is d.
  LX_OUTLINE V violation(int k, Sum z, Sum d, const T* x, const T* y, V worst) const {
    const V low = view.lower(k), high = view.upper(k);
    auto measure = [&](V low_forgiven, V high_forgiven, V d_forgiven) LX_LAMBDA {
      const V low_terms = z.terms + magnitude(low), high_terms = z.terms + magnitude(high);
      const V outside = larger(excess(low - z.value, low_forgiven, low_terms),
                               excess(z.value - high, high_forgiven, high_terms));
      const V off_low = excess(z.value - low, low_forgiven, low_terms);
      const V off_high = excess(high - z.value, high_forgiven, high_terms);
      return larger(outside, larger(smaller(excess(d.value, d_forgiven, d.terms), off_low),
                                    smaller(excess(-d.value, d_forgiven, d.terms), off_high)));
    };
    const V plain = measure(V{}, V{}, V{});
    if (!exceeds(plain, larger(worst, View::constant(4 * epsilon<T>)))) return larger(plain, worst);
    const int i = k - view.lp.columns;
    if (i < 0) return larger(measure(V{}, V{}, y ? negligible_in_column(k, y, true) : V{}), worst);
    const V forgiven = negligible_in_row(i, x);
    return larger(
        measure(forgiven + negligible_limit(i, low), forgiven + negligible_limit(i, high), V{}),
        worst);
  }

  // Returns a certificate's error `worst` if what it proves outweighs that error and rounding, and
  // infinity otherwise.
  static LX_INLINE V verdict(V proven, V terms, V worst) {
    worst = View::max(worst);
    const V doubt = (rounding_share<T> + leak_factor<T> * worst) * View::sum(terms);
    return View::sum(proven) > doubt ? worst : View::constant(infinity<T>());
  }

  // Adds up product(q) for q from `first` to `end` - 1, with several products in flight at once.
  template <class F> static LX_INLINE Sum sum_of(int first, int end, F product) {
    Sum s{};
    LX_ROLLED
    for (int q = first; q < end; q += steps_at_once) {
      unrolled<steps_at_once>([&](int k) LX_LAMBDA {
        const V loaded = product(smaller(q + k, end - 1)), next = q + k < end ? loaded : V{};
        s.value += next;
        s.terms += magnitude(next);
      });
    }
    return s;
  }

  LX_INLINE Sum row(int i, const T* x) const {
    return sum_of(view.lp.row_start[i], view.lp.row_start[i + 1], [&](int q) LX_LAMBDA {
      return view.row_entry(q) * View::get(x, view.lp.row_column[q]);
    });
  }

  LX_INLINE Sum column(int j, const T* y) const {
    return sum_of(view.lp.column_start[j], view.lp.column_start[j + 1], [&](int q) LX_LAMBDA {
      return view.column_entry(q) * View::get(y, view.lp.column_row[q]);
    });
  }

  // Returns |a| if it is under both `level` and crossing(), and zero otherwise. crossing() is
  // costly, so it is called only if it has to be.
  template <class F> static LX_INLINE V if_under(V a, V level, F crossing) {
    const V suspect = magnitude(a) < level ? magnitude(a) : V{};
    if (!exceeds(suspect, V{})) return V{};
    return suspect < crossing() ? suspect : V{};
  }

  // These two return the magnitude of a limit or a cost if it is negligible, and zero otherwise.
  LX_OUTLINE V negligible_limit(int i, V limit) const {
    if (!exceeds(magnitude(limit), V{})) return V{};
    return if_under(limit, levels().of_row(i), [&] { return levels().of_sides(); });
  }

  LX_OUTLINE V negligible_cost(int j) const {
    return if_under(view.cost(j), levels().of_column(j), [&] { return levels().of_costs(); });
  }

  // These two return the magnitudes of the negligible terms in a row's or a column's product,
  // summed.
  LX_OUTLINE V negligible_in_row(int i, const T* x) const {
    const V level = levels().of_row(i);
    V forgiven{};
    for (int q = view.lp.row_start[i]; q < view.lp.row_start[i + 1]; ++q) {
      const int j = view.lp.row_column[q];
      const V size = magnitude(View::get(x, j));
      if (!exceeds(size, V{})) continue;
      forgiven += size * if_under(view.row_entry(q), level, [&] { return levels().of_column(j); });
    }
    return forgiven;
  }

  LX_OUTLINE V negligible_in_column(int j, const T* y, bool with_cost) const {
    const V level = levels().of_column(j);
    V forgiven = with_cost ? negligible_cost(j) : V{};
    for (int q = view.lp.column_start[j]; q < view.lp.column_start[j + 1]; ++q) {
      const int i = view.lp.column_row[q];
      const V size = magnitude(View::get(y, i));
      if (!exceeds(size, V{})) continue;
      forgiven += size * if_under(view.column_entry(q), level, [&] { return levels().of_row(i); });
    }
    return forgiven;
  }
};

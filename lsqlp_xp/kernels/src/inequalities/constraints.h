// The constraints of a fit, arranged so that the most violated one is quick to find. They are
// numbered with the rows first, and the bounds from `first_bound` on. `Constraints` in
// solvers/inequalities/working_set.py is the array engine's version.
#pragma once
#include "../team/orthogonal.h"
#include "problem.h"

struct Constraints {
  using V = Pack<double>;
  const int n, p, first_bound, count;
  double* columns;  // This holds the rows' matrix by columns.
  // `activity` holds each constraint's value. That of a bound is x, so x is stored there.
  double *activity, *x, *low, *high, *sizes, *priority;
  double* weight;  // This is the priority, or zero for a constraint that must not enter now.

  Constraints(int width, int rows, Arena& near, Arena& far)
      : n(width), p(rows), first_bound(padded<double>(p)), count(first_bound + padded<double>(n)),
        columns(far.take<double>(i64(n) * first_bound)), activity(near.take<double>(count)),
        x(activity ? activity + first_bound : nullptr), low(near.take<double>(count)),
        high(near.take<double>(count)), sizes(far.take<double>(count)),
        priority(far.take<double>(count)), weight(near.take<double>(count)) {}

  LX_INLINE double* column(int j) const { return columns + i64(j) * first_bound; }

  // Reads the rows, and sizes them by the `spread` of J. Returns false if they are not finite.
  LX_OUTLINE bool read_rows(const ConstrainedFit& fit, const double* spread, bool are_new) {
    const int n = this->n;
    each(are_new ? first_bound : 0, [&](int i) LX_LAMBDA {
      double* to = columns + i;
      const double* const row = i < p ? fit.row(i) : nullptr;
      for (int j = 0; j < n; ++j, to += first_bound) *to = row ? row[j] : 0.0;
    });
    V nan_probe{};
    packs<double>(p, [&](int i) LX_LAMBDA {
      V most{}, probe{};
      for (int j = 0; j < n; ++j) {
        const V a = load(column(j) + i);
        most = larger(magnitude(a) * spread[j], most);
        probe += a * 0.0;
      }
      nan_probe += probe;
      store(sizes + i, most > 0x1p-1000 ? most : splat(1.0));
    });
    copy(sizes + first_bound, spread, n);
    return team_sum(nan_probe) == 0;
  }

  // Reads the limits. Returns `invalid`, `infeasible` if they cross, or else `numerical`.
  LX_OUTLINE Status read_limits(const ConstrainedFit& fit) {
    const double none = infinity<double>();
    int worst = 0;
    auto put = [&](int k, double a, double b) LX_LAMBDA {
      low[k] = a, high[k] = b;
      if (!(a <= b) || a == none || b == -none)
        worst = larger(worst, a != a || b != b || (k >= fit.inequalities && k < p) ? 2 : 1);
    };
    fill(low, count, -none);
    fill(high, count, none);
    each(p, [&](int i) LX_LAMBDA { put(i, fit.low(i), fit.high(i)); });
    each(n, [&](int j) LX_LAMBDA { put(first_bound + j, fit.lower[j], fit.upper[j]); });
    packs<double>(count, [&](int k) LX_LAMBDA {
      const V urgency = load(low + k) == load(high + k) ? splat(0x1p60) : splat(1.0);
      store(priority + k, urgency / load(sizes + k));
    });
    worst = team_max(worst);
    return worst == 2 ? invalid : worst == 1 ? infeasible : numerical;
  }

  // Raises the priority of the constraints that are near their limits at `guess`.
  LX_OUTLINE void prefer_near(const double* guess) {
    auto raise = [&](int k, V value, V terms) LX_LAMBDA {
      const V slack = smaller(load(high + k) - value, value - load(low + k));
      const V share = slack > 0.0 ? smaller(slack / (terms + slack), splat(1.0)) : V{};
      store(priority + k, load(priority + k) / (0x1p-20 + share));
    };
    packs<double>(p, [&](int i) LX_LAMBDA {
      V value{}, terms{};
      for (int j = 0; j < n; ++j) {
        const V term = load(column(j) + i) * guess[j];
        value += term;
        terms += magnitude(term);
      }
      raise(i, value, terms);
    });
    together([&]() LX_LAMBDA {
      over_unpadded(guess, n,
                    [&](int j, V a) LX_LAMBDA { raise(first_bound + j, a, magnitude(a)); });
    });
  }

  LX_INLINE void update_activity() {
    combine_rows(activity, columns, first_bound, x, 1, n, first_bound);
  }
  LX_INLINE double violation(int k) const {
    return larger(activity[k] - high[k], low[k] - activity[k]);
  }
  // Returns the constraint with the largest weighted violation, or -1.
  LX_INLINE int most_violated() const {
    return argmax(count, 0.0, [&](int k) LX_LAMBDA {
      const V value = load(activity + k);
      return larger(value - load(high + k), load(low + k) - value) * load(weight + k);
    });
  }
};

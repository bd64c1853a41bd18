// The exchange method for a minimax fit (Stiefel 1959), which solvers/minimax/exchange.py explains
// and states for the array engine.
//
// Here the method first runs with quick solves, until no row is violated by more than their error.
// It then goes on with precise ones, which in most fits only confirm the reference. It gives up a
// fit whose reference is singular to working precision, or whose error is well above rounding.
#pragma once
#include "check.h"
#include "reference.h"

// T is the floating type of the caller's data and of x. The arithmetic is always in double.
template <class T> struct Exchange {
  using V = Pack<double>;
  // These three have the values of DATA_ROUNDING, ROUGH and MOST_CANCELLATION in
  // solvers/minimax/doubts.py.
  static constexpr double data_rounding = 8 * epsilon<T>, rough = 64 * epsilon<T>;
  static constexpr double most_cancellation = 0x1p10;
  // An entry under this share of a precise vector's size may stand for a zero.
  static constexpr double noise = 0x1p-78;
  // Quick solves trust pivots and multipliers, and then violations, down to these shares.
  static constexpr double quick_pivot = 0x1p-30, quick_violation = 0x1p-40;
  static constexpr int updates_per_inversion = 64;  // A large reference takes twice its size.

  const FitSettings& settings;
  const Interrupt interrupt;
  MinimaxFit fit;
  MinimaxReference reference;
  MinimaxCheck check;
  const int m, n;
  int* const start;  // This lists the rows of a warm start.
  double *const x, *const scores;  // One entry follows x, so that the table times it is A x - b.
  double* const residuals;
  bool has_start = false, has_restarted = false;
  int count = 0;  // This counts the exchanges.

  Exchange(int rows, int columns, const FitSettings& given, Workspace space)
      : settings(given), interrupt(space.interrupt), fit(rows, columns, space.near),
        reference(fit, space.near), check(fit, space.near), m(rows), n(columns),
        start(space.near.take<int>(n + 1)), x(space.near.take<double>(n + 1)),
        scores(space.near.take<double>(n + 1)), residuals(space.far.take<double>(m)) {}

  // Makes the solves that follow start from this basis.
  LX_OUTLINE void start_from(const i8* basis) {
    int found = 0;
    alone([&]() LX_LAMBDA {
      for (int k = 0; k <= reference.last_row(); ++k)
        if (basis[k] == 0 && found++ <= n) start[found - 1] = k;
    });
    has_start = Team::share(found) == n + 1;
  }

  // Solves the `fit`, and returns whether x has passed the check.
  LX_OUTLINE bool solve() {
    count = 0;
    reference.is_precise = has_restarted = false;
    reference.scale();
    if (!has_start || !reference.start_from(start)) reference.start_cold();
    return fit.bound >= 0 && iterate() && passes();
  }

  // Returns whether x is so large that rounding it costs much of the fit. It may then rest on
  // columns that are meant to be dependent, and must be weighed against the simplex's answer.
  LX_INLINE bool is_huge() const {
    return check.terms > most_cancellation * reference.largest_b &&
           check.fun < most_cancellation * epsilon<T> * check.terms;
  }

 private:
  enum Outcome { exchanged, finished, blocked, inaccurate };

  LX_INLINE bool iterate() {
    MinimaxReference& r = reference;
    const int inversion_due = larger(updates_per_inversion, 2 * r.size);
    for (;;) {
      const Outcome outcome = step();
      if (outcome == exchanged) {
        // A quick search that cycles must leave the precise one some steps.
        r.is_precise |= 2 * i64(++count) > settings.maxiter;
        if (r.updates < inversion_due) continue;
        if (interrupt.requested() || !r.invert()) return false;
      } else if (outcome == inaccurate) {
        if (r.updates == 0 || !r.invert()) return false;
      } else if (r.is_precise) {
        return outcome == finished;
      } else {
        r.is_precise = true;
      }
    }
  }

  // Returns the share of its neighbours under which a pivot or a multiplier counts as zero.
  LX_INLINE double rounding() const {
    return reference.is_precise ? data_rounding : larger(quick_pivot, data_rounding);
  }

  // Mends a negative multiplier if there is one, and otherwise lets the most violated row enter.
  LX_INLINE Outcome step() {
    MinimaxReference& r = reference;
    const bool may_exchange = count < settings.maxiter;
    if (!r.solve_multipliers()) return inaccurate;
    const double* const y = r.multipliers.head;
    const int wrong = best_place(rounding(), [&](int place) LX_LAMBDA {
      return r.is_held(r.tight[place]) ? magnitude(y[place]) : -y[place];
    });
    if (wrong >= 0) {
      if (!may_exchange) return blocked;
      if (r.is_residual(r.tight[wrong]) || r.is_bound(r.tight[wrong])) return change_side(wrong);
      // A held variable matters after all, and only a cold start can release it. Unless the fault
      // lies with the warm start, the new search is precise, and is the last.
      if (has_restarted) return blocked;
      r.is_precise = has_restarted = count > 0;
      r.start_cold();
      return exchanged;
    }
    if (!r.solve_point()) return inaccurate;
    const int entering = most_violated();
    if (entering < 0) return finished;
    return may_exchange && !r.contains(entering) ? enter(entering) : blocked;
  }

  // Returns the place with the largest score above `least`, or -1.
  template <class F> LX_INLINE int best_place(double least, F score) const {
    each(reference.stride,
         [&](int place) LX_LAMBDA { scores[place] = place <= n ? score(place) : 0.0; });
    return argmax(n + 1, least, [&](int place) LX_LAMBDA { return load(scores + place); });
  }

  LX_OUTLINE Outcome change_side(int place) {
    reference.load_row(reference.opposite(reference.tight[place]));
    if (!reference.solve_parts()) return inaccurate;
    reference.replace(place);
    return exchanged;
  }

  // Returns the row that w violates most, or -1 if none is violated by more than w's own error.
  LX_OUTLINE int most_violated() {
    MinimaxReference& r = reference;
    const double *const w = r.w.head, t = w[n];
    each(n + 1, [&](int j) LX_LAMBDA { x[j] = j < n ? w[j] * r.unit[j] : -1.0; });
    combine_rows(residuals, fit.table, fit.stride, x, 1, n + 1, padded<double>(m));
    const double terms = 2 * r.sum_of_sizes(w) + r.largest_b;
    const double doubt = terms * (r.is_precise ? (n + 4) * epsilon<T> : quick_violation);
    auto is_beyond_rounding = [&](double violation, double own_terms) LX_LAMBDA {
      return violation > epsilon<T> / 2 * own_terms + noise * terms;
    };
    int found = -1;
    double worst = r.is_precise ? 0 : doubt;
    if (is_finite(fit.bound)) {
      auto beyond_bound = [&](int j) LX_LAMBDA {
        if (j == n) return 0.0;
        const bool is_high = x[j] > fit.center[j];
        const double limit = (fit.center[j] + (is_high ? fit.bound : -fit.bound)) / r.unit[j];
        const double violation = (is_high ? 1 : -1) * (w[j] - limit + r.w.tail[j]);
        return is_beyond_rounding(violation, magnitude(w[j])) ? violation : 0.0;
      };
      const int j = best_place(worst, beyond_bound);
      if (j >= 0) found = 2 * m + j + (x[j] > fit.center[j] ? 0 : n), worst = scores[j];
    }
    const double most = r.largest(residuals, m);
    if (most - t > doubt) {
      const int i = first_of_size(most);
      return most - t > worst && i < m ? (residuals[i] > 0 ? m + i : i) : found;
    }
    if (!r.is_precise) return found;
    // The rows that are within doubt of the level are computed again, in twice the precision.
    for_nonzeros(residuals, m, t - doubt, [&](int i) LX_LAMBDA {
      LX_ROLLED
      for (int k = i; k < 2 * m && i < m; k += m) {
        if ((k < m ? -residuals[i] : residuals[i]) <= t - doubt || r.contains(k)) continue;
        r.load_row(k);
        V own_terms{};
        packs_no_sync<double>(n + 1, [&](int j) LX_LAMBDA {
          own_terms += magnitude(load(r.row + j) * load(w + j));
        });
        const double violation = r.precise_violation();
        if (is_beyond_rounding(violation, team_sum(own_terms)) && violation > worst)
          found = k, worst = violation;
      }
    });
    return found;
  }

  // Returns the first residual that has this magnitude, or a number past the last.
  LX_INLINE int first_of_size(double size) const {
    constexpr u32 all_lanes = ~0u >> (32 - lanes<double>);
    for (int i = 0; i < m; i += lanes<double>) {
      const u32 hits = all_lanes & ~Team::above(splat(size), magnitude(load(residuals + i)));
      if (hits) return i + lowest_bit(hits);
    }
    return m;
  }

  // Exchanges a row of the reference for row k. A held variable on which k depends is released
  // first. Otherwise the row leaves whose multiplier would first fall to zero.
  LX_OUTLINE Outcome enter(int k) {
    MinimaxReference& r = reference;
    r.load_row(k);
    if (!r.solve_parts()) return inaccurate;
    const double *const parts = r.parts.head, *const y = r.multipliers.head;
    const double least_pivot = rounding() * r.sum_of_sizes(parts);
    int leaving = best_place(least_pivot, [&](int place) LX_LAMBDA {
      return r.is_held(r.tight[place]) ? magnitude(parts[place]) : 0.0;
    });
    const bool is_at_zero = r.tight[n] == r.last_row();
    // Of rows whose multipliers are about zero, the one with the largest pivot leaves.
    const double tie = r.is_precise ? noise : quick_violation;
    if (leaving < 0) {
      leaving = best_place(0, [&](int place) LX_LAMBDA {
        const bool may_leave = is_at_zero ? r.is_bound(r.tight[place]) : !r.is_held(r.tight[place]);
        const bool blocks = may_leave && parts[place] > least_pivot;
        return blocks ? parts[place] / (larger(y[place], 0.0) + tie) : 0.0;
      });
    }
    if (leaving < 0 && is_at_zero) {
      // While t >= 0 is tight, both sides of each residual are. A residual that would block changes
      // its side instead, so that t can start to rise.
      for (int place = 0; place < n; ++place) {
        if (!r.is_residual(r.tight[place]) || parts[place] <= least_pivot) continue;
        if (change_side(place) == inaccurate) return blocked;
        r.load_row(k);
        if (!r.solve_parts()) return blocked;
      }
      if (parts[n] > least_pivot) leaving = n;
    }
    if (leaving < 0) return blocked;
    r.replace(leaving);
    return exchanged;
  }

  // Turns the reference into the caller's x and the residuals' weights, and checks them.
  LX_OUTLINE bool passes() {
    const MinimaxReference& r = reference;
    const double *const w = r.w.head, *const y = r.multipliers.head;
    const double zero = noise * r.sum_of_sizes(w), level = w[n] > zero ? w[n] : 0.0;
    double* const weights = residuals;
    fill(weights, m, 0.0);
    each(n, [&](int j) LX_LAMBDA {
      const double value = magnitude(w[j]) > zero ? w[j] * r.unit[j] : 0.0;
      x[j] = T(smaller(larger(value, fit.center[j] - fit.bound), fit.center[j] + fit.bound));
    });
    alone([&]() LX_LAMBDA {
      for (int place = 0; place <= n; ++place) {
        const int k = r.tight[place];
        if (r.is_bound(k) || r.is_held(k)) x[(k - 2 * m) % n] = T(r.held_value(k));
        else if (r.is_residual(k) && level > 0 && y[place] > noise)
          weights[k % m] += k < m ? y[place] : -y[place];
      }
    });
    check.judge(x, level, weights);
    return check.error <= smaller(settings.tol, rough);
  }
};

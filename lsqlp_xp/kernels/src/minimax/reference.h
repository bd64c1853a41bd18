// A reference of a minimax fit: n + 1 of its constraints, which form a square matrix B.
//
// With t the largest residual and w = (x, t), the fit minimises t subject to G w >= p. The rows are
// numbered as in solvers/minimax/reference.py:
//
//     A x + t >= b                m rows
//     -A x + t >= -b              m rows
//     -x >= -center - bound       n rows
//     x >= center - bound         n rows
//     x = center                  n rows, which only hold variables that the data leave open
//     t >= 0                      1 row
//
// The last n + 1 rows form the identity, and are the cold start. The inverse of B is kept, and each
// exchange changes it by rank one. Its last row holds the multipliers. A solve is either quick, or
// is refined with residuals in twice the precision, so the inverse need not be accurate.
#pragma once
#include "../team/precise.h"
#include "problem.h"

struct MinimaxReference {
  using V = Pack<double>;
  static constexpr int most_refinements = 10;
  static constexpr double converged = 0x1p-60;  // A step of this share changes no digit.
  static constexpr double singular = 0x1p-48;  // A smaller pivot of an inversion is rounding error.

  // A vector in twice the precision is its rounded value, and what that leaves out.
  struct Refined {
    double *head, *tail;
    Refined(int size, Arena& arena)
        : head(arena.take<double>(size)), tail(arena.take<double>(size)) {}
  };

  const MinimaxFit& fit;
  const int m, n, size, stride;
  int *const tight, *const listed;  // `tight` has the row at each place of the reference.
  // The caller's x is `unit` times w. These powers of two bring each column's entries under 2.
  double* const unit;
  double *const B, *const inverse, *const sides;
  double* const row;  // This is the row of G that was loaded last.
  double *const residual, *const step;
  const Refined w, multipliers, parts;  // The rows of B, times `parts`, add up to `row`.
  double largest_b = 0, side = 0;
  int loaded = 0, updates = 0;  // There have been this many updates since the last inversion.
  bool is_precise = false;

  MinimaxReference(const MinimaxFit& problem, Arena& arena)
      : fit(problem), m(fit.m), n(fit.n), size(n + 1), stride(padded<double>(size)),
        tight(arena.take<int>(size)), listed(arena.take<int>(size)), unit(arena.take<double>(size)),
        B(arena.take<double>(i64(size) * stride)), inverse(arena.take<double>(i64(size) * stride)),
        sides(arena.take<double>(size)), row(arena.take<double>(size)),
        residual(arena.take<double>(size)), step(arena.take<double>(size)), w(size, arena),
        multipliers(size, arena), parts(size, arena) {}

  LX_INLINE int last_row() const { return 2 * m + 3 * n; }
  LX_INLINE bool is_residual(int k) const { return k < 2 * m; }
  LX_INLINE bool is_bound(int k) const { return 2 * m <= k && k < 2 * m + 2 * n; }
  LX_INLINE bool is_held(int k) const { return 2 * m + 2 * n <= k && k < last_row(); }
  // Returns the other side of a residual, or the other bound of a variable.
  LX_INLINE int opposite(int k) const {
    return k < m ? k + m : k < 2 * m ? k - m : k < 2 * m + n ? k + n : k - n;
  }
  LX_INLINE bool contains(int k) const {
    bool found = false;
    for (int place = 0; place < size; ++place) found |= tight[place] == k;
    return found;
  }
  // Returns the value at which row k holds its variable, which must be a bound or the centre.
  LX_INLINE double held_value(int k) const {
    const int j = (k - 2 * m) % n;
    return fit.center[j] + (k < 2 * m + n ? fit.bound : is_bound(k) ? -fit.bound : 0.0);
  }
  LX_INLINE double largest(const double* v, int count) const {
    V most{};
    packs_no_sync<double>(count,
                          [&](int i) LX_LAMBDA { most = larger(magnitude(load(v + i)), most); });
    return team_max(most);
  }
  LX_INLINE double sum_of_sizes(const double* v) const {
    V sum{};
    packs_no_sync<double>(size, [&](int j) LX_LAMBDA { sum += magnitude(load(v + j)); });
    return team_sum(sum);
  }

  LX_OUTLINE void scale() {
    for (int j = 0; j < n; ++j) {
      const double power = power_below(largest(fit.column(j), m));
      alone([&]() LX_LAMBDA { unit[j] = 1 / power; });
    }
    largest_b = largest(fit.b(), m);
  }

  LX_OUTLINE void start_cold() {
    each(stride, [&](int j) LX_LAMBDA {
      sides[j] = j < n ? fit.center[j] / unit[j] : 0.0;
      if (j < size) tight[j] = 2 * m + 2 * n + j;
    });
    together([&]() LX_LAMBDA {
      for (int place = 0; place < size; ++place) {
        packs_no_sync<double>(size, [&](int j) LX_LAMBDA {
          const V entries = at_place(place, j) ? splat(1.0) : V{};
          store(B + i64(place) * stride + j, entries);
          store(inverse + i64(place) * stride + j, entries);
        });
      }
    });
    updates = 0;
  }

  // Makes these n + 1 rows the reference, by Gauss-Jordan elimination with partial pivoting from
  // the identity. Returns false if they are dependent, or if one is an infinite bound.
  LX_OUTLINE bool start_from(const int* rows) {
    start_cold();
    double* const is_open = step;
    fill(is_open, size, 1.0);
    each(size, [&](int k) LX_LAMBDA {
      if (rows[k] >= 2 * m + 2 * n) is_open[rows[k] - 2 * m - 2 * n] = 0;
    });
    for (int k = 0; k < size; ++k) {
      if (rows[k] >= 2 * m + 2 * n) continue;
      load_row(rows[k]);
      combine_rows(parts.head, inverse, stride, row, 1, size, stride);
      const int place = argmax(size, singular, [&](int j) LX_LAMBDA {
        return magnitude(load(parts.head + j)) * load(is_open + j);
      });
      if (place < 0 || !is_finite(side)) return false;
      replace(place);
      alone([&]() LX_LAMBDA { is_open[place] = 0; });
    }
    updates = 0;
    return true;
  }

  // Computes the inverse anew, which may change the places of the rows.
  LX_INLINE bool invert() {
    each(size, [&](int place) LX_LAMBDA { listed[place] = tight[place]; });
    return start_from(listed);
  }

  // Sets `row` and `side` to row k, which must be a residual or a bound.
  LX_OUTLINE void load_row(int k) {
    loaded = k;
    if (is_residual(k)) {
      const int i = k < m ? k : k - m;
      const double sign = k < m ? 1.0 : -1.0;
      side = sign * fit.b()[i];
      each(stride, [&](int j) LX_LAMBDA {
        row[j] = j < n ? sign * unit[j] * fit.column(j)[i] : double(j == n);
      });
    } else {
      const int variable = (k - 2 * m) % n;
      const double sign = k < 2 * m + n ? -1.0 : 1.0;
      side = sign * held_value(k) / unit[variable];
      each(stride, [&](int j) LX_LAMBDA { row[j] = j == variable ? sign : 0.0; });
    }
  }

  // Returns by how much the refined w violates the loaded row.
  LX_INLINE double precise_violation() const {
    return precise_slack(side, row, w.head, size) - dot(row, w.tail, size);
  }

  // Puts the loaded row in a place, given its `parts`.
  LX_OUTLINE void replace(int place) {
    double* const factors = residual;
    const double by_pivot = 1 / parts.head[place];
    each(size, [&](int j) LX_LAMBDA { factors[j] = inverse[i64(j) * stride + place] * by_pivot; });
    packs<double>(size, [&](int c) LX_LAMBDA {
      const V change = load(parts.head + c);
      for (int j = 0; j < size; ++j) {
        double* const entries = inverse + i64(j) * stride + c;
        const V factor = splat(factors[j]);
        store(entries, at_place(place, c) ? factor : load(entries) - factor * change);
      }
      store(B + i64(place) * stride + c, load(row + c));
    });
    alone([&]() LX_LAMBDA { tight[place] = loaded, sides[place] = side; });
    ++updates;
  }

  // Each of these three solves returns false if its refinement does not converge.
  LX_OUTLINE bool solve_point() {
    times_inverse(w.head, sides);
    return refine(w, [&]() LX_LAMBDA {
      for (int place = 0; place < size; ++place) {
        const double* const entries = B + i64(place) * stride;
        const double left =
            precise_slack(sides[place], entries, w.head, size) - dot(entries, w.tail, size);
        alone([&]() LX_LAMBDA { residual[place] = left; });
      }
      times_inverse(step, residual);
    });
  }
  LX_INLINE bool solve_parts() {
    combine_rows(parts.head, inverse, stride, row, 1, size, stride);
    return refine_combination(parts, row);
  }
  LX_INLINE bool solve_multipliers() {
    copy(multipliers.head, inverse + i64(n) * stride, size);
    return refine_combination(multipliers, nullptr);
  }

 private:
  using Mask = decltype(V{} == V{});
  // Returns a mask of the lane that holds index `place`, in the pack that starts at `first`.
  static LX_INLINE Mask at_place(int place, int first) {
    return lane_numbers<double>() == double(place - first);
  }

  // Sets `out` to the inverse times v, whose padding must be finite.
  LX_INLINE void times_inverse(double* out, const double* v) const {
    together([&]() LX_LAMBDA {
      for (int j = 0; j < stride; ++j) {
        const double entry = j < size ? dot(inverse + i64(j) * stride, v, size) : 0.0;
        if (Team::holds(j)) out[j] = entry;
      }
    });
  }

  // Refines y until the rows of B, times y, add up to `target`. A null target is the objective.
  LX_OUTLINE bool refine_combination(const Refined& y, const double* target) {
    return refine(y, [&]() LX_LAMBDA {
      packs<double>(size, [&](int c) LX_LAMBDA {
        CompensatedSum sum{target ? load(target + c) : at_place(n, c) ? splat(1.0) : V{}, V{}};
        for (int place = 0; place < size; ++place) {
          const V entries = load(B + i64(place) * stride + c);
          sum.add_product(entries, splat(-y.head[place]));
          sum.tail -= entries * y.tail[place];
        }
        store(residual + c, sum.value());
      });
      combine_rows(step, inverse, stride, residual, 1, size, stride);
    });
  }

  // If the reference `is_precise`, adds to v each `step` that correct() finds, until that is tiny.
  template <class F> LX_INLINE bool refine(const Refined& v, F correct) {
    fill(v.tail, size, 0.0);
    if (!is_precise) return true;
    fill(residual, size, 0.0);
    LX_ROLLED
    for (int round = 0; round < most_refinements; ++round) {
      correct();
      packs<double>(size, [&](int j) LX_LAMBDA {
        const V head = load(v.head + j), rest = load(v.tail + j) + load(step + j);
        const V sum = head + rest;
        store(v.head + j, sum);
        store(v.tail + j, rest - (sum - head));
      });
      const double total = sum_of_sizes(v.head);
      if (sum_of_sizes(step) <= converged * total) return is_finite(total);
    }
    return false;
  }
};

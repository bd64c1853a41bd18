// Checks the answer to a fit with linear constraints, from the caller's numbers and the answer
// alone. solvers/inequalities/check.py states the conditions of an optimum. A proof of
// infeasibility goes through the check of linear programs.
#pragma once
#include "../lp/check.h"
#include "problem.h"

// This shows a fit's constraints to lp/check.h, as a dense linear program with no objective.
struct ConstraintView {
  using Real = double;
  using Value = double;
  // These two stand for the index arrays of a pattern that has every entry.
  struct Multiples {
    int step;
    LX_INLINE int operator[](int k) const { return k * step; }
  };
  struct Remainders {
    int step;
    LX_INLINE int operator[](int q) const { return q % step; }
  };
  struct DensePattern {
    int rows, columns;
    Multiples row_start, column_start;
    Remainders row_column, column_row;
    double negligible_share = 0x1p-48;  // lp/negligible.h explains this threshold.
    LX_INLINE int variables() const { return rows + columns; }
  };
  const ConstrainedFit& fit;
  const DensePattern lp{fit.p, fit.n, {fit.n}, {fit.p}, {fit.n}, {fit.p}};

  static LX_INLINE double constant(double x) { return x; }
  static LX_INLINE double get(const double* v, int k) { return v[k]; }
  static LX_INLINE double max(double x) { return team_max(x); }
  static LX_INLINE double sum(double x) { return team_sum(x); }
  template <class F> static LX_INLINE void over(int count, F body) { each(count, body); }
  LX_INLINE double row_entry(int q) const { return fit.row(q / fit.n)[q % fit.n]; }
  LX_INLINE double column_entry(int q) const { return fit.row(q % fit.p)[q / fit.p]; }
  LX_INLINE double cost(int) const { return 0; }
  LX_INLINE double lower(int k) const { return k < fit.n ? fit.lower[k] : fit.low(k - fit.n); }
  LX_INLINE double upper(int k) const { return k < fit.n ? fit.upper[k] : fit.high(k - fit.n); }
};

struct ConstrainedCheck {
  using V = Pack<double>;
  // After `optimality`, `costs` holds the multipliers of the bounds, and `fun` the residual's norm.
  double *costs, *terms, *residual;
  double fun = 0;

  ConstrainedCheck(int m, int n, Arena& near, Arena& far)
      : costs(near.take<double>(n)), terms(near.take<double>(n)), residual(far.take<double>(m)) {}

  // Returns the largest relative violation of the conditions. The padding of x must be zero.
  LX_OUTLINE double optimality(const ConstrainedFit& fit, const double* x, const double* y) {
    const int n = fit.n;
    double *const costs = this->costs, *const terms = this->terms;
    double worst = 0;
    bool is_valid = true;
    auto judge = [&](double violation, double size) LX_LAMBDA {
      is_valid &= is_finite(size);
      if (violation > worst * size) worst = violation / size;
    };
    auto product = [&](const double* row, double& size) LX_LAMBDA {
      V sum{}, sizes{};
      over_unpadded(row, n, [&](int j, V a) LX_LAMBDA {
        const V term = a * load(x + j);
        sum += term;
        sizes += magnitude(term);
      });
      size = team_sum(sizes);
      return team_sum(sum);
    };
    // Each member adds only to the entries that it holds, so this needs no barrier.
    auto add_row = [&](const double* row, double weight, double size) LX_LAMBDA {
      over_unpadded(row, n, [&](int j, V a) LX_LAMBDA {
        store(costs + j, load(costs + j) + weight * a);
        store(terms + j, load(terms + j) + size * magnitude(a));
      });
    };
    packs<double>(n, [&](int j) LX_LAMBDA {
      const V gradient = fit.has_matrix ? V{} : load(x + j);
      store(costs + j, gradient);
      store(terms + j, magnitude(gradient));
    });
    fill(residual, fit.m, 0.0);
    together([&]() LX_LAMBDA {
      for (int i = 0; i < fit.m; ++i) {
        double size;
        const double value = product(fit.A + i64(i) * n, size) - fit.b[i];
        add_row(fit.A + i64(i) * n, value, size + magnitude(fit.b[i]));
        if (Team::holds(i)) residual[i] = value;
      }
      for (int i = 0; i < fit.p; ++i) {
        double size;
        const double limit = fit.high(i), over = product(fit.row(i), size) - limit;
        const bool is_equality = i >= fit.inequalities;
        is_valid &= is_equality || y[i] >= 0;
        if (limit == infinity<double>()) is_valid &= y[i] == 0 && is_finite(size);
        else judge(is_equality || y[i] != 0 ? magnitude(over) : over, size + magnitude(limit));
        if (y[i] != 0) add_row(fit.row(i), y[i], magnitude(y[i]));
      }
    });
    each(n, [&](int j) LX_LAMBDA {
      const bool is_excused = costs[j] > 0 ? x[j] <= fit.lower[j] : x[j] >= fit.upper[j];
      is_valid &= is_finite(x[j]) && fit.lower[j] <= x[j] && x[j] <= fit.upper[j];
      judge(is_excused ? 0.0 : magnitude(costs[j]), terms[j]);
      if (!is_excused) costs[j] = 0;
    });
    fun = fit.has_matrix ? safe_norm(residual, fit.m) : safe_norm(x, n);
    return team_max(is_valid ? worst : infinity<double>());
  }

  // Returns the error of y as a proof of infeasibility, or infinity if it proves nothing.
  static LX_OUTLINE double farkas(const ConstrainedFit& fit, const double* y) {
    const ConstraintView view{fit};
    return Check<ConstraintView>{view}.farkas(y);
  }
};

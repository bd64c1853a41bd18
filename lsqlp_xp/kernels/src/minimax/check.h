// Checks the answer to a minimax fit, from the caller's data and the answer alone.
//
// `level` is the claimed optimum, and `weights` are the duals of the residuals. No residual may
// pass the level. Those with a weight must be on it, on the side of the weight's sign. The weighted
// rows must cancel, except where they push a variable against its bound. Unless the level is zero,
// some weight must not be zero. Each violation is measured against the magnitudes of its terms.
//
// `judge_minimax` in solvers/fit/check.py is the array engine's version, and it alone forgives
// negligible entries.
#pragma once
#include "problem.h"

struct MinimaxCheck {
  using V = Pack<double>;
  const MinimaxFit& fit;
  double *const pull, *const pull_terms;  // These are A'weights and its terms.
  // These are the largest violation, the largest residual, and the largest terms of a residual.
  double error = 0, fun = 0, terms = 0;

  MinimaxCheck(const MinimaxFit& problem, Arena& arena)
      : fit(problem), pull(arena.take<double>(fit.n)), pull_terms(arena.take<double>(fit.n)) {}

  // The padding of `weights` must be zero, and so must all of it if the level is.
  LX_OUTLINE void judge(const double* x, double level, const double* weights) {
    const double of_rows = judge_rows(x, level, weights), of_columns = judge_columns(x, weights);
    const bool has_proof = level == 0 || (level > 0 && dot(weights, weights, fit.m) > 0);
    error = has_proof ? larger(of_rows, of_columns) : infinity<double>();
  }

 private:
  // Returns the share of its terms by which a sum is above zero.
  template <class U> static LX_INLINE U excess(U sum, U sizes) {
    return sum > U{} ? smaller(sum / sizes, U{} + 1) : U{};
  }

  LX_INLINE double judge_rows(const double* x, double level, const double* weights) {
    V worst{}, most{}, most_terms{}, all_terms{};
    packs_no_sync<double>(fit.m, [&](int i) LX_LAMBDA {
      V residual = load(fit.b() + i), sizes = magnitude(residual);
      for (int j = 0; j < fit.n; ++j) {
        const V term = load(fit.column(j) + i) * x[j];
        residual -= term;
        sizes += magnitude(term);
      }
      const V above = residual - level, below = -residual - level, weight = load(weights + i);
      const V miss = larger(weight > 0.0 ? magnitude(above) : above,
                            weight < 0.0 ? magnitude(below) : below);
      worst = larger(excess(miss, sizes + level), worst);
      most = larger(magnitude(residual), most);
      most_terms = larger(sizes, most_terms);
      all_terms += sizes;
    });
    fun = team_max(most);
    terms = team_max(most_terms);
    return is_finite(team_sum(all_terms) + level) ? team_max(worst) : infinity<double>();
  }

  LX_INLINE double judge_columns(const double* x, const double* weights) const {
    fill(pull, fit.n, 0.0);
    fill(pull_terms, fit.n, 0.0);
    for_nonzeros(weights, fit.m, 0.0, [&](int i) LX_LAMBDA {
      each(fit.n, [&](int j) LX_LAMBDA {
        const double term = weights[i] * fit.column(j)[i];
        pull[j] += term;
        pull_terms[j] += magnitude(term);
      });
    });
    double worst = 0;
    each(fit.n, [&](int j) LX_LAMBDA {
      const double offset = x[j] - fit.center[j];
      const double sizes = magnitude(x[j]) + magnitude(fit.center[j]) + fit.bound;
      const double room = fit.bound - (pull[j] > 0 ? offset : -offset);
      const double imbalance = excess(magnitude(pull[j]), pull_terms[j]);
      const double pushing = smaller(imbalance, excess(room, sizes));
      const double outside = excess(magnitude(offset) - fit.bound, sizes);
      const bool is_valid = is_finite(offset + pull_terms[j]) && fit.bound >= 0;
      worst = is_valid ? larger(larger(pushing, outside), worst) : infinity<double>();
    });
    return team_max(worst);
  }
};

// Solves A x = b with x >= 0, or proves that impossible, by a non-negative fit with equilibrated
// rows. `_point_or_proof` in solvers/fits.py derives the method.
//
// Both checks read the caller's data, and are those of solvers/lp/check.py. They forgive no
// negligible entry and clean nothing. What they cannot settle is `numerical`, and left to Python.
#pragma once
#include "fit_solver.h"

template <class T> struct PointOrProof {
  using V = Pack<T>;
  const int m, n;
  T *weighted, *side, *weight;  // These are the fit's matrix and right side, and the rows' weights.
  T* y;  // This is the Farkas vector.
  T norm = 0, error = 0;

  PointOrProof(int rows, int columns, Arena& arena) : m(rows), n(columns) {
    weighted = arena.take<T>(i64(m) * n + (m ? lanes<T> : 0));
    T** by_row[] = {&side, &weight, &y};
    for (T** array : by_row) *array = arena.take<T>(m);
  }

  // Returns the fit to solve. The bounds of `given` must be zero and infinity.
  LX_INLINE OneFit<T> equilibrated(const OneFit<T>& given) {
    equilibrate(given.A, given.b);
    return {weighted, side, given.lower, given.upper, given.start, T(0)};
  }

  // Returns what the solver's x shows of the `given` system. `fitted` is the status of the fit.
  LX_INLINE Status judge(const FitSolver<T>& solver, const OneFit<T>& given, Status fitted) {
    const T tol = T(solver.settings.tol);
    if (fitted != optimal && fitted != numerical) return numerical;
    error = point_error(given.A, given.b, solver.x, solver.per_b);
    if (error <= tol) return optimal;
    // A residual near rounding error could seem to prove what the data do not.
    if (!(solver.norm * solver.per_b > 64 * root(epsilon<T>))) return numerical;
    error = proof_error(given.A, given.b);
    return error <= tol ? infeasible : numerical;
  }

 private:
  static constexpr int max_exponent = FitSolver<T>::max_exponent;

  // Returns the reciprocal of the greatest power of two that is not above `size`, or 1 for zero.
  static LX_INLINE T per(T size) {
    return size > 0 ? 1 / power_of_two(rough_log2(size) - T(0.5), max_exponent) : T(1);
  }

  LX_OUTLINE void equilibrate(const T* A, const T* b) {
    for (int i = 0; i < m; ++i) {
      const T* const row = A + i64(i) * n;
      V sizes{};
      for (int j = 0; j < n; j += lanes<T>)
        sizes = larger(magnitude(load_first(row + j, n - j)), sizes);
      const T w = per(team_max(sizes));
      // The last pack of a row runs on into the next row, which is written afterwards.
      packs<T>(n, [&](int j) LX_LAMBDA {
        store(weighted + i64(i) * n + j, w * load_first(row + j, n - j));
      });
      alone([&]() LX_LAMBDA { weight[i] = w, side[i] = w * b[i]; });
    }
  }

  // Returns the largest residual relative to its row's terms. Sets `norm`. The fit's residual,
  // weighted once more so that it applies to the given rows, goes into y.
  LX_OUTLINE T point_error(const T* A, const T* b, const T* x, T per_b) {
    int flaws = 0;
    each(n, [&](int j) { flaws += !(x[j] >= 0); });
    T worst = team_sum(flaws) ? infinity<T>() : T(0), top = 0;
    for (int i = 0; i < m; ++i) {
      V fitted{}, sizes{};
      for (int j = 0; j < n; j += lanes<T>) {
        const V product = load_first(A + i64(i) * n + j, n - j) * load(x + j);
        fitted += product;
        sizes += magnitude(product);
      }
      const T residual = b[i] - team_sum(fitted), terms = magnitude(b[i]) + team_sum(sizes);
      if (!is_finite(terms)) worst = infinity<T>();
      else if (residual != 0) worst = larger(magnitude(residual) / terms, worst);
      top = larger(magnitude(residual), top);
      alone([&]() LX_LAMBDA { y[i] = residual; });
    }
    const T unit = per(top);
    T squares = 0;
    each(m, [&](int i) {
      squares += (y[i] * unit) * (y[i] * unit);
      y[i] = weight[i] * (weight[i] * y[i] * per_b);
    });
    norm = root(team_sum(squares)) / unit;
    return worst;
  }

  // Returns the error of y as a proof that y A <= 0 and y b > 0, or infinity if it proves nothing.
  // It then scales y by a power of two, so that the largest sum of terms in y A is about one.
  LX_OUTLINE T proof_error(const T* A, const T* b) {
    V leaks{}, most{};
    for (int j = 0; j < n; j += lanes<T>) {
      V sum{}, terms{};
      for (int i = 0; i < m; ++i) {
        const V product = y[i] * load_first(A + i64(i) * n + j, n - j);
        sum += product;
        terms += magnitude(product);
      }
      const V leak = sum > V{} ? sum / terms : V{};
      leaks = larger(terms < splat(infinity<T>()) ? leak : splat(infinity<T>()), leaks);
      most = larger(terms, most);
    }
    const T worst = team_max(leaks), unit = per(team_max(most));
    T top = 0, gap = 0, terms = 0;
    each(m, [&](int i) { top = larger(magnitude(b[i]), top); });
    const T negligible = T(0x1p-48) * team_max(top);
    each(m, [&](int i) {
      y[i] *= unit;
      // A side that may be negligible never counts towards the proof, and may count against it.
      const T term = y[i] * b[i];
      gap += magnitude(b[i]) < negligible ? smaller(2 * term, T(0)) : term;
      terms += magnitude(term);
    });
    const T rounding = (is_double<T> ? 64 : 8) * epsilon<T>;
    return team_sum(gap) > (rounding + 16 * worst) * team_sum(terms) ? worst : infinity<T>();
  }
};

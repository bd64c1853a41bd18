// Drives the pivoting loop of pivots.h on one program, until an answer passes the check.
//
// After each run of pivots, the solution is refined against the data and checked, first as it is
// and then cleaned (cleaning.h). If it fails, the basis is factored afresh and the tolerances are
// tightened. solvers/lp/simplex.py is the array engine's version.
#pragma once
#include "check.h"
#include "cleaning.h"
#include "lu_factors.h"
#include "qr_factors.h"
#include "revised.h"

template <class T> struct Simplex {
  // A scaled bound further from zero than this stands for infinity. Resting on it would wipe out
  // about half the digits of everything else.
  static constexpr T remote = is_double<T> ? T(1e8) : T(1e4);

  const Program<T>& lp;
  Pivots<T> p;
  Negligible<T> negligible;  // Whoever loads the program must call `measure` on this.
  Cleaner<T> cleaner;
  // These are not scaled. `z` and `y` are the basis's point and multipliers. `x` and `duals` are
  // the answer, which is put within its bounds and may be cleaned.
  T *z, *y, *x, *duals, *reduced, *farkas, *ray;
  T *rhs, *solved, *products;
  // An answer passes if its `error`, as the check measures it, is at most `tol`.
  T tol = 0, error = 0;
  // If this is set, refinement leaves alone a residual that is only the rounding error of its row.
  // Otherwise that of a huge row would leak into the small ones.
  bool careful = false;

  Simplex(const Program<T>& program, Workspace space)
      : lp(program), p(program.rows, program.columns, space), negligible(program, space.far),
        cleaner(program, negligible, space.far) {
    T** by_row[] = {&y, &duals, &farkas, &rhs, &solved};
    T** by_variable[] = {&z, &x, &reduced, &ray, &products};
    for (T** array : by_row) *array = space.near.take<T>(lp.rows);
    for (T** array : by_variable) *array = space.near.take<T>(lp.variables());
  }

  // Starts from the given basis, or from the slacks if it is null or has the wrong number of
  // members.
  LX_OUTLINE void start(const i8* basis) {
    const int n = lp.columns, all = lp.variables();
    int members = 0;
    if (basis) each(all, [&](int k) { members += basis[k] == 0; });
    if (team_sum(members) != lp.rows) basis = nullptr;
    each(all, [&](int k) {
      const int side = basis ? basis[k] : k >= n ? 0 : lp.cost[k] < 0 ? 1 : -1;
      const T bound = side == 1 ? lp.upper[k] : side == -1 ? lp.lower[k] : T(0);
      z[k] = magnitude(bound) < (basis ? infinity<T>() : remote * lp.scale[k]) ? bound : T(0);
    });
    alone([&] {
      for (int k = 0, r = 0, c = 0; k < all; ++k)
        (basis ? basis[k] == 0 : k >= n) ? p.basic[r++] = k : p.nonbasic[c++] = k;
    });
    p.clear();
    fill(solved, lp.rows, T(0));
    fill(farkas, lp.rows, T(0));
    fill(ray, all, T(0));
  }

  // Pivots from the present basis until an answer passes the check, or the count of pivots reaches
  // `limit`. Returns `numerical` if 16 rounds, or 5 that make no progress, give no such answer.
  template <class Basis>
  LX_OUTLINE Status settle(Basis& basis, Tolerances<T> tolerances, int limit) {
    p.tol = tolerances;
    p.limit = limit;
    error = infinity<T>();
    careful = false;
    bool factored = false, lenient = false;
    for (int round = 0, setbacks = 0; round < 16 && setbacks < 5; ++round) {
      if (!factored) {
        basis.factor();
        if (!basis.is_usable()) break;
        refresh(basis, true, round == 0 ? 1 : 2);
      }
      const int before = p.count;
      const Verdict verdict = pivot(basis);
      if (!basis.is_usable()) break;
      record();
      if (verdict != Verdict::infeasible) refresh(basis, true, 2);
      const Status status = judge(basis, verdict);
      if (status != numerical) return status;
      if (verdict == Verdict::exhausted) return iteration_limit;
      factored = p.count > before && verdict != Verdict::infeasible && round % 2 == 0;
      careful = true;
      if (p.count > before && round < 8) continue;
      ++setbacks;
      // A row that is not proven infeasible may hold within the check's tolerance. That is a
      // better answer than a tiny pivot gives, whose duals are enormous.
      if (verdict == Verdict::infeasible && !lenient) {
        lenient = true;
        p.tol.forgiven = larger(p.tol.forgiven, tol / 2);
        continue;
      }
      if (verdict == Verdict::solved) p.tighten();
      p.tol.pivot = larger(p.tol.pivot / 64, 16 * epsilon<T>);
    }
    return numerical;
  }

  // Returns tolerances at the rounding error of the present solution. On a nearly singular problem
  // the true vertex differs from its neighbours by no more than that.
  Tolerances<T> rounding_level() const {
    T primal = 1, dual = 1;
    each(lp.variables(),
         [&](int k) { primal = larger(primal, magnitude(z[k]) * lp.inverse_scale[k]); });
    each(lp.rows, [&](int i) {
      dual = larger(dual, magnitude(y[i]) * lp.scale[lp.columns + i] / lp.cost_scale);
    });
    const T level = 2 * epsilon<T>;
    return {level * team_max(primal), level * team_max(dual), 16 * level, infinity<T>(), level};
  }

  void write_basis(i8* basis) const {
    each(lp.rows, [&](int r) { basis[p.basic[r]] = 0; });
    each(lp.columns, [&](int c) {
      const int k = p.nonbasic[c];
      const bool at_upper = p.side[c] == 0 ? reduced[k] < 0 : p.side[c] < 0;
      basis[k] = p.side[c] == p.either_way ? 2 : at_upper ? 1 : -1;
    });
  }

 private:
  // Runs the pivoting loop to a verdict, and factors the basis afresh whenever it has gone stale.
  template <class Basis> Verdict pivot(Basis& basis) {
    p.restart();
    Verdict verdict;
    while ((verdict = p.run(basis)) == Verdict::stale) {
      record();
      const bool intact = basis.factor();
      if (!basis.is_usable()) break;
      refresh(basis, !intact, 1);
      if (!intact) p.restart();
    }
    return verdict;
  }

  // Copies the pivoting loop's scaled point into `z`.
  void record() {
    each(lp.rows, [&](int r) {
      z[p.basic[r]] = is_finite(p.value[r]) ? p.value[r] * lp.scale[p.basic[r]] : T(0);
    });
    each(lp.columns, [&](int c) { z[p.nonbasic[c]] = p.rest[c] * lp.scale[p.nonbasic[c]]; });
  }

  // Takes back every shift, and puts each non-basic variable on its nearest bound.
  LX_OUTLINE void snap() {
    each(lp.rows, [&](int r) {
      const int k = p.basic[r];
      p.lower[r] = lp.lower[k] * lp.inverse_scale[k];
      p.upper[r] = lp.upper[k] * lp.inverse_scale[k];
    });
    each(lp.columns, [&](int c) {
      const int k = p.nonbasic[c];
      const T low = lp.lower[k], high = lp.upper[k];
      const bool down = z[k] - low <= high - z[k];
      const T bound = down ? low : high, far = remote * lp.scale[k];
      const bool is_free = low < -far && high > far && magnitude(bound - z[k]) > magnitude(z[k]);
      z[k] = is_free ? T(0) : bound;
      p.side[c] = is_free ? p.either_way : low == high ? T(0) : down ? T(1) : T(-1);
      p.low[c] = low * lp.inverse_scale[k];
      p.high[c] = high * lp.inverse_scale[k];
      p.rest[c] = z[k] * lp.inverse_scale[k];
    });
  }

  // Returns whether a residual is within the rounding error of the product of v with the row or
  // column of variable k.
  LX_OUTLINE bool is_rounding(T residual, int k, const T* v) const {
    const int first = k < lp.columns ? lp.columns : 0;
    T terms = 0;
    lp.across(k, [&](int l, T a) LX_LAMBDA { terms += magnitude(a * v[l - first]); });
    return magnitude(residual) <= 4 * epsilon<T> * terms;
  }

  // Makes one step of iterative refinement on the basic part of v, towards A v[columns] = v[rows].
  template <class Basis> LX_OUTLINE void refine_point(Basis& basis, T* v) {
    const int n = lp.columns;
    fill(rhs, lp.rows, T(0));
    lp.multiply(lp.entry, v, rhs);
    each(lp.rows, [&](int i) {
      const T residual = v[n + i] - rhs[i];
      rhs[i] =
          careful && is_rounding(residual, n + i, v) ? T(0) : residual * lp.inverse_scale[n + i];
    });
    basis.solve(rhs, solved);
    each(lp.rows, [&](int r) { v[p.basic[r]] += solved[r] * lp.scale[p.basic[r]]; });
  }

  // Finds the row multipliers w for which each basic variable k has w' [A, -I]_k = target(k).
  template <class Basis, class F> void find_multipliers(Basis& basis, T* w, int passes, F target) {
    const int n = lp.columns;
    fill(w, lp.rows, T(0));
    for (int pass = 0; pass < passes; ++pass) {
      lp.multiply_transposed(lp.entry, w, products);
      fill(rhs, lp.rows, T(0));
      each(lp.rows, [&](int r) {
        const int k = p.basic[r];
        const T residual = target(k) - (k < n ? products[k] : -w[k - n]);
        rhs[r] = careful && k < n && is_rounding(residual, k, w) ? T(0) : residual * lp.scale[k];
      });
      basis.solve_transposed(rhs, solved);
      each(lp.rows, [&](int i) { w[i] += solved[i] * lp.inverse_scale[n + i]; });
      each(lp.rows, [&](int r) { if (p.basic[r] >= n) w[p.basic[r] - n] = -target(p.basic[r]); });
    }
  }

  // Recomputes the point and the reduced costs from the data.
  template <class Basis> LX_OUTLINE void refresh(Basis& basis, bool unshift, int passes) {
    const int n = lp.columns;
    if (unshift) snap();
    if (careful) ++passes;
    for (int pass = 0; pass < passes; ++pass) refine_point(basis, z);
    each(lp.rows, [&](int r) { p.value[r] = z[p.basic[r]] * lp.inverse_scale[p.basic[r]]; });
    find_multipliers(basis, y, passes, [&](int k) { return k < n ? lp.cost[k] : T(0); });
    price(y);
    const T per_cost = 1 / lp.cost_scale;
    each(n,
         [&](int c) { p.cost[c] = reduced[p.nonbasic[c]] * lp.scale[p.nonbasic[c]] * per_cost; });
  }

  // Sets the reduced costs from the multipliers w.
  LX_OUTLINE void price(const T* w) {
    const int n = lp.columns;
    lp.multiply_transposed(lp.entry, w, products);
    each(n, [&](int j) { reduced[j] = lp.cost[j] - products[j]; });
    each(lp.rows, [&](int i) { reduced[n + i] = w[i]; });
  }

  // Zeroes each multiplier whose sign points to a limit that its row does not have. It is rounding
  // error, or else a flaw that the check will find in the columns.
  void drop_wrong_signs(T* w) const {
    each(lp.rows, [&](int i) {
      const int k = lp.columns + i;
      if (!is_finite(w[i] > 0 ? lp.lower[k] : lp.upper[k]) && is_finite(w[i])) w[i] = 0;
    });
  }

  // Sets x and the duals from the basis, within their bounds and signs.
  LX_OUTLINE void take_answer() {
    each(lp.columns, [&](int j) { x[j] = smaller(lp.upper[j], larger(lp.lower[j], z[j])); });
    copy(duals, y, lp.rows);
    drop_wrong_signs(duals);
  }

  // Returns the status that the check confirms, or `numerical` if it confirms none.
  template <class Basis> LX_OUTLINE Status judge(Basis& basis, Verdict verdict) {
    if (verdict == Verdict::infeasible && proves_infeasible(basis)) return infeasible;
    if (verdict == Verdict::infeasible) refresh(basis, true, 2);
    if (verdict == Verdict::unbounded && proves_unbounded(basis)) return unbounded;
    return passes(duals) ? optimal : numerical;
  }

  // Returns whether the answer passes the check, as it is or cleaned. If `multipliers` is null, it
  // need only be feasible.
  LX_OUTLINE bool passes(T* multipliers) {
    const TeamView<T> view{lp};
    const Check<TeamView<T>> check{view};
    take_answer();
    error = check.optimality(x, multipliers, T(0));
    if (error <= tol) return true;
    for (int guess = 0; guess < cleaner.guesses; ++guess) {
      cleaner.point(x, guess);
      if (multipliers) cleaner.duals(multipliers, guess);
      const T cleaned = check.optimality(x, multipliers, T(0));
      if (!(cleaned <= tol)) continue;
      error = cleaned;
      price(duals);
      return true;
    }
    take_answer();
    return false;
  }

  // These two form a certificate, and return whether it passes the check. A certificate is always
  // cleaned first, because its rounding error could prove what the rest of it does not.
  template <class Basis> LX_OUTLINE bool proves_infeasible(Basis& basis) {
    const TeamView<T> view{lp};
    const int blocked = p.basic[p.proof_index];
    const T pull = -p.proof_direction * lp.inverse_scale[blocked];
    take_answer();
    find_multipliers(basis, farkas, 2, [&](int k) { return k == blocked ? pull : T(0); });
    drop_wrong_signs(farkas);
    for (int guess = 0; guess < cleaner.guesses; ++guess) {
      cleaner.farkas(farkas, guess);
      error = Check<TeamView<T>>{view}.farkas(farkas);
      if (error <= tol) return true;
    }
    return false;
  }

  template <class Basis> LX_OUTLINE bool proves_unbounded(Basis& basis) {
    const TeamView<T> view{lp};
    const int entering = p.nonbasic[p.proof_index];
    each(lp.variables(),
         [&](int k) { ray[k] = k == entering ? p.proof_direction * lp.scale[k] : T(0); });
    refine_point(basis, ray);
    refine_point(basis, ray);
    each(lp.columns,
         [&](int j) { if (is_finite(ray[j] > 0 ? lp.upper[j] : lp.lower[j])) ray[j] = 0; });
    for (int guess = 0; guess < cleaner.guesses; ++guess) {
      cleaner.ray(ray, guess);
      const T leak = Check<TeamView<T>>{view}.descent(ray);
      if (!(leak <= tol)) continue;
      if (!passes(nullptr)) return false;
      error = larger(leak, error);
      return true;
    }
    return false;
  }
};

// A Solver is the simplex with the LU and the QR form of a basis, which take turns in one block of
// memory.
template <class T> struct Solver : Simplex<T> {
  using Simplex<T>::p;
  T* storage;
  Revised<T, LuFactors<T>> lu;
  Revised<T, QrFactors<T>> qr;

  Solver(const Program<T>& program, i64 nonzeros, i64 least_storage, Workspace space)
      : Simplex<T>(program, space),
        storage(space.far.take<T>(larger(QrFactors<T>::size(program.rows), least_storage))),
        lu(space.near, program, p, nonzeros, storage, space.far),
        qr(space.near, program, p, storage, space.far) {}

  // Returns the count of pivots at which an attempt is given up as lost.
  int budget(int maxiter) const {
    return int(smaller(i64(maxiter), p.count + 200 + 10 * i64(this->lp.variables())));
  }

  // Returns `status` if a faster form of the basis has settled the program. Otherwise it runs the
  // QR simplex, first from where that one stopped, and then from the slacks.
  Status conclude(Status status, int maxiter) {
    for (int attempt = 0; attempt < 2; ++attempt) {
      if (status != numerical && (status != iteration_limit || p.count >= maxiter)) break;
      if (p.interrupt.requested()) break;
      if (attempt == 1) this->start(nullptr);
      status = this->settle(qr, Tolerances<T>::usual(), attempt == 0 ? budget(maxiter) : maxiter);
    }
    return status;
  }
};

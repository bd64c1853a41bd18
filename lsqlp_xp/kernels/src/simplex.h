// Drives the pivoting loop on one program until an answer passes the check.
//
// After each run of pivots the solution is refined against the data and judged. If it fails,
// the basis is factored afresh and the tolerances are tightened.
#pragma once
#include "check.h"
#include "lu_factors.h"
#include "qr_factors.h"
#include "revised.h"

template <class T> struct Simplex {
  // A bound further than this many units from a variable is a stand-in for infinity, and
  // resting on it would only wipe out the digits of everything else.
  static constexpr T remote = is_double<T> ? T(1e8) : T(1e4);

  const Program<T>& lp;
  Pivots<T> p;
  // In the caller's units. `z` and `y` belong to the basis; `x` is z within its bounds.
  T *z, *y, *x, *reduced, *farkas, *ray;
  T *rhs, *solved, *products;
  T tol = 0, error = 0;

  Simplex(const Program<T>& program, Workspace space)
      : lp(program), p(program.rows, program.columns, space) {
    T** by_row[] = {&y, &farkas, &rhs, &solved};
    T** by_variable[] = {&z, &x, &reduced, &ray, &products};
    for (T** array : by_row) *array = space.near.take<T>(lp.rows);
    for (T** array : by_variable) *array = space.near.take<T>(lp.variables());
  }

  // Takes the given basis, or the slacks if it is null or has the wrong number of members.
  LX_OUTLINE void start(const i8* basis) {
    const int n = lp.columns, all = lp.variables();
    int members = 0;
    if (basis) each(all, [&](int k) { members += basis[k] == 0; });
    if (team_sum(members) != lp.rows) basis = nullptr;
    each(all, [&](int k) {
      const int side = basis ? basis[k] : k >= n ? 0 : lp.cost[k] < 0 ? 1 : -1;
      const T bound = side == 1 ? lp.upper[k] : side == -1 ? lp.lower[k] : T(0);
      z[k] = magnitude(bound) < (basis ? infinity<T>() : remote * lp.unit[k]) ? bound : T(0);
    });
    alone([&] {
      for (int k = 0, r = 0, c = 0; k < all; ++k)
        (basis ? basis[k] == 0 : k >= n) ? p.basic[r++] = k : p.nonbasic[c++] = k;
    });
    p.clear();
    fill(solved, lp.rows, T(0));
    fill(farkas, lp.rows, T(0));
  }

  // Pivots from the present basis, at most until the count reaches `limit`.
  template <class Basis>
  LX_OUTLINE Status settle(Basis& basis, Tolerances<T> tolerances, int limit) {
    p.tol = tolerances;
    p.limit = limit;
    error = infinity<T>();
    bool factored = false;
    for (int round = 0, setbacks = 0; round < 16 && setbacks < 4; ++round) {
      if (!factored) {
        basis.factor();
        if (!basis.is_usable()) break;
        refresh(basis, true, round == 0 ? 1 : 2);
      }
      const int before = p.count;
      const Verdict verdict = pivot(basis);
      if (!basis.is_usable()) break;
      record();
      if (verdict != Verdict::no_point) refresh(basis, true, 2);
      const Status status = judge(basis, verdict);
      if (status != numerical) return status;
      if (verdict == Verdict::exhausted) return iteration_limit;
      factored = p.count > before && verdict != Verdict::no_point && round % 2 == 0;
      if (p.count > before && round < 8) continue;
      ++setbacks;
      if (verdict == Verdict::solved) p.tol.primal /= 16, p.tol.dual /= 16, p.tol.forgiven /= 8;
      p.tol.pivot = larger(p.tol.pivot / 64, 16 * epsilon<T>);
    }
    return numerical;
  }

  // Tolerances at the rounding error of the present solution. On a nearly singular problem the
  // true vertex differs from its neighbours by no more than that.
  Tolerances<T> rounding_level() const {
    T primal = 1, dual = 1;
    each(lp.variables(), [&](int k) { primal = larger(primal, magnitude(z[k]) * lp.per_unit[k]); });
    each(lp.rows, [&](int i) {
      dual = larger(dual, magnitude(y[i]) * lp.unit[lp.columns + i] / lp.cost_unit);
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

  void record() {
    each(lp.rows, [&](int r) {
      z[p.basic[r]] = is_finite(p.value[r]) ? p.value[r] * lp.unit[p.basic[r]] : T(0);
    });
    each(lp.columns, [&](int c) { z[p.nonbasic[c]] = p.rest[c] * lp.unit[p.nonbasic[c]]; });
  }

  // Takes back every shift, and puts each non-basic variable on its nearest bound.
  LX_OUTLINE void snap() {
    each(lp.rows, [&](int r) {
      const int k = p.basic[r];
      p.lower[r] = lp.lower[k] * lp.per_unit[k];
      p.upper[r] = lp.upper[k] * lp.per_unit[k];
    });
    each(lp.columns, [&](int c) {
      const int k = p.nonbasic[c];
      const T low = lp.lower[k], high = lp.upper[k];
      const bool down = z[k] - low <= high - z[k];
      const T bound = down ? low : high, far = remote * lp.unit[k];
      const bool adrift = low < -far && high > far && magnitude(bound - z[k]) > magnitude(z[k]);
      z[k] = adrift ? T(0) : bound;
      p.side[c] = adrift ? p.either_way : low == high ? T(0) : down ? T(1) : T(-1);
      p.low[c] = low * lp.per_unit[k];
      p.high[c] = high * lp.per_unit[k];
      p.rest[c] = z[k] * lp.per_unit[k];
    });
  }

  // One step of refinement of the basic part of v, towards A v[columns] = v[rows].
  template <class Basis> LX_OUTLINE void refine_point(Basis& basis, T* v) {
    const int n = lp.columns;
    fill(rhs, lp.rows, T(0));
    lp.multiply(lp.entry, v, rhs);
    each(lp.rows, [&](int i) { rhs[i] = (v[n + i] - rhs[i]) * lp.per_unit[n + i]; });
    basis.solve(rhs, solved);
    each(lp.rows, [&](int r) { v[p.basic[r]] += solved[r] * lp.unit[p.basic[r]]; });
  }

  // Row multipliers w such that each basic variable k has w' [A, -I]_k = target(k).
  template <class Basis, class F> void find_multipliers(Basis& basis, T* w, int passes, F target) {
    const int n = lp.columns;
    fill(w, lp.rows, T(0));
    for (int pass = 0; pass < passes; ++pass) {
      lp.multiply_transposed(lp.entry, w, products);
      fill(rhs, lp.rows, T(0));
      each(lp.rows, [&](int r) {
        const int k = p.basic[r];
        rhs[r] = (target(k) - (k < n ? products[k] : -w[k - n])) * lp.unit[k];
      });
      basis.solve_transposed(rhs, solved);
      each(lp.rows, [&](int i) { w[i] += solved[i] * lp.per_unit[n + i]; });
      each(lp.rows, [&](int r) { if (p.basic[r] >= n) w[p.basic[r] - n] = -target(p.basic[r]); });
    }
  }

  // Recomputes the point and the reduced costs from the data.
  template <class Basis> LX_OUTLINE void refresh(Basis& basis, bool unshift, int passes) {
    const int n = lp.columns;
    if (unshift) snap();
    for (int pass = 0; pass < passes; ++pass) refine_point(basis, z);
    each(lp.rows, [&](int r) { p.value[r] = z[p.basic[r]] * lp.per_unit[p.basic[r]]; });
    find_multipliers(basis, y, passes, [&](int k) { return k < n ? lp.cost[k] : T(0); });
    lp.multiply_transposed(lp.entry, y, products);
    each(n, [&](int j) { reduced[j] = lp.cost[j] - products[j]; });
    each(lp.rows, [&](int i) { reduced[n + i] = y[i]; });
    const T per_cost = 1 / lp.cost_unit;
    each(n, [&](int c) { p.cost[c] = reduced[p.nonbasic[c]] * lp.unit[p.nonbasic[c]] * per_cost; });
  }

  // A multiplier of the wrong sign for an absent limit is rounding error, or else a flaw that
  // the check will find in the columns.
  void drop_wrong_signs(T* w) const {
    each(lp.rows, [&](int i) {
      const int k = lp.columns + i;
      if (!is_finite(w[i] > 0 ? lp.lower[k] : lp.upper[k]) && is_finite(w[i])) w[i] = 0;
    });
  }

  template <class Basis> LX_OUTLINE Status judge(Basis& basis, Verdict verdict) {
    const int n = lp.columns;
    const TeamView<T> view{lp};
    const Check<TeamView<T>> check{view};
    each(n, [&](int j) { x[j] = smaller(lp.upper[j], larger(lp.lower[j], z[j])); });
    if (verdict == Verdict::no_point) {
      const int blocked = p.basic[p.culprit];
      const T pull = -p.heading * lp.per_unit[blocked];
      find_multipliers(basis, farkas, 2, [&](int k) { return k == blocked ? pull : T(0); });
      drop_wrong_signs(farkas);
      error = check.farkas(farkas);
      return error <= tol ? infeasible : numerical;
    }
    if (verdict == Verdict::no_bottom) {
      const int endless = p.nonbasic[p.culprit];
      each(lp.variables(), [&](int k) { ray[k] = k == endless ? p.heading * lp.unit[k] : T(0); });
      refine_point(basis, ray);
      refine_point(basis, ray);
      each(n, [&](int j) { if (is_finite(ray[j] > 0 ? lp.upper[j] : lp.lower[j])) ray[j] = 0; });
      error = larger(check.descent(ray), check.optimality(x, nullptr, T(0)));
      if (error <= tol) return unbounded;
    }
    drop_wrong_signs(y);
    error = check.optimality(x, y, T(0));
    return error <= tol ? optimal : numerical;
  }
};

// The simplex with its two general forms of a basis, which take turns in one block of memory.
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

  // A short cut that has not finished after this many pivots is lost.
  int budget(int maxiter) const {
    return int(smaller(i64(maxiter), p.count + 200 + 10 * i64(this->lp.variables())));
  }

  // The QR simplex has the last word: from where the short cut stopped, and then from scratch.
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

// The kernel behind `linprog`: a task is one dense instance, from its data to its checked answer.
#pragma once
#include "scaling.h"
#include "simplex.h"
#include "tableau.h"

template <class T> struct LpKernel {
  using Arguments = LpArguments<T>;
  // In units; solvers/lp/sharpening.py then takes a closer look.
  static constexpr T large_duals = is_double<T> ? T(0x1p16) : T(0x1p6);

  const Arguments& a;
  const int m, n;
  Program<T> lp;
  Solver<T> solver;
  Equilibration<T> equilibration;
  FullTableau<T> tableau;
  int *row_start, *row_column, *column_start, *column_row, *column_entry;
  bool have_matrix = false, matrix_is_valid = false;

  // A pivot costs the tableau a pack for every few entries, and sparse factors several scalar
  // operations for each non-zero.
  bool suits_tableau(i64 nonzeros) const { return i64(m) * n <= 8 * nonzeros + 1024; }

  LpKernel(const Arguments& arguments, Workspace space)
      : a(arguments), m(int(a.rows)), n(int(a.columns)), lp(m, n, a.capacity, space.far),
        solver(lp, a.capacity, suits_tableau(a.capacity) ? Tableau<T>::size(m, n) : 0, space),
        equilibration(lp, solver.dust, a.capacity, space.far),
        tableau(lp, solver.p, solver.storage, space.near) {
    lp.row_start = row_start = space.far.take<int>(m + 1);
    lp.row_column = row_column = space.far.take<int>(a.capacity + 1);
    lp.column_start = column_start = space.far.take<int>(n + 2);
    lp.column_row = column_row = space.far.take<int>(a.capacity);
    lp.column_entry = column_entry = space.far.take<int>(a.capacity);
  }

  void prepare() {
    if (a.face_value) lp.dust_share = 0;
  }

  void run(i64 task) {
    Pivots<T>& p = solver.p;
    p.count = 0;
    solver.tol = T(a.tol);
    const bool valid = read(task);
    const int crossed = valid ? lp.crossed() : -1;
    const bool dusty = valid && solver.dust.measure();
    alone([&] {
      a.crossed[task] = crossed;
      a.doubtful[task] = dusty;
    });
    if (!valid || crossed >= 0) return write_unsolved(task, valid ? infeasible : invalid);

    if (a.given_units) lp.set_units(a.given_units + task * a.given_units_step);
    else equilibration.run();
    solver.start(a.start ? a.start + task * a.start_step : nullptr);
    const int maxiter = int(a.maxiter);
    const bool dense = suits_tableau(lp.nonzeros());
    Status status = numerical;
    if (a.short_cuts) {
      const Tolerances<T> usual = Tolerances<T>::usual();
      status = dense ? solver.settle(tableau, usual, solver.budget(maxiter))
                     : solver.settle(solver.lu, usual, solver.budget(maxiter));
    }
    status = solver.conclude(status, maxiter);
    write(task, status);
    if (status != optimal) return;

    // Polish: look for a better vertex at the level of rounding error. It replaces the answer
    // only if it checks at least as well, and has the same objective: rows that are dependent
    // but for rounding also offer such pivots, and those would cut off the optimum.
    p.tol = solver.rounding_level();
    if (p.is_settled()) return;
    solver.tol = smaller(solver.tol, larger(solver.error, 8 * epsilon<T>));
    const int limit = smaller(maxiter, p.count + 20 + 4 * smaller(m, 50));
    status = dense || !a.short_cuts ? solver.settle(solver.qr, p.tol, limit)
                                    : solver.settle(solver.lu, p.tol, limit);
    T change = 0, terms = 0;
    each(n, [&](int j) {
      change += lp.cost[j] * (solver.x[j] - a.x[task * n + j]);
      terms += magnitude(lp.cost[j] * a.x[task * n + j]);
    });
    const bool same = magnitude(team_sum(change)) <= T(a.tol) * team_sum(terms);
    if (status == optimal && same) write(task, status);
  }

 private:
  // Returns false if the instance holds NaN or an infinite coefficient.
  LX_OUTLINE bool read(i64 task) {
    if (!have_matrix || a.A_step != 0) {
      alone([&] { matrix_is_valid = compress(a.A + task * a.A_step); });
      matrix_is_valid = Team::share(int(matrix_is_valid));
      have_matrix = true;
    }
    int flaws = 0;
    each(n, [&](int j) {
      lp.cost[j] = T(a.sense) * a.c[task * a.c_step + j];
      lp.lower[j] = a.lower[task * a.lower_step + j];
      lp.upper[j] = a.upper[task * a.upper_step + j];
      flaws += !is_finite(lp.cost[j]);
    });
    each(m, [&](int i) {
      lp.lower[n + i] = a.row_lower[task * a.row_lower_step + i];
      lp.upper[n + i] = a.row_upper[task * a.row_upper_step + i];
    });
    each(n + m, [&](int k) { flaws += lp.lower[k] != lp.lower[k] || lp.upper[k] != lp.upper[k]; });
    return team_sum(flaws) == 0 && matrix_is_valid;
  }

  bool compress(const T* A) {
    for (int j = 0; j < n + 2; ++j) column_start[j] = 0;
    int count = 0;
    bool valid = true;
    for (int i = 0; i < m; ++i) {
      row_start[i] = count;
      for (int j = 0; j < n; ++j) {
        const T entry = A[i64(i) * n + j];
        if (entry == 0) continue;
        if (count == a.capacity) return false;  // another thread is writing to the input
        valid &= is_finite(entry);
        lp.entry[count] = entry;
        row_column[count++] = j;
        ++column_start[j + 2];
      }
    }
    row_start[m] = count;
    for (int j = 0; j < n; ++j) column_start[j + 2] += column_start[j + 1];
    for (int i = 0; i < m; ++i) {
      for (int q = row_start[i]; q < row_start[i + 1]; ++q) {
        const int at = column_start[row_column[q] + 1]++;
        column_row[at] = i;
        column_entry[at] = q;
      }
    }
    return valid;
  }

  void write_unsolved(i64 task, Status status) {
    const T nan = not_a_number<T>();
    each(n, [&](int j) {
      a.x[task * n + j] = a.reduced_costs[task * n + j] = nan;
      a.ray[task * n + j] = 0;
    });
    each(m, [&](int i) {
      a.row_duals[task * m + i] = a.activity[task * m + i] = nan;
      a.farkas[task * m + i] = 0;
    });
    each(n + m, [&](int k) { a.basis[task * (n + m) + k] = k < n ? -1 : 0; });
    if (a.units) each(n + m + 1, [&](int k) { a.units[task * (n + m + 1) + k] = 1; });
    alone([&] {
      a.fun[task] = nan;
      a.status[task] = i8(status);
      a.nit[task] = 0;
      a.error[task] = status == invalid ? nan : T(0);
    });
  }

  LX_OUTLINE void write(i64 task, Status status) {
    const T nan = not_a_number<T>(), sense = T(a.sense);
    const bool has_point = status != infeasible, has_value = has_point && status != unbounded;
    const bool failed = status == numerical;  // its last certificates guide another attempt
    solver.write_basis(a.basis + task * (n + m));
    lp.multiply(lp.entry, solver.x, solver.rhs);
    T fun = 0, steepest = 0;
    each(n, [&](int j) {
      const T reduced = a.basis[task * (n + m) + j] == 0 ? T(0) : sense * solver.reduced[j];
      fun += lp.cost[j] * solver.x[j];
      a.x[task * n + j] = has_point ? solver.x[j] + T(0) : nan;
      a.reduced_costs[task * n + j] = has_value ? reduced : nan;
      a.ray[task * n + j] = status == unbounded || failed ? solver.ray[j] : T(0);
    });
    each(m, [&](int i) {
      steepest = larger(magnitude(solver.duals[i]) * lp.unit[n + i], steepest);
      a.activity[task * m + i] = has_point ? solver.rhs[i] : nan;
      a.row_duals[task * m + i] = has_value ? sense * solver.duals[i] + T(0) : nan;
      a.farkas[task * m + i] = status == infeasible || failed ? solver.farkas[i] : T(0);
    });
    if (a.units)
      each(n + m + 1, [&](int k) {
        a.units[task * (n + m + 1) + k] = k < n + m ? lp.unit[k] : lp.cost_unit;
      });
    fun = team_sum(fun);
    const bool steep = team_max(steepest) > large_duals * lp.cost_unit;
    alone([&] {
      if (steep) a.doubtful[task] = 1;
      a.fun[task] = has_value ? sense * fun + T(0) : nan;
      a.status[task] = i8(status);
      a.nit[task] = solver.p.count;
      a.error[task] = solver.error;
    });
  }
};

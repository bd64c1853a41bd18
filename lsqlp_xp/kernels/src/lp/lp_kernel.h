// The kernel behind `linprog`. A task is one instance with a dense matrix, which a team compresses,
// scales, solves and checks.
//
// It first tries a fast form of the basis, the tableau or sparse LU factors, and falls back on QR
// factors. An optimum is then polished. team/team.h defines team and task.
#pragma once
#include "results.h"
#include "scaling.h"
#include "simplex.h"
#include "tableau.h"

template <class T> struct LpKernel {
  using Arguments = LpArguments<T>;
  static constexpr T few_roundings = 8 * epsilon<T>;

  const Arguments& a;
  const ProgramBatch<T>& given;
  const Answers<T>& out;
  const Evidence<T>& evidence;
  const int m, n;
  Program<T> lp;
  Solver<T> solver;
  Equilibration<T> equilibration;
  FullTableau<T> tableau;
  int *row_start, *row_column, *column_start, *column_row, *column_entry;
  bool have_matrix = false, matrix_is_valid = false;
  // This is set once the pattern is indexed by columns. The next instance can mostly reuse that.
  bool is_indexed = false;

  // Returns whether the tableau should be faster than sparse factors. A pivot costs the tableau one
  // operation for each pack of entries, and the factors several for each non-zero.
  bool suits_tableau(i64 nonzeros) const { return i64(m) * n <= 8 * nonzeros + 1024; }

  LpKernel(const Arguments& arguments, Workspace space)
      : a(arguments), given(a.programs), out(a.answers), evidence(a.evidence), m(int(given.rows)),
        n(int(given.columns)), lp(m, n, given.capacity, space.far),
        solver(lp, given.capacity, suits_tableau(given.capacity) ? Tableau<T>::size(m, n) : 0,
               space),
        equilibration(lp, solver.negligible, given.capacity, space.far),
        tableau(lp, solver.p, solver.storage, space.near) {
    lp.row_start = row_start = space.far.take<int>(m + 1);
    lp.row_column = row_column = space.far.take<int>(given.capacity + 1);
    lp.column_start = column_start = space.far.take<int>(n + 2);
    lp.column_row = column_row = space.far.take<int>(given.capacity);
    lp.column_entry = column_entry = space.far.take<int>(given.capacity);
  }

  void prepare() {
    if (a.settings.face_value) lp.negligible_share = 0;
  }

  void run(i64 task) {
    Pivots<T>& p = solver.p;
    p.count = 0;
    solver.tol = T(a.settings.tol);
    const bool valid = read(task);
    const int crossed = valid ? lp.crossed() : -1;
    const bool has_negligible = valid && solver.negligible.measure();
    alone([&] {
      evidence.crossed[task] = crossed;
      a.doubtful[task] = has_negligible;
    });
    if (!valid || crossed >= 0)
      return write_unsolved(out, evidence, m, n, task, valid ? infeasible : invalid);

    if (a.start.scale_factors.size) lp.set_scale_factors(a.start.scale_factors.of(task, n + m + 1));
    else equilibration.run();
    solver.start(a.start.basis.size ? a.start.basis.of(task, n + m) : nullptr);
    const int maxiter = int(a.settings.maxiter);
    const bool dense = suits_tableau(lp.nonzeros());
    Status status = numerical;
    if (a.settings.fast_paths) {
      const Tolerances<T> usual = Tolerances<T>::usual();
      status = dense ? solver.settle(tableau, usual, solver.budget(maxiter))
                     : solver.settle(solver.lu, usual, solver.budget(maxiter));
    }
    status = solver.conclude(status, maxiter);
    write(task, status);
    if (status != optimal) return;

    // The polish looks for a better vertex at the level of rounding error. That replaces the answer
    // only if it checks at least as well, and does not rest on rounding.
    p.tol = solver.rounding_level();
    if (p.is_settled()) return;
    solver.tol = smaller(solver.tol, larger(solver.error, few_roundings));
    const int limit = smaller(maxiter, p.count + 20 + 4 * smaller(m, 50));
    status = dense || !a.settings.fast_paths ? solver.settle(solver.qr, p.tol, limit)
                                             : solver.settle(solver.lu, p.tol, limit);
    if (status == optimal && !rests_on_rounding(out.x.of(task, n))) write(task, status);
  }

 private:
  LX_OUTLINE bool has_large_duals() const {
    T steepest = 0;
    each(m,
         [&](int i) { steepest = larger(magnitude(solver.duals[i]) * lp.scale[n + i], steepest); });
    return team_max(steepest) > large_duals<T> * lp.cost_scale;
  }

  // Returns whether the solver's vertex lies where rows cross that are dependent but for rounding.
  // It would cut off the optimum `old_x`. solvers/lp/polishing.py explains the test.
  LX_OUTLINE bool rests_on_rounding(const T* old_x) const {
    if (!has_large_duals()) return false;
    T change = 0, terms = 0, magnified = 0;
    each(n, [&](int j) {
      change += lp.cost[j] * (solver.x[j] - old_x[j]);
      terms += magnitude(lp.cost[j] * old_x[j]);
      const T size = magnitude(solver.x[j]) + magnitude(old_x[j]);
      lp.across(j, [&](int k, T entry) LX_LAMBDA {
        magnified += magnitude(solver.duals[k - n] * entry) * size;
      });
    });
    change = magnitude(team_sum(change));
    return change > T(a.settings.tol) * team_sum(terms) &&
           change <= few_roundings * team_sum(magnified);
  }

  // Loads an instance into `lp`. Returns false if it holds NaN or an infinite coefficient.
  LX_OUTLINE bool read(i64 task) {
    if (!have_matrix || given.A.size > i64(m) * n) {
      matrix_is_valid = compress(given.A.of(task, i64(m) * n));
      have_matrix = true;
    }
    const T *c = given.c.of(task, n), *lower = given.lower.of(task, n);
    const T *upper = given.upper.of(task, n), *row_lower = given.row_lower.of(task, m);
    const T* row_upper = given.row_upper.of(task, m);
    int flaws = 0;
    each(n, [&](int j) {
      lp.cost[j] = T(a.settings.sense) * c[j];
      lp.lower[j] = lower[j];
      lp.upper[j] = upper[j];
      flaws += !is_finite(lp.cost[j]);
    });
    each(m, [&](int i) {
      lp.lower[n + i] = row_lower[i];
      lp.upper[n + i] = row_upper[i];
    });
    each(n + m, [&](int k) { flaws += lp.lower[k] != lp.lower[k] || lp.upper[k] != lp.upper[k]; });
    return team_sum(flaws) == 0 && matrix_is_valid;
  }

  // Stores the non-zeros of a dense matrix by rows. Returns whether they are all finite.
  bool compress(const T* A) {
    T* const entries = lp.entry;
    int *const starts = row_start, *const columns = row_column;
    const int height = m, width = n, most = int(given.capacity);
    const u32 lower_ranks = (1u << Team::rank()) - 1;
    int count = 0, changes = !is_indexed, flaws = 0;
    together([&]() LX_LAMBDA {
      for (int i = 0; i <= height; ++i) {
        if (Team::holds(i)) changes |= starts[i] ^ count, starts[i] = count;
        for (int first = 0; first < width && i < height; first += Team::size) {
          const int j = first + Team::rank();
          const T entry = j < width ? A[i64(i) * width + j] : T(0);
          const u32 nonzeros = Team::votes(entry != 0);
          if (!nonzeros) continue;
          const int q = count + bit_count(nonzeros & lower_ranks);
          count += bit_count(nonzeros);
          if (entry == 0 || q >= most) continue;
          changes |= columns[q] ^ j;
          flaws += !is_finite(entries[q] = entry);
          columns[q] = j;
        }
      }
    });
    is_indexed = count <= most;  // If not, another thread must be writing to the input.
    if (is_indexed && Team::votes(changes != 0)) index_columns();
    return is_indexed && !Team::votes(flaws != 0);
  }

  // Builds the pattern by columns from the pattern by rows, with a counting sort. The entries of a
  // row lie in different columns, so the members can share them out.
  void index_columns() {
    auto for_entries = [&](auto visit) LX_LAMBDA {
      for (int i = 0; i < m; ++i) {
        const int first = row_start[i];
        each(row_start[i + 1] - first, [&](int e) LX_LAMBDA { visit(i, first + e); });
      }
    };
    each(n + 2, [&](int j) { column_start[j] = 0; });
    for_entries([&](int, int q) LX_LAMBDA { ++column_start[row_column[q] + 2]; });
    alone([&] { for (int j = 0; j < n; ++j) column_start[j + 2] += column_start[j + 1]; });
    for_entries([&](int i, int q) LX_LAMBDA {
      const int at = column_start[row_column[q] + 1]++;
      column_row[at] = i;
      column_entry[at] = q;
    });
  }

  LX_OUTLINE void write(i64 task, Status status) {
    const T nan = not_a_number<T>(), sense = T(a.settings.sense);
    const bool has_point = status != infeasible, has_value = has_point && status != unbounded;
    // The last certificates of a failed solve are written too, since they guide another attempt.
    const bool failed = status == numerical;
    solver.write_basis(evidence.basis.of(task, n + m));
    lp.multiply(lp.entry, solver.x, solver.rhs);
    T fun = 0;
    each(n, [&](int j) {
      const T reduced = evidence.basis[task * (n + m) + j] == 0 ? T(0) : sense * solver.reduced[j];
      fun += lp.cost[j] * solver.x[j];
      out.x[task * n + j] = has_point ? solver.x[j] + T(0) : nan;
      evidence.reduced_costs[task * n + j] = has_value ? reduced : nan;
      evidence.ray[task * n + j] = status == unbounded || failed ? solver.ray[j] : T(0);
    });
    each(m, [&](int i) {
      evidence.activity[task * m + i] = has_point ? solver.rhs[i] : nan;
      evidence.row_duals[task * m + i] = has_value ? sense * solver.duals[i] + T(0) : nan;
      evidence.farkas[task * m + i] = status == infeasible || failed ? solver.farkas[i] : T(0);
    });
    each(n + m + 1, [&](int k) {
      evidence.scale_factors[task * (n + m + 1) + k] = k < n + m ? lp.scale[k] : lp.cost_scale;
    });
    fun = team_sum(fun);
    const bool is_rough = status == optimal && solver.error > T(a.settings.polished_error);
    const bool is_doubtful = has_large_duals() || is_rough;
    alone([&] {
      if (is_doubtful) a.doubtful[task] = 1;
      out.fun[task] = has_value ? sense * fun + T(0) : nan;
      out.status[task] = i8(status);
      out.nit[task] = solver.p.count;
      out.error[task] = solver.error;
    });
  }
};

// The kernel behind `solve` for a large, sparse program. A task is one instance of a batch that
// shares its pattern. The kernel reads and scales it, runs solver.h, and writes the answer.
// solvers/sparsity.py decides when it is used.
#pragma once
#include "reader.h"
#include "solver.h"
#include "warm_scaling.h"

struct SparseKernel {
  using Arguments = SparseArguments;

  const Arguments& a;
  SparseReader reader;
  Program<double>& lp;
  const int m, n;
  SparseSolver solver;
  Equilibration<double> equilibration;
  WarmScaling warm_scaling;
  bool has_warm_scaling = false;
  // This is set if presolve's matrix and its scaled form serve the next instance too.
  bool knows_matrix = false;

  SparseKernel(const Arguments& arguments, Workspace space)
      : a(arguments), reader(a.programs, space.far), lp(reader.lp), m(lp.rows), n(lp.columns),
        solver(lp, space),
        equilibration(lp, solver.negligible, a.programs.pattern.row_column.size, space.far) {}

  void prepare() {
    if (a.settings.face_value) lp.negligible_share = 0;
    solver.tol = a.settings.tol;
    solver.polishes = a.polishes;
    solver.budget.seconds = a.pace.seconds;
    solver.budget.meter = a.pace.meter.size ? a.pace.meter.data : nullptr;
  }

  void run(i64 task) {
    solver.budget.began = Budget::Clock::now();
    solver.budget.count = 0;
    solver.budget.limit = int(a.settings.maxiter);
    solver.budget.cut_off = false;
    const bool valid = reader.read(task, a.settings.sense);
    const bool scales_warm = a.start.basis.size && !a.start.scale_factors.size;
    if (valid && scales_warm && !has_warm_scaling) {
      warm_scaling.fit(lp, solver.negligible, equilibration);
      has_warm_scaling = reader.shares_matrix();
      reader.read(task, a.settings.sense);
    }
    const int crossed = valid ? lp.crossed() : -1;
    const bool has_negligible = valid && solver.negligible.measure();
    a.evidence.crossed[task] = crossed;
    a.doubtful[task] = has_negligible;
    if (!valid || crossed >= 0)
      return write_unsolved(a.answers, a.evidence, m, n, task, valid ? infeasible : invalid);

    if (a.start.scale_factors.size) lp.set_scale_factors(a.start.scale_factors.of(task, n + m + 1));
    else if (scales_warm) warm_scaling.apply(lp, solver.negligible);
    else equilibration.run();
    if (!knows_matrix) solver.presolve.read_matrix();
    const bool shares_scaling = scales_warm || a.start.scale_factors.size == n + m + 1;
    knows_matrix = reader.shares_matrix() && shares_scaling;
    const i8* start = a.start.basis.size ? a.start.basis.of(task, n + m) : nullptr;
    write(task, solver.solve(start, a.settings.fast_paths));
  }

 private:
  void write(i64 task, Status status) {
    const Evidence<double>& evidence = a.evidence;
    const double nan = not_a_number<double>(), sense = a.settings.sense;
    const bool has_point = status != infeasible, has_value = has_point && status != unbounded;
    // The last certificates of a failed solve are written too, since they guide another attempt.
    const bool failed = status == numerical;
    double fun = 0, steepest = 0;
    std::copy(solver.basis.begin(), solver.basis.end(), evidence.basis.data + task * (n + m));
    // Both products skip the zeros of their vector.
    double *reduced = evidence.reduced_costs.of(task, n), *activity = evidence.activity.of(task, m);
    std::copy_n(lp.cost, n, reduced);
    std::fill_n(activity, m, has_point ? 0.0 : nan);
    for (int i = 0; i < m; ++i)
      if (const double y = solver.duals[i]; y != 0)
        lp.across(n + i, [&](int j, double e) LX_LAMBDA { reduced[j] -= e * y; });
    for (int j = 0; j < n; ++j) {
      if (const double x = solver.x[j]; x != 0)
        lp.across(j, [&](int k, double e) LX_LAMBDA { activity[k - n] += e * x; });
      fun += lp.cost[j] * solver.x[j];
      a.answers.x[task * n + j] = has_point ? solver.x[j] + 0.0 : nan;
      reduced[j] = !has_value ? nan : solver.basis[j] == 0 ? 0.0 : sense * reduced[j] + 0.0;
      evidence.ray[task * n + j] = status == unbounded || failed ? solver.ray[j] : 0.0;
    }
    for (int i = 0; i < m; ++i) {
      steepest = larger(magnitude(solver.duals[i]) * lp.scale[n + i], steepest);
      evidence.row_duals[task * m + i] = has_value ? sense * solver.duals[i] + 0.0 : nan;
      evidence.farkas[task * m + i] = status == infeasible || failed ? solver.farkas[i] : 0.0;
    }
    double* scale_factors = evidence.scale_factors.data + task * (n + m + 1);
    *std::copy_n(lp.scale, n + m, scale_factors) = lp.cost_scale;
    if (steepest > large_duals<double> * lp.cost_scale) a.doubtful[task] = 1;
    if (status == optimal && solver.error > a.settings.polished_error) a.doubtful[task] = 1;
    a.answers.fun[task] = has_value ? sense * fun + 0.0 : nan;
    a.answers.status[task] = i8(status);
    a.answers.nit[task] = solver.budget.count;
    a.answers.error[task] = solver.error;
  }
};

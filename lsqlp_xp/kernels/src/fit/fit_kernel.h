// The kernels behind `nnls`, `bounded_lstsq` and `nonnegative_solution`. team/team.h defines task,
// tile, team and lane.
#pragma once
#include "lane_fit.h"
#include "point_or_proof.h"

// This kernel solves fits with bounds. A task is one instance, which a team solves.
template <class T> struct FitKernel {
  using Arguments = FitArguments<T>;
  const Arguments& a;
  const int m, n;
  FitSolver<T> solver;
  PointOrProof<T> system;

  FitKernel(const Arguments& arguments, Workspace space)
      : a(arguments), m(int(a.fits.rows)), n(int(a.fits.columns)),
        solver(m, n, a.fits.epsilon.size > 0, a.settings, a.factors, space),
        system(a.farkas.size ? m : 0, n, space.near) {
    solver.flags_heavy_rows = a.flags_heavy_rows;
  }

  void prepare() { solver.prepare(); }

  void run(i64 task) {
    const FitBatch<T>& fits = a.fits;
    const OneFit<T> fit{fits.A.of(task, i64(m) * n), fits.b.of(task, m),
                        fits.lower.of(task, n), fits.upper.of(task, n),
                        a.start.size ? a.start.of(task, n) : nullptr,
                        fits.epsilon.size ? *fits.epsilon.of(task, 1) : T(0)};
    const bool is_system = a.farkas.size > 0;
    Status status = solver.solve(is_system ? system.equilibrated(fit) : fit);
    if (is_system) {
      status = system.judge(solver, fit, status);
      each(m, [&](int i) { a.farkas[task * m + i] = status == infeasible ? system.y[i] : T(0); });
    }
    const T norm = is_system ? system.norm : solver.norm;
    const bool has_point = status != invalid && status != infeasible;
    each(n,
         [&](int j) { a.answers.x[task * n + j] = has_point ? solver.x[j] : not_a_number<T>(); });
    alone([&] {
      a.answers.fun[task] = has_point ? norm : not_a_number<T>();
      a.answers.status[task] = i8(status);
      a.answers.nit[task] = solver.set.count;
      a.answers.error[task] = is_system ? system.error : solver.error;
      a.doubtful[task] = i8(solver.doubtful);
    });
  }
};

// This kernel solves small fits with equalities. A task is a tile of them, which go through the
// lanes a pack at a time.
template <class T> struct EqualityKernel {
  using Arguments = EqualityArguments<T>;
  const Arguments& a;
  const int m, n, p;
  LaneFit fit;

  EqualityKernel(const Arguments& arguments, Workspace space)
      : a(arguments), m(int(a.fits.rows)), n(int(a.fits.columns)), p(int(a.equalities.rows)),
        fit(m, n, p, a.fits.A.size == i64(m) * n ? a.fits.A.data : nullptr, a.factors, space.near) {
  }

  void prepare() { fit.prepare(); }

  void run(i64 task) {
    for_tile(task, a.tile, a.count, per_pack, [&](i64 first, int count) { solve(first, count); });
  }

  LX_INLINE void solve(i64 first, int count) {
    auto read = [&](const LaneMatrix<T>& to, const In<T>& from) LX_LAMBDA {
      const i64 length = i64(to.rows) * to.columns;
      if (length) to.read(count, [&](int lane) LX_LAMBDA { return from.of(first + lane, length); });
    };
    read(fit.A, a.fits.A), read(fit.b, a.fits.b);
    read(fit.lower, a.fits.lower), read(fit.upper, a.fits.upper);
    read(fit.C, a.equalities.A), read(fit.d, a.equalities.b);
    fit.ridge = by_lane([&](int lane) LX_LAMBDA {
      return a.fits.epsilon.size ? *a.fits.epsilon.of(first + smaller(lane, count - 1), 1) : 0.0;
    });
    const u32 solved = fit.solve(nullptr, a.tol);
    fit.z.write(a.answers.x.data + first * n, count, n, 1);
    fit.reduced_costs.write(a.reduced_costs.data + first * n, count, n, 1);
    fit.row_duals.write(a.row_duals.data + first * p, count, p, 1);
    each(count, [&](int lane) {
      a.answers.fun[first + lane] = lane_value(fit.norm, lane);
      a.answers.status[first + lane] = i8(solved >> lane & 1 ? optimal : numerical);
      a.answers.nit[first + lane] = int(lane_value(fit.changes, lane));
      a.answers.error[first + lane] = lane_value(fit.error, lane);
    });
  }
};

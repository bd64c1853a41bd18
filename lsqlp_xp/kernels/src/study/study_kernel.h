// The kernels behind `study`, and the two that prepare a study on a CPU.
//
// A task is a tile of copies, which go through three stages a pack at a time. The first makes the
// copies (make.h), the second solves and checks them (solve.h, fit_study.h or minimax_study.h),
// and the third adds them to the statistics (count.h). team/team.h defines task, tile and pack.
#pragma once
#include "count.h"
#include "fit_study.h"
#include "minimax_study.h"
#include "solve.h"

// Calls visit(first, count) for each pack of a task's tile, until an interrupt comes.
template <class F>
LX_INLINE void for_packs(const CopyRange& range, i64 task, const Interrupt& interrupt, F visit) {
  const i64 end = smaller((task + 1) * range.tile, range.copies);
  for (i64 first = task * range.tile; first < end && !interrupt.requested(); first += per_pack)
    visit(first, int(smaller(i64(per_pack), end - first)));
}

template <class PackSolver, class Given = StudyArguments> struct ThreeStages {
  using Arguments = Given;
  const Arguments& a;
  const Interrupt interrupt;
  const Copies copies;
  PackSolver solver;
  Tally tally;

  ThreeStages(const Arguments& arguments, Workspace space)
      : a(arguments), interrupt(space.interrupt), copies(a.make, space.far),
        solver(a.solve, copies, space), tally(a.count, copies, solver.lp, space.far) {}

  void prepare() {
    copies.prepare();
    solver.prepare();
  }

  void run(i64 task) {
    tally.reset();
    for_packs(a.range, task, interrupt, [&](i64 first, int count) {
      copies.make(a.range, first);
      solver.solve(a.range, first, count);
      tally.add(solver.answers, a.results, first, count);
    });
    tally.write(a.results.totals, task);
  }
};

template <class Search> using StudyKernel = ThreeStages<FullSolver<Search>>;
// A GPU launches this kernel first. A miss would hold up its whole warp, so it is left for later.
template <class Search> using CoreKernel = ThreeStages<CoreSolver<Search>>;
template <class T> using FitStudyKernel = ThreeStages<FitCopySolver, FitStudyArguments<T>>;
template <class T>
using MinimaxStudyKernel = ThreeStages<MinimaxCopySolver, MinimaxStudyArguments<T>>;

#ifndef LX_TEAM_LANES
// This kernel solves the pilot's copies, and reports their errors and where they pivot outside the
// core.
struct PilotKernel {
  using Arguments = PilotArguments;
  const Arguments& a;
  const Interrupt interrupt;
  const Copies copies;
  FullSolver<double> solver;

  PilotKernel(const Arguments& arguments, Workspace space)
      : a(arguments), interrupt(space.interrupt), copies(a.make, space.far),
        solver(a.solve, copies, space) {}

  void prepare() {
    copies.prepare();
    solver.prepare();
  }

  void run(i64 task) {
    solver.fresh.solver.p.touched = a.touched.of(task, solver.lp.variables());
    for_packs(a.range, task, interrupt, [&](i64 first, int count) {
      copies.make(a.range, first);
      const u32 missed = solve(first, count);
      solver.answers.write(a.status, a.x, solver.lp.columns, first, count);
      solver.answers.write_rows(solver.answers.y, solver.lp.rows, a.farkas, first, count,
                                [](int status) { return status == infeasible; });
      const LaneView view(copies, a.make.pattern, solver.lp.negligible_share);
      const Lanes error =
          Check<LaneView>{view}.optimality(solver.answers.x, solver.answers.y, epsilon<double>);
      each(count, [&](int lane) {
        a.missed[first + lane] = missed >> lane & 1;
        a.error[first + lane] = error[lane];
      });
    });
  }

 private:
  // Solves a pack as a study would, and writes any bases. Returns the lanes that the replay missed.
  u32 solve(i64 first, int count) {
    const u32 pivoted = solver.First::solve(a.range, first, count);
    const u32 missed = solver.answers.lanes_with(numerical);
    for (int lane = 0; lane < count; ++lane) {
      const bool is_fresh = a.solve.fresh_factors && (missed >> lane & 1);
      if (is_fresh) solver.solve_miss(lane, pivoted);
      if (!a.basis.size) continue;
      i8* const basis = a.basis.data + (first + lane) * solver.lp.variables();
      if (is_fresh && solver.lp.crossed() < 0) solver.fresh.solver.write_basis(basis);
      else solver.write_replayed_basis(lane, pivoted, basis);
    }
    return missed;
  }
};

// This kernel factors the nominal basis of a model that has no inputs, and writes the order of the
// pivots for the tape to follow. If the factorisation fails, it writes nothing.
struct OrderKernel {
  using Arguments = OrderArguments;
  const Arguments& a;
  const Copies copies;
  SharedProgram lp;
  Solver<double> solver;

  OrderKernel(const Arguments& arguments, Workspace space)
      : a(arguments), copies(a.make, space.far), lp(a.make.pattern, space.far),
        solver(lp, a.make.pattern.row_column.size, 0, space) {}

  void prepare() {
    copies.prepare();
    lp.set_scale_factors(a.solve.scale_factors.data);
  }

  void run(i64) {
    copies.extract(0, lp);
    solver.start(a.solve.start.data);
    if (!solver.lu.factor() || !solver.lu.is_usable()) return;
    each(lp.rows, [&](int step) {
      const int position = solver.lu.f.order[step];
      a.order[step] = solver.lu.f.row_of[position];
      a.order[lp.rows + step] = solver.p.basic[position];
    });
  }
};
#endif

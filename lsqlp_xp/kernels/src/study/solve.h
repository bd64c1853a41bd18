// The second stage of a linear program's study, which solves and checks a pack of copies in
// float64.
//
// The known proofs go first (known_proofs.h), and then the replay (replay.h). Each copy that the
// replay misses is solved on a fresh LU factorisation of its basis, with the QR simplex as a
// CPU's fallback. The misses of a large model are left `numerical`, for the sparse simplex. So is
// an optimum that needs polishing, and a copy on which a GPU gives up.
#pragma once
#include "../lp/simplex.h"
#include "known_proofs.h"
#include "replay.h"

// FreshFactors solves one copy with the full simplex, on a fresh factorisation of its basis.
struct FreshFactors {
  const SolveArguments& a;
  Program<double>& lp;
  Solver<double> solver;
  i8* basis;

  // It is seldom needed, so it takes nothing from the near workspace.
  FreshFactors(const SolveArguments& arguments, Program<double>& program, i64 nonzeros,
             Workspace space)
      : a(arguments), lp(program), solver(lp, nonzeros, 0, {space.far, space.far, space.interrupt}),
        basis(space.far.take<i8>(lp.variables())) {
    solver.tol = a.tol;
  }

  // Solves the copy that is in `lp` from `basis`, and puts the answer in a lane.
  LX_OUTLINE void solve(const LaneAnswers& out, int lane) {
    const int n = lp.columns, maxiter = int(a.maxiter);
    solver.start(basis);
    solver.p.count = 0;
    Status status = infeasible;
    const int crossed = lp.crossed();
    if (crossed < 0) {
      solver.negligible.measure();
      // A GPU takes seconds over a hard copy while its whole launch waits, so it soon gives up.
      const int limit = Crew::size > 1 ? smaller(maxiter, 50 + lp.rows) : solver.budget(maxiter);
      status = solver.settle(solver.lu, Tolerances<double>::usual(), limit);
      if constexpr (Crew::size == 1) status = solver.conclude(status, maxiter);
      if (status == optimal && solver.error > a.target) status = numerical;
    }
    each(n, [&](int j) {
      out.x[j * per_pack + lane] = crossed < 0 ? solver.x[j] : 0.0;
      out.ray[j * per_pack + lane] = status == unbounded ? solver.ray[j] : 0.0;
    });
    const double* const y = status == optimal ? solver.duals : solver.farkas;
    each(lp.rows, [&](int i) {
      out.y[i * per_pack + lane] = crossed < 0 ? y[i] : double(crossed == n + i);
    });
    alone([&] { out.outcome[lane] = status; });
  }
};

// A CoreSolver tries the known proofs and the replay, and leaves each miss `numerical`.
template <class Search, bool keeps_bases = false> struct CoreSolver {
  const SolveArguments& a;
  const Copies& copies;
  SharedProgram lp;
  const LaneAnswers answers;
  const KnownProofs proofs;
  Replay<Search, keeps_bases> replay;

  CoreSolver(const SolveArguments& arguments, const Copies& all, Workspace space)
      : a(arguments), copies(all), lp(all.a.pattern, space.far), answers(lp, space),
        proofs(a.proofs, copies, lp, answers, space), replay(a, copies, lp, answers, space) {}

  void prepare() {
    lp.set_scale_factors(a.scale_factors.data);
    fill_lanes(answers.x, lp.columns, 0.0);
    fill_lanes(answers.y, lp.rows, 0.0);
    fill_lanes(answers.ray, lp.columns, 0.0);
    replay.prepare();
  }

  // Solves the `count` copies that were made from place `first` of a range on.
  // Returns the lanes that pivoted.
  LX_INLINE u32 solve(const CopyRange& range, i64 first, int count) {
    answers.begin(a.replay ? optimal : numerical, range, first, count);
    if (proofs.count) proofs.set_aside(a.tol);
    const u32 pivoted = answers.lanes_with(optimal) ? replay.run() : 0;
    if (proofs.count) proofs.put_back();
    return pivoted;
  }
};

// A FullSolver goes on to solve the misses on fresh factors.
template <class Search> struct FullSolver : CoreSolver<Search, true> {
  static_assert(Team::size == Crew::size || !sizeof(Search),
                "a crew has room for the fresh factors of only one team");
  using First = CoreSolver<Search, true>;
  using First::a, First::answers, First::copies, First::lp, First::replay;
  Program<double> nothing;  // This stands in for `lp` if fresh factors are not wanted.
  FreshFactors fresh;

  FullSolver(const SolveArguments& arguments, const Copies& all, Workspace space)
      : First(arguments, all, space), nothing(0, 0, 0, space.far),
        fresh(a, a.fresh_factors ? lp : nothing,
              a.fresh_factors ? all.a.pattern.row_column.size : 0, space) {}

  LX_OUTLINE void solve(const CopyRange& range, i64 first, int count) {
    const u32 pivoted = First::solve(range, first, count);
    const u32 missed = answers.lanes_with(numerical);
    for (u32 left = a.fresh_factors ? missed : 0; left; left &= left - 1)
      solve_miss(lowest_bit(left), pivoted);
  }

  LX_INLINE void solve_miss(int lane, u32 pivoted) {
    copies.extract(lane, lp);
    write_replayed_basis(lane, pivoted, fresh.basis);
    fresh.solve(answers, lane);
  }

  // Writes the basis at which the replay left a lane. `pivoted` has the lanes that pivoted.
  LX_INLINE void write_replayed_basis(int lane, u32 pivoted, i8* basis) const {
    each(lp.variables(), [&](int k) { basis[k] = a.start[k]; });
    if (pivoted >> lane & 1) replay.write_basis(lane, basis);
  }
};

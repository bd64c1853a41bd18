// The second stage of a least-squares fit's study (see study_kernel.h). A pack of copies is solved
// in the lanes, from the nominal active set (fit/lane_fit.h). Each copy that fails there is then
// solved by the team, from the same start (fit/fit_solver.h).
#pragma once
#include "../fit/fit_kernel.h"
#include "lane_answers.h"

struct FitCopySolver {
  const FitCopyArguments<double>& a;
  const Copies& copies;
  SharedProgram lp;  // Its entries and limits hold the copy that the team is solving.
  const int m, n;
  const LaneAnswers answers;
  LaneFit pack;
  FitSolver<double> team;

  FitCopySolver(const FitCopyArguments<double>& arguments, const Copies& all, Workspace space)
      : a(arguments), copies(all), lp(all.a.pattern, space.far), m(lp.rows), n(lp.columns),
        answers(lp, space),
        pack(a.in_lanes ? m : 0, a.in_lanes ? n : 0, 0, a.shared.size ? a.shared.data : nullptr,
             a.factors, space.far),
        team(m, n, a.epsilon.size > 0, a.settings, a.factors,
             {a.in_lanes ? space.far : space.near, space.far, space.interrupt}) {}

  void prepare() {
    lp.set_scale_factors(a.scale_factors.data);
    fill_lanes(answers.y, m, 0.0);
    pack.ridge = splat(ridge());
    pack.prepare();
    team.prepare();
  }

  // Solves a pack. Each residual's norm goes into the slot where a linear program has its offset,
  // and so count.h reports it as `fun`.
  LX_OUTLINE void solve(const CopyRange& range, i64 first, int count) {
    const u32 solved = a.in_lanes ? in_lanes() : 0;
    answers.begin(optimal, range, first, count);
    for (u32 left = answers.lanes_with(optimal) & ~solved; left; left &= left - 1)
      by_team(lowest_bit(left));
  }

 private:
  LX_INLINE double ridge() const { return a.epsilon.size ? a.epsilon[0] : 0.0; }

  // Solves all copies of the pack at once, and returns the lanes whose answer passed.
  LX_INLINE u32 in_lanes() {
    const Numbers numbers = copies;
    const Columns A = pack.A;
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < A.rows; ++i)
        A.set(i, j, numbers.get(numbers.of.by_column[j * A.rows + i]));
      pack.lower.set(j, 0, numbers.lower(j));
      pack.upper.set(j, 0, numbers.upper(j));
    }
    for (int i = 0; i < m; ++i) pack.b.set(i, 0, numbers.lower(n + i));
    const u32 solved = pack.solve(a.start.data, a.settings.tol);
    for (int j = 0; j < n; ++j) set_lanes(answers.x, j, pack.z.get(j));
    set_lanes(numbers.slots, int(numbers.of.offset), pack.norm);
    return solved;
  }

  // Solves one lane's copy. A doubtful answer is left `numerical`, so that the host solves the copy
  // again as an ordinary batch, with its retries.
  LX_OUTLINE void by_team(int lane) {
    const NumberSlots& of = copies.of;
    each(a.shared.size ? 0 : m * n, [&](int q) { lp.entry[q] = copies.at(of.by_row[q], lane); });
    each(n + m, [&](int k) { lp.lower[k] = copies.at(of.lower[k], lane); });
    each(n, [&](int j) { lp.upper[j] = copies.at(of.upper[j], lane); });
    const double* const A = a.shared.size ? a.shared.data : lp.entry;
    const Status status = team.solve({A, lp.lower + n, lp.lower, lp.upper, a.start.data, ridge()});
    each(n, [&](int j) { answers.x[j * per_pack + lane] = team.x[j]; });
    alone([&] {
      answers.outcome[lane] = team.doubtful ? numerical : status;
      copies.at(int(of.offset), lane) = team.norm;
    });
  }
};

// Proves copies infeasible without a pivot, by Farkas vectors of a known pattern.
//
// Infeasible copies often fail for the same few reasons. For each reason that the pilot met, the
// tape (see make.h) works out a Farkas vector from the copy's numbers. If one of them passes the
// check, the copy needs no basis at all. batch/replay/proofs.py finds the patterns.
#pragma once
#include "lane_answers.h"

struct KnownProofs : LaneAnswers {
  const Proofs& a;
  const Copies& copies;
  const Program<double>& lp;
  const int count;
  double* const farkas;

  KnownProofs(const Proofs& arguments, const Copies& all, const Program<double>& program,
              const LaneAnswers& answers, Workspace space)
      : LaneAnswers(answers), a(arguments), copies(all), lp(program), count(int(a.start.size) - 1),
        farkas(space.far.take<double>(count ? lp.rows * per_pack : 0)) {}

  // Sets aside the lanes that are proved infeasible, so that the replay passes over them.
  LX_OUTLINE void set_aside(double tol) const {
    const Lanes has_vector = choose();
    if (!Crew::above(has_vector, Lanes{})) return;
    const LaneView view(copies, copies.a.pattern, lp.negligible_share);
    const Lanes proved = Check<LaneView>{view}.farkas(farkas) <= tol ? has_vector : Lanes{};
    set_lanes(outcome, 0, proved > 0.0 ? splat(aside) : get_lanes(outcome, 0));
  }

  // Marks those lanes `infeasible` and writes their Farkas vectors, once the others have answers.
  LX_OUTLINE void put_back() const {
    const Lanes before = get_lanes(outcome, 0);
    if (!Crew::above(splat(absent), before)) return;
    for (int i = 0; i < lp.rows; ++i)
      set_lanes(y, i, before == aside ? get_lanes(farkas, i) : get_lanes(y, i));
    set_lanes(outcome, 0, before == aside ? splat(double(infeasible)) : before);
    Crew::sync();  // This publishes y and the outcomes, which other members read lane by lane.
  }

 private:
  static constexpr double aside = absent - 1;  // This is the outcome of a lane that is set aside.

  // Gives each lane the first vector whose conditions hold, and returns 1 in those that have one.
  LX_INLINE Lanes choose() const {
    const Lanes all = where(optimal);
    Lanes open = all;
    fill_lanes(farkas, lp.rows, 0.0);
    for (int k = 0; k < count && Crew::above(open, Lanes{}); ++k) {
      Lanes holds = open;
      for (int q = a.condition_start[k]; q < a.condition_start[k + 1]; ++q)
        holds = copies.get(a.condition_slot[q]) > 0.0 ? holds : Lanes{};
      if (!Crew::above(holds, Lanes{})) continue;
      for (int q = a.start[k]; q < a.start[k + 1]; ++q) {
        const Lanes weight = copies.get(a.weight_slot[q]);
        set_lanes(farkas, a.row[q], holds > 0.0 ? weight : get_lanes(farkas, a.row[q]));
      }
      open -= holds;
    }
    return all - open;
  }
};

// What the second stage of a study hands to the third: an answer in each lane.
#pragma once
#include "make.h"

struct LaneAnswers {
  static constexpr double absent = -1;

  double *x, *y, *ray;  // y holds an infeasible copy's Farkas vector
  double* outcome;      // a Status for each lane, or `absent`

  LaneAnswers(const Program<double>& lp, Workspace space)
      : x(space.far.take<double>(lp.columns * per_pack)),
        y(space.far.take<double>(lp.rows * per_pack)),
        ray(space.far.take<double>(lp.columns * per_pack)),
        outcome(space.far.take<double>(per_pack)) {}

  // Each of the `count` copies from place `first` on is given this outcome, unless it is invalid.
  LX_INLINE void begin(Status hope, const CopyRange& range, i64 first, int count) const {
    set_lanes(outcome, 0, places_in_pack() < double(count) ? splat(double(hope)) : splat(absent));
    if (!range.invalid.size) return;
    each<Crew>(count, [&](int lane) {
      if (range.invalid[first + lane]) outcome[lane] = invalid;
    });
  }

  // 1 in the lanes with this status, and 0 in the others.
  LX_INLINE Lanes where(Status status) const {
    return get_lanes(outcome, 0) == double(status) ? splat(1.0) : Lanes{};
  }
  LX_INLINE Lanes present() const {
    return get_lanes(outcome, 0) >= 0.0 ? splat(1.0) : Lanes{};
  }
  LX_INLINE u32 lanes_with(Status status) const { return Crew::above(where(status), Lanes{}); }

  // Turns every outcome that fails its check into `numerical`.
  LX_OUTLINE void check(const Program<double>& lp, const Copies& copies, double tol) const {
    const LaneView view(copies, copies.a.pattern, lp.dust_share);
    const Check<LaneView> judge{view};
    Lanes error{};
    auto take = [&](Status status, Lanes own) { error = where(status) > Lanes{} ? own : error; };
    if (lanes_with(optimal)) take(optimal, judge.optimality(x, y, tol));
    if (lanes_with(infeasible)) take(infeasible, judge.farkas(y));
    if (lanes_with(unbounded))
      take(unbounded, larger(judge.descent(ray), judge.optimality(x, nullptr, tol)));
    const Lanes judged = error <= tol ? get_lanes(outcome, 0) : splat(double(numerical));
    set_lanes(outcome, 0, judged);
  }

  // Into the places from `first` on: each status, and each x for which `points` has room.
  LX_OUTLINE void write(const Out<i8>& status, const Out<double>& points, int n, i64 first,
                        int count) const {
    each<Crew>(count, [&](int lane) { status[first + lane] = i8(outcome[lane]); });
    write_rows(x, n, points, first, count, [](int s) { return s != infeasible && s != invalid; });
  }

  // Each lane of v as a row of `out`, while there is room: NaN, unless has_one(status).
  template <class F>
  LX_INLINE void write_rows(const double* v, int length, const Out<double>& out, i64 first,
                            int count, F has_one) const {
    for (int lane = 0; lane < count && (first + lane) * length < out.size; ++lane) {
      const bool is_real = has_one(int(outcome[lane]));
      double* const row = out.data + (first + lane) * length;
      each<Crew>(length, [&](int k) {
        row[k] = is_real ? v[k * per_pack + lane] : not_a_number<double>();
      });
    }
  }
};

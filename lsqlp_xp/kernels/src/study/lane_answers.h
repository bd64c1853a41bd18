// The answers of a pack of copies, one in each lane, which the second stage of a study hands to the
// third. Each array holds a whole pack for each of its entries. study_kernel.h describes the
// stages.
#pragma once
#include "make.h"

struct LaneAnswers {
  // This is the outcome of a lane that holds no copy.
  static constexpr double absent = -1;

  double *x, *y, *ray;  // For an infeasible copy, y holds its Farkas vector.
  double* outcome;  // This holds a Status for each lane, or `absent`.

  LaneAnswers(const Program<double>& lp, Workspace space)
      : x(space.far.take<double>(lp.columns * per_pack)),
        y(space.far.take<double>(lp.rows * per_pack)),
        ray(space.far.take<double>(lp.columns * per_pack)),
        outcome(space.far.take<double>(per_pack)) {}

  // Gives the outcome `expected` to each of the `count` copies from place `first` on, unless the
  // range flags it as invalid.
  LX_INLINE void begin(Status expected, const CopyRange& range, i64 first, int count) const {
    set_lanes(outcome, 0,
              places_in_pack() < double(count) ? splat(double(expected)) : splat(absent));
    if (!range.invalid.size) return;
    each<Crew>(count, [&](int lane) {
      if (range.invalid[first + lane]) outcome[lane] = invalid;
    });
  }

  // Returns 1 in the lanes with this status, and 0 in the others.
  LX_INLINE Lanes where(Status status) const {
    return get_lanes(outcome, 0) == double(status) ? splat(1.0) : Lanes{};
  }
  LX_INLINE Lanes present() const {
    return get_lanes(outcome, 0) >= 0.0 ? splat(1.0) : Lanes{};
  }
  // Returns a mask with a bit for each lane that has this status.
  LX_INLINE u32 lanes_with(Status status) const { return Crew::above(where(status), Lanes{}); }

  // Turns every outcome that fails its check into `numerical`. An optimum must reach `target`, and
  // a certificate `tol`.
  LX_INLINE void check(const Program<double>& lp, const Copies& copies, double tol,
                       double target) const {
    const LaneView view(copies, copies.a.pattern, lp.negligible_share);
    const Check<LaneView> judge{view};
    Lanes error{};
    auto take = [&](Status status, Lanes next) { error = where(status) > Lanes{} ? next : error; };
    if (lanes_with(optimal)) take(optimal, judge.optimality(x, y, target));
    if (lanes_with(infeasible)) take(infeasible, judge.farkas(y));
    if (lanes_with(unbounded))
      take(unbounded, larger(judge.descent(ray), judge.optimality(x, nullptr, tol)));
    const Lanes allowed = where(optimal) > Lanes{} ? splat(target) : splat(tol);
    const Lanes judged = error <= allowed ? get_lanes(outcome, 0) : splat(double(numerical));
    set_lanes(outcome, 0, judged);
  }

  // Writes each copy's status, and each x for which `points` has room, from place `first` on.
  LX_OUTLINE void write(const Out<i8>& status, const Out<double>& points, int n, i64 first,
                        int count) const {
    each<Crew>(count, [&](int lane) { status[first + lane] = i8(outcome[lane]); });
    write_rows(x, n, points, first, count, [](int s) { return s != infeasible && s != invalid; });
  }

  // Writes each lane of v as a row of `out`, while there is room. The row is NaN unless
  // has_one(status) is true.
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

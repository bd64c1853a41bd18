// The statistics of one task, gathered in lanes. runs/tally.py is its twin for arrays, and
// runs/replay/route.py reads the layout of `totals`.
#pragma once
#include "copies.h"

template <class Arguments> struct Tally {
  // Per column: sums of the distance from `centre` and of its square, its least and greatest
  // value, the copies in which it is not zero, and the change in the count of "switched on".
  // The centre is itself a sample, so the sums do not cancel however small the spread.
  enum { sum, square, least, greatest, moved, switched, per_column };
  enum { broken, alarmed, worst, per_watched };

  const Copies<Arguments> copies;
  const Arguments& a;
  const Program<double>& lp;
  const int n, watched;
  double *columns, *rows, *blame;
  Lanes solved, violated;

  Tally(const Copies<Arguments>& all, const Program<double>& program, Arena& arena)
      : copies(all), a(all.a), lp(program), n(program.columns), watched(int(a.watched)) {
    columns = arena.take<double>(i64(per_column) * n * width);
    rows = arena.take<double>(i64(per_watched) * watched * width);
    blame = arena.take<double>(i64(lp.variables()) * width);
  }

  void reset() {
    solved = violated = Lanes{};
    fill(columns, per_column * n * width, 0.0);
    fill(rows, per_watched * watched * width, 0.0);
    fill(blame, lp.variables() * width, 0.0);
    for (int j = 0; j < n; ++j) {
      set_lanes(columns, per_column * j + least, splat(infinity<double>()));
      set_lanes(columns, per_column * j + greatest, splat(-infinity<double>()));
    }
  }

  // Counts x in the lanes where `weight` is 1. Returns a number that identifies each lane's
  // plan: which variables are in use, and which of them sit on a bound.
  LX_OUTLINE Lanes add_points(const double* x, Lanes weight) {
    const Lanes zero{}, one = splat(1.0);
    Lanes signature{};
    solved += weight;
    for (int j = 0; j < n; ++j) {
      const Lanes v = get_lanes(x, j), d = weight > zero ? v - a.centre[j] : zero;
      if (!exceeds(magnitude(d), zero)) continue;  // most non-basic variables
      double* const own = columns + i64(per_column) * j * width;
      const Lanes differs = d != zero ? one : zero, slack = splat(1e-9 * lp.unit[j]);
      const Lanes place = v - copies.get(a.lower_slot[j]) <= slack   ? splat(2.0)
                          : copies.get(a.upper_slot[j]) - v <= slack ? splat(3.0)
                                                                     : one;
      const Lanes state = magnitude(v) > slack ? place : zero;
      add(own, sum, d);
      add(own, square, d * d);
      add(own, moved, differs);
      add(own, switched, differs * (smaller(state, one) - smaller(a.centre_state[j], 1.0)));
      set_lanes(own, least,
                smaller(d != zero ? v : splat(infinity<double>()), get_lanes(own, least)));
      set_lanes(own, greatest,
                larger(d != zero ? v : splat(-infinity<double>()), get_lanes(own, greatest)));
      signature += differs * a.signature_weight[j] * (state - a.centre_state[j]);
    }
    return signature;
  }

  // Counts how the nominal plan fares on these copies' rows and bounds.
  LX_OUTLINE void add_plan(Lanes weight) {
    Lanes any{};
    for (int w = 0; w < watched; ++w) {
      const int k = a.watched_variable[w];
      const Lanes activity = copies.get(a.watched_slot[w]);
      const Lanes excess = weight * larger(copies.get(a.lower_slot[k]) - activity,
                                           activity - copies.get(a.upper_slot[k]));
      double* const own = rows + per_watched * w * width;
      const Lanes breaks = excess > a.watched_tolerance[w] ? weight : Lanes{};
      add(own, broken, breaks);
      add(own, alarmed, excess > a.watched_alarm[w] ? weight : Lanes{});
      set_lanes(own, worst, larger(excess, get_lanes(own, worst)));
      if (w < a.watched_inequalities) any = larger(any, breaks);
    }
    violated += any;
  }

  // Shares one unit of blame among a certificate's entries, by their size in equilibrated units.
  LX_OUTLINE void add_blame(const double* proof, int first, int count, const double* scale,
                            Lanes weight) {
    Lanes total{};
    for (int k = 0; k < count; ++k) total += magnitude(get_lanes(proof, k)) * scale[first + k];
    const Lanes share = 1.0 / total;
    for (int k = 0; k < count; ++k) {
      const Lanes part = magnitude(get_lanes(proof, k)) * scale[first + k] * share;
      add(blame, first + k, smaller(weight, total) > Lanes{} ? part : Lanes{});
    }
  }

  LX_OUTLINE void write(i64 task) const {
    double* out = a.totals + task * (2 + 5 * n + per_watched * watched + lp.variables());
    auto put = [&](int at, double value) { alone([&] { out[at] = value; }); };
    put(0, team_sum(solved));
    put(1, team_sum(violated));
    for (int j = 0; j < n; ++j) {
      const double* own = columns + i64(per_column) * j * width;
      const auto rested = get_lanes(own, moved) < solved;
      const Lanes low = get_lanes(own, least), high = get_lanes(own, greatest);
      put(2 + j, team_sum(get_lanes(own, sum)));
      put(2 + n + j, team_sum(get_lanes(own, square)));
      put(2 + 2 * n + j, team_min(rested ? smaller(low, splat(a.centre[j])) : low));
      put(2 + 3 * n + j, team_max(rested ? larger(high, splat(a.centre[j])) : high));
      put(2 + 4 * n + j,
          team_sum(get_lanes(own, switched) + solved * smaller(a.centre_state[j], 1.0)));
    }
    out += 2 + 5 * n;
    for (int w = 0; w < watched; ++w) {
      put(w, team_sum(get_lanes(rows, per_watched * w + broken)));
      put(watched + w, team_sum(get_lanes(rows, per_watched * w + alarmed)));
      put(2 * watched + w, team_max(get_lanes(rows, per_watched * w + worst)));
    }
    out += per_watched * watched;
    for (int k = 0; k < lp.variables(); ++k) put(k, team_sum(get_lanes(blame, k)));
  }

 private:
  static LX_INLINE void add(double* v, int k, Lanes amount) {
    set_lanes(v, k, get_lanes(v, k) + amount);
  }
};

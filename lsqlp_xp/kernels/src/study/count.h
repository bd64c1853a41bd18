// The third stage of a study: the statistics of one task, gathered in lanes.
// runs/counting.py is its twin for arrays, and runs/replay/route.py reads the layout of `totals`.
#pragma once
#include "lane_answers.h"

struct Tally {
  // Per column: sums of the distance from the centre and of its square, its least and greatest
  // value, the copies in which it was looked at, and the change in the count of "switched on".
  // The centre is itself a sample, so the sums do not cancel however small the spread.
  enum { sum, square, least, greatest, moved, switched, per_column };
  enum { broken, alarmed, worst, per_watched };

  const CountArguments& a;
  const Copies copies;
  const Program<double>& lp;
  const int n, watched;
  double *columns, *rows, *blame;
  double* spill;  // two packs on their way to memory
  Lanes solved, violated;

  Tally(const CountArguments& arguments, const Copies& all, const Program<double>& program,
        Workspace space)
      : a(arguments), copies(all), lp(program), n(lp.columns),
        watched(int(a.watched.variable.size)) {
    columns = space.far.take<double>(i64(per_column) * n * per_pack);
    rows = space.far.take<double>(i64(per_watched) * watched * per_pack);
    blame = space.far.take<double>(i64(lp.variables()) * per_pack);
    spill = space.near.take<double>(2 * per_pack);
  }

  void reset() {
    solved = violated = Lanes{};
    fill(columns, per_column * n * per_pack, 0.0);
    fill(rows, per_watched * watched * per_pack, 0.0);
    fill(blame, lp.variables() * per_pack, 0.0);
    for (int j = 0; j < n; ++j) {
      set_lanes(columns, per_column * j + least, splat(infinity<double>()));
      set_lanes(columns, per_column * j + greatest, splat(-infinity<double>()));
    }
  }

  // Counts a pack of `count` copies, and writes their own results from place `first` on.
  LX_OUTLINE void add(const LaneAnswers& found, const StudyResults& results, i64 first, int count) {
    add_plan(found.present());
    if (found.lanes_with(infeasible))
      add_blame(found.y, n, lp.rows, lp.unit, found.where(infeasible));
    if (found.lanes_with(unbounded))
      add_blame(found.ray, 0, n, lp.per_unit, found.where(unbounded));
    const Lanes signature = a.centre.bounds_move ? add_points<true>(found.x, found.where(optimal))
                                                 : add_points<false>(found.x, found.where(optimal));
    Lanes fun{};
    for (int j = 0; j < n; ++j) fun += copies.cost(j) * get_lanes(found.x, j);
    packs<double>(1, [&](int) {
      store(spill, a.sense * fun + copies.get(int(copies.a.slots.offset)));
      store(spill + per_pack, signature);
    });
    each(count, [&](int lane) {
      const int status = int(found.outcome[lane]);
      const bool has_value = status != infeasible && status != unbounded && status != invalid;
      results.fun[first + lane] = has_value ? spill[lane] : not_a_number<double>();
      results.signature[first + lane] = spill[per_pack + lane];
    });
    found.write(results.status, results.x, n, first, count);
    if (results.outputs.size) write_outputs(found, results.outputs, first, count);
  }

  LX_OUTLINE void write_outputs(const LaneAnswers& found, const Out<double>& out, i64 first,
                                int count) const {
    const OutputSums& sums = a.outputs;
    const int outputs = int(sums.start.size) - 1;
    for (int k = 0; k < outputs; ++k) {
      Lanes total{};
      for (int t = sums.start[k]; t < sums.start[k + 1]; ++t)
        total += sums.weight[t] * value(found, sums.value[t]);
      packs<double>(1, [&](int) { store(spill, total); });
      each(count, [&](int lane) {
        const bool solved = int(found.outcome[lane]) == optimal;
        out[(first + lane) * outputs + k] = solved ? spill[lane] : not_a_number<double>();
      });
    }
  }

  // Counts x in the lanes where `weight` is 1. Returns a number that identifies each lane's
  // plan: which variables are in use, and which of them sit on a bound.
  template <bool bounds_move> LX_OUTLINE Lanes add_points(const double* x, Lanes weight) {
    const Lanes zero{}, one = splat(1.0);
    Lanes signature{};
    solved += weight;
    for (int j = 0; j < n; ++j) {
      const Lanes v = get_lanes(x, j), d = weight > zero ? v - a.centre.x[j] : zero;
      if (!bounds_move && !exceeds(magnitude(d), zero)) continue;  // most non-basic variables
      double* const own = columns + i64(per_column) * j * per_pack;
      const Lanes differs = bounds_move ? weight : d != zero ? one : zero;
      const Lanes slack = splat(1e-9 * lp.unit[j]);
      const Lanes inside = copies.upper(j) - v <= slack ? splat(3.0) : one;
      const Lanes place = v - copies.lower(j) <= slack ? splat(2.0) : inside;
      const Lanes state = magnitude(v) > slack ? place : zero;
      add_to(own, sum, d);
      add_to(own, square, d * d);
      add_to(own, moved, differs);
      add_to(own, switched, differs * (smaller(state, one) - smaller(a.centre.state[j], 1.0)));
      set_lanes(own, least,
                smaller(differs > zero ? v : splat(infinity<double>()), get_lanes(own, least)));
      set_lanes(own, greatest,
                larger(differs > zero ? v : splat(-infinity<double>()), get_lanes(own, greatest)));
      signature += differs * a.centre.signature_weight[j] * (state - a.centre.state[j]);
    }
    return signature;
  }

  // Counts how the nominal plan fares on these copies' rows and bounds.
  LX_OUTLINE void add_plan(Lanes weight) {
    Lanes any{};
    for (int w = 0; w < watched; ++w) {
      const int k = a.watched.variable[w];
      const Lanes activity = copies.get(a.watched.slot[w]);
      const Lanes excess = weight * larger(copies.lower(k) - activity, activity - copies.upper(k));
      double* const own = rows + per_watched * w * per_pack;
      const Lanes breaks = excess > a.watched.tolerance[w] ? weight : Lanes{};
      add_to(own, broken, breaks);
      add_to(own, alarmed, excess > a.watched.alarm[w] ? weight : Lanes{});
      set_lanes(own, worst, larger(excess, get_lanes(own, worst)));
      if (w < a.watched.inequalities) any = larger(any, breaks);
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
      add_to(blame, first + k, smaller(weight, total) > Lanes{} ? part : Lanes{});
    }
  }

  LX_OUTLINE void write(const Out<double>& totals, i64 task) const {
    double* out = totals.of(task, totals_length(lp.rows, n, watched));
    auto put = [&](int at, double value) { alone([&] { out[at] = value; }); };
    put(0, team_sum(solved));
    put(1, team_sum(violated));
    for (int j = 0; j < n; ++j) {
      const double* own = columns + i64(per_column) * j * per_pack;
      const auto rested = get_lanes(own, moved) < solved;
      const Lanes low = get_lanes(own, least), high = get_lanes(own, greatest);
      put(2 + j, team_sum(get_lanes(own, sum)));
      put(2 + n + j, team_sum(get_lanes(own, square)));
      put(2 + 2 * n + j, team_min(rested ? smaller(low, splat(a.centre.x[j])) : low));
      put(2 + 3 * n + j, team_max(rested ? larger(high, splat(a.centre.x[j])) : high));
      put(2 + 4 * n + j,
          team_sum(get_lanes(own, switched) + solved * smaller(a.centre.state[j], 1.0)));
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
  LX_INLINE Lanes value(const LaneAnswers& found, int k) const {
    if (k < n) return get_lanes(found.x, k);
    if (k >= lp.variables()) return a.sense * get_lanes(found.y, k - lp.variables());
    Lanes activity{};
    for (int q = lp.row_start[k - n]; q < lp.row_start[k - n + 1]; ++q)
      activity += copies.get(copies.a.slots.by_row[q]) * get_lanes(found.x, lp.row_column[q]);
    return activity;
  }

  static LX_INLINE void add_to(double* v, int k, Lanes amount) {
    set_lanes(v, k, get_lanes(v, k) + amount);
  }
};

// The third stage of a study: the statistics of one task.
// runs/counting.py is its twin for arrays, and runs/replay/totals.py reads what it writes.
#pragma once
#include "lane_answers.h"
#include "sums.h"

struct Tally {
  // Per column: sums of the distance from the centre and of its square, its least and greatest
  // value, the copies in which it was looked at, and the change in the count of "switched on".
  // The centre is itself a sample, so the sums do not cancel however small the spread.
  enum { sum, square, least, greatest, moved, switched, per_column };
  enum { broken, alarmed, worst, per_watched };
  static constexpr int statuses = invalid + 1;

  const CountArguments& a;
  const Copies& copies;
  const Program<double>& lp;
  const int n, watched;
  const Sums<per_column> columns;
  const Sums<per_watched> rows;
  const Sums<1> blame;
  int with_status[statuses], violated;

  Tally(const CountArguments& arguments, const Copies& all, const Program<double>& program,
        Arena& arena)
      : a(arguments), copies(all), lp(program), n(lp.columns),
        watched(int(a.watched.variable.size)), columns(n, arena), rows(watched, arena),
        blame(lp.variables(), arena) {}

  LX_OUTLINE void reset() {
    violated = 0;
    for (int& count : with_status) count = 0;
    const double inf = infinity<double>();
    for (int kind = 0; kind < per_column; ++kind)
      columns.reset(kind, kind == least ? inf : kind == greatest ? -inf : 0.0);
    for (int kind = 0; kind < per_watched; ++kind) rows.reset(kind, 0.0);
    blame.reset(0, 0.0);
  }

  // Counts a pack of `count` copies, and writes their own results from place `first` on.
  LX_OUTLINE void add(const LaneAnswers& found, const StudyResults& results, i64 first, int count) {
    const int solved = bit_count(found.lanes_with(optimal));
    with_status[optimal] += solved;
    if (solved < count) add_failures(found);
    add_plan(found.present());
    const bool has_points = found.lanes_with(infeasible) != Crew::above(found.present(), Lanes{});
    const Point point = has_points ? add_points(found.x, found.where(optimal)) : Point{};
    const Lanes fun = a.sense * point.cost + copies.get(int(copies.of.offset));
    each<Crew>(count, [&](int lane) {
      const int status = int(found.outcome[lane]);
      const bool has_value = status != infeasible && status != unbounded && status != invalid;
      results.fun[first + lane] = has_value ? own_lane(fun, lane) : not_a_number<double>();
      results.signature[first + lane] = own_lane(point.signature, lane);
    });
    found.write(results.status, results.x, n, first, count);
    if (results.outputs.size) write_outputs(found, results.outputs, first, count);
  }

  LX_OUTLINE void write(const Out<double>& totals, i64 task) const {
    double* out = in_global(totals.of(task, totals_length(lp.rows, n, watched)));
    alone<Crew>([&] {
      LX_UNROLL
      for (int status = 0; status < statuses; ++status) out[status] = with_status[status];
      out[statuses] = violated;
    });
    out += statuses + 1;
    const double solved = with_status[optimal];
    each<Crew>(n, [&](int j) {
      const bool rested = columns.total(moved, j) < solved;
      const double low = columns.least(least, j), high = columns.greatest(greatest, j);
      out[j] = columns.total(sum, j);
      out[n + j] = columns.total(square, j);
      out[2 * n + j] = rested ? smaller(low, a.centre.x[j]) : low;
      out[3 * n + j] = rested ? larger(high, a.centre.x[j]) : high;
      out[4 * n + j] = columns.total(switched, j) + solved * smaller(a.centre.state[j], 1.0);
    });
    out += 5 * n;
    each<Crew>(watched, [&](int w) {
      out[w] = rows.total(broken, w);
      out[watched + w] = rows.total(alarmed, w);
      out[2 * watched + w] = rows.greatest(worst, w);
    });
    out += per_watched * watched;
    each<Crew>(lp.variables(), [&](int k) { out[k] = blame.total(0, k); });
  }

 private:
  // The signature identifies a plan: which variables are in use, and which of them sit on a bound.
  struct Point { Lanes cost, signature; };

  LX_OUTLINE void add_failures(const LaneAnswers& found) {
    LX_UNROLL
    for (int status = optimal + 1; status < statuses; ++status)
      with_status[status] += bit_count(found.lanes_with(Status(status)));
    if (found.lanes_with(infeasible))
      add_blame(found.y, n, lp.rows, lp.unit, found.where(infeasible));
    if (found.lanes_with(unbounded))
      add_blame(found.ray, 0, n, lp.per_unit, found.where(unbounded));
  }

  // Counts x in the lanes where `weight` is 1.
  LX_OUTLINE Point add_points(const double* x, Lanes weight) const {
    const Lanes zero{}, one = splat(1.0);
    const Lanes unless_counted = weight > zero ? zero : splat(not_a_number<double>());
    const Numbers numbers = copies;
    const Centre centre = a.centre;
    const bool bounds_move = centre.bounds_move;
    const double* const unit = in_global(lp.unit);
    Point point{};
    Sums<per_column>::Pen pen(columns);
    LX_ROLLED
    for (int j = 0, count = n; j < count; ++j) {
      const Lanes v = get_lanes(x, j), d = weight > zero ? v - centre.x[j] : zero;
      // A GPU saves the load, where a CPU would lose more on the branch.
      if (Crew::size == 1 || exceeds(magnitude(v), zero)) point.cost += numbers.cost(j) * v;
      if (!bounds_move && !Crew::above(magnitude(d), zero)) continue;  // most non-basic variables
      pen.turn_to(j);
      pen.add(sum, d);
      pen.add(square, d * d);
      pen.count(moved, weight);
      pen.lower(least, v + unless_counted);
      pen.raise(greatest, v + unless_counted);

      const Lanes slack = splat(1e-9 * unit[j]);
      const Lanes below = v - numbers.lower(j), above = numbers.upper(j) - v;
      const Lanes clearance = smaller(smaller(below, above), magnitude(v));
      if (centre.state[j] == 1 && !Crew::above(2.0 * slack, clearance)) continue;  // most others
      const Lanes differs = bounds_move ? weight : d != zero ? one : zero;
      const Lanes place = below <= slack ? splat(2.0) : above <= slack ? splat(3.0) : one;
      const Lanes state = magnitude(v) > slack ? place : zero;
      pen.count(switched, differs * (smaller(state, one) - smaller(centre.state[j], 1.0)));
      point.signature += differs * centre.signature_weight[j] * (state - centre.state[j]);
    }
    return point;
  }

  // Counts how the nominal plan fares on these copies' rows and bounds.
  LX_OUTLINE void add_plan(Lanes weight) {
    const Numbers numbers = copies;
    const Watched limits = a.watched;
    Lanes any{};
    Sums<per_watched>::Pen pen(rows);
    LX_ROLLED
    for (int w = 0; w < limits.variable.size; ++w) {
      const int k = limits.variable[w];
      const Lanes activity = numbers.get(limits.slot[w]);
      const Lanes excess = weight *
                           larger(numbers.lower(k) - activity, activity - numbers.upper(k));
      const Lanes breaks = excess > limits.tolerance[w] ? weight : Lanes{};
      pen.turn_to(w);
      pen.count(broken, breaks);
      pen.count(alarmed, excess > limits.alarm[w] ? weight : Lanes{});
      pen.raise(worst, excess);
      if (w < limits.inequalities) any = larger(any, breaks);
    }
    violated += bit_count(Crew::above(any, Lanes{}));
  }

  // Shares one unit of blame among a certificate's entries, by their size in equilibrated units.
  LX_OUTLINE void add_blame(const double* proof, int first, int count, const double* scale,
                          Lanes weight) const {
    auto size = [&](int k) LX_LAMBDA {
      return magnitude(get_lanes(proof, k)) * in_global(scale)[first + k];
    };
    Lanes total{};
    for (int k = 0; k < count; ++k) total += size(k);
    const Lanes share = 1.0 / total;
    Sums<1>::Pen pen(blame);
    LX_ROLLED
    for (int k = 0; k < count; ++k) {
      const Lanes part = smaller(weight, total) > Lanes{} ? size(k) * share : Lanes{};
      pen.turn_to(first + k);
      pen.add(0, part);
    }
  }

  LX_OUTLINE void write_outputs(const LaneAnswers& found, const Out<double>& out, i64 first,
                              int count) const {
    const OutputSums& sums = a.outputs;
    const int outputs = int(sums.start.size) - 1;
    for (int k = 0; k < outputs; ++k) {
      Lanes total{};
      for (int t = sums.start[k]; t < sums.start[k + 1]; ++t)
        total += sums.weight[t] * value(found, sums.value[t]);
      each<Crew>(count, [&](int lane) {
        const bool solved = int(found.outcome[lane]) == optimal;
        out[(first + lane) * outputs + k] = solved ? own_lane(total, lane) : not_a_number<double>();
      });
    }
  }

  LX_INLINE Lanes value(const LaneAnswers& found, int k) const {
    if (k < n) return get_lanes(found.x, k);
    if (k >= lp.variables()) return a.sense * get_lanes(found.y, k - lp.variables());
    const SharedPattern& pattern = copies.a.pattern;
    Lanes activity{};
    for (int q = pattern.row_start[k - n]; q < pattern.row_start[k - n + 1]; ++q)
      activity += copies.get(copies.of.by_row[q]) * get_lanes(found.x, pattern.row_column[q]);
    return activity;
  }
};

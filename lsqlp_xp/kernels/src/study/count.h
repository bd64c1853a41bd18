// The third stage of a study, which adds each pack's answers to the statistics of one task.
//
// It counts the statuses, sums x about a centre, tests the nominal plan against each copy's
// monitored constraints, and shares out the blame for infeasible and unbounded copies.
// batch/counting.py is the array engine's version, and batch/replay/totals.py reads what this
// writes.
//
// A variable's state is 0 if it is zero, 1 if it is between its bounds, 2 on its lower bound and 3
// on its upper one. A signature is a weighted sum of the states, which identifies a plan.
#pragma once
#include "lane_answers.h"
#include "sums.h"

struct Tally {
  // Each column has the sums of its distance from the centre and of that distance's square, its
  // least and greatest value, the number of copies in which it was looked at, and the change in the
  // number of copies that use it. The centre is itself a sample, so the sums do not cancel however
  // small the spread is.
  enum { sum, square, least, greatest, moved, switched, per_column };
  // Each monitored constraint has the counts of violations above its tolerance and above its alarm,
  // and its worst violation.
  enum { broken, alarmed, worst, per_monitored };
  static constexpr int statuses = invalid + 1;

  const CountArguments& a;
  const Copies& copies;
  const Program<double>& lp;
  const int n, monitored;
  const Sums<per_column> columns;
  const Sums<per_monitored> rows;
  const Sums<1> blame;
  int with_status[statuses], violated;

  Tally(const CountArguments& arguments, const Copies& all, const Program<double>& program,
        Arena& arena)
      : a(arguments), copies(all), lp(program), n(lp.columns),
        monitored(int(a.monitored.variable.size)), columns(n, arena), rows(monitored, arena),
        blame(lp.variables(), arena) {}

  LX_OUTLINE void reset() {
    violated = 0;
    for (int& count : with_status) count = 0;
    const double inf = infinity<double>();
    for (int kind = 0; kind < per_column; ++kind)
      columns.reset(kind, kind == least ? inf : kind == greatest ? -inf : 0.0);
    for (int kind = 0; kind < per_monitored; ++kind) rows.reset(kind, 0.0);
    blame.reset(0, 0.0);
  }

  // Counts a pack of `count` copies, and writes each copy's results from place `first` on.
  LX_OUTLINE void add(const LaneAnswers& answers, const StudyResults& results, i64 first,
                      int count) {
    const int solved = bit_count(answers.lanes_with(optimal));
    with_status[optimal] += solved;
    if (solved < count) add_failures(answers);
    add_plan(answers.present());
    const bool has_points =
        answers.lanes_with(infeasible) != Crew::above(answers.present(), Lanes{});
    const Point point = has_points ? add_points(answers.x, answers.where(optimal)) : Point{};
    const Lanes fun = a.sense * point.cost + copies.get(int(copies.of.offset));
    each<Crew>(count, [&](int lane) {
      const int status = int(answers.outcome[lane]);
      const bool has_value = status != infeasible && status != unbounded && status != invalid;
      results.fun[first + lane] = has_value ? lane_value(fun, lane) : not_a_number<double>();
      results.signature[first + lane] = lane_value(point.signature, lane);
    });
    answers.write(results.status, results.x, n, first, count);
    if (results.outputs.size) write_outputs(answers, results.outputs, first, count);
    if (results.reduced_costs.size) write_duals(answers, results, first, count);
    if (results.ray.size) write_certificates(answers, results, first, count);
  }

  // Writes the task's row of totals, whose length is `totals_length` in arguments.h.
  LX_OUTLINE void write(const Out<double>& totals, i64 task) const {
    double* out = in_global(totals.of(task, totals_length(lp.rows, n, monitored)));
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
    each<Crew>(monitored, [&](int w) {
      out[w] = rows.total(broken, w);
      out[monitored + w] = rows.total(alarmed, w);
      out[2 * monitored + w] = rows.greatest(worst, w);
    });
    out += per_monitored * monitored;
    each<Crew>(lp.variables(), [&](int k) { out[k] = blame.total(0, k); });
  }

 private:
  // A Point holds each copy's cost c x, and its signature less that of the centre.
  struct Point { Lanes cost, signature; };

  LX_OUTLINE void add_failures(const LaneAnswers& answers) {
    LX_UNROLL
    for (int status = optimal + 1; status < statuses; ++status)
      with_status[status] += bit_count(answers.lanes_with(Status(status)));
    if (answers.lanes_with(infeasible))
      add_blame(answers.y, n, lp.rows, lp.scale, answers.where(infeasible));
    if (answers.lanes_with(unbounded))
      add_blame(answers.ray, 0, n, lp.inverse_scale, answers.where(unbounded));
  }

  // Adds x to the columns' sums, in the lanes where `weight` is 1.
  LX_OUTLINE Point add_points(const double* x, Lanes weight) const {
    const Lanes zero{}, one = splat(1.0);
    const Lanes unless_counted = weight > zero ? zero : splat(not_a_number<double>());
    const Numbers numbers = copies;
    const Centre centre = a.centre;
    const bool bounds_move = centre.bounds_move;
    const double* const scale = in_global(lp.scale);
    Point point{};
    Sums<per_column>::Accumulator accumulator(columns);
    LX_ROLLED
    for (int j = 0, count = n; j < count; ++j) {
      const Lanes v = get_lanes(x, j), d = weight > zero ? v - centre.x[j] : zero;
      // The test saves a GPU a load. A CPU would lose more than that on the branch.
      if (Crew::size == 1 || exceeds(magnitude(v), zero)) point.cost += numbers.cost(j) * v;
      // Most non-basic variables have not moved in any lane.
      if (!bounds_move && !Crew::above(magnitude(d), zero)) continue;
      accumulator.select(j);
      accumulator.add(sum, d);
      accumulator.add(square, d * d);
      accumulator.count(moved, weight);
      accumulator.lower(least, v + unless_counted);
      accumulator.raise(greatest, v + unless_counted);

      // This is the tolerance of `plan_states` in Python, so both engines find the same states.
      const Lanes slack = splat(1e-9 * scale[j]);
      const Lanes below = v - numbers.lower(j), above = numbers.upper(j) - v;
      const Lanes clearance = smaller(smaller(below, above), magnitude(v));
      // Most of the others are well inside their bounds in every lane, as they are at the centre.
      if (centre.state[j] == 1 && !Crew::above(2.0 * slack, clearance)) continue;
      const Lanes differs = bounds_move ? weight : d != zero ? one : zero;
      const Lanes place = below <= slack ? splat(2.0) : above <= slack ? splat(3.0) : one;
      const Lanes state = magnitude(v) > slack ? place : zero;
      accumulator.count(switched, differs * (smaller(state, one) - smaller(centre.state[j], 1.0)));
      point.signature += differs * centre.signature_weight[j] * (state - centre.state[j]);
    }
    return point;
  }

  // Counts the monitored constraints of these copies that the nominal plan violates.
  LX_OUTLINE void add_plan(Lanes weight) {
    const Numbers numbers = copies;
    const MonitoredLimits limits = a.monitored;
    Lanes any{};
    Sums<per_monitored>::Accumulator accumulator(rows);
    LX_ROLLED
    for (int w = 0; w < limits.variable.size; ++w) {
      const int k = limits.variable[w];
      const Lanes activity = numbers.get(limits.slot[w]);
      const Lanes excess = weight *
                           larger(numbers.lower(k) - activity, activity - numbers.upper(k));
      const Lanes breaks = excess > limits.tolerance[w] ? weight : Lanes{};
      accumulator.select(w);
      accumulator.count(broken, breaks);
      accumulator.count(alarmed, excess > limits.alarm[w] ? weight : Lanes{});
      accumulator.raise(worst, excess);
      if (w < limits.inequalities) any = larger(any, breaks);
    }
    violated += bit_count(Crew::above(any, Lanes{}));
  }

  // Shares a blame of 1 among a certificate's entries, in proportion to their scaled magnitudes.
  LX_OUTLINE void add_blame(const double* proof, int first, int count, const double* factor,
                            Lanes weight) const {
    auto size = [&](int k) LX_LAMBDA {
      return magnitude(get_lanes(proof, k)) * in_global(factor)[first + k];
    };
    Lanes total{};
    for (int k = 0; k < count; ++k) total += size(k);
    const Lanes share = 1.0 / total;
    Sums<1>::Accumulator accumulator(blame);
    LX_ROLLED
    for (int k = 0; k < count; ++k) {
      const Lanes part = smaller(weight, total) > Lanes{} ? size(k) * share : Lanes{};
      accumulator.select(first + k);
      accumulator.add(0, part);
    }
  }

  LX_OUTLINE void write_outputs(const LaneAnswers& answers, const Out<double>& out, i64 first,
                                int count) const {
    const OutputSums& sums = a.outputs;
    const int outputs = int(sums.start.size) - 1;
    for (int k = 0; k < outputs; ++k) {
      Lanes total{};
      for (int t = sums.start[k]; t < sums.start[k + 1]; ++t)
        total += sums.weight[t] * value(answers, sums.value[t]);
      each<Crew>(count, [&](int lane) {
        const bool solved = int(answers.outcome[lane]) == optimal;
        out[(first + lane) * outputs + k] =
            solved ? lane_value(total, lane) : not_a_number<double>();
      });
    }
  }

  // Writes the reduced costs and the row duals of the optimal copies, in the caller's sense.
  LX_OUTLINE void write_duals(const LaneAnswers& answers, const StudyResults& results, i64 first,
                              int count) const {
    const SharedPattern& pattern = copies.a.pattern;
    const Lanes sense =
        answers.where(optimal) > Lanes{} ? splat(a.sense) : splat(not_a_number<double>());
    auto write_entry = [&](const Out<double>& out, int length, int k, Lanes value) LX_LAMBDA {
      const Lanes entry = sense * value;
      each<Crew>(count, [&](int lane) {
        out[(first + lane) * length + k] = lane_value(entry, lane);
      });
    };
    LX_ROLLED
    for (int j = 0; j < n; ++j) {
      Lanes reduced = copies.cost(j);
      for (int q = pattern.column_start[j]; q < pattern.column_start[j + 1]; ++q)
        reduced -= copies.get(copies.of.by_column[q]) * get_lanes(answers.y, pattern.column_row[q]);
      write_entry(results.reduced_costs, n, j, reduced);
    }
    LX_ROLLED
    for (int i = 0; i < lp.rows && results.row_duals.size; ++i)
      write_entry(results.row_duals, lp.rows, i, get_lanes(answers.y, i));
  }

  // Writes the Farkas vectors of the infeasible copies, and the rays of the unbounded ones.
  LX_OUTLINE void write_certificates(const LaneAnswers& answers, const StudyResults& results,
                                     i64 first, int count) const {
    answers.write_rows(answers.y, lp.rows, results.farkas, first, count,
                       [](int status) { return status == infeasible; });
    answers.write_rows(answers.ray, n, results.ray, first, count,
                       [](int status) { return status == unbounded; });
  }

  // Returns value k, as OutputSums in arguments.h numbers the values.
  LX_INLINE Lanes value(const LaneAnswers& answers, int k) const {
    if (k < n) return get_lanes(answers.x, k);
    if (k >= lp.variables()) return a.sense * get_lanes(answers.y, k - lp.variables());
    const SharedPattern& pattern = copies.a.pattern;
    Lanes activity{};
    for (int q = pattern.row_start[k - n]; q < pattern.row_start[k - n + 1]; ++q)
      activity += copies.get(copies.of.by_row[q]) * get_lanes(answers.x, pattern.row_column[q]);
    return activity;
  }
};

// Checks that each array of a launch has the length that the other arguments imply. The CPU's and
// the GPU's entry points both call `wrong_length` before any work. There is one overload of
// `measure` for each set of arguments in arguments.h. The indices inside an array are not checked.
#pragma once

// Lengths tests one requirement after another, and remembers the first field that fails.
struct Lengths {
  const char* arguments;
  i64 tasks;
  i64 wrong = -1;  // This is the offset of the first bad field, in 8-byte words.

  template <class Field> void require(const Field& field, bool holds) {
    if (!holds && wrong < 0) wrong = (reinterpret_cast<const char*>(&field) - arguments) / 8;
  }
  template <class... Spans> void exactly(i64 length, const Spans&... spans) {
    (require(spans, spans.size == length), ...);
  }
  template <class... Spans> void each_task(i64 length, const Spans&... spans) {
    exactly(length * tasks, spans...);
  }
  template <class... Spans> void shared_or_each(i64 length, const Spans&... spans) {
    (require(spans, spans.size == length || spans.size == length * tasks), ...);
  }
  // Requires that `count` instances, in tiles of this size, make exactly the launch's tasks.
  void tiled(const i64& tile, i64 count) {
    require(tile, tile > 0 && (count + tile - 1) / tile == tasks);
  }
  template <class S> void optional(i64 length, const S& span) {
    if (span.size) shared_or_each(length, span);
  }
  // Requires a whole number of rows of this length, and no more of them than `rows`.
  template <class S> void at_most_rows(i64 rows, i64 length, const S& span) {
    require(span, span.size <= rows * length && (length == 0 || span.size % length == 0));
  }
};

template <class T> void measure(Lengths& need, const Answers<T>& a, i64 n) {
  need.each_task(n, a.x);
  need.each_task(1, a.fun, a.status, a.nit, a.error);
}

inline void measure(Lengths& need, const Stack& a) {
  need.tiled(a.tile, a.count);
  need.exactly(a.which.size ? a.count : 0, a.which);
}

template <class T> void measure(Lengths& need, const QrArguments<T>& a) {
  const i64 count = a.stack.count, m = a.stack.rows, n = a.stack.columns;
  measure(need, a.stack);
  need.exactly(count * m * n, a.A);
  need.exactly(count * m * a.q_columns, a.Q);
  need.exactly(count * a.r_rows * n, a.R);
}

template <class T> void measure(Lengths& need, const LstsqArguments<T>& a) {
  const i64 count = a.stack.count, m = a.stack.rows, n = a.stack.columns;
  measure(need, a.stack);
  if (a.stack.which.size) need.at_most_rows(count, m * n, a.A);
  else need.require(a.A, a.A.size == m * n || a.A.size == count * m * n);
  need.exactly(count * (a.transposed ? n : m), a.b);
  need.exactly(count * (a.transposed ? m : n), a.x);
}

template <class T> void measure(Lengths& need, const UpdateArguments<T>& a) {
  const i64 count = a.stack.count, m = a.stack.rows, n = a.stack.columns;
  measure(need, a.stack);
  need.exactly(count * m * a.r_rows, a.Q, a.new_Q);
  need.exactly(count * a.r_rows * n, a.R);
  need.exactly(count, a.position);
  need.exactly(a.inserts ? count * m : 0, a.column);
  need.exactly(count * a.r_rows * (a.inserts ? n + 1 : n - 1), a.new_R);
}

template <class T> void measure(Lengths& need, const Evidence<T>& a, i64 m, i64 n) {
  need.each_task(m, a.row_duals, a.activity, a.farkas);
  need.each_task(n, a.reduced_costs, a.ray);
  need.each_task(n + m, a.basis);
  need.each_task(n + m + 1, a.scale_factors);
  need.each_task(1, a.crossed);
}

template <class T> void measure(Lengths& need, const LpArguments<T>& a) {
  const ProgramBatch<T>& given = a.programs;
  const i64 m = given.rows, n = given.columns;
  need.shared_or_each(m * n, given.A);
  need.shared_or_each(n, given.c, given.lower, given.upper);
  need.shared_or_each(m, given.row_lower, given.row_upper);
  need.optional(n + m, a.start.basis);
  need.optional(n + m + 1, a.start.scale_factors);
  measure(need, a.answers, n);
  measure(need, a.evidence, m, n);
  need.each_task(1, a.doubtful);
}

// Checks a sparsity pattern, and returns its number of entries.
inline i64 measure(Lengths& need, const SharedPattern& a) {
  need.exactly(a.rows + 1, a.row_start);
  need.exactly(a.columns + 1, a.column_start);
  const i64 entries = need.wrong < 0 ? a.row_start[a.rows] : 0;
  need.exactly(entries, a.row_column, a.column_row, a.column_entry);
  return entries;
}

inline void measure(Lengths& need, const SparseBatch& a) {
  need.shared_or_each(measure(need, a.pattern), a.entries);
  need.shared_or_each(a.pattern.columns, a.c, a.lower, a.upper);
  need.shared_or_each(a.pattern.rows, a.row_lower, a.row_upper);
}

inline void measure(Lengths& need, const SparseArguments& a) {
  const i64 m = a.programs.pattern.rows, n = a.programs.pattern.columns;
  measure(need, a.programs);
  need.exactly(a.pace.meter.size ? 1 : 0, a.pace.meter);
  need.optional(n + m, a.start.basis);
  need.optional(n + m + 1, a.start.scale_factors);
  measure(need, a.answers, n);
  measure(need, a.evidence, m, n);
  need.each_task(1, a.doubtful);
}

inline void measure(Lengths& need, const SparseOrderArguments& a) {
  const i64 m = a.programs.pattern.rows, n = a.programs.pattern.columns;
  measure(need, a.programs);
  need.each_task(n + m, a.at.basis);
  need.each_task(n + m + 1, a.at.scale_factors);
  need.each_task(2 * m, a.order);
}

inline void measure(Lengths& need, const RangingArguments& a) {
  const i64 m = a.programs.pattern.rows, n = a.programs.pattern.columns;
  measure(need, a.programs);
  need.each_task(n + m, a.at.basis, a.rooms.d_up, a.rooms.d_down, a.rooms.z_up, a.rooms.z_down);
  need.each_task(n + m + 1, a.at.scale_factors);
  need.each_task(n, a.steps.cost_up, a.steps.cost_down);
  need.each_task(m, a.steps.side_up, a.steps.side_down);
}

inline void measure(Lengths& need, const SlopesArguments& a) {
  const i64 all = a.programs.pattern.rows + a.programs.pattern.columns;
  const Directions& directions = a.directions;
  measure(need, a.programs);
  need.each_task(all, a.at.basis);
  need.exactly(all + 1, a.at.scale_factors);
  need.exactly(directions.count * all, directions.lower, directions.upper, directions.cost);
  need.each_task(directions.count * all, a.values, a.reduced);
}

template <class T> void measure(Lengths& need, const FitBatch<T>& a) {
  need.shared_or_each(a.rows * a.columns, a.A);
  need.shared_or_each(a.rows, a.b);
  need.shared_or_each(a.columns, a.lower, a.upper);
  need.optional(1, a.epsilon);
}

template <class T> void measure(Lengths& need, const SharedFactors<T>& a, i64 m, i64 n) {
  need.exactly(m * a.rank, a.Q);
  need.exactly(a.rank * n, a.R);
}

template <class T> void measure(Lengths& need, const FitArguments<T>& a) {
  const i64 m = a.fits.rows, n = a.fits.columns;
  measure(need, a.fits);
  measure(need, a.factors, m, n);
  need.optional(n, a.start);
  measure(need, a.answers, n);
  need.each_task(1, a.doubtful);
}

template <class T> void measure(Lengths& need, const EqualityArguments<T>& a) {
  const i64 m = a.fits.rows, n = a.fits.columns, p = a.equalities.rows;
  need.tiled(a.tile, a.count);
  need.require(a.equalities.rows, n + p <= most_in_lanes);
  need.tasks = a.count;  // The arrays have a row for each instance, not for each task.
  measure(need, a.fits);
  need.shared_or_each(p * n, a.equalities.A);
  need.shared_or_each(p, a.equalities.b);
  measure(need, a.factors, m, n);
  measure(need, a.answers, n);
}

template <class T> void measure(Lengths& need, const DrawArguments<T>& a) {
  need.exactly(a.copies * a.count, a.draws);
}

// Checks the arguments that make copies, and returns how many of the inputs come from a table.
inline i64 measure(Lengths& need, const MakeArguments& a) {
  const SharedPattern& pattern = a.pattern;
  const i64 m = pattern.rows, n = pattern.columns;
  need.exactly(measure(need, pattern), a.slots.by_row, a.slots.by_column);
  need.exactly(4, a.inputs.draw_start);
  need.exactly(tape_parts + 1, a.tape.part_start);
  need.require(a.tape.independent, a.tape.independent || steps_at_once == 1);
  if (need.wrong >= 0) return 0;  // The other lengths would be read from these arrays.
  need.require(a.inputs.slot, a.inputs.slot.size >= a.inputs.draw_start[3]);
  need.exactly(a.inputs.slot.size, a.inputs.base, a.inputs.weight);
  need.require(a.tape.constants, a.tape.constants.size <= a.tape.slots);
  need.exactly(a.tape.part_start[tape_parts], a.tape.steps);
  need.exactly(n, a.slots.cost);
  need.exactly(n + m, a.slots.lower, a.slots.upper);
  return a.inputs.slot.size - a.inputs.draw_start[3];
}

inline void measure(Lengths& need, const CopyRange& a, i64 listed) {
  need.tiled(a.tile, a.copies);
  need.exactly(a.places.size ? a.copies : 0, a.places);
  need.exactly(a.copies * listed, a.table);
  need.exactly(a.invalid.size ? a.copies : 0, a.invalid);
}

inline void measure(Lengths& need, const Response& a, i64 length) {
  need.exactly(length, a.index, a.nominal_slot, a.change_slot);
  need.require(a.moving, a.moving <= length);
}

inline void measure(Lengths& need, const Proofs& a) {
  need.require(a.start, a.start.size > 0);
  need.exactly(a.start.size, a.condition_start);
  if (need.wrong >= 0) return;
  need.exactly(a.start[a.start.size - 1], a.row, a.weight_slot);
  need.exactly(a.condition_start[a.start.size - 1], a.condition_slot);
}

inline void measure(Lengths& need, const SolveArguments& a, const SharedPattern& pattern) {
  const i64 m = pattern.rows, n = pattern.columns;
  const CoreBlock& core = a.core;
  need.exactly(n + m + 1, a.scale_factors);
  need.exactly(n + m, a.start);
  need.exactly(core.rows + core.columns, core.variable, core.value_slot, core.answer_slot);
  need.exactly(core.columns, core.cost_slot);
  need.exactly(core.rows + 1, core.by_row.start);
  need.exactly(core.columns + 1, core.by_column.start);
  need.exactly(core.entry_row.size, core.by_row.place, core.by_row.slot, core.by_column.place,
               core.by_column.slot, core.entry_scale);
  measure(need, a.proofs);
  if (!a.replay) return;
  measure(need, a.x, n);
  measure(need, a.y, m);
}

// Checks the arguments of the first and the third stage of a study, which make and count copies.
template <class Arguments> void measure_study(Lengths& need, const Arguments& a) {
  const i64 m = a.make.pattern.rows, n = a.make.pattern.columns;
  const Centre& centre = a.count.centre;
  const MonitoredLimits& monitored = a.count.monitored;
  const OutputSums& outputs = a.count.outputs;
  measure(need, a.range, measure(need, a.make));
  need.exactly(n, centre.x, centre.state, centre.signature_weight);
  need.exactly(monitored.variable.size, monitored.slot, monitored.tolerance, monitored.alarm);
  need.require(outputs.start, outputs.start.size > 0);
  if (need.wrong >= 0) return;
  need.exactly(outputs.start[outputs.start.size - 1], outputs.value, outputs.weight);
  need.exactly(a.range.copies, a.results.status, a.results.fun, a.results.signature);
  need.at_most_rows(a.range.copies, n, a.results.x);
  const StudyResults& out = a.results;
  const i64 copies = a.range.copies;
  need.exactly(out.outputs.size ? copies * (outputs.start.size - 1) : 0, out.outputs);
  need.exactly(out.row_duals.size ? copies * m : 0, out.row_duals);
  need.exactly(out.reduced_costs.size ? copies * n : 0, out.reduced_costs);
  need.exactly(out.farkas.size ? copies * m : 0, out.farkas);
  need.exactly(out.ray.size ? copies * n : 0, out.ray);
  need.each_task(totals_length(m, n, monitored.variable.size), a.results.totals);
}

inline void measure(Lengths& need, const StudyArguments& a) {
  measure_study(need, a);
  measure(need, a.solve, a.make.pattern);
}

template <class T> void measure(Lengths& need, const FitStudyArguments<T>& a) {
  const i64 m = a.make.pattern.rows, n = a.make.pattern.columns;
  measure_study(need, a);
  need.exactly(m * n, a.make.slots.by_row);
  need.require(a.solve.in_lanes, !a.solve.in_lanes || n <= most_in_lanes);
  need.exactly(n + m + 1, a.solve.scale_factors);
  need.exactly(n, a.solve.start);
  need.exactly(a.solve.epsilon.size ? 1 : 0, a.solve.epsilon);
  need.exactly(a.solve.shared.size ? m * n : 0, a.solve.shared);
  measure(need, a.solve.factors, m, n);
}

inline void measure(Lengths& need, const RegionArguments& a) {
  const Regions& regions = a.solve.regions;
  const i64 count = regions.status.size, features = a.make.inputs.slot.size;
  measure_study(need, a);
  // Every input comes from the table, so there are no draws.
  need.exactly(a.range.copies * features, a.range.table);
  need.exactly(a.make.pattern.rows + a.make.pattern.columns + 1, a.solve.scale_factors);
  need.exactly(count * features, regions.origin);
  need.exactly(count + 1, regions.faces.start, regions.answer.start);
  if (need.wrong >= 0) return;
  need.exactly(regions.faces.start[count] * (features + 1), regions.faces.terms);
  need.exactly(regions.answer.start[count] * (features + 1), regions.answer.terms);
  need.exactly(regions.answer.start[count], regions.entry);
  need.exactly(a.range.copies * a.solve.tries, a.solve.candidates);
  need.exactly(a.range.copies, a.solve.region_of_copy);
}

inline void measure(Lengths& need, const PilotArguments& a) {
  const i64 m = a.make.pattern.rows, n = a.make.pattern.columns;
  measure(need, a.range, measure(need, a.make));
  measure(need, a.solve, a.make.pattern);
  need.exactly(a.range.copies, a.status, a.missed);
  need.at_most_rows(a.range.copies, n, a.x);
  need.at_most_rows(a.range.copies, m, a.farkas);
  need.each_task(n + m, a.touched);
}

inline void measure(Lengths& need, const OrderArguments& a) {
  measure(need, a.make);
  need.exactly(0, a.make.inputs.slot);
  measure(need, a.solve, a.make.pattern);
  need.exactly(2 * a.make.pattern.rows, a.order);
}

inline void measure(Lengths& need, const SumsArguments& a) {
  need.require(a.values, a.values.size > 0);
  need.each_task(5, a.sums);
}

inline void measure(Lengths& need, const SiftArguments& a) {
  need.exactly(2 * a.below.size, a.edges);
  need.exactly(a.values.size, a.kept);
  need.each_task(1, a.kept_count);
}

// Returns the offset in words of the first field whose length is wrong for this many tasks, or -1.
template <class Arguments> i64 wrong_length(const Arguments& arguments, i64 tasks) {
  Lengths need{reinterpret_cast<const char*>(&arguments), tasks};
  measure(need, arguments);
  return need.wrong;
}

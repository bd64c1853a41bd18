// Says how long each array of ../arguments/study.h must be. ../lengths.h includes this file.
#pragma once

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

inline void measure(Lengths& need, const Regions& regions, i64 features) {
  const i64 count = regions.status.size;
  need.exactly(count * features, regions.origin);
  need.exactly(count + 1, regions.faces.start, regions.x.functions.start, regions.y.functions.start);
  if (need.wrong >= 0) return;
  need.exactly(regions.faces.start[count] * (features + 1), regions.faces.terms);
  auto measure_answer = [&](const AnswerLists& lists) {
    need.exactly(lists.functions.start[count] * (lists.features.size + 1), lists.functions.terms);
    need.exactly(lists.functions.start[count], lists.entry);
  };
  measure_answer(regions.x);
  measure_answer(regions.y);
}

inline void measure(Lengths& need, const RegionTreeArguments& a) {
  const i64 copies = a.region_of_copy.size;
  measure(need, a.regions, a.features);
  need.exactly(copies * a.features, a.points);
  need.exactly(copies * (a.features + 1), a.planes);
  need.exactly(2 * copies, a.children);
  need.exactly(copies + 2, a.leaf_start);
  need.exactly(copies, a.candidates);
  need.exactly(2, a.counts);
}

inline void measure(Lengths& need, const RegionArguments& a) {
  const SearchTree& tree = a.solve.tree;
  const i64 features = a.make.inputs.slot.size, nodes = tree.children.size / 2;
  measure_study(need, a);
  // Every input comes from the table, so there are no draws.
  need.exactly(a.range.copies * features, a.range.table);
  need.exactly(a.make.pattern.rows + a.make.pattern.columns + 1, a.solve.scale_factors);
  measure(need, a.solve.regions, features);
  need.exactly(nodes * (features + 1), tree.planes);
  need.exactly(nodes + 2, tree.leaf_start);
  need.exactly(a.range.copies, a.solve.region_of_copy);
  if (need.wrong < 0) need.exactly(tree.leaf_start[nodes + 1], tree.candidates);
}

inline void measure(Lengths& need, const PilotArguments& a) {
  const i64 m = a.make.pattern.rows, n = a.make.pattern.columns;
  measure(need, a.range, measure(need, a.make));
  measure(need, a.solve, a.make.pattern);
  need.exactly(a.range.copies, a.status, a.error, a.missed);
  need.exactly(a.basis.size ? a.range.copies * (n + m) : 0, a.basis);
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

// Says how long each array of ../arguments/lp.h must be. ../lengths.h includes this file.
#pragma once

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

inline void measure(Lengths& need, const CriticalRegionArguments& a) {
  const i64 all = a.programs.pattern.rows + a.programs.pattern.columns, features = a.middle.size;
  measure(need, a.programs);
  need.each_task(all, a.at.basis, a.values, a.reduced);
  need.exactly(all + 1, a.at.scale_factors);
  need.exactly(all, a.lower, a.upper);
  need.exactly(features, a.radius);
  need.exactly(features * all, a.rates.lower, a.rates.upper, a.rates.cost);
  need.each_task(features, a.origin);
  need.each_task(2 * all * (features + 1), a.faces);
  need.each_task(1, a.face_count, a.x.count, a.y.count);
  auto measure_answer = [&](const MadeAnswer& answer, i64 length) {
    need.each_task(length * (answer.features.size + 1), answer.terms);
    need.each_task(length, answer.entry);
  };
  measure_answer(a.x, a.programs.pattern.columns);
  measure_answer(a.y, a.programs.pattern.rows);
}

// Says how long each array of ../arguments/integer.h must be. ../lengths.h includes this file.
#pragma once

inline void measure(Lengths& need, const SearchArguments& a) {
  const i64 m = a.programs.pattern.rows, n = a.programs.pattern.columns;
  const Experience& experience = a.experience;
  measure(need, a.programs);
  need.exactly(n, a.integrality);
  i64 integers = 0;
  for (i64 j = 0; j < a.integrality.size; ++j) integers += a.integrality[j] != 0;
  need.require(a.room.integers, a.room.integers == integers);
  need.shared_or_each(1, a.offset);
  need.exactly(a.pace.meter.size ? 3 : 0, a.pace.meter);
  need.exactly(experience.start.basis.size ? n + m : 0, experience.start.basis);
  need.exactly(experience.start.basis.size ? n + m + 1 : 0, experience.start.scale_factors);
  need.exactly(experience.pseudocosts.size ? 4 * n : 0, experience.pseudocosts);
  need.at_most_rows(experience.plans.size, n, experience.plans);
  need.shared_or_each(experience.tries, experience.candidates);
  measure(need, a.answers, n);
  need.each_task(1, a.bound, a.nodes, a.operations);
  const bool learns = a.lessons.basis.size > 0;
  need.each_task(learns * (n + m), a.lessons.basis);
  need.each_task(learns * (n + m + 1), a.lessons.scale_factors);
  need.each_task(learns * 4 * n, a.lessons.pseudocosts);
}

// Says how long each array of ../arguments/fit.h must be. ../lengths.h includes this file.
#pragma once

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
  if (a.farkas.size) need.each_task(m, a.farkas);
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
  need.each_task(p, a.row_duals);
  need.each_task(n, a.reduced_costs);
}

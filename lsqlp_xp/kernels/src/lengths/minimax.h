// Says how long each array of ../arguments/minimax.h must be. ../lengths.h includes this file.
#pragma once

template <class T> void measure(Lengths& need, const MinimaxArguments<T>& a) {
  const i64 m = a.fits.rows, n = a.fits.columns;
  need.shared_or_each(m * n, a.fits.A);
  need.shared_or_each(m, a.fits.b);
  need.shared_or_each(1, a.fits.bound);
  need.shared_or_each(n, a.fits.center);
  need.optional(2 * m + 3 * n + 1, a.start);
  measure(need, a.answers, n);
  need.each_task(2 * m + 3 * n + 1, a.basis);
}

template <class T> void measure(Lengths& need, const MinimaxStudyArguments<T>& a) {
  const i64 m = a.make.pattern.rows, n = a.make.pattern.columns;
  measure_study(need, a);
  need.exactly(m * n, a.make.slots.by_column);
  need.exactly(n + m + 1, a.solve.scale_factors);
  need.exactly(2 * m + 3 * n + 1, a.solve.start);
  need.exactly(n, a.solve.center);
}

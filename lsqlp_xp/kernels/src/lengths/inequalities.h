// Says how long each array of ../arguments/inequalities.h must be. ../lengths.h includes this file.
#pragma once

template <class T> void measure(Lengths& need, const ConstrainedArguments<T>& a) {
  const ConstrainedBatch& fits = a.fits;
  const i64 n = fits.columns;
  need.require(fits.rows, fits.has_matrix || fits.rows == 0);
  need.shared_or_each(fits.rows * n, fits.A);
  need.shared_or_each(fits.rows, fits.b);
  need.shared_or_each(fits.inequalities * n, fits.A_ub);
  need.shared_or_each(fits.inequalities, fits.b_ub);
  need.shared_or_each(fits.equalities * n, fits.A_eq);
  need.shared_or_each(fits.equalities, fits.b_eq);
  need.shared_or_each(n, fits.lower, fits.upper);
  need.optional(n, a.start);
  measure(need, a.answers, n);
  need.each_task(fits.inequalities + fits.equalities, a.row_duals, a.farkas);
  need.each_task(n, a.reduced_costs);
}

// The arguments of the kernel for fits with inequalities. ../arguments.h includes this file, and
// explains its conventions.
#pragma once

// These are the fields of `ConstrainedFits` in solvers/inequalities/problem.py, with their sizes.
struct ConstrainedBatch {
  i64 has_matrix;  // If this is 0, A and b are absent and the fit minimises |x|.
  i64 rows;
  i64 columns;
  i64 inequalities;
  i64 equalities;
  In<double> A;
  In<double> b;
  In<double> A_ub;
  In<double> b_ub;
  In<double> A_eq;
  In<double> b_eq;
  In<double> lower;
  In<double> upper;
};

// This is `Damping` in solvers/inequalities/factors.py.
struct Damping {
  double cutoff;
  double weight;
  double least_size;
};

template <class T> struct ConstrainedArguments {
  ConstrainedBatch fits;
  FitSettings settings;
  Damping damping;
  In<T> start;  // If present, this is an earlier x. The constraints that it is near enter first.
  Answers<T> answers;
  Out<T> row_duals;
  Out<T> reduced_costs;
  Out<T> farkas;
};

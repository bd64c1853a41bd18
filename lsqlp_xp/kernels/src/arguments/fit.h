// The arguments of the kernels for fits. ../arguments.h includes this file, and
// explains its conventions.
#pragma once

template <class T> struct FitBatch {
  i64 rows;
  i64 columns;
  In<T> A;
  In<T> b;
  In<T> lower;
  In<T> upper;
  In<T> epsilon;  // If present, this adds the ridge term |epsilon x|^2 to the squared residual.
};

struct FitSettings {
  i64 maxiter;
  double tol;
};

// These are the factors A = Q R of a matrix that all instances share.
template <class T> struct SharedFactors {
  i64 rank;  // This is the number of rows of R, or 0 if there are no factors.
  In<T> Q;
  In<T> R;
};

template <class T> struct FitArguments {
  FitBatch<T> fits;
  FitSettings settings;
  SharedFactors<T> factors;
  In<T> start;  // If present, this is the point from which to start.
  Answers<T> answers;
  // This flags an answer that passed, although rounding error may hide a better one.
  // fit/fit_solver.h names its bits.
  Out<i8> doubtful;
  // If this is present, the task is to solve A x = b with x >= 0, as fit/point_or_proof.h does.
  Out<T> farkas;
  i64 flags_heavy_rows;  // This asks `doubtful` to say if heavy rows may have spoiled an answer.
};

// A fit in the lanes has at most this many variables and equalities together, since each has a bit
// of a u64.
enum { most_in_lanes = 64 };

struct EqualityBatch {
  i64 rows;
  In<double> A;
  In<double> b;
};

template <class T> struct EqualityArguments {
  i64 count;
  i64 tile;  // A task takes this many instances.
  FitBatch<T> fits;
  EqualityBatch equalities;
  double tol;
  SharedFactors<T> factors;
  Answers<T> answers;  // An answer is `optimal`, or else it is `numerical` and must not be used.
  Out<T> row_duals;
  Out<T> reduced_costs;
};

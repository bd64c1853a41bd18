// The arguments of the kernels for minimax fits. ../arguments.h includes this file, and explains
// its conventions. A basis is that of the dual program, whose 2 m + 3 n + 1 variables are the rows
// that minimax/reference.h lists.
#pragma once

template <class T> struct MinimaxBatch {
  i64 rows;
  i64 columns;
  In<T> A;
  In<T> b;
  In<T> bound;
  In<T> center;
};

template <class T> struct MinimaxArguments {
  MinimaxBatch<T> fits;
  FitSettings settings;
  In<i8> start;  // If present, this is the basis from which to start.
  i64 allows_huge;  // If this is 0, an x so large that its rounding spoils the fit is given up.
  Answers<T> answers;  // An answer is `optimal`, or else it is `numerical` and must not be used.
  Out<i8> basis;
};

template <class T> struct MinimaxCopyArguments {
  FitSettings settings;
  In<T> scale_factors;
  In<i8> start;  // This is the nominal basis.
  double bound;
  In<T> center;
  i64 shares_matrix;  // If this is 1, no copy changes A.
};

template <class T> struct MinimaxStudyArguments {
  CopyRange range;
  MakeArguments make;
  MinimaxCopyArguments<T> solve;
  CountArguments count;
  StudyResults results;
};

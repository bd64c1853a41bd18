// The arguments of the kernels for linear programs. ../arguments.h includes this file, and
// explains its conventions.
#pragma once

template <class T> struct ProgramBatch {
  i64 rows;
  i64 columns;
  i64 capacity;  // No instance has more non-zeros than this.
  In<T> A;
  In<T> c;
  In<T> row_lower;
  In<T> row_upper;
  In<T> lower;
  In<T> upper;
};

struct LpSettings {
  double sense;  // This is 1 to minimise, and -1 to maximise.
  double tol;
  double polished_error;  // An optimum with a larger error is flagged as doubtful.
  i64 maxiter;
  i64 fast_paths;  // If this is 0, the QR simplex does all the work.
  i64 face_value;  // If this is 1, no entry counts as negligible (see lp/negligible.h).
};

// A solver works out for itself whichever of these is absent.
template <class T> struct LpStart {
  In<i8> basis;
  In<T> scale_factors;
};

// Evidence holds the duals, the basis and the certificates that go with a linear program's answer.
template <class T> struct Evidence {
  Out<T> row_duals;
  Out<T> reduced_costs;
  Out<T> activity;
  Out<i8> basis;
  Out<T> farkas;
  Out<T> ray;
  Out<int> crossed;  // This is the first variable whose limits leave it no value, or -1.
  Out<T> scale_factors;
};

template <class T> struct LpArguments {
  ProgramBatch<T> programs;
  LpSettings settings;
  LpStart<T> start;
  Answers<T> answers;
  Evidence<T> evidence;
  // This flags an instance that may hold negligible entries, whose duals are enormous, or whose
  // optimum has an error well above rounding.
  Out<i8> doubtful;
};

// A SharedPattern lists the non-zeros that all instances have, both by rows and by columns.
// `column_entry` gives the place in the list by rows of each entry in the list by columns.
struct SharedPattern {
  i64 rows;
  i64 columns;
  In<int> row_start;
  In<int> row_column;
  In<int> column_start;
  In<int> column_row;
  In<int> column_entry;
};

// The entries of A are stored by rows, and within a row by rising column.
struct SparseBatch {
  SharedPattern pattern;
  In<double> entries;
  In<double> c;
  In<double> row_lower;
  In<double> row_upper;
  In<double> lower;
  In<double> upper;
};

struct Pace {
  double seconds;  // One instance may take this long.
  // If present, this shows another thread how many pivots the current instance has made.
  Out<double> meter;
};

struct SparseArguments {
  SparseBatch programs;
  LpSettings settings;  // If `fast_paths` is 0, there is no presolve.
  i64 polishes;  // This is 1 if each start is an optimum within a looser `tol`.
  Pace pace;
  LpStart<double> start;
  Answers<double> answers;
  Evidence<double> evidence;
  Out<i8> doubtful;
};

// These say how far each variable's reduced cost d and its value z may rise and fall.
struct Rooms {
  In<double> d_up;
  In<double> d_down;
  In<double> z_up;
  In<double> z_down;
};

// These say how far each basic column's cost, and each binding row's limit, may rise and fall.
struct Steps {
  Out<double> cost_up;
  Out<double> cost_down;
  Out<double> side_up;
  Out<double> side_down;
};

struct SparseOrderArguments {
  SparseBatch programs;
  LpStart<double> at;
  Out<int> order;  // This is laid out as in OrderArguments.
};

struct RangingArguments {
  SparseBatch programs;
  LpStart<double> at;
  Rooms rooms;
  Steps steps;
};

// For each feature, these give the rate at which each variable's limits and cost move.
struct Directions {
  In<double> lower;
  In<double> upper;
  In<double> cost;
};

struct MadeAnswer {
  In<int> features;
  Out<double> terms;
  Out<int> entry;
  Out<int> count;
};

struct CriticalRegionArguments {
  SparseBatch programs;  // Only the matrix is read.
  LpStart<double> at;
  In<double> lower;  // These are the variables' limits where all the features are zero.
  In<double> upper;
  Directions rates;
  In<double> middle;  // This and `radius` give the box of the typical features.
  In<double> radius;
  // Each basis is optimal at the features `origin`, with these values and reduced costs. A row's
  // reduced cost is its dual.
  In<double> origin;
  In<double> values;
  In<double> reduced;
  // Each task has room for 2 (n + m) faces, n functions for x and m for y. They are laid out as in
  // the struct Regions.
  Out<double> faces;
  Out<int> face_count;
  MadeAnswer x;
  MadeAnswer y;
};

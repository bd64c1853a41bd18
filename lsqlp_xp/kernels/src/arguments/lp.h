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

// For each of `count` directions, these give the rate at which each variable's limits and cost
// move.
struct Directions {
  i64 count;
  In<double> lower;
  In<double> upper;
  In<double> cost;
};

struct SlopesArguments {
  SparseBatch programs;
  LpStart<double> at;
  Directions directions;
  // These are the rates at which the variables move, in the shape (tasks, directions, n + m).
  Out<double> values;
  // These are the rates of the reduced costs, in the same shape. A row's reduced cost is its dual.
  Out<double> reduced;
};

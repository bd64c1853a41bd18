// What each kernel is launched with. arguments.py reads these declarations to pack a call, so
// keep to its grammar: one field a line, each a pointer, an i64 or a double.
// A `_step` is the distance between instances, and is 0 for an array that they share.
#pragma once

using i8 = signed char;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

template <class T> struct LpArguments {
  i64 rows;
  i64 columns;
  i64 capacity;  // no instance has more non-zeros
  i64 maxiter;
  i64 short_cuts;  // 0 leaves all the work to the QR simplex
  double sense;    // -1 to maximise
  double tol;
  const T* A;
  i64 A_step;
  const T* c;
  i64 c_step;
  const T* row_lower;
  i64 row_lower_step;
  const T* row_upper;
  i64 row_upper_step;
  const T* lower;
  i64 lower_step;
  const T* upper;
  i64 upper_step;
  const i8* start;  // a basis, or null
  i64 start_step;
  const T* given_units;  // laid out as `units`; or null, to find them
  i64 given_units_step;
  const i8* face_value;  // if not null, nothing is dust
  T* x;
  T* fun;
  i8* status;
  int* nit;
  T* error;
  T* row_duals;
  T* reduced_costs;
  T* activity;
  i8* basis;
  T* farkas;
  T* ray;
  int* crossed;
  i8* doubtful;  // the instance may hold dust, or have enormous duals
  T* units;  // columns, rows, then the objective; or null
};

template <class T> struct FitArguments {
  i64 rows;
  i64 columns;
  i64 maxiter;
  double tol;
  const T* A;
  i64 A_step;
  const T* b;
  i64 b_step;
  const T* lower;
  i64 lower_step;
  const T* upper;
  i64 upper_step;
  const T* start;  // a point, or null
  i64 start_step;
  const T* Q;  // the thin factors of a shared, tall A; or null
  const T* R;
  T* x;
  T* fun;
  i8* status;
  int* nit;
  T* error;
  i8* doubtful;  // the answer passed, but rounding error may hide a better one
};

template <class T> struct DrawArguments {
  i64 seed;
  i64 first;
  i64 copies;
  i64 distribution;
  i64 count;
  T* draws;  // (copies, count)
};

// A study is solved and checked in float64. T is the precision of the search for a basis.
template <class T> struct StudyArguments {
  i64 seed;
  i64 first;
  i64 copies;
  i64 tile;  // copies per task
  i64 keep;
  i64 maxiter;
  double sense;
  double tol;
  // The pattern that all copies share, the nominal scaling and the nominal basis.
  i64 rows;
  i64 columns;
  i64 nonzeros;
  const int* row_start;
  const int* row_column;
  const int* column_start;
  const int* column_row;
  const int* column_entry;
  const double* units;
  const i8* start;
  // Slots: the first hold constants, and draw k sets its slot to base + width * noise.
  i64 slots;
  i64 constant_count;
  const double* constants;
  const int* draw_start;  // by distribution
  const int* draw_slot;
  const double* draw_base;
  const double* draw_width;
  const int* row_slot;     // A by rows
  const int* column_slot;  // A by columns
  const int* cost_slot;
  const int* lower_slot;
  const int* upper_slot;
  const int* tape;
  const int* stage_start;
  // The core. Without `replay`, every copy is solved on its own factors.
  i64 replay;
  i64 core_rows;
  i64 core_columns;
  i64 core_entries;
  const int* core_variable;  // columns, then rows
  const int* core_value_slot;
  const int* core_cost_slot;
  const int* core_entry_row;
  const int* core_entry_column;
  const int* core_entry_slot;
  const double* core_entry_scale;
  const int* core_answer_slot;  // inputs of the second stage: a column's move, a row's pull
  const int* x_slot;            // the solution at the nominal basis
  const int* y_slot;
  const int* dx_slot;  // its response to those inputs
  const int* dy_slot;
  // What the statistics need.
  const double* centre;
  const double* centre_state;
  const double* signature_weight;
  i64 watched;  // variables whose limits the nominal plan may break, the inequalities first
  i64 watched_inequalities;
  const int* watched_variable;
  const int* watched_slot;
  const double* watched_tolerance;
  const double* watched_alarm;
  // Results.
  i8* status;
  double* fun;
  double* signature;
  double* x;
  double* totals;    // a row for each task
  i8* missed;        // the copies that needed their own factors; or null
  int* touched;      // (tasks, columns + rows): the variables that pivoted in those; or null
  int* pivot_order;  // (2, rows): row and variable of each step of the nominal LU; or null
};

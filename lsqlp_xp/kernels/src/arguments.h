// What each kernel is launched with. arguments.py reads these declarations to pack a call, so
// keep to its grammar: one field a line, each an i64, a double, an In, an Out or a struct above it.
// lengths.h says how long each array must be.
#pragma once

using i8 = signed char;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

// Tells a GPU's compiler that this is in neither shared nor a thread's own memory.
template <class T> T* in_global(T* address) {
#ifdef LX_TEAM_LANES
  __builtin_assume(__isGlobal(address));
#endif
  return address;
}

// An array, which is absent if its size is zero.
template <class T> struct Span {
  T* data;
  i64 size;

  T& operator[](i64 k) const { return in_global(data)[k]; }
  // A task's own part, or the whole of an array that all tasks share.
  T* of(i64 task, i64 length) const { return size > length ? data + task * length : data; }
};
template <class T> using In = Span<const T>;
template <class T> using Out = Span<T>;

template <class T> struct Answers {
  Out<T> x;
  Out<T> fun;
  Out<i8> status;
  Out<int> nit;
  Out<T> error;
};

// ---- Factorisations ----

// A batch of matrices, each stored by rows.
struct Stack {
  i64 count;
  i64 tile;  // instances to a task: 1 for the team, or some whole packs for the lanes
  i64 rows;
  i64 columns;
  In<int> which;  // each instance's matrix; absent if they have one each, or one between them
};

template <class T> struct QrArguments {
  Stack stack;
  i64 r_rows;
  i64 q_columns;
  In<T> A;
  Out<T> Q;
  Out<T> R;
};

template <class T> struct LstsqArguments {
  Stack stack;
  i64 transposed;
  In<T> A;
  In<T> b;
  Out<T> x;
};

template <class T> using TriangularArguments = LstsqArguments<T>;

// The stack is that of the products Q R.
template <class T> struct UpdateArguments {
  Stack stack;
  i64 r_rows;
  i64 inserts;  // 0 deletes
  In<T> Q;
  In<T> R;
  In<int> position;
  In<T> column;  // absent for a deletion
  Out<T> new_Q;
  Out<T> new_R;
};

// ---- Linear programs ----

template <class T> struct ProgramBatch {
  i64 rows;
  i64 columns;
  i64 capacity;  // no instance has more non-zeros
  In<T> A;
  In<T> c;
  In<T> row_lower;
  In<T> row_upper;
  In<T> lower;
  In<T> upper;
};

struct LpSettings {
  double sense;  // -1 to maximise
  double tol;
  i64 maxiter;
  i64 short_cuts;  // 0 leaves all the work to the QR simplex
  i64 face_value;  // 1 if nothing is dust
};

template <class T> struct LpStart {
  In<i8> basis;  // may be absent
  In<T> scale_factors;   // likewise
};

template <class T> struct Evidence {
  Out<T> row_duals;
  Out<T> reduced_costs;
  Out<T> activity;
  Out<i8> basis;
  Out<T> farkas;
  Out<T> ray;
  Out<int> crossed;
  Out<T> scale_factors;  // columns, rows, then the objective
};

template <class T> struct LpArguments {
  ProgramBatch<T> programs;
  LpSettings settings;
  LpStart<T> start;
  Answers<T> answers;
  Evidence<T> evidence;
  Out<i8> doubtful;  // the instance may hold dust, or have enormous duals
};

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
  double seconds;     // that one instance may take
  Out<double> meter;  // the pivots of an instance so far, for another thread; may be absent
};

struct SparseArguments {
  SparseBatch programs;
  LpSettings settings;  // without short cuts, nothing is reduced
  Pace pace;
  LpStart<double> start;
  Answers<double> answers;
  Evidence<double> evidence;
  Out<i8> doubtful;
};

// How far each variable's reduced cost and value may rise and fall.
struct Rooms {
  In<double> d_up;
  In<double> d_down;
  In<double> z_up;
  In<double> z_down;
};

// How far the cost of each basic column, and the limit of each binding row, may rise and fall.
struct Steps {
  Out<double> cost_up;
  Out<double> cost_down;
  Out<double> side_up;
  Out<double> side_down;
};

struct SparseOrderArguments {
  SparseBatch programs;
  LpStart<double> at;
  Out<int> order;  // as for the Order kernel
};

struct RangingArguments {
  SparseBatch programs;
  LpStart<double> at;
  Rooms rooms;
  Steps steps;
};

// For each of some directions, how fast the numbers of the columns and then the rows move.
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
  Out<double> values;   // (tasks, directions, columns + rows)
  Out<double> reduced;  // likewise; those of the rows are their duals
};

// ---- Fits ----

template <class T> struct FitBatch {
  i64 rows;
  i64 columns;
  In<T> A;
  In<T> b;
  In<T> lower;
  In<T> upper;
  In<T> epsilon;  // adds |epsilon x|^2 to the squared residual; may be absent
};

struct FitSettings {
  i64 maxiter;
  double tol;
};

// A = Q R, for an A that all instances share.
template <class T> struct SharedFactors {
  i64 rank;  // the rows of R; 0 if there are no factors
  In<T> Q;
  In<T> R;
};

template <class T> struct FitArguments {
  FitBatch<T> fits;
  FitSettings settings;
  SharedFactors<T> factors;
  In<T> start;  // may be absent
  Answers<T> answers;
  Out<i8> doubtful;  // the answer passed, but rounding error may hide a better one
};

enum { most_in_lanes = 64 };  // variables and equalities of a fit; each has a bit

struct EqualityBatch {
  i64 rows;
  In<double> A;
  In<double> b;
};

template <class T> struct EqualityArguments {
  i64 count;
  i64 tile;  // instances to a task
  FitBatch<T> fits;
  EqualityBatch equalities;
  double tol;
  SharedFactors<T> factors;
  Answers<T> answers;  // optimal, or else `numerical` and not to be used
};

// ---- Studies ----

template <class T> struct DrawArguments {
  i64 seed;
  i64 first;
  i64 copies;
  i64 distribution;
  i64 count;
  Out<T> draws;  // (copies, count)
};

// The copies of one launch.
struct CopyRange {
  i64 seed;
  i64 first;
  i64 copies;
  i64 tile;          // copies to a task
  In<int> places;    // how far each lies past `first`; absent if they follow each other
  In<double> table;  // their listed inputs, a row for each; absent if all inputs are drawn
  In<i8> invalid;    // whether each holds NaN or an infinite coefficient; absent if none can
};

// The draws come first, and then the columns of the table. Each sets its slot to
// base + weight * input.
struct Inputs {
  In<int> draw_start;  // by distribution
  In<int> slot;
  In<double> base;
  In<double> weight;
};

// A copy's numbers and the known proofs; the nominal basis and the core; the core's effect.
enum { numbers_part, basis_part, response_part, tape_parts };

struct Tape {
  i64 slots;
  In<double> constants;  // the values of the first slots
  In<int> steps;
  In<int> part_start;
  i64 independent;  // 1 if no step reads the result of another in its run
};

// The slots of a copy's numbers.
struct NumberSlots {
  In<int> by_row;  // the entries of A
  In<int> by_column;
  In<int> cost;
  In<int> lower;  // columns, then rows
  In<int> upper;
  i64 offset;
};

struct MakeArguments {
  SharedPattern pattern;
  Inputs inputs;
  Tape tape;
  NumberSlots slots;
};

// The non-zeros of each row, or of each column.
struct CoreLines {
  In<int> start;
  In<int> place;
  In<int> slot;
};

struct CoreBlock {
  i64 rows;
  i64 columns;
  In<int> variable;  // its columns, then its rows
  In<int> value_slot;
  In<int> cost_slot;
  In<int> answer_slot;  // inputs of the tape's last part: a column's move, a row's pull
  CoreLines by_row;
  CoreLines by_column;
  In<int> entry_row;  // these two go with `by_row`
  In<double> entry_scale;
};

// How x, or y, follows from the tape.
struct Response {
  In<int> index;
  i64 moving;            // after so many, each x rests on a bound and each y is zero
  In<int> nominal_slot;  // the solution at the nominal basis
  In<int> change_slot;   // how it follows the core's answer
};

// Farkas vectors that the tape works out for each copy.
struct Proofs {
  In<int> start;  // of each one's rows
  In<int> row;
  In<int> weight_slot;
  In<int> condition_start;
  In<int> condition_slot;  // a vector is worth checking if all of these are positive
};

struct SolveArguments {
  i64 maxiter;
  double tol;
  In<double> scale_factors;  // those of the nominal model
  In<i8> start;      // and its basis
  i64 replay;        // 0 solves every copy on its own factors, and leaves the next four empty
  CoreBlock core;
  Response x;
  Response y;
  Proofs proofs;
  i64 own_factors;  // 0 saves their m x m workspace, and leaves a copy that is missed `numerical`
};

// The point about which x is summed.
struct Centre {
  In<double> x;
  In<double> state;
  In<double> signature_weight;
  i64 bounds_move;  // so a variable that stays at the centre may still change its state
};

// The variables whose limits the nominal plan may break, the inequalities first.
struct Watched {
  i64 inequalities;
  In<int> variable;
  In<int> slot;
  In<double> tolerance;
  In<double> alarm;
};

// Each output is a weighted sum of values. Those are numbered: x, the activities, and the duals.
struct OutputSums {
  In<int> start;
  In<int> value;
  In<double> weight;
};

struct CountArguments {
  double sense;
  Centre centre;
  Watched watched;
  OutputSums outputs;
};

// Of a row of `totals`, which study/count.h lays out.
inline i64 totals_length(i64 m, i64 n, i64 watched) { return 7 + 5 * n + 3 * watched + n + m; }

struct StudyResults {
  Out<i8> status;
  Out<double> fun;
  Out<double> signature;
  Out<double> x;        // of as many of the first copies as it has room for
  Out<double> outputs;  // a row for each copy
  Out<double> totals;   // a row for each task
};

struct StudyArguments {
  CopyRange range;
  MakeArguments make;
  SolveArguments solve;
  CountArguments count;
  StudyResults results;
};

using CoreArguments = StudyArguments;

// Lists of affine functions of a copy's features: a value at the region's origin, and then a slope
// for each feature.
struct AffineLists {
  In<int> start;  // of each region's list
  In<double> terms;
};

// Where a known basis, or a known Farkas vector, holds.
struct Regions {
  In<i8> status;
  In<double> origin;  // the features of a copy inside each
  AffineLists walls;  // all are at least 0 inside
  AffineLists answer;
  In<int> entry;  // of each function in `answer`: a column of x, or then a row of y
};

struct LookupArguments {
  double tol;
  In<double> scale_factors;
  Regions regions;
  i64 tries;
  In<int> candidates;  // so many regions for each copy, the likeliest first; -1 for none
  Out<int> found;      // each copy's region, or -1
};

struct RegionArguments {
  CopyRange range;
  MakeArguments make;
  LookupArguments solve;
  CountArguments count;
  StudyResults results;
};

// The copies' b stands where the lower limits of rows would, and their costs are zero.
template <class T> struct FitCopyArguments {
  FitSettings settings;
  In<T> scale_factors;
  In<T> start;    // the nominal optimum
  In<T> epsilon;  // may be absent
  In<T> shared;   // A, if no copy changes it; else absent
  SharedFactors<T> factors;
  i64 in_lanes;  // 0 leaves every copy to the team
};

template <class T> struct FitStudyArguments {
  CopyRange range;
  MakeArguments make;
  FitCopyArguments<T> solve;
  CountArguments count;
  StudyResults results;
};

struct PilotArguments {
  CopyRange range;
  MakeArguments make;
  SolveArguments solve;
  Out<i8> status;
  Out<double> x;       // as in a study
  Out<double> farkas;  // likewise, and NaN for a copy that is not infeasible
  Out<i8> missed;      // the copies that needed their own factors
  Out<int> touched;    // (tasks, columns + rows): the variables that pivoted in those
};

struct OrderArguments {
  MakeArguments make;
  SolveArguments solve;
  Out<int> order;  // (2, rows): the row and variable of each step of the nominal basis's LU
};

// ---- Passes over one number from each copy ----

struct SumsArguments {
  In<double> values;
  double centre;
  Out<double> sums;  // the fields of `Sums` in runs/samples/passes.py
};

struct SiftArguments {
  In<double> values;
  In<double> edges;  // the two ends of each bracket
  Out<int> below;    // gains how many values lie under each
  Out<double> kept;  // those within any
  Out<int> kept_count;
};

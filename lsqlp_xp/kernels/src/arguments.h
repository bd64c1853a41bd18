// The arguments with which each kernel is launched. lengths.h says how long each array must be.
//
// kernels/arguments.py parses these declarations to pack a call, so keep to its grammar. Each field
// stands on a line of its own, and is an i64, a double, an In, an Out or a struct declared above.
//
// These conventions hold throughout:
// - A program has m rows and n columns. Its variables are numbered columns first, then rows.
// - A basis has a code for each variable: 0 if it is basic, -1 if it rests on its lower bound, 1 if
//   on its upper bound, and 2 if on neither.
// - Scale factors are listed for the columns, then the rows, and last the objective.
// - An array named `start` beside a list gives where each group of that list begins, as in CSR.
//
// team/team.h defines team, lane, pack, task and tile. study/make.h defines tape and slot, and
// study/core.h defines the core.
#pragma once

using i8 = signed char;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

// Tells a GPU's compiler that an address is in global memory, not in shared or local memory.
template <class T> T* in_global(T* address) {
#ifdef LX_TEAM_LANES
  __builtin_assume(__isGlobal(address));
#endif
  return address;
}

// A Span is an array with its size. An array that is absent has the size zero.
template <class T> struct Span {
  T* data;
  i64 size;

  T& operator[](i64 k) const { return in_global(data)[k]; }
  // Returns one task's part of the array, or the whole of an array that all tasks share.
  T* of(i64 task, i64 length) const { return size > length ? data + task * length : data; }
};
template <class T> using In = Span<const T>;
template <class T> using Out = Span<T>;

// Every solver writes these for each instance. `fun` is the objective or the residual's norm, `nit`
// counts the iterations, and `error` is the largest relative violation that the check found.
template <class T> struct Answers {
  Out<T> x;
  Out<T> fun;
  Out<i8> status;
  Out<int> nit;
  Out<T> error;
};

// ---- Factorisations ----

// A Stack describes a batch of matrices, each stored by rows.
struct Stack {
  i64 count;
  // A task takes this many instances: 1 if a team works on each, or else some whole packs.
  i64 tile;
  i64 rows;
  i64 columns;
  // This gives each instance's matrix. It is absent if they have one each, or all share one.
  In<int> which;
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

// The stack gives the shape of the products Q R, before a column is inserted or deleted.
template <class T> struct UpdateArguments {
  Stack stack;
  i64 r_rows;
  i64 inserts;  // This is 1 to insert a column, and 0 to delete one.
  In<T> Q;
  In<T> R;
  In<int> position;
  In<T> column;  // This is absent for a deletion.
  Out<T> new_Q;
  Out<T> new_R;
};

// ---- Linear programs ----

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
  // This flags an instance that may hold negligible entries, or whose duals are enormous.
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

// ---- Fits ----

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
  Out<i8> doubtful;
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
};

// ---- Studies ----

template <class T> struct DrawArguments {
  i64 seed;
  i64 first;
  i64 copies;
  i64 distribution;
  i64 count;
  Out<T> draws;  // The shape is (copies, count).
};

// A CopyRange says which copies one launch makes.
struct CopyRange {
  i64 seed;
  i64 first;
  i64 copies;
  i64 tile;  // A task takes this many copies.
  // This says how far each copy's index lies past `first`. It is absent if they are consecutive.
  In<int> places;
  // This has a row of listed inputs for each copy. It is absent if all inputs are drawn.
  In<double> table;
  // This flags each copy that holds NaN or an infinite coefficient. It is absent if none can.
  In<i8> invalid;
};

// A copy's inputs are its random draws, and then its row of the table. Each input sets its slot to
// base + weight * input.
struct Inputs {
  In<int> draw_start;  // The draws are grouped by distribution.
  In<int> slot;
  In<double> base;
  In<double> weight;
};

// A tape has three parts. The first computes a copy's numbers and the known proofs. The second
// solves with the nominal basis and forms the core. The third carries the core's answer to x and y.
enum { numbers_part, basis_part, response_part, tape_parts };

struct Tape {
  i64 slots;
  In<double> constants;  // These are the values of the first slots.
  In<int> steps;
  In<int> part_start;
  i64 independent;  // This is 1 if no step reads the result of another step in its run.
};

// These are the slots that hold a copy's numbers.
struct NumberSlots {
  In<int> by_row;  // This and `by_column` list the entries of A, in the two orders of the pattern.
  In<int> by_column;
  In<int> cost;
  In<int> lower;  // The limits are those of all variables, columns first.
  In<int> upper;
  i64 offset;
};

struct MakeArguments {
  SharedPattern pattern;
  Inputs inputs;
  Tape tape;
  NumberSlots slots;
};

// These are the core's non-zeros, grouped by rows or by columns. `place` is an entry's index within
// its row or column.
struct CoreLines {
  In<int> start;
  In<int> place;
  In<int> slot;
};

struct CoreBlock {
  i64 rows;
  i64 columns;
  In<int> variable;  // These are the variables of the core's columns, and then of its rows.
  In<int> value_slot;
  In<int> cost_slot;
  // These slots are the inputs of the tape's last part. Core::write_answer sets them.
  In<int> answer_slot;
  CoreLines by_row;
  CoreLines by_column;
  In<int> entry_row;  // This and `entry_scale` are in the order of `by_row`.
  In<double> entry_scale;
};

// A Response says where the tape leaves each entry of x, or of y.
struct Response {
  In<int> index;
  i64 moving;  // After this many entries, each x rests on a bound and each y is zero.
  In<int> nominal_slot;  // These slots hold the solution at the nominal basis.
  In<int> change_slot;  // These hold the change that the core's answer makes to it.
};

// These are the Farkas vectors that the tape works out for each copy (see study/known_proofs.h).
struct Proofs {
  In<int> start;  // This says where each vector's rows and weights begin.
  In<int> row;
  In<int> weight_slot;
  In<int> condition_start;
  In<int> condition_slot;  // A vector is worth checking if all of its conditions are positive.
};

struct SolveArguments {
  i64 maxiter;
  double tol;
  In<double> scale_factors;  // These are the nominal model's.
  In<i8> start;  // This is the nominal basis.
  // If this is 0, each copy's basis is factored afresh, and the next four fields are empty.
  i64 replay;
  CoreBlock core;
  Response x;
  Response y;
  Proofs proofs;
  // If this is 1, a copy that the replay misses is solved on a fresh factorisation of its basis. If
  // it is 0, such a copy is left `numerical`, which saves a workspace of m x m numbers.
  i64 fresh_factors;
};

// The Centre is the point about which x is summed, with each variable's state in that plan.
// study/count.h defines the states and the signature.
struct Centre {
  In<double> x;
  In<double> state;
  In<double> signature_weight;
  i64 bounds_move;  // If this is 1, a variable that stays at the centre may still change its state.
};

// These are the monitored constraints: the variables whose limits the nominal plan may break. The
// plan counts as violated in a copy if it breaks one of the first `inequalities`. `slot` holds each
// variable's value under that plan. Violations above `tolerance` and above `alarm` are counted
// separately.
struct MonitoredLimits {
  i64 inequalities;
  In<int> variable;
  In<int> slot;
  In<double> tolerance;
  In<double> alarm;
};

// Each output is a weighted sum of values. The values are numbered through x, then the rows'
// activities, and then the duals.
struct OutputSums {
  In<int> start;
  In<int> value;
  In<double> weight;
};

struct CountArguments {
  double sense;
  Centre centre;
  MonitoredLimits monitored;
  OutputSums outputs;
};

// Returns the length of a row of `totals`, which study/count.h lays out.
inline i64 totals_length(i64 m, i64 n, i64 monitored) { return 7 + 5 * n + 3 * monitored + n + m; }

struct StudyResults {
  Out<i8> status;
  Out<double> fun;
  Out<double> signature;
  Out<double> x;  // This gets x for as many of the first copies as it has room for.
  // Each of the next five has a row for each copy, or is absent. batch/results.py describes them.
  Out<double> outputs;
  Out<double> row_duals;
  Out<double> reduced_costs;
  Out<double> farkas;
  Out<double> ray;
  Out<double> totals;  // This has a row for each task.
};

struct StudyArguments {
  CopyRange range;
  MakeArguments make;
  SolveArguments solve;
  CountArguments count;
  StudyResults results;
};

using CoreArguments = StudyArguments;

// These are lists of affine functions of a copy's features. Each function is stored as its value at
// the region's origin, and then a slope for each feature.
struct AffineLists {
  In<int> start;  // This says where each region's list begins.
  In<double> terms;
};

// A critical region is the set of features for which a known basis, or Farkas vector, holds.
struct Regions {
  In<i8> status;
  In<double> origin;  // These are the features of one copy inside each region.
  AffineLists faces;  // All of these functions are at least 0 inside the region.
  AffineLists answer;
  // This says what each function in `answer` gives: x[k] if k < n, and otherwise y[k - n].
  In<int> entry;
};

struct LookupArguments {
  double tol;
  In<double> scale_factors;
  Regions regions;
  i64 tries;
  // This lists `tries` regions for each copy, the likeliest first, with -1 for none.
  In<int> candidates;
  Out<int> region_of_copy;  // This gets each copy's region, or -1.
};

struct RegionArguments {
  CopyRange range;
  MakeArguments make;
  LookupArguments solve;
  CountArguments count;
  StudyResults results;
};

// A fit's copies are made like a linear program's. Their b stands where the lower limits of the
// rows would, and their costs are zero.
template <class T> struct FitCopyArguments {
  FitSettings settings;
  In<T> scale_factors;
  In<T> start;  // This is the nominal optimum.
  In<T> epsilon;  // This is the ridge, as in FitBatch. It may be absent.
  In<T> shared;  // This is A if no copy changes it, and otherwise it is absent.
  SharedFactors<T> factors;
  i64 in_lanes;  // If this is 0, the team solves every copy.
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
  Out<double> x;  // This gets x for as many of the first copies as it has room for.
  Out<double> farkas;  // This gets their Farkas vectors, or NaN where a copy is not infeasible.
  Out<i8> missed;  // This flags the copies that the replay missed.
  // This flags the variables that pivoted in those copies, in the shape (tasks, n + m).
  Out<int> touched;
};

struct OrderArguments {
  MakeArguments make;
  SolveArguments solve;
  // This gets the pivot row of each step of the nominal basis's LU, and then each step's variable.
  Out<int> order;
};

// ---- Passes over one number from each copy ----

struct SumsArguments {
  In<double> values;
  double centre;
  Out<double> sums;  // This gets the fields of `Sums` in runs/samples/passes.py.
};

struct SiftArguments {
  In<double> values;
  In<double> edges;  // These are the two ends of each bracket.
  Out<int> below;  // The number of values under each bracket is added to this.
  Out<double> kept;  // This gets the values that lie within any bracket.
  Out<int> kept_count;
};

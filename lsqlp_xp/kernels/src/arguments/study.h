// The arguments of the kernels for studies. ../arguments.h includes this file, and
// explains its conventions.
#pragma once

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
  double target;  // An optimum with a larger error is left `numerical`, for the host to polish.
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

// These give the entries of x, or of y, that are not zero in each region. Only the limits move x,
// and only the costs move y, so these functions have slopes only in some of the features.
struct AnswerLists {
  In<int> features;
  AffineLists functions;
  In<int> entry;  // This says which entry each function gives.
};

// A critical region is the set of features for which a known basis, or Farkas vector, holds.
struct Regions {
  In<i8> status;
  In<double> origin;  // These are the features of one copy inside each region.
  AffineLists faces;  // All of these functions are at least 0 inside the region.
  AnswerLists x;
  AnswerLists y;
};

// This is the tree of host/sparse/region_tree_kernel.h. Its root is node 0, or else its only leaf.
struct SearchTree {
  In<double> planes;  // Each node has a constant, and then a slope for each feature.
  // Each node has its child where that function is negative, and then its other child. A leaf is
  // given as the complement of its index.
  In<int> children;
  In<int> leaf_start;  // This says where each leaf's regions begin in `candidates`.
  In<int> candidates;
};

// The first four outputs are those of a SearchTree, with room for a node and a leaf for each copy.
struct RegionTreeArguments {
  Regions regions;
  i64 features;
  In<double> points;  // These are the features of the copies so far.
  In<int> region_of_copy;  // This is -1 for a copy without a region.
  Out<double> planes;
  Out<int> children;
  Out<int> leaf_start;
  Out<int> candidates;
  Out<int> counts;  // This gets the number of nodes, and then that of leaves.
};

struct LookupArguments {
  double tol;
  double target;  // This is as in SolveArguments.
  In<double> scale_factors;
  Regions regions;
  SearchTree tree;
  // This gets each copy's region. If it lies in none, it gets the complement of a near one.
  Out<int> region_of_copy;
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
  Out<i8> basis;  // This gets each copy's last basis. It may be absent.
  Out<double> error;  // This gets the error of each copy that is optimal.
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

// The arguments of the kernel for integer programs. ../arguments.h includes this file, and explains
// its conventions. An operation is a unit of work that takes about a nanosecond.
#pragma once

struct SearchSettings {
  double sense;  // This is 1 to minimise, and -1 to maximise.
  double tol;
  double gap;
  i64 maxiter;  // This limits the pivots of both searches together.
  i64 first_cut_rounds;
  i64 first_operations;  // The first search ends at this count of operations.
  i64 operations;  // The second ends at this count.
};

// These sizes fix the workspace.
struct SearchRoom {
  i64 integers;
  i64 cuts;  // The tableau holds at most this many cuts.
  i64 cut_entries;
  i64 nodes;  // At most this many nodes are open.
};

// Experience is what searches of similar programs have found. Any of it may be absent, and none of
// it is trusted.
struct Experience {
  LpStart<double> start;  // All instances share this start for the root.
  In<double> pseudocosts;  // This is laid out as in host/integer/branching.h.
  In<double> plans;  // Each row is a plan, of which only the integers are read.
  i64 tries;
  In<int> candidates;  // Each instance tries these `tries` plans, but for the entries -1.
};

// Lessons are what each search leaves for an Experience. They may be absent. An instance that
// ends before its root is solved writes no basis and no scale factors.
struct Lessons {
  Out<i8> basis;
  Out<double> scale_factors;
  Out<double> pseudocosts;
};

// The status `unbounded` is not checked here. It says only that the relaxation looks so.
struct SearchArguments {
  SparseBatch programs;
  In<i8> integrality;
  In<double> offset;
  SearchSettings settings;
  SearchRoom room;
  Pace pace;  // The meter has the nodes, and the best objective and the bound as minimised.
  Experience experience;
  Answers<double> answers;
  Out<double> bound;
  Out<int> nodes;
  Out<double> operations;
  Lessons lessons;
};

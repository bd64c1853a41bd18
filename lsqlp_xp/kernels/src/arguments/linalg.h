// The arguments of the kernels for the factorisations. ../arguments.h includes this file, and
// explains its conventions.
#pragma once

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
  Out<int> order;  // If this is present, the columns are pivoted, and it lists them.
};

template <class T> struct LstsqArguments {
  Stack stack;
  i64 transposed;
  double rcond;  // This is negative for the default rule on the rank.
  In<T> A;
  In<T> b;
  Out<T> x;
  Out<int> rank;  // This is optional.
};

// A triangular solve ignores `rcond` and `rank`.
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

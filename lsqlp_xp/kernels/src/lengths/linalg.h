// Says how long each array of ../arguments/linalg.h must be. ../lengths.h includes this file.
#pragma once

inline void measure(Lengths& need, const Stack& a) {
  need.tiled(a.tile, a.count);
  need.exactly(a.which.size ? a.count : 0, a.which);
}

template <class T> void measure(Lengths& need, const QrArguments<T>& a) {
  const i64 count = a.stack.count, m = a.stack.rows, n = a.stack.columns;
  measure(need, a.stack);
  need.exactly(count * m * n, a.A);
  need.exactly(count * m * a.q_columns, a.Q);
  need.exactly(count * a.r_rows * n, a.R);
  need.exactly(a.order.size ? count * n : 0, a.order);
}

template <class T> void measure(Lengths& need, const LstsqArguments<T>& a) {
  const i64 count = a.stack.count, m = a.stack.rows, n = a.stack.columns;
  measure(need, a.stack);
  if (a.stack.which.size) need.at_most_rows(count, m * n, a.A);
  else need.require(a.A, a.A.size == m * n || a.A.size == count * m * n);
  need.exactly(count * (a.transposed ? n : m), a.b);
  need.exactly(count * (a.transposed ? m : n), a.x);
  need.exactly(a.rank.size ? count : 0, a.rank);
}

template <class T> void measure(Lengths& need, const UpdateArguments<T>& a) {
  const i64 count = a.stack.count, m = a.stack.rows, n = a.stack.columns;
  measure(need, a.stack);
  need.exactly(count * m * a.r_rows, a.Q, a.new_Q);
  need.exactly(count * a.r_rows * n, a.R);
  need.exactly(count, a.position);
  need.exactly(a.inserts ? count * m : 0, a.column);
  need.exactly(count * a.r_rows * (a.inserts ? n + 1 : n - 1), a.new_R);
}

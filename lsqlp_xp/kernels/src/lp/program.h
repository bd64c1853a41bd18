// One linear program with a sparse matrix, as the caller gave it, together with its scale factors.
//
// The program is: minimise c x subject to A x - s = 0 and limits on x and s. Its variables are
// numbered columns first, and then the slacks s of the rows. The stored numbers are never scaled.
// Code that pivots works on scaled values, which are the true ones divided by their scale factors.
#pragma once

// A Pattern says where the non-zeros are. Values are stored by rows, and `column_entry` finds them
// by columns.
struct Pattern {
  int rows, columns;
  const int *row_start, *row_column, *column_start, *column_row, *column_entry;
};

template <class T> struct Program : Pattern {
  T *entry, *cost, *lower, *upper;
  // These are each variable's scale factor and its reciprocal, and then the objective's factor. All
  // are powers of two, so scaling changes no digit.
  T *scale, *inverse_scale;
  T cost_scale;
  // This is the threshold that negligible.h explains. It is 16 roundings of a float64.
  T negligible_share = T(0x1p-48);

  Program(int m, int n, i64 capacity, Arena& arena) {
    rows = m;
    columns = n;
    entry = arena.take<T>(capacity);
    cost = arena.take<T>(n);
    lower = arena.take<T>(n + m);
    upper = arena.take<T>(n + m);
    scale = arena.take<T>(n + m);
    inverse_scale = arena.take<T>(n + m);
  }

  // Takes the scale factors of the columns, the rows and the objective, in that order.
  void set_scale_factors(const T* scale_factors) {
    each<Crew>(variables(), [&](int k) {
      scale[k] = scale_factors[k];
      inverse_scale[k] = 1 / scale_factors[k];
    });
    cost_scale = scale_factors[variables()];
  }

  int variables() const { return columns + rows; }
  int nonzeros() const { return row_start[rows]; }
  // Returns whether row i's entries lie in consecutive columns, and fill at least one pack.
  LX_INLINE bool is_unbroken(int i) const {
    const int first = row_start[i], last = row_start[i + 1] - 1;
    return last - first + 1 >= lanes<T> && row_column[last] - row_column[first] == last - first;
  }

  // Sets out = M x, where M has this pattern and the given values. A CPU takes the rows of a dense
  // matrix in packs. The members of a GPU's team are quicker with a row each.
  LX_OUTLINE void multiply(const T* values, const T* x, T* out) const {
    const bool is_dense = Team::size == 1 && 2 * i64(nonzeros()) > i64(rows) * columns;
    each(rows, [&](int i) {
      if (is_dense && is_unbroken(i)) return;
      T sum = 0;
      for (int q = row_start[i]; q < row_start[i + 1]; ++q) sum += values[q] * x[row_column[q]];
      out[i] = sum;
    });
    for (int i = 0; i < rows && is_dense; ++i) {
      if (!is_unbroken(i)) continue;
      const int first = row_start[i], count = row_start[i + 1] - first;
      const int whole = count / lanes<T> * lanes<T>;
      const T *const row = values + first, *const part = x + row_column[first];
      T sum = dot(row, part, whole);
      for (int j = whole; j < count; ++j) sum += row[j] * part[j];
      alone([&] { out[i] = sum; });
    }
  }

  // Sets out = M' y, with zeros in its padding. The members of a GPU's team take a column each. A
  // CPU visits only the rows where y is not zero, so the padding of y must be zero.
  LX_OUTLINE void multiply_transposed(const T* values, const T* y, T* out) const {
    if constexpr (Team::size > 1) {
      return each(padded<T>(columns), [&](int j) {
        T sum = 0;
        if (j < columns)
          for (int q = column_start[j]; q < column_start[j + 1]; ++q)
            sum += values[column_entry[q]] * y[column_row[q]];
        out[j] = sum;
      });
    }
    fill(out, columns, T(0));
    for_nonzeros(y, rows, T(0), [&](int i) {
      const int first = row_start[i], count = row_start[i + 1] - first;
      const int whole = is_unbroken(i) ? count / lanes<T> * lanes<T> : 0;
      const T* row = values + first;
      const int* column = row_column + first;
      const T factor = y[i];
      if (whole) add_multiple(out + column[0], row, factor, whole);
      each(count - whole, [&](int q) { out[column[whole + q]] += factor * row[whole + q]; });
    });
  }

  // Calls visit(l, a) for each entry a in the column or row of variable k. The variable l is that
  // of the row or column which crosses k's at the entry.
  template <class F> LX_INLINE void across(int k, F visit) const {
    const bool is_column = k < columns;
    const int* start = is_column ? column_start + k : row_start + (k - columns);
    for (int q = start[0]; q < start[1]; ++q)
      visit(is_column ? columns + column_row[q] : row_column[q],
            entry[is_column ? column_entry[q] : q]);
  }

  // Calls visit(row, value) for each entry in variable k's column of the scaled [A, -I].
  template <class F> LX_INLINE void for_scaled_column(int k, F visit) const {
    if (k >= columns) return visit(k - columns, T(-1));
    for (int q = column_start[k]; q < column_start[k + 1]; ++q)
      visit(column_row[q],
            entry[column_entry[q]] * scale[k] * inverse_scale[columns + column_row[q]]);
  }

  // Returns the first variable whose limits leave it no value, or -1.
  int crossed() const {
    const int none = variables();
    int first = none;
    each(none, [&](int k) {
      if (lower[k] > upper[k] || lower[k] == infinity<T>() || upper[k] == -infinity<T>())
        first = smaller(first, k);
    });
    first = team_min(first);
    return first < none ? first : -1;
  }
};

// A SharedProgram has the pattern that all instances share, and room for the numbers of one.
struct SharedProgram : Program<double> {
  SharedProgram(const SharedPattern& pattern, Arena& arena)
      : Program(int(pattern.rows), int(pattern.columns), pattern.row_column.size, arena) {
    row_start = pattern.row_start.data;
    row_column = pattern.row_column.data;
    column_start = pattern.column_start.data;
    column_row = pattern.column_row.data;
    column_entry = pattern.column_entry.data;
  }
};

// Sparse LU factorisation of a basis, with Markowitz's rule and threshold pivoting. It runs on one
// member of a team, for lu_factors.h.
//
// The values sit in a dense square, of which only the non-zeros are ever touched. Bit sets list
// those by rows and by columns. A column is called a position, as in pivots.h.
#pragma once

// An Elimination is one step of a triangular solve: v[to] -= factor * v[from].
template <class T> struct Elimination {
  int to, from;
  T factor;
};

// These are the factors B = L D U. The steps of L act between rows, and those of U between
// positions.
template <class T> struct Triangles {
  // L fills this from the front and U from the back. Both are in the order of a solve.
  Elimination<T>* steps;
  int capacity, lower_end, upper_begin;
  // `row_of` gives each position's pivot row, and `order` lists the positions in pivot order.
  int *row_of, *order;
  T* inverse_pivot;
};

template <class T> struct Markowitz {
  // A pivot must be `threshold` times its column's largest entry, which is the customary trade of
  // stability for sparsity. One under `least_pivot` is taken for rounding error in the scaled
  // matrix.
  static constexpr T threshold = T(0.1), least_pivot = 256 * epsilon<T>;
  // This is the count of a row or column that has been pivoted.
  static constexpr int done = 1 << 30;

  const int m, words;
  T* square;
  u64 *in_column, *in_row;
  int *column_count, *row_count, *singletons;
  int waiting = 0;

  Markowitz(int rows, T* storage, Arena& arena)
      : m(rows), words((rows + 63) / 64), square(storage) {
    in_column = arena.take<u64>(i64(m) * words);
    in_row = arena.take<u64>(i64(m) * words);
    column_count = arena.take<int>(m);
    row_count = arena.take<int>(m);
    singletons = arena.take<int>(2 * m);
  }

  void clear() {
    for (int w = 0; w < m * words; ++w) in_column[w] = in_row[w] = 0;
    for (int k = 0; k < m; ++k) column_count[k] = row_count[k] = 0;
  }

  LX_INLINE void insert(int i, int p, T value) {
    at(i, p) = value;
    flip(i, p);
    ++column_count[p];
    ++row_count[i];
  }

  // Factors the matrix and returns its rank, or -1 if the factors outgrow their space. A position
  // that is left without a pivot has a `row_of` of -1.
  LX_OUTLINE int eliminate(Triangles<T>& f) {
    f.lower_end = 0;
    f.upper_begin = f.capacity;
    waiting = 0;
    for (int k = 0; k < m; ++k) {
      f.row_of[k] = -1;
      if (row_count[k] == 1) singletons[waiting++] = m + k;
    }
    for (int k = 0; k < m; ++k) if (column_count[k] == 1) singletons[waiting++] = k;
    for (int step = 0; step < m; ++step) {
      int i = 0, p = 0;
      if (!pop_singleton(i, p) && !search(i, p)) return step;
      if (f.lower_end + column_count[p] + row_count[i] > f.upper_begin) return -1;
      f.order[step] = p;
      pivot(i, p, f);
    }
    return m;
  }

 private:
  LX_INLINE T& at(int i, int p) const { return square[i64(p) * m + i]; }
  LX_INLINE bool holds(int i, int p) const { return in_column[p * words + i / 64] >> (i & 63) & 1; }
  LX_INLINE void flip(int i, int p) {
    in_column[p * words + i / 64] ^= 1ull << (i & 63);
    in_row[i * words + p / 64] ^= 1ull << (p & 63);
  }
  template <class F> LX_INLINE void members(const u64* sets, int k, F visit) const {
    for (int w = 0; w < words; ++w)
      for (u64 bits = sets[k * words + w]; bits; bits &= bits - 1) visit(64 * w + lowest_bit(bits));
  }
  // Queues a line if it has one entry left. The code is a column's index, or m plus a row's.
  LX_INLINE void note(int count, int code) {
    if (count == 1 && waiting < 2 * m) singletons[waiting++] = code;
  }

  // Takes a pivot that is alone in its row or column, and returns false if there is none. Such a
  // pivot changes no other entry, so it needs no threshold.
  LX_INLINE bool pop_singleton(int& i, int& p) {
    while (waiting > 0) {
      const int code = singletons[--waiting];
      if ((code < m ? column_count[code] : row_count[code - m]) != 1) continue;
      if (code < m) members(in_column, p = code, [&](int row) { i = row; });
      else members(in_row, i = code - m, [&](int position) { p = position; });
      if (magnitude(at(i, p)) > least_pivot) return true;
    }
    return false;
  }

  // Finds the stable pivot with the least fill-in among the few shortest columns. Returns false if
  // no column has one.
  bool search(int& best_row, int& best_position) const {
    T best = infinity<T>();
    for (int shorter = 0, seen = 0; !is_finite(best);) {
      int length = done;
      for (int p = 0; p < m; ++p)
        length = smaller(length, column_count[p] > shorter ? column_count[p] : done);
      if (length == done) return false;
      for (int p = 0; p < m && (seen < 4 || !is_finite(best)); ++p) {
        if (column_count[p] != length) continue;
        ++seen;
        T largest = 0;
        members(in_column, p, [&](int i) { largest = larger(magnitude(at(i, p)), largest); });
        members(in_column, p, [&](int i) {
          const T size = magnitude(at(i, p));
          const T fill_in = T((length - 1) * (row_count[i] - 1)) - size / largest / 2;
          if (size >= threshold * largest && size > least_pivot && fill_in < best)
            best = fill_in, best_row = i, best_position = p;
        });
      }
      shorter = length;
    }
    return true;
  }

  LX_INLINE void pivot(int i, int p, Triangles<T>& f) {
    const T inverse = f.inverse_pivot[p] = 1 / at(i, p);
    const int lower_begin = f.lower_end, upper_end = f.upper_begin;
    f.row_of[p] = i;
    flip(i, p);
    members(in_column, p, [&](int row) {
      f.steps[f.lower_end++] = {row, i, at(row, p) * inverse};
      flip(row, p);
      --row_count[row];
    });
    members(in_row, i, [&](int other) {
      f.steps[--f.upper_begin] = {p, other, at(i, other) * inverse};
      flip(i, other);
      --column_count[other];
    });
    column_count[p] = row_count[i] = done;
    for (int u = f.upper_begin; u < upper_end; ++u) {
      const int other = f.steps[u].from;
      const T above = at(i, other);
      for (int l = lower_begin; l < f.lower_end; ++l) {
        const int row = f.steps[l].to;
        const T change = f.steps[l].factor * above;
        if (!holds(row, other)) {
          insert(row, other, -change);
        } else if (magnitude(at(row, other) -= change) <= 8 * epsilon<T> * magnitude(change)) {
          flip(row, other);  // The entry has cancelled to rounding error, so it is dropped.
          --column_count[other];
          --row_count[row];
        }
      }
      note(column_count[other], other);
    }
    for (int l = lower_begin; l < f.lower_end; ++l)
      note(row_count[f.steps[l].to], m + f.steps[l].to);
  }
};

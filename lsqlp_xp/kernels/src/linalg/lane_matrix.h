// Small matrices, one in each lane of a pack (see team/team.h), and their Householder QR. No lane
// ever reads another, so a member needs no barrier between its steps.
#pragma once
#include "reflection.h"

template <class T> struct LaneMatrix {
  using V = Pack<T>;
  static constexpr int L = lanes<T>;
  int rows, columns;
  T* data;  // This is stored by columns, and each entry is a whole pack.

  LaneMatrix(int m, int n, Arena& arena)
      : rows(m), columns(n), data(arena.take<T>(i64(m) * n * L)) {}

  LX_INLINE T* column(i64 j) const { return data + j * rows * L; }
  LX_INLINE T& at(i64 i, i64 j, int lane) const { return column(j)[i * L + lane]; }
  LX_INLINE V get(i64 i, i64 j = 0) const { return load(column(j) + i * L); }
  LX_INLINE void set(i64 i, i64 j, V value) const { store(column(j) + i * L, value); }

  // Reads `count` matrices, where source(k) is the row-major matrix for lane k. The lanes from
  // `count` on repeat the last.
  template <class F> LX_INLINE void read(int count, F source) const {
    const LaneMatrix self = *this;
    const T* from[L / Team::size];  // These are the sources of the lanes that this member holds.
    unrolled<L / Team::size>(
        [&](int k) LX_LAMBDA { from[k] = source(smaller(k + Team::rank(), count - 1)); });
    together([&]() LX_LAMBDA {
      if constexpr (Team::size > 1) {
        self.read_in_order(from[0]);
      } else {
        for (i64 j = 0; j < self.columns; ++j) {
          for (i64 i = 0, e = j; i < self.rows; ++i, e += self.columns)
            self.set(i, j, from_lanes<T>([&](int lane) LX_LAMBDA { return from[lane][e]; }));
        }
      }
    });
  }

  // Reads one member's matrix on a GPU. Neighbouring entries are loaded together, so that their
  // cache line is fetched only once.
  LX_INLINE void read_in_order(const T* from) const {
    constexpr int width = 8;
    for (int e = 0, i = 0, j = 0, size = rows * columns; e < size; e += width) {
      T entries[width];
      unrolled<width>([&](int k) LX_LAMBDA { entries[k] = from[smaller(e + k, size - 1)]; });
      unrolled<width>([&](int k) LX_LAMBDA {
        if (e + k < size) at(i, j, Team::rank()) = entries[k];
        if (++j == columns) j = 0, ++i;
      });
    }
  }

  // Writes the first m rows and n columns of `count` lanes, as consecutive row-major matrices. If
  // `triangle` is set, it writes zeros below the diagonal.
  LX_INLINE void write(T* out, int count, int m, int n, bool triangle = false) const {
    const LaneMatrix self = *this;
    each(count, [&](int lane) LX_LAMBDA {
      T* to = out + lane * m * n;
      for (int i = 0; i < m; ++i, to += n) {
        const int zeros = triangle ? smaller(i, n) : 0;
        for (int j = 0; j < n; ++j) to[j] = j < zeros ? T(0) : self.at(i, j, lane);
      }
    });
  }

  // Solves with the upper triangle, or its transpose, and overwrites the top of the vector x with
  // the solution. over(k, v) must divide v by diagonal entry k.
  template <class F> LX_INLINE void substitute(const LaneMatrix& x, bool transposed, F over) const {
    const int n = columns;
    for (int j = 0; j < n && transposed; ++j) {
      V sum = x.get(j);
      for (int i = 0; i < j; ++i) sum -= get(i, j) * x.get(i);
      x.set(j, 0, over(j, sum));
    }
    for (int i = n - 1; i >= 0 && !transposed; --i) {
      V sum = x.get(i);
      for (int j = n - 1; j > i; --j) sum -= get(i, j) * x.get(j);
      x.set(i, 0, over(i, sum));
    }
  }
};

// After `factor`, R lies on and above the diagonal, and the reflectors' tails lie below it.
template <class T> struct LaneQr : LaneMatrix<T> {
  using V = Pack<T>;
  using Matrix = LaneMatrix<T>;
  using Matrix::columns, Matrix::get, Matrix::L, Matrix::rows, Matrix::set;
  const int steps;
  const Matrix tau;

  LaneQr(int m, int n, Arena& arena)
      : Matrix(m, n, arena), steps(smaller(m, n)), tau(steps, 1, arena) {}

  LX_OUTLINE void factor() const {
    const int m = rows;
    for (int k = 0; k < steps; ++k) {
      T* const v = this->column(k);
      const Reflection<T, V> h(get(k, k), [&](auto f) LX_LAMBDA {
        V even{}, odd{};
        int i = k + 1;
        for (; i + 1 < m; i += 2) even += f(load(v + i * L)), odd += f(load(v + (i + 1) * L));
        return i < m ? even + odd + f(load(v + i * L)) : even + odd;
      });
      set(k, k, h.head);
      tau.set(k, 0, h.tau);
      for (int i = k + 1; i < m; ++i) store(v + i * L, h.of(load(v + i * L)));
      reflect(k, *this, k + 1);
    }
  }

  // Overwrites x with Q' x if `transposed`, and otherwise with Q x.
  LX_OUTLINE void apply(const Matrix& x, bool transposed) const {
    for (int k = 0; k < steps; ++k) reflect_some<1>(transposed ? k : steps - 1 - k, x.data);
  }

  // Fills q with the first columns of Q.
  LX_OUTLINE void form(const Matrix& q) const {
    for (int j = 0; j < q.columns; ++j)
      for (int i = 0; i < q.rows; ++i) q.set(i, j, splat(T(i == j)));
    for (int k = steps - 1; k >= 0; --k) reflect(k, q, k);
  }

 private:
  // Applies reflection k to the columns of `target` from `first` on.
  LX_INLINE void reflect(int k, const Matrix& target, int first) const {
    int j = first;
    for (; j + 4 <= target.columns; j += 4) reflect_some<4>(k, target.column(j));
    if (j + 2 <= target.columns) reflect_some<2>(k, target.column(j)), j += 2;
    if (j < target.columns) reflect_some<1>(k, target.column(j));
  }

  template <int count> LX_INLINE void reflect_some(int k, T* to) const {
    const T* const v = this->column(k);
    const int end = rows * L, top = k * L;
    V w[count];
    unrolled<count>([&](int c) LX_LAMBDA { w[c] = load(to + c * end + top); });
    for (int i = top + L; i < end; i += L) {
      const V entry = load(v + i);
      unrolled<count>([&](int c) LX_LAMBDA { w[c] += entry * load(to + c * end + i); });
    }
    const V factor = tau.get(k);
    unrolled<count>([&](int c) LX_LAMBDA {
      w[c] *= factor;
      store(to + c * end + top, load(to + c * end + top) - w[c]);
    });
    for (int i = top + L; i < end; i += L) {
      const V entry = load(v + i);
      V old[count];  // The loads go ahead of the stores, so that a GPU waits for them only once.
      unrolled<count>([&](int c) LX_LAMBDA { old[c] = load(to + c * end + i); });
      unrolled<count>([&](int c) LX_LAMBDA { store(to + c * end + i, old[c] - entry * w[c]); });
    }
  }
};

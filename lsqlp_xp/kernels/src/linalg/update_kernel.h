// The kernel behind `qr_delete` and `qr_insert`. It removes a column of R or adds one, and restores
// the triangle by Givens rotations of the rows of [R, Q']. linalg/givens.py is the array engine's
// version.
#pragma once
#include "linalg_kernels.h"

// GivensRows holds the rows to rotate: those of one matrix in each lane, or of one for the team.
template <class T, bool in_lanes> struct GivensRows {
  static constexpr int depth = in_lanes ? lanes<T> : 1;
  int stride;
  T* data;

  GivensRows(int rows, int columns, Arena& arena)
      : stride(in_lanes ? columns * depth : RowMatrix<T>::stride_for(columns)),
        data(arena.take<T>(i64(rows) * stride)) {}

  LX_INLINE T* row(int i) const { return data + i64(i) * stride; }
  LX_INLINE T& at(int i, int j, int lane) const { return row(i)[j * depth + lane]; }
  LX_INLINE auto get(int i, int j) const {
    if constexpr (in_lanes) return load(row(i) + j * depth);
    else return row(i)[j];
  }

  // Calls visit(i, j, lane) for each entry of an m x n matrix in each of `count` lanes.
  template <class F> LX_INLINE static void entries(int m, int n, int count, F visit) {
    if constexpr (in_lanes) {
      each(count, [&](int lane) LX_LAMBDA {
        for (int i = 0; i < m; ++i)
          for (int j = 0; j < n; ++j) visit(i, j, lane);
      });
    } else {
      each_entry(m, n, [&](int i, int j) LX_LAMBDA { visit(i, j, 0); });
    }
  }

  // Rotates rows k and k + 1 so that (a, b) would become (length, 0). If b is zero, nothing moves.
  template <class V> LX_INLINE void rotate(int k, V a, V b) const {
    const V zero{};
    if (!in_lanes && !exceeds(b != zero ? zero + 1 : zero, zero)) return;
    Rotation<V> g(a, b);
    g.cosine = b != zero ? g.cosine + 0 * b : zero + 1;  // The product 0 * b passes NaN on.
    T *const first = row(k), *const second = row(k + 1);
    packs<T>(stride, [&](int c) LX_LAMBDA {
      Pack<T> upper = load(first + c), lower = load(second + c);
      g.apply(upper, lower);
      store(first + c, upper);
      store(second + c, lower);
    });
  }
};

template <class T> struct UpdateKernel : Tiles<T> {
  using Arguments = UpdateArguments<T>;
  using Tiles<T>::in_lanes, Tiles<T>::large, Tiles<T>::m, Tiles<T>::n, Tiles<T>::small;
  const Arguments& a;
  const bool inserts;
  const int k, width;  // The new R has k rows and `width` columns.
  // Both hold [R, Q']. An inserted column stands first, until the result is written.
  const GivensRows<T, true> packed;
  const GivensRows<T, false> whole;

  UpdateKernel(const Arguments& arguments, Workspace space)
      : Tiles<T>(arguments.stack), a(arguments), inserts(a.inserts), k(int(a.r_rows)),
        width(inserts ? n + 1 : n - 1), packed(small(k), width + m, space.near),
        whole(large(k), width + m, space.near) {}

  void run(i64 task) {
    if (!in_lanes) return update(whole, task, 1);
    this->for_packs(task, [&](i64 first, int count) { update(packed, first, count); });
  }

 private:
  template <class Rows> LX_OUTLINE void update(const Rows rows, i64 first, int count) const {
    const int m = this->m, n = this->n, k = this->k, width = this->width;
    auto instance = [&](int lane) LX_LAMBDA { return first + smaller(lane, count - 1); };
    auto position = [&](int lane) LX_LAMBDA { return a.position[instance(lane)]; };
    for (int i = 0; i < k && Rows::depth == 1; ++i) fill(rows.row(i), rows.stride, T(0));
    rows.entries(m, k, Rows::depth, [&](int j, int i, int lane) LX_LAMBDA {
      rows.at(i, width + j, lane) = a.Q[(instance(lane) * m + j) * k + i];
    });
    rows.entries(k, smaller(n, width), Rows::depth, [&](int i, int j, int lane) LX_LAMBDA {
      const int from = inserts || j < position(lane) ? j : j + 1;
      rows.at(i, j + inserts, lane) = a.R[(instance(lane) * k + i) * n + from];
    });
    rows.entries(1, inserts ? k : 0, Rows::depth, [&](int, int i, int lane) LX_LAMBDA {
      T sum = 0;
      for (int j = 0; j < m; ++j)
        sum += rows.at(i, width + j, lane) * a.column[instance(lane) * m + j];
      rows.at(i, 0, lane) = sum;
    });

    if (inserts) {
      decltype(rows.get(0, 0)) at{};
      if constexpr (Rows::depth == 1) at = T(position(0));
      else at = from_lanes<T>([&](int lane) LX_LAMBDA { return T(position(lane)); });
      for (int i = k - 2; i >= 0; --i)
        rows.rotate(i, rows.get(i, 0), at <= T(i) ? rows.get(i + 1, 0) : 0 * at);
    } else {
      for (int i = 0; i < smaller(width, k - 1); ++i)
        rows.rotate(i, rows.get(i, i), rows.get(i + 1, i));
    }

    rows.entries(m, k, count, [&](int j, int i, int lane) LX_LAMBDA {
      a.new_Q[((first + lane) * m + j) * k + i] = rows.at(i, width + j, lane);
    });
    rows.entries(k, width, count, [&](int i, int j, int lane) LX_LAMBDA {
      const int at = inserts ? position(lane) : -1, from = j < at ? j + 1 : j == at ? 0 : j;
      a.new_R[((first + lane) * k + i) * width + j] = i <= j ? rows.at(i, from, lane) : T(0);
    });
  }
};

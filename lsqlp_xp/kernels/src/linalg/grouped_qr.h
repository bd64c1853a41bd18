// Factors a pack of matrices (see team/team.h) into a LaneQr, on a GPU.
//
// Usually each lane factors its own matrix. But a large pack lies in global memory, and each
// reflection would pass over all of it. So here the warp splits into groups of threads, which
// factor a few matrices at a time in shared memory. Each thread of a group takes whole columns.
#pragma once
#include "lane_matrix.h"

#ifdef LX_TEAM_LANES
template <class T> struct GroupedQr {
  static constexpr int width = Team::size < 8 ? Team::size : 8, groups = Team::size / width;
  using Who = Group<width>;

  // Returns whether matrices of this shape are factored faster by groups than in lanes.
  static bool suits(int m, int n) { return smaller(m, n) >= 5 && m * n * int(sizeof(T)) > 3072; }

  GroupedQr(int m, int n, Arena& arena)
      : rows(m), columns(n), stride(n | 1), size((m * stride + 15) / 16 * 16 + width),
        data(arena.take<T>(m ? groups * size : 0)) {}

  // Factors the row-major matrices source(0) to source(count - 1). The other lanes repeat the last.
  template <class F> LX_INLINE void factor(const LaneQr<T>& out, int count, F source) const {
    const int group = Team::rank() / width;
    for (int first = 0; first < Team::size; first += groups) {
      const int lane = first + group;
      factor_one(source(smaller(lane, count - 1)), data + group * size, out, lane);
      Team::sync();  // This publishes the factors, and keeps the groups in step.
    }
  }

 private:
  // The odd stride spreads a column over the banks of shared memory, and `size` the groups.
  const int rows, columns, stride, size;
  T* const data;

  LX_OUTLINE void factor_one(const T* from, T* A, const LaneQr<T>& packed, int lane) const {
    const LaneMatrix<T> out = packed, tau = packed.tau;
    const int m = rows, n = columns, step = stride;
    each<Who>(n, [&](int j) LX_LAMBDA {
      for_rows<8>(0, m, [&](int i) LX_LAMBDA { return from[i * n + j]; },
                  [&](int i, T value) LX_LAMBDA { A[i * step + j] = value; });
    });
    for (int k = 0; k < smaller(m, n); ++k) {
      T* const v = A + k * step + k;
      const int length = m - k;
      const Reflection<T, T> h(*v, [&](auto f) LX_LAMBDA {
        T sum = 0;
        LX_ROLLED
        for (int i = 1 + Who::rank(); i < length; i += width) sum += f(v[i * step]);
        return team_sum<Who>(sum);
      });
      each<Who>(length, [&](int i) LX_LAMBDA {
        v[i * step] = i ? h.of(v[i * step]) : h.head;
        if (i == 0) tau.at(k, 0, lane) = h.tau;
      });
      each<Who>(n - k - 1, [&](int j) LX_LAMBDA { reflect(v, h.tau, v + 1 + j, length, step); });
    }
    each<Who>(n, [&](int j) LX_LAMBDA {
      for_rows<4>(0, m, [&](int i) LX_LAMBDA { return A[i * step + j]; },
                  [&](int i, T value) LX_LAMBDA { out.at(i, j, lane) = value; });
    });
  }

  // Calls put(i, get(i)) for each row i from `first` to `end` - 1. The calls of `get` go ahead,
  // `ahead` at a time, so that a thread waits only once for their loads.
  template <int ahead, class Get, class Put>
  LX_INLINE static void for_rows(int first, int end, Get get, Put put) {
    LX_ROLLED
    for (; first + ahead <= end; first += ahead) {
      T loaded[ahead];
      unrolled<ahead>([&](int k) LX_LAMBDA { loaded[k] = get(first + k); });
      unrolled<ahead>([&](int k) LX_LAMBDA { put(first + k, loaded[k]); });
    }
    LX_ROLLED
    for (; first < end; ++first) put(first, get(first));
  }

  // Applies I - tau v v' to a column, on one thread. The first entry of v is taken to be 1.
  LX_INLINE static void reflect(const T* v, T tau, T* column, int length, int step) {
    T w = *column;
    for_rows<4>(1, length, [&](int i) LX_LAMBDA { return v[i * step] * column[i * step]; },
                [&](int, T product) LX_LAMBDA { w += product; });
    w *= tau;
    *column -= w;
    for_rows<4>(1, length, [&](int i) LX_LAMBDA { return column[i * step] - w * v[i * step]; },
                [&](int i, T value) LX_LAMBDA { column[i * step] = value; });
  }
};
#else
// A CPU has no groups, so its lanes factor every pack.
template <class T> struct GroupedQr {
  static bool suits(int, int) { return false; }
  GroupedQr(int, int, Arena&) {}
  template <class F> void factor(const LaneQr<T>&, int, F) const {}
};
#endif

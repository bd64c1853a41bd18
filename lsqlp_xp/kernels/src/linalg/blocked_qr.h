// Blocked Householder QR of one large matrix, by a team (see team/team.h).
//
// A panel of columns stays in the cache while all earlier reflectors pass over it. The reflectors
// come in blocks of four, and are applied to three columns at a time, which fills the registers.
#pragma once
#include "../team/orthogonal.h"
#include "reflection.h"

// Calls visit(i, j) for each entry of an m x n matrix, and shares the calls out among the members.
template <class F> LX_INLINE void each_entry(int m, int n, F visit) {
  together([&]() LX_LAMBDA {
    for (int i = 0; i < m; ++i) {
      LX_ROLLED
      for (int j = Team::rank(); j < n; j += Team::size) visit(i, j);
    }
  });
}

template <class T> struct BlockedQr {
  using V = Pack<T>;
  static constexpr int block = 4, panel_width = 24;
  const int rows, stride;
  const Interrupt interrupt;
  int steps = 0;

  // Reserves room to factor at most `columns` columns, and to form `q_columns` columns of Q.
  BlockedQr(int m, int columns, int q_columns, Arena& arena, Interrupt stop)
      : rows(m), stride(RowMatrix<T>::stride_for(m)), interrupt(stop) {
    const i64 blocks = (smaller(m, columns) + block - 1) / block;
    reflectors = arena.take<T>(blocks * block * stride);
    overlaps = arena.take<T>(blocks * block * block);
    panel = arena.take<T>(i64(smaller(larger(columns, q_columns), +panel_width)) * stride);
  }

  // Factors the matrix whose entries are entry(i, j). Calls write(i, j, value) with each entry in
  // the first `r_rows` rows of R.
  template <class F, class G> LX_INLINE void factor(int columns, F entry, int r_rows, G write) {
    steps = smaller(rows, columns);
    T* const buffer = panel;
    const i64 step = stride;
    for (int first = 0; first < columns && !interrupt.requested(); first += panel_width) {
      const int width = smaller(+panel_width, columns - first);
      each_entry(width, stride - rows,
                 [&](int j, int i) LX_LAMBDA { buffer[j * step + rows + i] = 0; });
      each_entry(rows, width,
                 [&](int i, int j) LX_LAMBDA { buffer[j * step + i] = entry(i, first + j); });
      factor_panel(first, width);
      each_entry(r_rows, width, [&](int i, int j) LX_LAMBDA {
        write(i, first + j, i <= first + j ? buffer[j * step + i] : T(0));
      });
    }
  }

  // Overwrites x with Q' x if `transposed`, and otherwise with Q x. The padding of x must be zero.
  LX_OUTLINE void apply(T* x, bool transposed) const {
    const int last = (steps + block - 1) / block * block - block;
    for (int k = 0; k <= last; k += block)
      reflect_some<1>(transposed ? k : last - k, x, transposed);
  }

  // Writes the first columns of Q, row-major.
  LX_OUTLINE void form(T* out, int columns) const {
    T* const buffer = panel;
    const i64 step = stride;
    for (int first = 0; first < columns && !interrupt.requested(); first += panel_width) {
      const int width = smaller(+panel_width, columns - first);
      for (int j = 0; j < width; ++j) fill(buffer + j * step, rows, T(0));
      each(width, [&](int j) { buffer[j * step + first + j] = 1; });
      for (int k = (smaller(steps, first + width) + block - 1) / block * block; (k -= block) >= 0;)
        reflect(k, larger(k - first, 0), width, false);
      each_entry(rows, width, [&](int i, int j) LX_LAMBDA {
        out[i64(i) * columns + first + j] = buffer[j * step + i];
      });
    }
  }

 private:
  T* reflectors;  // These are whole columns, with their zeros and their leading 1.
  // Each block has a table of its reflectors' inner products, with each tau on the diagonal.
  T* overlaps;
  T* panel;

  LX_INLINE static int pack_of(int row) { return row / lanes<T> * lanes<T>; }

  LX_OUTLINE void factor_panel(int first, int width) const {
    const int end = smaller(steps, first + width);
    for (int k = 0; k < end; k += block) {
      if (k >= first) factor_block(k, panel + i64(k - first) * stride, first + width - k);
      reflect(k, larger(k + block - first, 0), width, true);
    }
  }

  // Makes one block's reflectors from the columns at `source`, of which the panel has `left`.
  LX_OUTLINE void factor_block(int first, T* source, int left) const {
    const int top = pack_of(first), length = rows - top;
    T* const table = overlaps + i64(first) * block;
    for (int c = 0; c < block; ++c) {
      const int k = first + c;
      T* const v = reflectors + i64(k) * stride + top;
      T tau = 0;
      if (k < steps) tau = make_reflector(source + i64(c) * stride + top, v, k - top, length);
      else fill(v, length, T(0));
      alone([&] { table[c * block + c] = tau; });
      for (int earlier = 0; earlier < c; ++earlier) {
        const T product = dot(v, v - i64(c - earlier) * stride, length);
        alone([&] { table[c * block + earlier] = table[earlier * block + c] = product; });
      }
      for (int later = c + 1; later < smaller(+block, left); ++later) {
        T* const column = source + i64(later) * stride + top;
        add_multiple(column, v, -tau * dot(v, column, length), length);
      }
    }
  }

  // Makes the reflector v that zeroes the column below entry k, and leaves R's diagonal entry
  // there. Returns tau.
  LX_INLINE static T make_reflector(T* column, T* v, int k, int length) {
    const int next = pack_of(k) + lanes<T>;  // This is the first pack that lies wholly in the tail.
    auto tail = [&](int i) LX_LAMBDA {
      if (i >= next) return load(column + i);
      return lane_numbers<T>() > T(k - i) ? load(column + i) : V{};
    };
    const Reflection<T, T> h(column[k], [&](auto f) LX_LAMBDA {
      V sum{};
      for (int i = 0; i < length; i += lanes<T>) sum += f(tail(i));
      return team_sum(sum);
    });
    packs<T>(length, [&](int i) LX_LAMBDA { store(v + i, h.of(tail(i))); });
    alone([&]() LX_LAMBDA { v[k] = 1, column[k] = h.head; });
    return h.tau;
  }

  // Applies the block that starts at reflector k to the panel's columns from `begin` to `end` - 1.
  LX_OUTLINE void reflect(int k, int begin, int end, bool transposed) const {
    int j = begin;
    for (; j + 3 <= end; j += 3) reflect_some<3>(k, panel + i64(j) * stride, transposed);
    for (; j < end; ++j) reflect_some<1>(k, panel + i64(j) * stride, transposed);
  }

  template <int count> LX_OUTLINE void reflect_some(int k, T* to, bool transposed) const {
    const i64 step = stride;
    const int top = pack_of(k), length = rows - top;
    const T *const v = reflectors + k * step + top, *const table = overlaps + i64(k) * block;
    to += top;
    V sums[block][count] = {}, entries[count];
    auto pass = [&](int i, auto meet) LX_LAMBDA {
      unrolled<count>([&](int c) LX_LAMBDA { entries[c] = load(to + c * step + i); });
      unrolled<block>([&](int r) LX_LAMBDA {
        const V entry = load(v + r * step + i);
        unrolled<count>([&](int c) LX_LAMBDA { meet(r, c, entry); });
      });
    };
    packs_no_sync<T>(length, [&](int i) LX_LAMBDA {
      pass(i, [&](int r, int c, V entry) LX_LAMBDA { sums[r][c] += entry * entries[c]; });
    });
    T w[block][count];
    // This corrects each reflector's product for what the reflectors before it have done.
    auto weigh = [&](auto place) LX_LAMBDA {
      unrolled<block>([&](int r) LX_LAMBDA {
        const T* const row = table + place(r) * block;
        unrolled<count>([&](int c) LX_LAMBDA {
          T sum = w[place(r)][c];
          LX_UNROLL
          for (int s = 0; s < r; ++s) sum -= row[place(s)] * w[place(s)][c];
          w[place(r)][c] = row[place(r)] * sum;
        });
      });
    };
    unrolled<block * count>([&](int e) LX_LAMBDA {
      w[e / count][e % count] = team_sum(sums[e / count][e % count]);
    });
    if (transposed) weigh([](int r) LX_LAMBDA { return r; });
    else weigh([](int r) LX_LAMBDA { return block - 1 - r; });
    packs<T>(length, [&](int i) LX_LAMBDA {
      pass(i, [&](int r, int c, V entry) LX_LAMBDA { entries[c] -= entry * w[r][c]; });
      unrolled<count>([&](int c) LX_LAMBDA { store(to + c * step + i, entries[c]); });
    });
  }
};

// A dense matrix, stored by rows, to which a team applies Householder reflections and Givens
// rotations. The QR simplex, the active-set method and the rank-revealing QR are built on it.
// team.h defines team and pack.
#pragma once

// Sets `out` to the weighted sum of `count` rows of length n. The sums stay in registers.
template <class T>
LX_OUTLINE void combine_rows(T* out, const T* rows, i64 row_step, const T* weights, i64 weight_step,
                             int count, int n) {
  constexpr int L = lanes<T>;
  Team::sync();  // Earlier reads of `out` finish before it is overwritten.
  int c = 0;
  for (; c + 4 * L <= n; c += 4 * L) {
    Pack<T> sums[2][4] = {};
    auto add = [&](int i, int parity) LX_LAMBDA {
      LX_UNROLL
      for (int k = 0; k < 4; ++k)
        sums[parity][k] += weights[i * weight_step] * load(rows + i * row_step + c + k * L);
    };
    for (int i = 0; i + 1 < count; i += 2) add(i, 0), add(i + 1, 1);
    if (count % 2) add(count - 1, 0);
    LX_UNROLL
    for (int k = 0; k < 4; ++k) store(out + c + k * L, sums[0][k] + sums[1][k]);
  }
  for (; c < n; c += L) {
    Pack<T> even{}, odd{};
    auto term = [&](int i) LX_LAMBDA {
      return weights[i * weight_step] * load_first(rows + i * row_step + c, n - c);
    };
    for (int i = 0; i + 1 < count; i += 2) even += term(i), odd += term(i + 1);
    store(out + c, count % 2 ? even + odd + term(count - 1) : even + odd);
  }
  Team::sync();  // This publishes `out`.
}

template <class T> struct Rotation {
  T cosine, sine;

  // Makes the Givens rotation that takes (a, b) to (length, 0). It scales them first, so that no
  // square overflows or underflows.
  Rotation(T a, T b) {
    const T size = larger(magnitude(a), magnitude(b));
    a = size > 0 ? a / size : T{} + 1;
    b = size > 0 ? b / size : T{};
    const T length = root(a * a + b * b);
    cosine = a / length;
    sine = b / length;
  }
  template <class V> LX_INLINE void apply(V& a, V& b) const {
    const V first = cosine * a + sine * b;
    b = cosine * b - sine * a;
    a = first;
  }
};

template <class T> struct RowMatrix {
  using V = Pack<T>;
  int rows, columns, stride;
  T *data, *reflector;
  // The prepared reflection is I - tau v v', with v in `reflector`. It leaves `head` on the
  // diagonal.
  T tau = 0, head = 0;

  // The stride is an odd number of packs, so that a column does not crowd into a few cache sets.
  static int stride_for(int n) { return (padded<T>(n) / lanes<T> | 1) * lanes<T>; }
  static i64 size(int m, int n) { return i64(m) * stride_for(n); }

  RowMatrix(int m, int n, T* storage, Arena& arena)
      : rows(m), columns(n), stride(stride_for(n)), data(storage), reflector(arena.take<T>(m)) {}

  LX_INLINE T* row(int i) const { return data + i64(i) * stride; }
  LX_INLINE T& at(int i, int j) const { return row(i)[j]; }

  // Prepares I - tau v v', which takes rows k onwards of column j to (head, 0, ...). The row
  // of the largest entry is first swapped up to k, which keeps rows of very different weight
  // accurate. Returns that row, or -1 if the entries are all zero.
  LX_INLINE int prepare_reflection(int k, int j) {
    T* const v = reflector;
    fill(v, rows, T(0));
    each(rows - k, [&](int i) LX_LAMBDA { v[k + i] = at(k + i, j); });
    const int top = argmax(rows, T(0), [&](int i) LX_LAMBDA { return magnitude(load(v + i)); });
    if (top < 0) return top;
    const T lead = v[top];
    if (top != k) {
      packs<T>(columns, [&](int c) LX_LAMBDA {
        const V kept = load(row(k) + c);
        store(row(k) + c, load(row(top) + c));
        store(row(top) + c, kept);
      });
    }
    alone([&]() LX_LAMBDA { v[top] = v[k]; v[k] = 0; });
    V squares{};
    const T inverse = 1 / lead;
    packs<T>(rows, [&](int i) LX_LAMBDA {
      const V ratio = load(v + i) * inverse;
      squares += ratio * ratio;
    });
    const T others = team_sum(squares), length = root(1 + others);
    head = others > 0 ? -lead * length : lead;
    tau = others > 0 ? 1 + 1 / length : T(0);
    const T scale = inverse / (1 + length);
    packs<T>(rows, [&](int i) LX_LAMBDA {
      store(v + i, lane_numbers<T>() == T(k - i) ? splat(T(1)) : load(v + i) * scale);
    });
    return top;
  }

  // Applies the prepared reflection to the pack of columns that starts at c, while that pack sits
  // in the first-level cache. Calls visit(i, pack, parity) with each new row i below k. The parity
  // alternates, so that the visitor can keep two independent running sums.
  template <class F> LX_INLINE void reflect_pack(int k, int c, F visit) {
    const T* const v = reflector;
    const int m = rows;
    const i64 step = stride;
    T* const top = row(k) + c;
    V s0 = load(top), s1{}, s2{}, s3{};
    int i = k + 1;
    T* p = top + step;
    for (; i + 4 <= m; i += 4, p += 4 * step) {
      s0 += v[i] * load(p);
      s1 += v[i + 1] * load(p + step);
      s2 += v[i + 2] * load(p + 2 * step);
      s3 += v[i + 3] * load(p + 3 * step);
    }
    for (; i < m; ++i, p += step) s1 += v[i] * load(p);
    const V w = tau * ((s0 + s1) + (s2 + s3));
    store(top, load(top) - w);
    auto lower_row = [&](int at_row, T* where, int parity) LX_LAMBDA {
      const V a = load(where) - v[at_row] * w;
      store(where, a);
      visit(at_row, a, parity);
    };
    for (i = k + 1, p = top + step; i + 2 <= m; i += 2, p += 2 * step) {
      lower_row(i, p, 0);
      lower_row(i + 1, p + step, 1);
    }
    if (i < m) lower_row(i, p, 0);
  }

  // Does what `reflect_pack` does for `count` adjacent packs, which share their loads of the
  // reflector. Calls visit(i, pack, q) with each new row i of the q-th of them.
  template <int count, class F> LX_INLINE void reflect_packs(int k, int c, F visit) {
    const T* const v = reflector;
    const i64 step = stride, m = rows;
    T* const top = row(k) + c;
    V w[count] = {};
    auto over_rows = [&](i64 first, auto body) LX_LAMBDA {
      T* p = top + (first - k) * step;
      for (i64 i = first; i < m; ++i, p += step) {
        const T v_i = v[i];
        unrolled<count>([&](int q) LX_LAMBDA { body(i, v_i, p + q * lanes<T>, q); });
      }
    };
    over_rows(k, [&](i64, T v_i, T* p, int q) LX_LAMBDA { w[q] += v_i * load(p); });
    unrolled<count>([&](int q) LX_LAMBDA {
      w[q] *= tau;
      store(top + q * lanes<T>, load(top + q * lanes<T>) - w[q]);
    });
    over_rows(k + 1, [&](i64 i, T v_i, T* p, int q) LX_LAMBDA {
      const V a = load(p) - v_i * w[q];
      visit(i, a, q);
      store(p, a);
    });
  }

  // Writes the exact result of the reflection into column j, from which it was prepared.
  LX_INLINE void finish_reflection(int k, int j) {
    each(rows - k, [&](int i) LX_LAMBDA { at(k + i, j) = i == 0 ? head : T(0); });
  }

  // Rotates rows k and k + 1 so that entry (k + 1, j) becomes zero, and returns the rotation.
  LX_INLINE Rotation<T> rotate(int k, int j) {
    const Rotation<T> g(at(k, j), at(k + 1, j));
    T *const first = row(k), *const second = row(k + 1);
    packs<T>(columns, [&](int c) LX_LAMBDA {
      V a = load(first + c), b = load(second + c);
      g.apply(a, b);
      store(first + c, a);
      store(second + c, b);
    });
    alone([&]() LX_LAMBDA { second[j] = 0; });
    return g;
  }

  // Returns whether `count` columns out of `length` are few enough to be fetched one by one.
  LX_INLINE static bool are_few(int count, int length) { return 2 * lanes<T> * count < length; }

  // Solves the triangle of the columns order[0..count) for x, which is zero elsewhere.
  LX_INLINE void back_substitute(const int* order, int count, int length, const T* rhs,
                                 T* x) const {
    fill(x, length, T(0));
    if (are_few(count, length)) {
      return alone([&]() LX_LAMBDA {
        for (int k = count - 1; k >= 0; --k) {
          T left = rhs[k];
          for (int l = count - 1; l > k; --l) left -= at(k, order[l]) * x[order[l]];
          x[order[k]] = left * (1 / at(k, order[k]));
        }
      });
    }
    for (int k = count - 1; k >= 0; --k) {
      const int j = order[k], base = j / lanes<T> * lanes<T>;
      const T solved = (rhs[k] - dot(row(k), x, length)) * (1 / at(k, j));
      // A whole pack is stored, since the next load could not be forwarded from a scalar store.
      packs<T>(1, [&](int) LX_LAMBDA {
        store(x + base, lane_numbers<T>() == T(j - base) ? splat(solved) : load(x + base));
      });
    }
  }
};

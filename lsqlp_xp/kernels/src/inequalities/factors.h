// Factors the matrix of a constrained fit by Householder reflections with complete pivoting, with
// proximal rows under it if its columns are dependent. solvers/inequalities/factors.py explains the
// method. No row or column is moved: `pivot_row` and `order` say where each pivot was.
#pragma once
#include "../team/orthogonal.h"
#include "problem.h"

struct DampedFactors {
  using V = Pack<double>;
  const int m, n, stride, height;  // A row of length n takes `stride` numbers, a column `height`.
  const Damping damping;
  // `columns` holds A by columns. The columns of W become the reflectors, row j of R holds the part
  // of the triangle that lies in column j, and `directions` is the transpose of J.
  double *columns, *W, *R, *directions;
  // `sizes` has the scale of each column of A, and `spread` the largest entry in each row of J.
  double *sizes, *spread, *tau, *first_sizes, *left;
  int *order, *pivot_row;
  // The transpose of J Q' is formed only for a matrix that many fits share. It then replaces n
  // reflections of each right side by one product.
  const bool has_pseudoinverse;
  double* pseudoinverse;
  int length = 0;  // This is the number of rows in use, with any proximal ones.
  double last_size = 1;

  DampedFactors(const ConstrainedBatch& a, Damping settings, Arena& near, Arena& far)
      : m(int(a.rows)), n(int(a.columns)), stride(padded<double>(n)),
        height(padded<double>(a.has_matrix ? m + n : 0)), damping(settings),
        columns(far.take<double>(i64(n) * padded<double>(m))),
        W(far.take<double>(i64(n) * height)), R(far.take<double>(a.has_matrix * n * stride)),
        directions(far.take<double>(i64(n) * stride)), sizes(near.take<double>(n)),
        spread(near.take<double>(n)), tau(near.take<double>(n)),
        first_sizes(far.take<double>(height)), left(far.take<double>(height)),
        order(near.take<int>(n)), pivot_row(near.take<int>(n)),
        has_pseudoinverse(m > 0 && a.A.size == i64(m) * n && a.b.size > 4 * a.A.size),
        pseudoinverse(far.take<double>(has_pseudoinverse ? i64(m) * stride : 0)) {}

  LX_INLINE double* column(int j) const { return columns + i64(j) * padded<double>(m); }
  LX_INLINE double* work(int j) const { return W + i64(j) * height; }
  LX_INLINE double* direction(int k) const { return directions + i64(k) * stride; }

  // Takes the identity for A.
  void set_identity() {
    for (int k = 0; k < n; ++k) fill(direction(k), n, 0.0);
    each(n, [&](int k) { direction(k)[k] = 1; });
    fill(sizes, n, 1.0);
    fill(spread, n, 1.0);
  }

  // Factors A. Returns false if it is not finite.
  LX_OUTLINE bool factor(const double* A) {
    each(padded<double>(m), [&](int i) LX_LAMBDA {
      for (int j = 0; j < n; ++j) column(j)[i] = i < m ? A[i64(i) * n + j] : 0.0;
    });
    V nan_probe{};
    packs<double>(m, [&](int i) LX_LAMBDA {
      V most = splat(0x1p-1000);
      for (int j = 0; j < n; ++j) {
        most = larger(magnitude(load(column(j) + i)), most);
        nan_probe += load(column(j) + i) * 0.0;
      }
      store(left + i, 1 / most);
    });
    if (team_sum(nan_probe) != 0) return false;
    fill(sizes, n, 1.0);
    for (int j = 0; j < n; ++j) {
      const double size =
          largest_of(m, [&](int i) LX_LAMBDA { return load(column(j) + i) * load(left + i); });
      alone([&]() LX_LAMBDA { sizes[j] = larger(power_below(size), damping.least_size); });
    }
    if (!triangulate(0)) triangulate(damping.weight * last_size);
    invert();
    if (has_pseudoinverse) form_pseudoinverse();
    return true;
  }

  // Replaces v by Q'v, or by Q v if `back` is set.
  LX_OUTLINE void reflect(double* v, bool back) const {
    for (int step = 0; step < n; ++step) {
      const int k = back ? n - 1 - step : step;
      const double* const u = work(order[k]);
      add_multiple(v, u, -tau[k] * dot(u, v, length), length);
    }
  }

 private:
  // Factors A with proximal rows of this weight, or with none. Returns false if it lacks a pivot.
  LX_OUTLINE bool triangulate(double weight) {
    const int length = this->length = weight > 0 ? m + n : m;
    double* const left = this->left;
    fill(left, length, 0.0);
    for (int j = 0; j < n; ++j) {
      const double inverse = 1 / sizes[j];
      packs<double>(length, [&](int i) LX_LAMBDA {
        V a = i < m ? load(column(j) + i) * inverse : V{};
        a = lane_numbers<double>() == double(m + j - i) ? splat(weight) : a;
        store(work(j) + i, a);
        store(left + i, larger(magnitude(a), load(left + i)));
      });
    }
    copy(first_sizes, left, length);
    each(n, [&](int j) LX_LAMBDA { order[j] = j; });
    last_size = 1;
    for (int k = 0; k < n; ++k) {
      const int row = argmax(length, 0.0, [&](int i) LX_LAMBDA {
        return load(left + i) > damping.cutoff * load(first_sizes + i) ? load(left + i) : V{};
      });
      if (row < 0) return false;
      last_size = first_sizes[row];
      eliminate(k, row);
    }
    return true;
  }

  // Takes pivot k from this row, and leaves the largest entry of each other row in `left`.
  LX_INLINE void eliminate(int k, int row) {
    const int length = this->length;
    double* const left = this->left;
    const double top = left[row];
    // What is left of a heavy row that is used up is rounding error, and must not enter the pivot.
    if (largest_of(length, [&](int i) LX_LAMBDA { return load(left + i); }) > top) {
      each(length, [&](int i) LX_LAMBDA {
        for (int l = k; l < n && left[i] > top; ++l) work(order[l])[i] = 0;
      });
    }
    int place = k;
    while (place < n - 1 && magnitude(work(order[place])[row]) != top) ++place;
    alone([&]() LX_LAMBDA { exchange_values(order[k], order[place]); });
    double* const v = work(order[k]);
    const double lead = v[row], inverse = 1 / lead;
    V squares{};
    packs_no_sync<double>(length, [&](int i) LX_LAMBDA {
      const V ratio = load(v + i) * inverse;
      squares += ratio * ratio;
    });
    const double norm = root(team_sum(squares)), scale = inverse / (1 + norm), t = 1 + 1 / norm;
    packs<double>(length, [&](int i) LX_LAMBDA {
      store(v + i, lane_numbers<double>() == double(row - i) ? splat(1.0) : load(v + i) * scale);
      store(left + i, V{});
    });
    alone([&]() LX_LAMBDA {
      tau[k] = t;
      pivot_row[k] = row;
      R[i64(order[k]) * stride + k] = -lead * norm;
    });
    for (int l = k + 1; l < n; ++l) {
      double* const a = work(order[l]);
      const double w = t * dot(v, a, length), entry = a[row] - w;
      packs<double>(length, [&](int i) LX_LAMBDA {
        const V u = load(v + i), rest = u == 1.0 ? V{} : load(a + i) - w * u;  // Only v[row] is 1.
        store(a + i, rest);
        store(left + i, larger(magnitude(rest), load(left + i)));
      });
      alone([&]() LX_LAMBDA { R[i64(order[l]) * stride + k] = entry; });
    }
  }

  // Computes J column by column, from J R = I.
  LX_INLINE void invert() {
    fill(spread, n, 0.0);
    for (int k = 0; k < n; ++k) {
      const int j = order[k];
      const double* const r = R + i64(j) * stride;
      double* const z = direction(k);
      combine_rows(z, directions, stride, r, 1, k, stride);
      const double inverse = 1 / r[k], unit = 1 / sizes[j];
      packs<double>(n, [&](int c) LX_LAMBDA {
        const V a = lane_numbers<double>() == double(j - c) ? splat(unit) : -load(z + c);
        store(z + c, a * inverse);
        store(spread + c, larger(magnitude(a * inverse), load(spread + c)));
      });
    }
    each(stride - n, [&](int j) LX_LAMBDA { spread[n + j] = 1; });
  }

  LX_OUTLINE void form_pseudoinverse() {
    for (int j = 0; j < stride; ++j) {
      fill(left, length, 0.0);
      each(n, [&](int k) LX_LAMBDA { left[pivot_row[k]] = direction(k)[j]; });
      if (j < n) reflect(left, true);
      each(m, [&](int i) LX_LAMBDA { pseudoinverse[i64(i) * stride + j] = left[i]; });
    }
  }
};

// Bounded least squares by an active set on QR factors that are updated in place (Übi 1989).
// solvers/active_set.py states the method. Columns and right side are scaled to about one.
#pragma once
#include "orthogonal.h"

template <class T> struct ActiveSet {
  using V = Pack<T>;

  RowMatrix<T> matrix;  // Q' A: a triangle in the active columns
  const int m, n;
  T* h;  // Q' (b - A x), with only the idle variables in x
  T *x, *low, *high, *target, *length;
  T *slope, *tail;  // each column's product with h and its squared length, below the triangle
  T* standing;
  int* order;
  int active = 0, count = 0;
  Interrupt interrupt;

  // A spanned column depends on the active ones, until one of them leaves.
  static constexpr T idle = 0, spanned = 1, in_set = 2, pending = 3;

  ActiveSet(int rows, int columns, Workspace space)
      : matrix(rows, columns, space.near.take<T>(RowMatrix<T>::size(rows, columns)), space.near),
        m(rows), n(columns), interrupt(space.interrupt) {
    h = space.near.take<T>(m);
    T** by_column[] = {&x, &low, &high, &target, &length, &slope, &tail, &standing};
    for (T** array : by_column) *array = space.near.take<T>(n);
    order = space.near.take<int>(n);
  }

  // Expects matrix, h, x and the bounds, with zeros in their padding. With `warm`, the variables
  // between their bounds start active. Returns false if it stopped at `limit` steps.
  LX_OUTLINE bool solve(bool warm, int limit) {
    active = 0;
    fill(standing, n, idle);
    packs<T>(n, [&](int j) {
      V f{}, g{};
      for (int i = 0; i < m; ++i) {
        const V a = load(matrix.row(i) + j);
        f += h[i] * a;
        g += a * a;
      }
      store(slope + j, f);
      store(tail + j, g);
    });
    each(n, [&](int j) { length[j] = root(tail[j]); });
    const T size_of_h = root(dot(h, h, m));

    each(n, [&](int j) {
      const bool between = warm ? low[j] < x[j] && x[j] < high[j]
                                : !is_finite(low[j]) && !is_finite(high[j]);
      if (between) standing[j] = pending;
    });
    // The longest tail goes first: with the row swaps, that keeps light rows accurate.
    for (;;) {
      const int j = argmax(n, T(-1), [&](int c) LX_LAMBDA {
        return load(standing + c) == pending ? load(tail + c) : splat(T(-1));
      });
      if (j < 0) break;
      alone([&] { standing[j] = idle; });
      if (active < m && is_independent(j)) enter(j);
    }
    if (active > 0) descend();

    while (active < m) {
      // Entering j lowers the squared residual by slope^2 / tail. Below the rounding error of
      // the residual itself, that is no gain.
      V terms{};
      for (int j = 0; j < n; j += lanes<T>) terms += magnitude(load(x + j)) * load(length + j);
      const T noise = 2 * epsilon<T> * (size_of_h + team_sum(terms));
      const int j = argmax(n, noise * noise, [&](int c) LX_LAMBDA {
        const V f = load(slope + c), g = load(tail + c), at = load(x + c);
        const V room = f > V{} ? load(high + c) - at : at - load(low + c);
        return (smaller(room, g) > V{}) & (load(standing + c) == idle) ? f * f / g : V{};
      });
      if (j < 0) break;
      if (!is_independent(j)) {
        alone([&] { standing[j] = spanned; });
        continue;
      }
      if (count >= limit || (count % 32 == 31 && interrupt.requested())) return false;
      ++count;
      enter(j);
      descend();
    }
    return true;
  }

 private:
  // Whether column j's tail is more than the rounding error of the combination of active
  // columns that explains its top.
  LX_INLINE bool is_independent(int j) {
    if (tail[j] > 1024 * epsilon<T> * length[j] * length[j]) return true;
    each(active, [&](int k) { matrix.reflector[k] = matrix.at(k, j); });
    matrix.back_substitute(order, active, n, matrix.reflector, target);
    V terms{};
    for (int c = 0; c < n; c += lanes<T>) terms += magnitude(load(target + c)) * load(length + c);
    return root(tail[j]) > 4 * epsilon<T> * (length[j] + team_sum(terms));
  }

  LX_OUTLINE void enter(int j) {
    const int k = active++, swapped = matrix.prepare_reflection(k, j);
    alone([&]() LX_LAMBDA {
      exchange_values(h[k], h[swapped]);
      order[k] = j;
      standing[j] = in_set;
    });
    add_multiple(h, matrix.reflector, -matrix.tau * dot(matrix.reflector, h, m), m);
    // The sums are made afresh from the tails: downdating them would cancel.
    packs<T>(n, [&](int c) LX_LAMBDA {
      V f[2] = {}, g[2] = {};
      const T* const rhs = h;
      matrix.reflect_pack(k, c, [&](int i, V a, int parity) LX_LAMBDA {
        f[parity] += rhs[i] * a;
        g[parity] += a * a;
      });
      store(slope + c, f[0] + f[1]);
      store(tail + c, g[0] + g[1]);
    });
    matrix.finish_reflection(k, j);
    if (x[j] != 0) each(active, [&](int i) { h[i] += x[j] * matrix.at(i, j); });
  }

  // Moves towards the least-squares point of the active set, dropping each variable that meets
  // a bound on the way (Lawson and Hanson). The residual never rises.
  LX_OUTLINE void descend() {
    for (;;) {
      matrix.back_substitute(order, active, n, h, target);
      // The share of the way at which each variable meets a bound, negated for argmax.
      const int j = argmax(n, T(-2), [&](int c) LX_LAMBDA {
        const V to = load(target + c), from = load(x + c), never = splat(T(-2));
        const V end = smaller(larger(to, load(low + c)), load(high + c));
        const V overshoot = load(standing + c) == in_set ? magnitude(to - end) : V{};
        if (!Team::above(overshoot, V{})) return never;
        return overshoot > V{} ? -(end - from) / (to - from) : never;
      });
      const T end = j < 0 ? T(0) : target[j] < low[j] ? low[j] : high[j];
      const T share = j < 0 ? T(1) : (end - x[j]) / (target[j] - x[j]);
      packs<T>(n, [&](int c) LX_LAMBDA {
        const V from = load(x + c), to = load(target + c);
        const V moved = j < 0 ? to : from + share * (to - from);
        const V held = smaller(larger(moved, load(low + c)), load(high + c));
        store(x + c, load(standing + c) == in_set ? held : from);
      });
      if (j < 0) return;
      drop(j, end);
    }
  }

  LX_OUTLINE void drop(int j, T end) {
    int from = 0;
    while (order[from] != j) ++from;
    if (end != 0) each(from + 1, [&](int i) { h[i] -= end * matrix.at(i, j); });
    --active;
    alone([&] {
      x[j] = end;
      standing[j] = idle;
      for (int k = from; k < active; ++k) order[k] = order[k + 1];
    });
    for (int k = from; k < active; ++k) {
      const Rotation<T> g = matrix.rotate(k, order[k]);
      alone([&] { g.apply(h[k], h[k + 1]); });
    }
    packs<T>(n, [&](int c) {  // the triangle's last row joins the tails
      const V a = load(matrix.row(active) + c), s = load(standing + c);
      store(slope + c, load(slope + c) + h[active] * a);
      store(tail + c, load(tail + c) + a * a);
      store(standing + c, s == spanned ? splat(idle) : s);
    });
  }
};

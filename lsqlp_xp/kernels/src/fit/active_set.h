// Bounded least squares by an active set, on QR factors that are updated in place (Übi 1989).
//
// The active variables are those that are solved for, and the others stay where they are. The
// matrix is reflected as columns become active, so that the active ones form a triangle. A column's
// tail is its part below that triangle. The column that would lower the residual most enters, and
// variables leave by Lawson and Hanson's rule. The caller has scaled the columns and the right side
// to about one. solvers/fit/active_set.py is the array engine's version.
#pragma once
#include "../team/orthogonal.h"

template <class T> struct ActiveSet {
  using V = Pack<T>;

  RowMatrix<T> matrix;  // This holds Q' A, which is a triangle in the active columns.
  const int m, n;
  T* h;  // This is Q' (b - A x), with the active variables of x taken as zero.
  // `target` is the least-squares point of the active set, and `length` is each column's norm.
  T *x, *low, *high, *target, *length;
  // These are the product of each column's tail with h, and the tail's squared length.
  T *slope, *tail;
  T* state;
  // This lists the active columns in the triangle's order.
  int* order;
  int active = 0, count = 0;  // These count the active columns, and the steps so far.
  Interrupt interrupt;

  // These are the values of `state`. A spanned column depends on the active ones, and may not enter
  // until one of them leaves. A pending column is to enter at the start.
  static constexpr T idle = 0, spanned = 1, in_set = 2, pending = 3;

  // If `tall` is set, there is room for `solve_quickly`.
  ActiveSet(int rows, int columns, bool tall, Workspace space)
      : matrix(rows, columns, space.near.take<T>(RowMatrix<T>::size(rows, columns)), space.near),
        m(rows), n(columns), interrupt(space.interrupt), whole(matrix.data) {
    h = space.near.take<T>(m);
    T** by_column[] = {&x, &low, &high, &target, &length, &slope, &tail, &state, &growth};
    for (T** array : by_column) *array = space.near.take<T>(n);
    order = space.near.take<int>(n);
    triangle = space.near.take<T>(tall ? RowMatrix<T>::size(n, n) : 0);
  }

  // Solves the fit that the caller has put in `matrix`, h, x and the bounds, with zeros in their
  // padding. With `warm`, the variables between their bounds start active. Returns false if it
  // stopped at `limit` steps.
  LX_OUTLINE bool solve(bool warm, int limit) { return search<false>(warm, limit); }

  // Does what `solve` does with less work, but returns false unless the fit is well conditioned.
  //
  // It forms only the triangle's rows, each from the products of its column with all the others,
  // and updates the sums. That is a quarter of the arithmetic, but squares the condition number.
  LX_OUTLINE bool solve_quickly(bool warm, int limit) {
    fill(growth, n, T(0));
    const bool solved = search<true>(warm, smaller(limit, 3 * n));
    matrix.data = whole;
    return solved;
  }

  // Returns whether nearly dependent columns may hide a better point behind rounding error. It is
  // called after `solve`.
  LX_OUTLINE bool is_doubtful() const {
    int doubts = 0;
    if constexpr (is_double<T>) {
      each(active < m ? n : 0, [&](int j) {
        // A column is in doubt if its tail is clearly above rounding error, yet under a millionth
        // of its length, and no bound stops it from moving downhill.
        const T apart = root(tail[j]);
        const bool barely = apart > 64 * epsilon<T> * length[j] && apart < T(0x1p-20) * length[j];
        const bool at_bound = slope[j] > 0 ? x[j] >= high[j] : x[j] <= low[j];
        doubts += state[j] != in_set && barely && !at_bound;
      });
    } else {
      if (active < m && !is_beyond_doubt(first_size)) return true;
      each(active, [&](int k) {
        doubts += most_growth * magnitude(matrix.at(k, order[k])) < length[order[k]];
      });
    }
    return team_sum(doubts) > 0;
  }

  // Marks as pending each inactive variable that does not press on a bound by more than the
  // rounding error of the whole fit, and returns whether there is one. It is called after either
  // way of solving, with the length of the whole scaled residual.
  LX_OUTLINE bool mark_undecided(T residual) {
    if (active == m) return false;
    const T noise = 256 * epsilon<T> * (first_size + terms_of_x());
    V doubts{};
    packs<T>(n, [&](int c) LX_LAMBDA {
      const V f = load(slope + c), g = load(tail + c), at = load(x + c), old = load(state + c);
      const V lowest = load(low + c), highest = load(high + c);
      // Nearly dependent active columns magnify the rounding error of a tail.
      const V blur = larger(64 * epsilon<T>, T(0x1p-32)) * load(length + c);
      const V room = f > V{} ? highest - at : at - lowest;
      const V force = larger(magnitude(f) - residual * blur, V{});
      const auto presses = (room <= V{}) & (force * force > noise * noise * g) & (g > blur * blur);
      const auto is_idle = (old != in_set) & (lowest < highest) & (blur > V{});
      const V doubt = presses ? V{} : is_idle ? splat(T(1)) : V{};
      store(state + c, doubt > V{} ? splat(pending) : old);
      doubts += doubt;
    });
    return Team::above(doubts, V{}) != 0;
  }

  // Adds the columns that `mark_undecided` marked to the triangle, so that its pivots show how well
  // the data determine them. Returns false if one is plainly dependent. It leaves x as it is.
  LX_OUTLINE bool admit_undecided() {
    const bool quick = factor != whole;
    bool entered = true;
    matrix.data = factor;
    for (int j; entered && (j = longest_pending()) >= 0;) {
      entered = active < m && (quick ? enter_quickly(j, 128 * most_growth) : is_independent(j));
      if (entered && !quick) enter(j);
    }
    matrix.data = whole;
    return entered;
  }

  // Returns the triangle's diagonal entry k over its column's norm, after either way of solving.
  LX_INLINE T pivot_share(int k) const {
    return magnitude(factor[i64(k) * matrix.stride + order[k]]) / length[order[k]];
  }

 private:
  // The quick method gives up if the estimated norm of inv(R), for columns of length 1, passes
  // this. Its error grows with the square of that norm.
  static constexpr T most_growth = is_double<T> ? 32 : 8;
  T *const whole, *triangle;
  T* factor = nullptr;  // This is whichever of those two holds the last search's triangle.
  T* growth;  // This is R' z, for the z that estimates the norm of inv(R) as LINPACK does.
  T first_size = 0;  // This is the length of h when the search began.

  template <bool quick> LX_INLINE bool search(bool warm, int limit) {
    const T size_of_h = first_size = begin(warm);
    if (quick) matrix.data = triangle;
    factor = matrix.data;
    // The longest tail goes first: with the row swaps, that keeps light rows accurate.
    for (int j; (j = longest_pending()) >= 0;) {
      alone([&] { state[j] = idle; });
      if (quick && !enter_quickly(j)) return false;
      if (!quick && active < m && is_independent(j)) enter(j);
    }
    if (active > 0) descend();

    // The quick method lets several variables in before it looks at their signs, as the paper
    // allows. At least one of them then stays, so the residual still falls.
    for (int unsolved = 0;;) {
      const int j = active < m ? candidate(size_of_h, quick ? 64 : 2) : -1;
      if (j < 0 && unsolved == 0) return !quick || is_beyond_doubt(size_of_h);
      if (j >= 0) {
        if (!quick && !is_independent(j)) {
          alone([&] { state[j] = spanned; });
          continue;
        }
        if (count >= limit || (count % 32 == 31 && interrupt.requested())) return false;
        ++count;
        if (!quick) enter(j);
        else if (!enter_quickly(j)) return false;
        if (quick && 2 * unsolved++ < active) continue;
      }
      descend();
      unsolved = 0;
    }
  }

  // Returns the pending column with the longest tail, or -1.
  LX_INLINE int longest_pending() const {
    return argmax(n, T(-1), [&](int c) LX_LAMBDA {
      return load(state + c) == pending ? load(tail + c) : splat(T(-1));
    });
  }

  // Forms the sums and marks the variables that start active. Returns the length of h.
  LX_OUTLINE T begin(bool warm) {
    active = 0;
    packs<T>(n, [&](int j) {
      V f[2] = {}, g[2] = {};
      auto add = [&](int i, int parity) LX_LAMBDA {
        const V a = load(matrix.row(i) + j);
        f[parity] += h[i] * a;
        g[parity] += a * a;
      };
      for (int i = 0; i + 1 < m; i += 2) add(i, 0), add(i + 1, 1);
      if (m % 2) add(m - 1, 0);
      store(slope + j, f[0] + f[1]);
      store(tail + j, g[0] + g[1]);
    });
    fill(state, n, idle);
    each(n, [&](int j) {
      length[j] = root(tail[j]);
      const bool between = warm ? low[j] < x[j] && x[j] < high[j]
                                : !is_finite(low[j]) && !is_finite(high[j]);
      if (between) state[j] = pending;
    });
    return root(dot(h, h, m));
  }

  // Returns the summed lengths of the terms of A x.
  LX_INLINE T terms_of_x() const {
    V terms{};
    for (int j = 0; j < n; j += lanes<T>) terms += magnitude(load(x + j)) * load(length + j);
    return team_sum(terms);
  }

  // Returns the column that should enter next, or -1. Letting j in lowers the squared residual by
  // slope^2 / tail. A gain within this many `roundings` of the residual's terms does not count.
  LX_INLINE int candidate(T size_of_h, T roundings) const {
    const T noise = roundings * epsilon<T> * (size_of_h + terms_of_x());
    return argmax(n, noise * noise, [&](int c) LX_LAMBDA {
      const V f = load(slope + c), g = load(tail + c), at = load(x + c);
      const V room = f > V{} ? load(high + c) - at : at - load(low + c);
      const auto may_enter = (smaller(room, g) > V{}) & (load(state + c) == idle);
      return may_enter ? f * f / g : V{};
    });
  }

  // Makes column j active by a step of Cholesky's method. Returns false if that is ill-conditioned.
  LX_OUTLINE bool enter_quickly(int j, T growth_limit = most_growth) {
    const T diagonal = root(tail[j]), inverse = 1 / diagonal;
    const T z = (magnitude(growth[j]) + length[j]) * inverse, push = growth[j] > 0 ? -z : z;
    if (!(z <= growth_limit)) return false;
    const int k = active++, stride = matrix.stride;
    const T top = slope[j] * inverse;
    T* const row = matrix.row(k);
    combine_rows(row, whole, stride, whole + j, stride, m, padded<T>(n));
    combine_rows(target, triangle, stride, triangle + j, stride, k, padded<T>(n));
    packs<T>(n, [&](int c) LX_LAMBDA {
      const V entry = (load(row + c) - load(target + c)) * inverse;
      const V a = lane_numbers<T>() == T(j - c) ? splat(diagonal)
                  : load(state + c) == in_set   ? V{}
                                                : entry;
      store(row + c, a);
      store(slope + c, load(slope + c) - top * a);
      store(tail + c, load(tail + c) - a * a);
      store(growth + c, load(growth + c) + push * a);
    });
    alone([&]() LX_LAMBDA {
      h[k] = top;
      order[k] = j;
      state[j] = in_set;
    });
    if (x[j] != 0) each(active, [&](int i) { h[i] += x[j] * matrix.at(i, j); });
    return true;
  }

  // Returns whether each inactive column is either well apart from the active ones, or plainly
  // presses on its bound. Updated sums are too inexact to judge any other.
  LX_OUTLINE bool is_beyond_doubt(T size_of_h) const {
    int doubts = 0;
    each(n, [&](int j) {
      const T plain = root(epsilon<T>) * length[j] * size_of_h;
      const bool pressed =
          (x[j] <= low[j] && slope[j] < -plain) || (x[j] >= high[j] && slope[j] > plain);
      const bool apart = tail[j] * most_growth * most_growth >= length[j] * length[j];
      doubts += state[j] != in_set && low[j] < high[j] && !pressed && !apart;
    });
    return team_sum(doubts) == 0;
  }

  // Returns whether column j's tail is more than the rounding error of the combination of active
  // columns that explains its top.
  LX_INLINE bool is_independent(int j) {
    // A tail this far above rounding error needs no closer look.
    if (tail[j] > 1024 * epsilon<T> * length[j] * length[j]) return true;
    each(active, [&](int k) { matrix.reflector[k] = matrix.at(k, j); });
    matrix.back_substitute(order, active, n, matrix.reflector, target);
    V terms{};
    for (int c = 0; c < n; c += lanes<T>) terms += magnitude(load(target + c)) * load(length + c);
    return root(tail[j]) > 4 * epsilon<T> * (length[j] + team_sum(terms));
  }

  // Makes column j active by a Householder reflection.
  LX_OUTLINE void enter(int j) {
    const int k = active++, swapped = matrix.prepare_reflection(k, j);
    alone([&]() LX_LAMBDA {
      exchange_values(h[k], h[swapped]);
      order[k] = j;
      state[j] = in_set;
    });
    add_multiple(h, matrix.reflector, -matrix.tau * dot(matrix.reflector, h, m), m);
    // The sums are made afresh from the tails: downdating them would cancel.
    const T* const rhs = h;
    constexpr int wide = 4;
    const int done = Team::size > 1 ? 0 : padded<T>(n) / (wide * lanes<T>) * wide * lanes<T>;
    for (int c = 0; c < done; c += wide * lanes<T>) {
      V f[wide] = {}, g[wide] = {};
      matrix.template reflect_packs<wide>(k, c, [&](i64 i, V a, int q) LX_LAMBDA {
        f[q] += rhs[i] * a;
        g[q] += a * a;
      });
      unrolled<wide>([&](int q) LX_LAMBDA {
        store(slope + c + q * lanes<T>, f[q]);
        store(tail + c + q * lanes<T>, g[q]);
      });
    }
    packs<T>(n - done, [&](int later) LX_LAMBDA {
      const int c = done + later;
      V f[2] = {}, g[2] = {};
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

  // These two return the active variable that first meets a bound on the way to `target`, or -1.
  // The first works on whole packs, and the second visits the active variables one by one.
  LX_INLINE int first_at_a_bound() const {
    return argmax(n, T(-2), [&](int c) LX_LAMBDA {  // The score is the share of the way, negated.
      const V to = load(target + c), from = load(x + c), never = splat(T(-2));
      const V end = smaller(larger(to, load(low + c)), load(high + c));
      const V overshoot = load(state + c) == in_set ? magnitude(to - end) : V{};
      if (!Team::above(overshoot, V{})) return never;
      return overshoot > V{} ? -(end - from) / (to - from) : never;
    });
  }
  LX_INLINE int first_of_few() const {
    int first = -1;
    T least = 2;
    for (int k = 0; k < active; ++k) {
      const int c = order[k];
      const T to = target[c], end = smaller(larger(to, low[c]), high[c]);
      const T share = magnitude(to - end) > 0 ? (end - x[c]) / (to - x[c]) : T(2);
      if (share < least) least = share, first = c;
    }
    return first;
  }

  // Moves towards the least-squares point of the active set, dropping each variable that meets
  // a bound on the way (Lawson and Hanson). The residual never rises.
  LX_OUTLINE void descend() {
    for (;;) {
      matrix.back_substitute(order, active, n, h, target);
      const bool are_few = matrix.are_few(active, n);
      const int j = are_few ? first_of_few() : first_at_a_bound();
      const T end = j < 0 ? T(0) : target[j] < low[j] ? low[j] : high[j];
      const T share = j < 0 ? T(1) : (end - x[j]) / (target[j] - x[j]);
      auto moved = [&](auto from, auto to, auto least, auto most) LX_LAMBDA {
        return smaller(larger(j < 0 ? to : from + share * (to - from), least), most);
      };
      if (are_few) {
        each(active, [&](int k) LX_LAMBDA {
          const int c = order[k];
          x[c] = moved(x[c], target[c], low[c], high[c]);
        });
      } else {
        packs<T>(n, [&](int c) LX_LAMBDA {
          const V from = load(x + c),
                  to = moved(from, load(target + c), load(low + c), load(high + c));
          store(x + c, load(state + c) == in_set ? to : from);
        });
      }
      if (j < 0) return;
      drop(j, end);
    }
  }

  // Puts active variable j on the bound `end`, and restores the triangle by Givens rotations.
  LX_OUTLINE void drop(int j, T end) {
    int from = 0;
    while (order[from] != j) ++from;
    if (end != 0) each(from + 1, [&](int i) { h[i] -= end * matrix.at(i, j); });
    --active;
    alone([&] {
      x[j] = end;
      state[j] = idle;
      for (int k = from; k < active; ++k) order[k] = order[k + 1];
    });
    for (int k = from; k < active; ++k) {
      const Rotation<T> g = matrix.rotate(k, order[k]);
      alone([&] { g.apply(h[k], h[k + 1]); });
    }
    packs<T>(n, [&](int c) {  // The triangle's last row joins the tails.
      const V a = load(matrix.row(active) + c), s = load(state + c);
      store(slope + c, load(slope + c) + h[active] * a);
      store(tail + c, load(tail + c) + a * a);
      store(state + c, s == spanned ? splat(idle) : s);
    });
  }
};

// Solves a pack of small, well-conditioned fits at once, one in each lane (see team/team.h). They
// may have bounds, a ridge and equalities C x = d.
//
// The method is block principal pivoting (Judice and Pires, 1994). Each step solves the optimality
// conditions of the free variables, and then frees or fixes every variable that is on the wrong
// side. Those conditions square the condition number, so the answer is refined on the matrix
// itself. A lane is left to a solver on orthogonal factors if refinement changes much, if its
// columns are nearly dependent, or if it fails the check.
#pragma once
#include "lane_products.h"

struct LaneFit {
  const int m, n, p, size;
  // The caller fills these with the problem. A has no rows if all lanes share one matrix.
  const Columns A, b, lower, upper, C, d;
  Lanes ridge{};
  // The answer z holds x, and then the multipliers of the equalities.
  const Columns z;
  // These are the slopes of half the squared residual in each side of C x = d, and in each bound.
  const Columns row_duals, reduced_costs;
  Lanes norm{}, error{}, changes{};

  LaneFit(int rows, int columns, int equalities, const double* common,
          const SharedFactors<double>& known, Arena& arena)
      : m(rows), n(columns), p(equalities), size(n + p), A(common ? 0 : m, n, arena),
        b(m, 1, arena), lower(n, 1, arena), upper(n, 1, arena), C(p, n, arena), d(p, 1, arena),
        z(size, 1, arena), row_duals(p, 1, arena), reduced_costs(n, 1, arena), shared(common),
        factors(known), rank(common ? int(known.rank) : 0),
        K(size, size, arena), W(size, size, arena), squares(n, 1, arena), scale(size, 1, arena),
        side(size, 1, arena), h(size, 1, arena), imbalance(size, 1, arena), step(size, 1, arena),
        per_pivot(size, 1, arena), reduced(rank, 1, arena), residual(m, 1, arena),
        sizes(m, 1, arena) {}

  void prepare() {
    if (shared) begin(whole());
    for (int i = n; i < size; ++i)
      for (int j = n; j < size; ++j) K.set(i, j, Lanes{});
  }

  // Solves the pack, and returns the lanes whose answer passed. `start` is one point for all lanes,
  // or null.
  LX_OUTLINE u32 solve(const double* start, double tol) {
    if (rank) {
      multiply_transposed(SharedMatrix{factors.Q.data, m, rank}, b, reduced);
      find(SharedMatrix{factors.R.data, rank, n}, reduced, start);
    } else if (shared) {
      find(whole(), b, start);
    } else {
      begin(A);
      find(A, b, start);
    }
    const u32 is_sound = Team::above(sound, Lanes{});
    if (is_sound) shared ? check(whole()) : check(A);
    // Shared factors can mix a heavy residual into light rows, and refining on them cannot see it.
    return is_sound & ~Team::above(error, splat(rank ? smaller(tol, 0x1p-42) : tol));
  }

 private:
  static constexpr double at_lower = -1, free = 0, at_upper = 1;
  // After this many steps, only one variable changes sides in a step, which cannot cycle.
  static constexpr int block_steps = 8;
  const double* const shared;
  const SharedFactors<double>& factors;
  const int rank;
  // The optimality conditions are K z = h. W holds their free part as it is eliminated.
  const Columns K, W;
  // These are each column's squared length, and the usual size of each pivot.
  const Columns squares, scale;
  const Columns side, h, imbalance, step, per_pivot, reduced, residual, sizes;
  // `sound` is 1 until a lane is given up. `noise` is the rounding error of |b|^2.
  Lanes sound{}, noise{};
  Lanes weakest{};  // This is the most by which a variable's pivot is under its usual size.
  u64 live = 0;  // This has a bit for each equality, and each variable that is free in some lane.

  LX_INLINE SharedMatrix whole() const { return {shared, m, n}; }
  // Gives up the lanes in which a condition does not hold.
  template <class Mask> LX_INLINE void require(Mask holds) { sound = holds ? sound : Lanes{}; }
  // Calls visit(j, place) for each live j, with its place among the live ones.
  template <class F> LX_INLINE void for_live(F visit) const {
    int place = 0;
    for (u64 left = live; left; left &= left - 1) visit(lowest_bit(left), place++);
  }

  template <class Matrix> LX_INLINE void begin(Matrix M) const {
    multiply_by_itself(M, K);
    for (int j = 0; j < n; ++j) squares.set(j, 0, K.get(j, j));
  }

  // Finds and refines z. M and `target` are A and b, or R and Q' b if there are shared factors.
  template <class Matrix> LX_INLINE void find(Matrix M, Columns target, const double* start) {
    multiply_transposed(M, target, h);
    noise = epsilon<double> * squared_length(target);
    search(start);
    for_row_products(M, z,
                     [&](int i, Lanes sum) LX_LAMBDA { residual.set(i, 0, target.get(i) - sum); });
    multiply_transposed(M, residual, imbalance);
    refine();
  }

  // Completes K and h with the ridge and the equalities, and puts each variable on its first side.
  LX_OUTLINE void set_conditions(const double* start) {
    sound = splat(1.0);
    changes = Lanes{};
    for (int j = 0; j < n; ++j) {
      const Lanes low = lower.get(j), high = upper.get(j),
                  diagonal = squares.get(j) + ridge * ridge;
      K.set(j, j, diagonal);
      scale.set(j, 0, diagonal);
      require(low <= high);
      const Lanes first = !start ? splat(free) : start[j] <= low ? splat(at_lower)
                          : start[j] >= high ? splat(at_upper) : splat(free);
      side.set(j, 0, low < high ? first : splat(at_lower));
    }
    for (int i = 0; i < p; ++i) {
      Lanes usual{};
      for (int j = 0; j < n; ++j) {
        K.set(n + i, j, C.get(i, j));
        K.set(j, n + i, C.get(i, j));
        usual += C.get(i, j) * C.get(i, j) / scale.get(j);
      }
      h.set(n + i, 0, d.get(i));
      scale.set(n + i, 0, usual);
      side.set(n + i, 0, splat(free));
    }
  }

  LX_OUTLINE void search(const double* start) {
    set_conditions(start);
    for (int steps = 0;; ++steps) {
      eliminate();
      Lanes rests{};
      for (int j = 0; j < size; ++j) {
        const Lanes rests_on = side.get(j);
        if (j >= n) z.set(j, 0, Lanes{});
        else z.set(j, 0, rests_on < free ? lower.get(j) : rests_on > free ? upper.get(j) : Lanes{});
        rests += magnitude(z.get(j));
        imbalance.set(j, 0, h.get(j));
      }
      if (Team::above(rests, Lanes{})) set_imbalance();
      add_step();
      set_imbalance();
      const Lanes changed = change_sides(steps < block_steps);
      if (!Team::above(changed, Lanes{})) break;
      if (steps == block_steps + 2 * n) require(changed == Lanes{});
      changes += changed;
    }
    // A cold start has tested every column for dependence, since all began free. After a warm
    // start, each variable on a bound must instead press on it by more than rounding error.
    for (int j = 0; j < n && start; ++j) {
      const Lanes force =
          lower.get(j) < upper.get(j) ? imbalance.get(j) : splat(infinity<double>());
      require((side.get(j) == free) | (force * force > noise * scale.get(j)));
    }
  }

  // Factors the free part of K as L D L'. A zero in `per_pivot` takes a row and its column out. A
  // pivot under 2^-26 of its usual size has lost half its digits. It gives up the lane if it is a
  // variable's, and marks a dependent equality otherwise.
  LX_OUTLINE void eliminate() {
    live = 0;
    weakest = splat(1.0);
    int count = 0;
    for (int j = 0; j < size; ++j)
      if (Team::above(splat(0.5), magnitude(side.get(j)))) live |= u64(1) << j, ++count;
    const Columns work = W, all = K;
    for_live([&](int j, int k) LX_LAMBDA {
      int place = k;
      for (u64 left = live >> j; left; left &= left - 1)
        work.set(place++, k, all.get(j + lowest_bit(left), j));
    });
    for_live([&](int j, int k) LX_LAMBDA {
      const Lanes pivot = work.get(k, k), least = 0x1p-26 * scale.get(j);
      const auto counts = j < n ? side.get(j) == free : -pivot > least;
      if (j < n) require((side.get(j) != free) | (pivot > least));
      const Lanes per = counts ? 1 / pivot : Lanes{};
      if (j < n) weakest = larger(weakest, per * scale.get(j));
      per_pivot.set(k, 0, per);
      for (int later = k + 1; later < count; ++later) {
        const Lanes factor = work.get(later, k) * per;
        for (int i = later; i < count; ++i)
          work.set(i, later, work.get(i, later) - factor * work.get(i, k));
      }
    });
  }

  // Sets the imbalance of the conditions to h - K z.
  LX_OUTLINE void set_imbalance() const {
    const Columns from = h, to = imbalance;
    for_row_products(K, z, [&](int i, Lanes sum) LX_LAMBDA { to.set(i, 0, from.get(i) - sum); });
  }

  // Moves z by the step that would make the free part of `imbalance` zero.
  LX_OUTLINE void add_step() const {
    const Columns work = W, s = step, per = per_pivot;
    int count = 0;
    for_live([&](int j, int k) LX_LAMBDA {
      Lanes sum = imbalance.get(j);
      for (int i = 0; i < k; ++i) sum -= work.get(k, i) * s.get(i);
      s.set(k, 0, sum * per.get(k));
      ++count;
    });
    for (int k = count - 1; k >= 0; --k) {
      Lanes sum{};
      for (int i = count - 1; i > k; --i) sum += work.get(i, k) * s.get(i);
      s.set(k, 0, s.get(k) - sum * per.get(k));
    }
    for_live([&](int j, int k) LX_LAMBDA { z.set(j, 0, z.get(j) + s.get(k)); });
  }

  // Frees or fixes the variables that are on the wrong side: all of them if `all_at_once`, and
  // otherwise the first. Returns how many changed in each lane.
  LX_OUTLINE Lanes change_sides(bool all_at_once) const {
    const Lanes zero{};
    Lanes changed{};
    for (int j = 0; j < n; ++j) {
      const Lanes old = side.get(j), x = z.get(j), low = lower.get(j), high = upper.get(j);
      const Lanes inward = low < high ? -old * imbalance.get(j) : zero;
      const Lanes released =
          inward * magnitude(inward) > 0x1p-36 * noise * scale.get(j) ? zero : old;
      const Lanes next = x < low ? splat(at_lower) : x > high ? splat(at_upper) : released;
      const auto moves = (next != old) & ((all_at_once ? sound : sound - changed) > zero);
      side.set(j, 0, moves ? next : old);
      changed += moves ? splat(1.0) : zero;
    }
    return changed;
  }

  // Makes one step of iterative refinement, from A' (b - A x) in `imbalance`. Gives up a lane in
  // which that moves x by more than 2^-26 of its length.
  LX_OUTLINE void refine() {
    for (int i = 0; i < p; ++i) imbalance.set(n + i, 0, d.get(i));
    for (int j = 0; j < n; ++j) {
      Lanes gradient = imbalance.get(j) - ridge * ridge * z.get(j);
      for (int i = 0; i < p; ++i) {
        gradient -= C.get(i, j) * z.get(n + i);
        imbalance.set(n + i, 0, imbalance.get(n + i) - C.get(i, j) * z.get(j));
      }
      imbalance.set(j, 0, gradient);
    }
    add_step();
    Lanes moved{}, length{};
    for_live([&](int j, int k) LX_LAMBDA {
      if (j < n) moved += step.get(k) * step.get(k) * scale.get(j);
    });
    for (int j = 0; j < n; ++j) {
      z.set(j, 0, smaller(upper.get(j), larger(lower.get(j), z.get(j))));
      length += z.get(j) * z.get(j) * scale.get(j);
    }
    require(moved <= 0x1p-52 * length);
  }

  // Sets `norm`, `error` and the slopes, from the problem and z alone. solvers/fit/check.py defines
  // the error. Here a row's terms count as |b| + |A x|, which can only make it larger. A lane fails
  // if its sums are near overflow or underflow, or an equality is out by more than rounding.
  template <class Matrix> LX_OUTLINE void check(Matrix M) {
    const Lanes zero{}, failed = splat(infinity<double>());
    const Columns r = residual, s = sizes, sides = b;
    for_row_products(M, z, [&](int i, Lanes fitted) LX_LAMBDA {
      r.set(i, 0, sides.get(i) - fitted);
      s.set(i, 0, magnitude(sides.get(i)) + magnitude(fitted));
    });
    const Lanes total = squared_length(s);
    Lanes worst{};
    norm = root(squared_length(r));
    auto count = [&](Lanes gap, Lanes terms) LX_LAMBDA {
      const Lanes share = gap / terms;
      const auto is_sane = (terms > 0x1p-800) & (terms < 0x1p800) & (share == share);
      worst = is_sane ? larger(share, worst) : failed;
    };
    for_column_products<true>(M, r, s, [&](int j, Lanes slope, Lanes terms) LX_LAMBDA {
      const Lanes x = z.get(j), held = ridge * (ridge * x);
      slope -= held;
      terms += magnitude(held);
      for (int i = 0; i < p; ++i) {
        slope -= C.get(i, j) * z.get(n + i);
        terms += magnitude(C.get(i, j) * z.get(n + i));
      }
      const Lanes room = slope > zero ? upper.get(j) - x : x - lower.get(j);
      reduced_costs.set(j, 0, room > zero ? zero : -slope);
      count(room > zero ? magnitude(slope) : zero, terms);
      worst = ((lower.get(j) <= x) & (x <= upper.get(j))) ? worst : failed;
    });
    for (int i = 0; i < p; ++i) {
      row_duals.set(i, 0, -z.get(n + i));
      Lanes gap = d.get(i), terms = magnitude(gap);
      for (int j = 0; j < n; ++j)
        gap -= C.get(i, j) * z.get(j), terms += magnitude(C.get(i, j) * z.get(j));
      count(magnitude(gap) <= 16 * epsilon<double> * terms ? magnitude(gap) : failed, terms);
    }
    // Rounding moves x by about the relative residual times `weakest` roundings.
    worst = norm * weakest > 0x1p22 * root(total) ? failed : worst;
    error = ((total > 0x1p-800) & (total < 0x1p800)) ? worst : failed;
  }
};

// The steps of Goldfarb and Idnani's dual active-set method. solvers/inequalities/working_set.py
// derives them, and explains J, T, d and r and each threshold.
#pragma once
#include "constraints.h"

struct WorkingSet {
  using V = Pack<double>;
  static constexpr double eps = epsilon<double>;
  Constraints& all;
  const int n, stride;
  const i64 maxiter;
  const double tol;
  const Interrupt interrupt;
  double* const x;
  // Row k of `directions` is column k of J. Row k of `triangle` is the part of column k of T that
  // lies above the diagonal, followed by zeros.
  double *directions, *triangle, *diagonal, *inverse_diagonal;
  // The first `size` places of these hold the working set, and the next the entering constraint.
  // The multiplier y is that of n'x <= limit, where n is `scale` times constraint `index`.
  double *normals, *limits, *y, *scale;
  double* is_inequality;  // This is 1 or 0.
  int* index;
  double *d, *r, *z, *spare;
  int size = 0, nit = 0;

  WorkingSet(Constraints& constraints, FitSettings settings, Workspace space)
      : all(constraints), n(all.n), stride(padded<double>(n)), maxiter(settings.maxiter),
        tol(settings.tol), interrupt(space.interrupt), x(all.x),
        directions(space.near.take<double>(i64(n) * stride)),
        triangle(space.near.take<double>(i64(n) * stride)), diagonal(space.near.take<double>(n)),
        inverse_diagonal(space.near.take<double>(n)),
        normals(space.far.take<double>(i64(n + 1) * stride)),
        limits(space.near.take<double>(n + 1)), y(space.near.take<double>(n + 1)),
        scale(space.near.take<double>(n + 1)), is_inequality(space.near.take<double>(n + 1)),
        index(space.near.take<int>(n + 1)), d(space.near.take<double>(n)),
        r(space.near.take<double>(n)), z(space.near.take<double>(n)),
        spare(space.near.take<double>(n)) {}

  LX_INLINE double* direction(int k) const { return directions + i64(k) * stride; }
  LX_INLINE double* above(int k) const { return triangle + i64(k) * stride; }
  LX_INLINE double* normal(int k) const { return normals + i64(k) * stride; }
  // Returns a in the lanes of this pack that come before `end`, and b in the others.
  static LX_INLINE V before(int end, int pack, V a, V b) {
    return lane_numbers<double>() < double(end - pack) ? a : b;
  }

  // Empties the working set, and takes the J of the unconstrained fit.
  LX_INLINE void reset(const double* first_directions) {
    for (int k = 0; k < n; ++k) copy(direction(k), first_directions + i64(k) * stride, n);
    fill(x, n, 0.0), fill(d, n, 0.0), fill(inverse_diagonal, n, 0.0);
    fill(y, n + 1, 0.0), fill(is_inequality, n + 1, 0.0);
    size = nit = 0;
  }

  // Sets out[k] to the product of row k with v, for each of `count` rows.
  LX_OUTLINE void products(double* out, const double* rows, int count, const double* v) const {
    const int stride = this->stride;
    together([&]() LX_LAMBDA {
      for (int k = 0; k < count; k += 4) {
        V sums[4] = {};
        const double* row[4];
        unrolled<4>([&](int q) LX_LAMBDA {
          row[q] = rows + i64(smaller(k + q, count - 1)) * stride;
        });
        packs_no_sync<double>(stride, [&](int j) LX_LAMBDA {
          unrolled<4>([&](int q) LX_LAMBDA { sums[q] += load(row[q] + j) * load(v + j); });
        });
        unrolled<4>([&](int q) LX_LAMBDA {
          const double sum = team_sum(sums[q]);
          if (k + q < count && Team::holds(k + q)) out[k + q] = sum;
        });
      }
    });
  }

  // Sets out = T^-1 v, followed by zeros.
  LX_OUTLINE void solve(double* out, const double* v) const {
    packs<double>(n, [&](int j) LX_LAMBDA { store(out + j, before(size, j, load(v + j), V{})); });
    for (int k = size - 1; k > 0; --k)
      add_multiple(out, above(k), -out[k] * inverse_diagonal[k], k);
    packs<double>(size, [&](int j) LX_LAMBDA {
      store(out + j, before(size, j, load(out + j) * load(inverse_diagonal + j), V{}));
    });
  }

  // Moves x and y by dx and dy with H dx + N dy = gradient and N'dx = gaps. It leaves dy in r, and
  // overwrites `gaps`, whose entries past `size` must be zero.
  LX_OUTLINE void correct(const double* gradient, double* gaps) {
    products(d, directions, n, gradient);
    for (int k = 0; k < size; ++k) {
      const double solved = (gaps[k] - dot(above(k), gaps, k)) * inverse_diagonal[k];
      alone([&]() LX_LAMBDA { gaps[k] = solved; });
    }
    packs<double>(n, [&](int j) LX_LAMBDA {
      const V w = load(d + j), v = load(gaps + j);
      store(d + j, w - v);
      store(gaps + j, before(size, j, v, w));
    });
    solve(r, d);
    combine_rows(z, directions, stride, gaps, 1, n, stride);
    add_multiple(x, z, 1.0, n);
    add_multiple(y, r, 1.0, size);
  }

  // Removes the constraints with negative multipliers, and then steps until none is violated.
  // Returns `numerical` if it gets there. After `infeasible`, y holds the proof in `size` + 1
  // places.
  LX_OUTLINE Status settle(const ConstrainedFit& fit) {
    while (release_negative()) ++nit;
    restore_weights();
    bool has_moved = true, has_skipped = false;
    for (;;) {
      if (has_moved) all.update_activity();
      const int k = all.most_violated();
      if (k < 0) return numerical;
      alone([&]() LX_LAMBDA { all.weight[k] = 0; });
      const int earlier = nit;
      const Status status = place_entering(fit, k) ? enter() : numerical;
      if (status != numerical) return status;
      has_moved = nit > earlier;
      if (has_moved && has_skipped) restore_weights();
      has_skipped = !has_moved;
    }
  }

 private:
  LX_INLINE void restore_weights() {
    copy(all.weight, all.priority, all.count);
    each(size, [&](int k) LX_LAMBDA { all.weight[index[k]] = 0; });
  }

  // Removes the constraint with the most negative multiplier, and moves to the new optimum. Returns
  // false if there is none.
  LX_INLINE bool release_negative() {
    const int place = argmax(size, 0.0, [&](int k) LX_LAMBDA {
      return before(size, k, -load(y + k) * load(is_inequality + k), V{});
    });
    if (place < 0) return false;
    const double multiplier = y[place];
    packs<double>(n, [&](int j) LX_LAMBDA { store(z + j, multiplier * load(normal(place) + j)); });
    remove(place, size - 1);
    fill(spare, n, 0.0);
    correct(z, spare);
    return true;
  }

  // Returns the sum of the magnitudes of the terms of a'v.
  LX_INLINE double terms_of(const double* a, const double* v) const {
    V sum{};
    packs_no_sync<double>(n, [&](int j) LX_LAMBDA { sum += magnitude(load(a + j) * load(v + j)); });
    return team_sum(sum);
  }

  // Puts constraint k in the place after the working set. Returns false if its violation is only
  // rounding error.
  LX_INLINE bool place_entering(const ConstrainedFit& fit, int k) {
    const bool is_above = all.activity[k] > all.high[k];
    const double inverse = 1 / power_below(all.sizes[k]), factor = is_above ? inverse : -inverse;
    double* const a = normal(size);
    if (k < all.first_bound) {
      together([&]() LX_LAMBDA {
        over_unpadded(fit.row(k), n, [&](int j, V v) LX_LAMBDA { store(a + j, factor * v); });
      });
    } else {
      packs<double>(n, [&](int j) LX_LAMBDA {
        const double lane = k - all.first_bound - j;
        store(a + j, lane_numbers<double>() == lane ? splat(factor) : V{});
      });
    }
    alone([&]() LX_LAMBDA {
      limits[size] = factor * (is_above ? all.high[k] : all.low[k]);
      scale[size] = factor;
      is_inequality[size] = all.low[k] != all.high[k];
      index[size] = k;
    });
    return all.violation(k) * inverse > 8 * eps * terms_of(a, x);
  }

  // Raises the entering constraint's multiplier until it holds, or is found to be implied.
  LX_INLINE Status enter() {
    double multiplier = 0;
    const int variable = index[size] - all.first_bound;  // This is negative for a row.
    for (;;) {
      const double* const a = normal(size);
      if (variable < 0) products(d, directions, n, a);
      else each(n, [&](int l) LX_LAMBDA { d[l] = scale[size] * direction(l)[variable]; });
      solve(r, d);
      double violation = dot(a, x, n) - limits[size];
      V d2_squares{}, d_squares{};
      packs_no_sync<double>(n, [&](int j) LX_LAMBDA {
        const V square = load(d + j) * load(d + j);
        d_squares += square;
        d2_squares += before(size, j, V{}, square);
      });
      double length = root(team_sum(d2_squares));
      bool is_consistent = false;
      if (length * length <= 0x1p-32 * team_sum(d_squares)) {
        if (!project_again(violation, is_consistent)) return numerical;
        packs<double>(n, [&](int j) LX_LAMBDA { store(z + j, before(size, j, V{}, load(d + j))); });
        length = safe_norm(z, n);
      }
      const double none = infinity<double>();
      const double to_hold = length > 0 ? larger(violation, 0.0) / length / length : none;
      const int place = argmax(size, -none, [&](int j) LX_LAMBDA {
        const V fall = load(r + j);
        return fall * load(is_inequality + j) > 0.0 ? -load(y + j) / fall : splat(-none);
      });
      const double t = smaller(to_hold, place < 0 ? none : y[place] / r[place]);
      if (!is_finite(t) && is_consistent) return numerical;
      if (nit >= maxiter || (nit % 256 == 255 && interrupt.requested())) return iteration_limit;
      if (!is_finite(t)) {
        each(size + 1, [&](int l) LX_LAMBDA { y[l] = l < size ? -r[l] : 1.0; });
        return infeasible;
      }
      ++nit;
      multiplier += t;
      combine_rows(z, direction(size), stride, d + size, 1, n - size, stride);
      add_multiple(x, z, -t, n);
      packs<double>(size + 1, [&](int j) LX_LAMBDA {
        const V moved = j < size ? load(y + j) - t * load(r + j) : V{};
        const V kept = load(is_inequality + j) > 0.0 ? larger(moved, V{}) : moved;
        store(y + j, before(size, j, kept, splat(multiplier)));
      });
      if (to_hold <= t) return add(length), numerical;
      alone([&]() LX_LAMBDA { all.weight[index[place]] = all.priority[index[place]]; });
      remove(place, size);
    }
  }

  // Corrects d, r and the violation of a constraint that is nearly a combination of the working
  // set. Returns false if the working set implies it.
  LX_OUTLINE bool project_again(double& violation, bool& is_consistent) {
    const double* const a = normal(size);
    packs<double>(n, [&](int j) LX_LAMBDA {
      CompensatedSum rest{load(a + j), V{}};
      for (int k = 0; k < size; ++k) rest.add_product(splat(-r[k]), load(normal(k) + j));
      store(z + j, rest.value());
    });
    fill(spare, n, 0.0);
    products(spare, directions, n, z);
    solve(z, spare);
    const double noise = 0x1p-26 * largest_of(size, [&](int j) LX_LAMBDA { return load(z + j); });
    packs<double>(n, [&](int j) LX_LAMBDA {
      const V weight = load(r + j) + load(z + j);
      store(r + j, magnitude(weight) > noise ? weight : V{});
    });
    packs<double>(n, [&](int j) LX_LAMBDA {
      V terms = magnitude(load(a + j));
      for (int k = 0; k < size; ++k) terms += magnitude(r[k] * load(normal(k) + j));
      store(z + j, terms);
    });
    bool is_dependent = true;
    for (int k = size; k < n && is_dependent; ++k)
      is_dependent = magnitude(spare[k]) <= 16 * eps * terms_of(direction(k), z);
    packs<double>(n, [&](int j) LX_LAMBDA {
      store(d + j, before(size, j, load(d + j), is_dependent ? V{} : load(spare + j)));
    });
    double rounding = 0, all_terms = 0, all_limits = 0, terms = 0;
    violation = 0;  // The loop ends on the entering constraint, whose `terms` it leaves.
    for (int k = 0; k <= size; ++k) {
      const double weight = k < size ? -r[k] : 1.0;
      const double slack = weight * precise_slack(limits[k], normal(k), x, n);
      terms = terms_of(normal(k), x) + magnitude(limits[k]);
      violation -= slack;
      rounding += magnitude(slack);
      all_terms += magnitude(weight) * terms;
      all_limits += magnitude(weight * limits[k]);
    }
    is_consistent = violation <= larger(64 * eps * all_terms, tol * smaller(terms, all_limits));
    return violation > 4 * eps * (rounding + terms);
  }

  // Moves the entering constraint into the working set, given z = J2 d2 and the length of d2. One
  // reflection turns d2 onto the axis of its largest entry, which then comes first in J2.
  LX_INLINE void add(double length) {
    const int k = size, n = this->n;
    const int top = larger(k, argmax(n, 0.0, [&](int j) LX_LAMBDA {
      return before(k, j, V{}, magnitude(load(d + j)));
    }));
    const double lead = d[top], first = d[k], head = lead > 0 ? -length : length;
    const double inverse_head = 1 / head, inverse = 1 / (lead - head);
    double* const z = this->z;
    packs<double>(n, [&](int j) LX_LAMBDA {
      const V pivot = load(direction(top) + j), entering = load(z + j) * inverse_head;
      store(direction(top) + j, load(direction(k) + j));
      store(direction(k) + j, entering);
      store(z + j, entering - pivot);
      store(above(k) + j, before(k, j, load(d + j), V{}));
    });
    together([&]() LX_LAMBDA {
      for (int l = k + 1; l < n; ++l)
        add_multiple_no_sync(direction(l), z, (l == top ? first : d[l]) * inverse, n);
    });
    alone([&]() LX_LAMBDA { diagonal[k] = head, inverse_diagonal[k] = inverse_head; });
    ++size;
  }

  // Takes the constraint at `place` out of the working set, and moves up those as far as `last`.
  LX_OUTLINE void remove(int place, int last) {
    --size;
    for (int k = place; k < last; ++k) copy(normal(k), normal(k + 1), n);
    for (int k = place; k < size; ++k) copy(above(k), above(k + 1), n);
    alone([&]() LX_LAMBDA {
      for (int k = place; k < last; ++k) {
        limits[k] = limits[k + 1], y[k] = y[k + 1], scale[k] = scale[k + 1];
        is_inequality[k] = is_inequality[k + 1], index[k] = index[k + 1];
      }
    });
    for (int k = place; k < size; ++k) {  // The old diagonal now lies just under the new one.
      double head = above(k)[k], below = diagonal[k + 1];
      const Rotation<double> turn(head, below);
      turn.apply(head, below);
      each(size - k - 1, [&](int l) LX_LAMBDA {
        turn.apply(above(k + 1 + l)[k], above(k + 1 + l)[k + 1]);
      });
      alone([&]() LX_LAMBDA {
        above(k)[k] = 0;
        diagonal[k] = head, inverse_diagonal[k] = 1 / head;
      });
      packs<double>(n, [&](int j) LX_LAMBDA {
        V a = load(direction(k) + j), b = load(direction(k + 1) + j);
        turn.apply(a, b);
        store(direction(k) + j, a);
        store(direction(k + 1) + j, b);
      });
    }
  }
};

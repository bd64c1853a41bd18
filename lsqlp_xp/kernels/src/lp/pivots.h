// The pivoting loop of every simplex in src/: a bounded dual simplex to reach feasibility, and then
// a bounded primal simplex to reach the optimum. solvers/lp/pivots.py is the array engine's
// version.
//
// The dual phase works on costs shifted to make the start dual feasible, so any basis will do and
// there is no separate phase 1. Both phases price by Devex and use Harris's ratio test. Against
// cycling, the dual's shifts are pseudo-random, and a stalled primal widens its bounds.
//
// The loop sees only the tableau T = -inv(B) N, through a Basis that gives a `row`, gives a
// `column` and takes an `update`. tableau.h stores it, and revised.h derives it from QR or LU
// factors. Every number here is scaled. Arrays are indexed by position, which is a row of the
// tableau for a basic variable and a column for a non-basic one.
#pragma once

// A Verdict says how a run of pivots ended, before any check. `stale` asks for fresh factors, and
// `exhausted` means that the limit on pivots was reached or an interrupt came.
enum class Verdict { solved, infeasible, unbounded, stale, exhausted };

template <class T> struct Tolerances {
  T primal, dual;  // A value or a reduced cost may violate its bound by this much.
  T pivot;  // Smaller entries of the tableau are taken for zero.
  // A violation that no pivot can mend is taken for rounding error below this share of its terms.
  T forgiven;
  T shift;  // This is the size of the shifts against cycling.

  // Returns the tolerances that a solve starts with. They are tight enough for the check's default
  // (1e-9, or 1e-4 in float32) wherever a condition's scaled terms come to about 1/50 or more.
  static Tolerances usual() {
    if (is_double<T>) return {T(2e-11), T(2e-11), T(1e-8), T(1e-11), T(1e-8)};
    return {T(4e-6), T(4e-6), T(1e-4), T(4e-6), T(1e-4)};
  }
};

template <class T> struct Tableau;

template <class T> struct Pivots {
  // This is the `side` of a non-basic variable that rests on no bound.
  static constexpr T either_way = 2;
  // After this many steps of length zero, the costs are shifted or the bounds are widened.
  static constexpr int most_stalls = 40;
  using V = Pack<T>;

  int rows, columns;
  int *basic, *nonbasic;
  // These are the basic variables' values, bounds and Devex weights.
  T *value, *lower, *upper, *row_weight;
  // These belong to the non-basic variables. Each has the value `rest`, between `low` and `high`.
  // Its `side` is 1 if it may rise, -1 if it may fall, and 0 if it is fixed. `cost` is its true
  // reduced cost, and `shifted` is the one that the dual phase works on.
  T *rest, *low, *high, *side, *cost, *shifted, *column_weight;
  int* touched = nullptr;  // If it is not null, this flags the variables that move.
  Interrupt interrupt;
  Tolerances<T> tol;
  // These count the pivots and bound flips, and say at what count to stop.
  int count = 0, limit = 0;
  // This is the row that proves `infeasible`, or the column that proves `unbounded`. The direction
  // is 1 if its variable would have to rise, and -1 if it would have to fall.
  int proof_index = 0;
  T proof_direction = 0;

  Pivots(int m, int n, Workspace space) : rows(m), columns(n), interrupt(space.interrupt) {
    Arena& arena = space.near;
    basic = arena.take<int>(m);
    nonbasic = arena.take<int>(n);
    T** by_row[] = {&value, &lower, &upper, &row_weight};
    T** by_column[] = {&rest, &low, &high, &side, &cost, &shifted, &column_weight};
    for (T** array : by_row) *array = arena.take<T>(m);
    for (T** array : by_column) *array = arena.take<T>(n);
  }

  // Makes the padding of the arrays inert, so that it is never infeasible and can never move.
  void clear() {
    together([&]() LX_LAMBDA {
      fill_no_sync(value, rows, T(0));
      fill_no_sync(lower, rows, -infinity<T>());
      fill_no_sync(upper, rows, infinity<T>());
      T* by_column[] = {rest, low, high, side, cost, shifted};
      for (T* array : by_column) fill_no_sync(array, columns, T(0));
    });
  }

  // Makes the next `run` start with the dual phase, where otherwise it would resume.
  void restart() { phase = Phase::fresh; }

  // On a GPU, a stored tableau's pivots work on local copies of the two objects, which stay in
  // registers. Each store to an array would otherwise make it load their members again. A caller
  // that `keeps_usual_tolerances` saves the registers for those.
  template <bool keeps_usual_tolerances = false, class Basis> LX_OUTLINE Verdict run(Basis& basis) {
    if constexpr (Crew::size > 1 && __is_base_of(Tableau<T>, Basis)) {
      Pivots local = *this;
      local.touched = nullptr;  // Only the pilot asks for this, and it runs on a CPU.
      if (keeps_usual_tolerances) local.tol = Tolerances<T>::usual();
      Tableau<T> tableau = basis;
      const Verdict verdict = local.run_phases(tableau);
      count = local.count, phase = local.phase, stalled = local.stalled;
      proof_index = local.proof_index, proof_direction = local.proof_direction;
      return verdict;
    } else {
      return run_phases(basis);
    }
  }

  // Tightens the tolerances to below the largest violation of each kind that is left.
  LX_OUTLINE void tighten() {
    V excess{}, gain{};
    for (int i = 0; i < rows; i += lanes<T>) {
      const V v = load(value + i);
      excess = larger(larger(load(lower + i) - v, v - load(upper + i)), excess);
    }
    for (int j = 0; j < columns; j += lanes<T>) gain = larger(usable(-load(cost + j), j), gain);
    auto below = [](T old, T left) { return left > 0 ? smaller(old, left) / 16 : old / 16; };
    tol.primal = below(tol.primal, team_max(excess));
    tol.dual = below(tol.dual, team_max(gain));
    tol.forgiven /= 8;
  }

  bool is_settled() const { return leaving() < 0 && entering() < 0; }

  // Moves non-basic c by `step`, which brings basic r to `end`, and lets them trade places. Returns
  // false if the basis must now be factored afresh.
  template <class Basis>
  LX_INLINE bool exchange(Basis& basis, int r, int c, const T* row, const T* column, T step,
                          T end) {
    const T inverse = 1 / column[r];
    const T true_step = cost[c] * inverse, shifted_step = shifted[c] * inverse;
    together([&]() LX_LAMBDA {
      add_multiple_no_sync(value, column, step, rows);
      add_multiple_no_sync(cost, row, -true_step, columns);
      if (phase == Phase::dual) add_multiple_no_sync(shifted, row, -shifted_step, columns);
    });
    const bool fresh = basis.update(r, c, row, column);
    alone([&]() LX_LAMBDA {
      if (touched) touched[basic[r]] = touched[nonbasic[c]] = 1;
      value[r] = rest[c] + step;
      rest[c] = end;
      cost[c] = true_step;
      shifted[c] = shifted_step;
      exchange_values(basic[r], nonbasic[c]);
      exchange_values(lower[r], low[c]);
      exchange_values(upper[r], high[c]);
      side[c] = low[c] == high[c] ? T(0) : end - low[c] <= high[c] - end ? T(1) : T(-1);
    });
    return fresh;
  }

 private:
  enum class Phase { fresh, dual, primal } phase = Phase::fresh;
  int stalled = 0;

  template <class Basis> LX_INLINE Verdict run_phases(Basis& basis) {
    if (phase == Phase::fresh) {
      together([&]() LX_LAMBDA {
        fill_no_sync(row_weight, rows, T(1));
        fill_no_sync(column_weight, columns, T(1));
      });
      shift_costs(cost);
      phase = Phase::dual;
      stalled = 0;
    }
    if (phase == Phase::dual) {
      const Verdict verdict = dual(basis);
      if (verdict != Verdict::solved) return verdict;
      phase = Phase::primal;
      stalled = 0;
    }
    return primal(basis);
  }

  // Returns how much of `slope` each non-basic variable in the pack at j can realise, by moving in
  // a direction that its bounds allow.
  LX_INLINE V usable(V slope, int j) const {
    const V s = load(side + j);
    return s == either_way ? magnitude(slope) : slope * s;
  }

  // Returns a number in [1, 2) for each position in the pack at i, spread out by the golden ratio.
  static LX_INLINE V scatter(int i, int salt) {
    const V v = (lane_numbers<T>() + T((i + salt) % 4096)) * T(0.6180339887498949);
    const T whole = T(1.5) / epsilon<T>;  // Adding this rounds a number to an integer.
    return v - ((v + whole) - whole) + T(1.5);
  }

  // Sets the shifted costs to dual feasible values, a little further from zero than those in
  // `from`.
  LX_INLINE void shift_costs(const T* from) {
    packs<T>(columns, [&](int j) LX_LAMBDA {
      const V s = load(side + j), size = magnitude(load(from + j)) + tol.shift * scatter(j, count);
      store(shifted + j, s == either_way ? V{} : s * size);
    });
  }

  LX_INLINE void widen_bounds() {
    packs<T>(rows, [&](int i) {
      const V lo = load(lower + i), up = load(upper + i), v = load(value + i);
      const V by = lo < up ? 16 * tol.shift * scatter(i, count) * (T(1) + magnitude(v)) : V{};
      store(lower + i, smaller(lo, v - by));
      store(upper + i, larger(up, v + by));
    });
  }

  // Returns the row with the largest weighted violation, or -1 if the point is feasible.
  LX_INLINE int leaving() const {
    return argmax(rows, T(0), [&](int i) LX_LAMBDA {
      const V v = load(value + i), excess = larger(load(lower + i) - v, v - load(upper + i));
      return excess > tol.primal ? excess * excess / load(row_weight + i) : V{};
    });
  }

  // Returns the column with the largest weighted gain, or -1 if the reduced costs are optimal.
  LX_INLINE int entering() const {
    return argmax(columns, T(0), [&](int j) LX_LAMBDA {
      const V gain = usable(-load(cost + j), j);
      return gain > tol.dual ? gain * gain / load(column_weight + j) : V{};
    });
  }

  LX_INLINE bool out_of_time() const {
    return count >= limit || (count % 32 == 31 && interrupt.requested());
  }

  // Updates the Devex weights, each of which rises to what the pivot passes on to it. They are
  // reset to 1 before they can overflow.
  static LX_INLINE void reweigh(T* weight, int size, const T* entries, int at) {
    const T passed = weight[at] / (entries[at] * entries[at]);
    if (!(passed < T(1e12))) return fill(weight, size, T(1));
    together([&]() LX_LAMBDA {
      packs_no_sync<T>(size, [&](int i) LX_LAMBDA {
        const V a = load(entries + i);
        store(weight + i, larger(a * a * passed, load(weight + i)));
      });
      if (Team::holds(at)) weight[at] = larger(passed, T(1));
    });
  }

  // Returns whether the pivot is the same in the tableau's row and in its column, to 7 digits in
  // float64 and 2 in float32. If it is not, the factors have drifted.
  static LX_INLINE bool agree(T a, T b) {
    return magnitude(a - b) <= T(is_double<T> ? 1e-7 : 1e-2) * magnitude(a);
  }

  template <class Basis> LX_INLINE Verdict dual(Basis& basis) {
    for (int r; (r = leaving()) >= 0;) {
      if (out_of_time()) return Verdict::exhausted;
      const T way = value[r] < lower[r] ? T(1) : T(-1), end = way > 0 ? lower[r] : upper[r];
      const T* row = basis.row(r);
      // This gives the dual step that each variable can absorb.
      auto reserve = [&](int j) LX_LAMBDA {
        const V s = load(side + j);
        return s == either_way ? V{} : larger(load(shifted + j) * s, V{});
      };
      const V infinite = splat(infinity<T>());
      V bound = infinite;
      for (int j = 0; j < columns; j += lanes<T>) {
        const V a = usable(way * load(row + j), j);
        bound = smaller(a > tol.pivot ? (reserve(j) + tol.dual) / a : infinite, bound);
      }
      // The step is lengthened slightly, since rounding could otherwise exclude every candidate.
      const T longest_step = team_min(bound) * (1 + 2 * epsilon<T>);
      const int c = argmax(columns, tol.pivot, [&](int j) LX_LAMBDA {
        const V a = usable(way * load(row + j), j);
        return reserve(j) <= a * longest_step ? a : V{};
      });
      if (c < 0) {
        if (touched) alone([&] { touched[basic[r]] = 1; });
        if (forgive(r, row, end)) continue;
        proof_index = r;
        proof_direction = way;
        return Verdict::infeasible;
      }
      const T* column = basis.column(c);
      if (!agree(row[c], column[r]) && !basis.is_fresh()) return Verdict::stale;
      ++count;
      const bool degenerate = side[c] == either_way || shifted[c] * side[c] <= 0;
      if (degenerate) alone([&] { shifted[c] = 0; });
      reweigh(row_weight, rows, column, r);
      const bool fresh = exchange(basis, r, c, row, column, (end - value[r]) / column[r], end);
      if (degenerate && ++stalled > most_stalls) {
        shift_costs(shifted);
        stalled = 0;
      }
      if (!fresh) return Verdict::stale;
    }
    return Verdict::solved;
  }

  // Moves the bound of row r to its value, and returns true, if the violation is only rounding
  // error. Dependent rows agree no better than that.
  LX_INLINE bool forgive(int r, const T* row, T end) {
    V sum{};
    for (int j = 0; j < columns; j += lanes<T>) sum += magnitude(load(row + j) * load(rest + j));
    const T terms = magnitude(end) + team_sum(sum);
    if (!(magnitude(value[r] - end) <= tol.forgiven * terms)) return false;
    alone([&] {
      lower[r] = smaller(lower[r], value[r]);
      upper[r] = larger(upper[r], value[r]);
    });
    return true;
  }

  template <class Basis> LX_INLINE Verdict primal(Basis& basis) {
    for (int c; (c = entering()) >= 0;) {
      if (out_of_time()) return Verdict::exhausted;
      const T way = cost[c] < 0 ? T(1) : T(-1), far_end = way > 0 ? high[c] : low[c];
      const T* column = basis.column(c);
      auto room = [&](int i) LX_LAMBDA {
        const V v = load(value + i);
        return larger(way * load(column + i) > V{} ? load(upper + i) - v : v - load(lower + i),
                      V{});
      };
      const V infinite = splat(infinity<T>());
      V bound = infinite;
      for (int i = 0; i < rows; i += lanes<T>) {
        const V a = magnitude(load(column + i));
        bound = smaller(a > tol.pivot ? (room(i) + tol.primal / 2) / a : infinite, bound);
      }
      const T longest_step = team_min(bound), span = magnitude(far_end - rest[c]);
      if (span <= longest_step) {
        if (touched) alone([&] { touched[nonbasic[c]] = 1; });
        if (!is_finite(span)) {
          proof_index = c;
          proof_direction = way;
          return Verdict::unbounded;
        }
        ++count;
        add_multiple(value, column, way * span, rows);
        alone([&] {
          rest[c] = far_end;
          side[c] = -way;
        });
        continue;
      }
      const int r = argmax(rows, tol.pivot, [&](int i) LX_LAMBDA {
        const V a = magnitude(load(column + i));
        return room(i) <= a * longest_step * (1 + 2 * epsilon<T>) ? a : V{};
      });
      ++count;
      if (r < 0) return Verdict::stale;  // Only NaN leads here.
      const T* row = basis.row(r);
      if (!agree(column[r], row[c]) && !basis.is_fresh()) return Verdict::stale;
      // A variable already past its bound leaves where it is: a backward step would undo progress.
      const T end = way * column[r] > 0 ? larger(upper[r], value[r]) : smaller(lower[r], value[r]);
      const T step = (end - value[r]) / column[r];
      reweigh(column_weight, columns, row, c);
      const bool fresh = exchange(basis, r, c, row, column, step, end);
      stalled = magnitude(step) <= tol.primal ? stalled + 1 : 0;
      if (stalled > most_stalls) {
        widen_bounds();
        stalled = 0;
      }
      if (!fresh) return Verdict::stale;
    }
    return Verdict::solved;
  }
};

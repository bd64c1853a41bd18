// Solves one least-squares fit with bounds, and checks the answer on the caller's data.
//
// A team scales the columns and the right side by powers of two, and runs active_set.h. If the
// answer fails the check, it starts again from that answer, for up to three passes in all.
#pragma once
#include "active_set.h"

// The fit minimises |A x - b|^2 + |epsilon x|^2 within the bounds. A is stored by rows.
template <class T> struct OneFit {
  const T *A, *b, *lower, *upper;
  const T* start;  // This is null for a cold start.
  T epsilon;
};

template <class T> struct FitSolver {
  using V = Pack<T>;
  // Exponents of scale factors stay within this, which is just inside the range of T.
  static constexpr int max_exponent = is_double<T> ? 1000 : 120;

  const FitSettings& settings;
  const SharedFactors<T>& factors;
  const int m, n;
  const int kept;  // This counts the rows of A, or of its shared R. A ridge adds n more rows.
  const bool factored, tall;
  ActiveSet<T> set;
  T *x, *x_scale, *largest, *gradient, *terms;
  T per_b = 1, ridge = 0;
  T norm = 0, error = 0;  // These are the last answer's residual norm and its error in the check.
  // `doubtful` has a bit for each reason why rounding error may hide a better answer.
  enum { dependent_columns = 1, heavy_rows = 2 };
  int doubtful = 0;
  bool flags_heavy_rows = true;

  FitSolver(int rows, int columns, bool has_ridge, const FitSettings& options,
            const SharedFactors<T>& shared, Workspace space)
      : settings(options), factors(shared), m(rows), n(columns),
        kept(shared.rank ? int(shared.rank) : m), factored(shared.rank > 0),
        tall(has_ridge || (m > n && kept >= n)), set(has_ridge ? kept + n : kept, n, tall, space) {
    T** by_column[] = {&x, &x_scale, &largest, &gradient, &terms};
    for (T** array : by_column) *array = space.near.take<T>(n);
  }

  void prepare() {
    T* by_column[] = {x, x_scale, set.x, set.low, set.high, set.length};
    for (T* array : by_column) fill(array, n, T(0));
  }

  LX_INLINE Status solve(const OneFit<T>& fit) {
    const T *const A = fit.A, *const b = fit.b, *const start = fit.start;
    const T *const lower = fit.lower, *const upper = fit.upper;
    ridge = fit.epsilon;
    int flaws = !is_finite(ridge), crossed = 0;
    each(m, [&](int i) { flaws += !is_finite(b[i]); });
    each(n, [&](int j) {
      const T guess = start ? start[j] : T(0);
      x[j] = smaller(larger(is_finite(guess) ? guess : T(0), lower[j]), upper[j]);
      flaws += lower[j] != lower[j] || upper[j] != upper[j];
      crossed += lower[j] > upper[j] || !is_finite(x[j]);
    });
    const bool valid = team_sum(flaws) == 0 && read_matrix(A);
    Status status = !valid ? invalid : team_sum(crossed) ? infeasible : numerical;
    error = valid ? T(0) : not_a_number<T>();
    set.count = 0;
    doubtful = 0;
    // A second pass starts from the first one's answer on fresh factors, which refines it.
    for (int pass = 0; pass < 3 && status == numerical; ++pass) {
      const bool warm = pass > 0 || start, quick = pass == 0 && tall;
      if (pass > 0) read_matrix(A);
      scale_matrix();
      read_rest(b, lower, upper);
      bool finished = quick && set.solve_quickly(warm, int(settings.maxiter));
      if (quick && !finished) read_rest(b, lower, upper), set.count = 0;
      doubtful = 0;
      if (!finished) {
        finished = set.solve(warm, int(settings.maxiter));
        doubtful = set.is_doubtful() ? dependent_columns : 0;
      }
      each(n, [&](int j) {
        const T v = set.x[j];
        x[j] = v <= set.low[j] ? lower[j] : v >= set.high[j] ? upper[j] : v * x_scale[j];
      });
      error = check(A, b, lower, upper);
      status = error <= T(settings.tol) ? optimal : finished ? numerical : iteration_limit;
    }
    if (status != optimal) doubtful = 0;
    const bool has_ended = status == optimal || status == numerical;
    if (has_ended && flags_heavy_rows && may_hide_light_rows(A, b)) doubtful |= heavy_rows;
    return status;
  }

 private:
  // These are the logarithms of the rows' sizes. A shared matrix is measured only once.
  T heaviest = 0, lightest = 0, mean = 0;
  bool is_measured = false;

  // Measures each row by its largest entry. Rows of zeros do not count.
  LX_OUTLINE void measure_rows(const T* A) {
    T top = -infinity<T>(), bottom = infinity<T>(), total = 0;
    int count = 0;
    for (int i = 0; i < m; ++i) {
      V row{};
      for (int j = 0; j < n; j += lanes<T>)
        row = larger(magnitude(load_first(A + i64(i) * n + j, n - j)), row);
      const T size = team_max(row), bits = rough_log2(size);
      if (size > 0) top = larger(bits, top), bottom = smaller(bits, bottom), total += bits, ++count;
    }
    heaviest = top, lightest = bottom, mean = total / T(larger(count, 1));
    is_measured = true;
  }

  // Returns whether heavy rows may have spoiled the answer. `_may_hide_light_rows` in
  // solvers/fit/active_set.py explains the test. Most fits pass it without another look at A.
  LX_OUTLINE bool may_hide_light_rows(const T* A, const T* b) {
    V sizes{};
    for (int j = 0; j < n; j += lanes<T>) sizes = larger(load(largest + j), sizes);
    const T top = team_max(sizes), light = T(0x1p-12) * top;
    int weak = 0;
    each(n, [&](int j) { weak += largest[j] > 0 && largest[j] < light; });
    const T residual = norm * per_b, least_share = larger(T(0x1p-30), residual / 256);
    each(set.active, [&](int k) { weak += set.pivot_share(k) < least_share; });
    const bool has_weak = team_sum(weak) > 0, has_undecided = set.mark_undecided(residual);
    const T least_firm = T(0x1p-20) * larger(smaller(residual, T(1)), T(0x1p-16));
    weak = 0;
    each(set.active, [&](int k) { weak += firmness(k, top) < least_firm; });
    const bool is_sensitive = is_double<T> && team_sum(weak) > 0;
    if (!has_weak && !has_undecided && !is_sensitive) return false;
    if (!factored || !is_measured) measure_rows(A);
    if (has_weak && heaviest - mean > 12) return true;
    const T bottom = ridge > 0 ? smaller(rough_log2(ridge), lightest) : lightest;
    if (is_sensitive) {
      int weakest = 0, loosest = 0;
      for (int k = 1; k < set.active; ++k) {
        if (set.pivot_share(k) < set.pivot_share(weakest)) weakest = k;
        if (firmness(k, top) < firmness(loosest, top)) loosest = k;
      }
      if (rests_on_light_rows(A, weakest, top, true)) return true;
      if (heaviest - bottom > 6 && rests_on_light_rows(A, loosest, top, false)) return true;
    }
    if (!has_undecided) return false;
    if (!(heaviest - bottom > 10)) {
      weak = 0;
      each(n, [&](int j) {
        const T blur = T(0x1p-12) * set.length[j];
        weak += set.state[j] == set.pending && set.tail[j] < blur * blur;
      });
      return is_double<T> && team_sum(weak) > 0 && has_uneven_terms(A, b);
    }
    if (!set.admit_undecided()) return true;
    weak = 0;
    each(set.active, [&](int k) { weak += set.pivot_share(k) * largest[set.order[k]] < light; });
    return team_sum(weak) > 0;
  }

  // Returns whether the rows' terms at x, with their sides, differ by more than 12 bits.
  LX_OUTLINE bool has_uneven_terms(const T* A, const T* b) const {
    T most = 0, least = infinity<T>();
    for (int i = 0; i < m; ++i) {
      V row{};
      for (int j = 0; j < n; j += lanes<T>)
        row += magnitude(load_first(A + i64(i) * n + j, n - j) * load_first(x + j, n - j));
      const T size = team_sum(row) + magnitude(b[i]);
      if (size > 0) most = larger(size, most), least = smaller(size, least);
    }
    return most > T(0x1p12) * least;
  }

  // Returns the square of pivot k's share, times its column's size over the largest, `top`.
  LX_INLINE T firmness(int k, T top) const {
    return set.pivot_share(k) * set.pivot_share(k) * (largest[set.order[k]] / top);
  }

  // Returns whether several heavy rows leave this pivot to the light ones. `_rests_on_light_rows`
  // in solvers/fit/active_set.py explains the test.
  LX_OUTLINE bool rests_on_light_rows(const T* A, int pivot, T top, bool by_terms) {
    T* const v = set.target;
    each(set.active, [&](int k) { set.matrix.reflector[k] = T(k == pivot); });
    set.matrix.back_substitute(set.order, set.active, n, set.matrix.reflector, v);
    each(n, [&](int j) { v[j] *= x_scale[j] * per_b; });
    V reach{};
    for (int j = 0; j < n; j += lanes<T>)
      reach = larger(magnitude(load_first(v + j, n - j)), reach);
    const T least_heavy = by_terms ? T(4) : 4 / team_max(reach), unit = by_terms ? T(1) : top;
    T squares = 0, fourths = 0, moved = 0;
    int heavy = 0;
    for (int i = 0; i < m; ++i) {
      V sum{}, sum_of_sizes{}, row{};
      for (int j = 0; j < n; j += lanes<T>) {
        const V a = load_first(A + i64(i) * n + j, n - j), term = a * load_first(v + j, n - j);
        sum += term, sum_of_sizes += magnitude(term), row = larger(magnitude(a), row);
      }
      const T whole = team_sum(sum_of_sizes), size = by_terms ? whole : team_max(row);
      const T change = larger(magnitude(team_sum(sum)) - 64 * epsilon<T> * whole, T(0));
      const T square = (size / unit) * (size / unit);
      squares += square, fourths += square * square, moved += square * change * change;
      heavy += size > least_heavy;
    }
    return heavy > 1 && 256 * moved * squares < fourths;
  }

  // Copies A, or the R that stands for it, and then the ridge's rows. Returns whether A is finite.
  LX_OUTLINE bool read_matrix(const T* A) {
    const T* source = factored ? factors.R.data : A;
    V nan_probe{};
    fill(largest, n, T(0));
    for (int i = 0; i < kept; ++i) {
      V row_probe{};
      packs<T>(n, [&](int j) LX_LAMBDA {
        const V v = load_first(source + i64(i) * n + j, n - j);
        store(set.matrix.row(i) + j, v);
        store(largest + j, larger(magnitude(v), load(largest + j)));
        row_probe += v * T(0);
      });
      nan_probe += row_probe;
    }
    for (int i = kept; i < set.m; ++i) fill(set.matrix.row(i), n, T(0));
    each(set.m - kept, [&](int j) {
      set.matrix.at(kept + j, j) = ridge;
      largest[j] = larger(ridge, largest[j]);
    });
    return team_sum(nan_probe) == 0;
  }

  // Scales the columns by powers of two, which it leaves in `terms`.
  LX_OUTLINE void scale_matrix() {
    fill(terms, n, T(0));
    each(n, [&](int j) {
      terms[j] = largest[j] > 0 ? power_of_two(-rough_log2(largest[j]), max_exponent) : T(0);
    });
    packs<T>(n, [&](int j) {
      const V scale = load(terms + j);
      for (int i = 0; i < set.m; ++i)
        store(set.matrix.row(i) + j, scale * load(set.matrix.row(i) + j));
    });
  }

  // Scales the right side, x and the bounds, and forms the residual at x.
  LX_OUTLINE void read_rest(const T* b, const T* lower, const T* upper) {
    V sizes{};
    for (int i = 0; i < m; i += lanes<T>)
      sizes = larger(magnitude(load_first(b + i, m - i)), sizes);
    T moved = 0;
    each(n, [&](int j) { moved = larger(magnitude(x[j]) * largest[j], moved); });
    moved = team_max(moved);
    const T size = larger(team_max(sizes), moved);
    per_b = size > 0 ? power_of_two(-rough_log2(size), max_exponent) : T(1);
    each(n, [&](int j) {
      x_scale[j] = terms[j] > 0 ? terms[j] / per_b : T(1);
      const T inverse_scale = terms[j] > 0 ? per_b / terms[j] : T(1);
      set.x[j] = x[j] * inverse_scale;
      set.low[j] = lower[j] * inverse_scale;
      set.high[j] = upper[j] * inverse_scale;
    });
    fill(set.h, set.m, T(0));
    if (factored) combine_rows(set.h, factors.Q.data, kept, b, 1, m, kept);
    each(kept, [&](int i) { set.h[i] = (factored ? set.h[i] : b[i]) * per_b; });
    for (int i = 0; i < set.m && moved > 0; ++i) {
      const T fitted = dot(set.matrix.row(i), set.x, n);
      alone([&] { set.h[i] -= fitted; });
    }
  }

  // Returns the largest relative gradient that a bound does not excuse, as solvers/fit/check.py
  // defines it, and sets `norm`. It reads the caller's data. It forgives no negligible entries,
  // which is left to a retry in Python.
  LX_OUTLINE T check(const T* A, const T* b, const T* lower, const T* upper) {
    fill(gradient, n, T(0));
    fill(terms, n, T(0));
    double squares = 0;
    // Rows go four at a time, so that their sums overlap. Past the end, the last row repeats with a
    // weight of zero.
    for (int first = 0; first < m; first += 4) {
      const T* row[4];
      V fitted[4] = {}, weight[4] = {};
      T residual[4], size[4];
      auto rows = [](auto body) LX_LAMBDA { body(0), body(1), body(2), body(3); };
      rows([&](int k) LX_LAMBDA { row[k] = A + i64(smaller(first + k, m - 1)) * n; });
      for (int j = 0; j < n; j += lanes<T>) {
        rows([&](int k) LX_LAMBDA {
          const V product = load_first(row[k] + j, n - j) * load(x + j);
          fitted[k] += product;
          weight[k] += magnitude(product);
        });
      }
      rows([&](int k) LX_LAMBDA {
        const T side = b[smaller(first + k, m - 1)], scale = first + k < m ? per_b : T(0);
        residual[k] = (side - team_sum(fitted[k])) * scale;
        size[k] = (magnitude(side) + team_sum(weight[k])) * scale;
        squares += double(residual[k]) * double(residual[k]);
      });
      packs<T>(n, [&](int j) LX_LAMBDA {
        V g = load(gradient + j), t = load(terms + j);
        rows([&](int k) LX_LAMBDA {
          const V v = load_first(row[k] + j, n - j);
          g += residual[k] * v;
          t += size[k] * magnitude(v);
        });
        store(gradient + j, g);
        store(terms + j, t);
      });
    }
    norm = T(root(squares)) / per_b;
    T worst = 0;
    each(n, [&](int j) {
      const T held = ridge * (ridge * x[j] * per_b);
      const T g = gradient[j] - held, size = terms[j] + magnitude(held);
      const bool excused = g == 0 || (g > 0 ? x[j] >= upper[j] : x[j] <= lower[j]);
      if (!is_finite(g) || !is_finite(size) || !is_finite(x[j])) worst = infinity<T>();
      else if (!excused) worst = larger(magnitude(g) / size, worst);
    });
    return team_max(worst);
  }
};

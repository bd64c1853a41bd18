// Chooses scale factors for a linear program, whatever units the caller measured it in.
//
// Each column, each row and the objective gets a factor, so that the scaled numbers are as near to
// 1 as they can be. This is a least-squares fit of their logarithms (Curtis and Reid, 1972), solved
// by conjugate gradients. A number's misfit is the log2 of its scaled magnitude. Numbers far from
// the first fit are left out of a second, and last the median limit and the median cost are scaled
// to 1. solvers/lp/scaling.py is the array engine's version, and has the same constants.
#pragma once
#include "negligible.h"

template <class T> struct Equilibration {
  // A limit or a cost has the weight `anchor_weight` in the fit, where an entry of A has 1. A
  // number whose misfit is above `outlier_bits` is left out of the second fit.
  static constexpr T anchor_weight = T(1) / 64, outlier_bits = 16;
  // A limit stands for "no limit" if it is `huge`, and also `huge_ratio` times the smallest limit.
  static constexpr T huge = T(0x1p29), huge_ratio = T(0x1p20);
  // Exponents stay within this, so that a product of two scale factors is finite.
  static constexpr int max_exponent = is_double<T> ? 480 : 56;

  Program<T>& lp;
  const Negligible<T>& negligible;
  // The unknowns are in `level`. They are the log2 of the scale factors of the columns, the rows
  // and the objective. The other four are the vectors of conjugate gradients and its
  // preconditioner.
  T *level, *residual, *direction, *image, *diagonal;
  T *weight, *limit_weight, *cost_weight, *by_row, *by_column, *sample;
  // This is the magnitude of each variable's smaller limit, or infinity if it has none that counts.
  T* limit;
  T widest = 0;  // This is the largest misfit that `gather` last saw.

  Equilibration(Program<T>& program, const Negligible<T>& levels, i64 capacity, Arena& arena)
      : lp(program), negligible(levels) {
    const int all = lp.variables() + 1;
    level = arena.take<T>(all);
    residual = arena.take<T>(all);
    direction = arena.take<T>(all);
    image = arena.take<T>(all);
    diagonal = arena.take<T>(all);
    weight = arena.take<T>(capacity);
    limit_weight = arena.take<T>(all);
    cost_weight = arena.take<T>(lp.columns);
    by_row = arena.take<T>(lp.rows);
    by_column = arena.take<T>(lp.columns);
    sample = arena.take<T>(all);
    limit = arena.take<T>(all);
  }

  LX_OUTLINE void run() {
    const int all = lp.variables();
    fill(level, all + 1, T(0));
    fill(by_row, lp.rows, T(0));
    choose_limits();
    gather(infinity<T>());
    fit();
    centre();
    // A misfit is a number's logarithm plus or minus two levels. If those are all small, there can
    // be no outlier, and the second pass is skipped.
    T farthest = 0;
    each(all + 1, [&](int k) { farthest = larger(magnitude(level[k]), farthest); });
    if (widest + 2 * team_max(farthest) > outlier_bits && gather(outlier_bits) > 0) {
      fit();
      centre();
    }
    each(all, [&](int k) {
      lp.scale[k] = power_of_two(level[k], max_exponent);
      lp.inverse_scale[k] = 1 / lp.scale[k];
    });
    lp.cost_scale = power_of_two(level[all], max_exponent);
  }

 private:
  // Fills `limit`, leaving out zeros, negligible limits, and huge ones that stand for "no limit".
  LX_OUTLINE void choose_limits() {
    T least = infinity<T>();
    each(lp.variables(), [&](int k) {
      const T low = magnitude(negligible.limit(lp.lower[k], k));
      const T high = magnitude(negligible.limit(lp.upper[k], k));
      limit[k] = smaller(low > 0 ? low : infinity<T>(), high > 0 ? high : infinity<T>());
      least = smaller(limit[k], least);
    });
    const T ceiling = larger(huge, huge_ratio * team_min(least));
    each(lp.variables(), [&](int k) { if (limit[k] >= ceiling) limit[k] = infinity<T>(); });
  }

  // Sets up the normal equations at `level`, without the numbers whose misfit is above `cutoff`.
  // Returns how many numbers it left out.
  LX_OUTLINE int gather(T cutoff) {
    const int n = lp.columns, all = lp.variables();
    int dropped = 0;
    T most = 0;
    auto admit = [&](T misfit, T full) {
      const bool keep = magnitude(misfit) <= cutoff;
      dropped += !keep;
      most = larger(magnitude(misfit), most);
      return keep ? full : T(0);
    };
    fill(residual, all + 1, T(0));
    fill(diagonal, all + 1, T(0));
    each(all, [&](int k) {
      const T size = limit[k], misfit = rough_log2(size) - level[k];
      diagonal[k] = limit_weight[k] = is_finite(size) ? admit(misfit, anchor_weight) : T(0);
      residual[k] = diagonal[k] * misfit;
    });
    T misfit_sum = 0, count = 0;
    each(n, [&](int j) {
      const T misfit = rough_log2(lp.cost[j]) + level[j] - level[all];
      const T w = cost_weight[j] = negligible.cost(j) != 0 ? admit(misfit, anchor_weight) : T(0);
      diagonal[j] += w;
      residual[j] -= w * misfit;
      misfit_sum += w * misfit;
      count += w;
    });
    auto add = [&](int k) {
      misfit_sum = team_sum(misfit_sum);
      count = team_sum(count);
      alone([&] {
        residual[k] += misfit_sum;
        diagonal[k] += count;
      });
      misfit_sum = count = 0;
    };
    add(all);
    for (int i = 0; i < lp.rows; ++i) {
      const int first = lp.row_start[i];
      const T row_level = level[n + i];
      const int whole =
          lp.is_unbroken(i) ? gather_packs(i, cutoff, dropped, most, misfit_sum, count) : 0;
      each(lp.row_start[i + 1] - first - whole, [&](int e) {
        const int q = first + whole + e, j = lp.row_column[q];
        const T misfit = rough_log2(lp.entry[q]) + level[j] - row_level;
        const T w = weight[q] =
            negligible.entry(lp.entry[q], j, n + i) != 0 ? admit(misfit, T(1)) : T(0);
        diagonal[j] += w;
        residual[j] -= w * misfit;
        misfit_sum += w * misfit;
        count += w;
      });
      add(n + i);
    }
    widest = team_max(most);
    return team_sum(dropped);
  }

  // Does the work of `gather` for the whole packs of a row with consecutive columns, on a CPU and
  // in float64 only. Returns how many entries it covered.
  LX_INLINE int gather_packs(int i, T cutoff, int& dropped, T& most, T& misfit_sum, T& count) {
    if constexpr (is_double<T> && sizeof(Pack<T>) > sizeof(T)) {
      using V = Pack<T>;
      const int first = lp.row_start[i], left = lp.row_column[first], k = lp.columns + i;
      const int whole = (lp.row_start[i + 1] - first) / lanes<T> * lanes<T>;
      const T row_level = level[k], row_threshold = negligible.level[k];
      V reals{}, kept{}, widths{}, misfit_sums{};
      packs<T>(whole, [&](int e) LX_LAMBDA {
        const int j = left + e;
        const V size = magnitude(load(lp.entry + first + e));
        const V threshold = smaller(load(negligible.level + j), splat(row_threshold));
        const V real = (size < threshold ? V{} : size) == V{} ? V{} : splat(T(1));
        const V misfit = real * (rough_log2(size) + load(level + j) - row_level);
        const V w = magnitude(misfit) <= cutoff ? real : V{};
        store(weight + first + e, w);
        store(diagonal + j, load(diagonal + j) + w);
        store(residual + j, load(residual + j) - w * misfit);
        reals += real, kept += w, misfit_sums += w * misfit;
        widths = larger(magnitude(misfit), widths);
      });
      dropped += int(team_sum(reals - kept));
      most = larger(team_max(widths), most);
      misfit_sum += team_sum(misfit_sums);
      count += team_sum(kept);
      return whole;
    } else {
      return 0;
    }
  }

  // Sets `image` to the product of the normal matrix with `direction`.
  void apply() {
    const int n = lp.columns, all = lp.variables();
    each(lp.rows, [&](int i) { by_row[i] = direction[n + i]; });
    lp.multiply_transposed(weight, by_row, by_column);
    lp.multiply(weight, direction, by_row);
    const T objective = direction[all];
    T misfit_sum = 0;
    each(n, [&](int j) {
      image[j] = diagonal[j] * direction[j] - by_column[j] - cost_weight[j] * objective;
      misfit_sum += cost_weight[j] * direction[j];
    });
    each(lp.rows, [&](int i) { image[n + i] = diagonal[n + i] * direction[n + i] - by_row[i]; });
    misfit_sum = team_sum(misfit_sum);
    alone([&] { image[all] = diagonal[all] * objective - misfit_sum; });
  }

  // Solves the normal equations by conjugate gradients, with the diagonal as the preconditioner.
  LX_OUTLINE void fit() {
    const int count = lp.variables() + 1;
    fill(direction, count, T(0));
    fill(image, count, T(0));
    auto preconditioned = [&](int k) LX_LAMBDA {
      return load(residual + k) / larger(load(diagonal + k), splat(anchor_weight));
    };
    T previous = 1;
    for (int step = 0; step < 2 * count + 20; ++step) {
      Pack<T> sum{};
      packs<T>(count, [&](int k) { sum += load(residual + k) * preconditioned(k); });
      const T size = team_sum(sum);
      // By now even a weakly anchored scale factor is right to within a factor of two.
      if (!(size > T(1e-5))) break;
      packs<T>(count, [&](int k) {
        store(direction + k, preconditioned(k) + size / previous * load(direction + k));
      });
      previous = size;
      apply();
      const T curvature = dot(direction, image, count);
      if (!(curvature > 0)) break;
      add_multiple(level, direction, size / curvature, count);
      add_multiple(residual, image, -size / curvature, count);
    }
  }

  // Returns the lower median of the finite value(k) to within 0.5, or infinity if none is finite.
  template <class F> T median(int count, F value) {
    fill(sample, count, infinity<T>());
    T low = infinity<T>(), high = -low;
    int present = 0;
    each(count, [&](int k) {
      const T v = sample[k] = value(k);
      if (!is_finite(v)) return;
      low = smaller(low, v);
      high = larger(high, v);
      ++present;
    });
    low = team_min(low);
    high = team_max(high);
    present = team_sum(present);
    while (high - low > T(0.5)) {
      const T middle = (low + high) / 2;
      Pack<T> below{};
      packs<T>(count,
               [&](int k) { below += load(sample + k) <= middle ? splat(T(1)) : Pack<T>{}; });
      (2 * team_sum(below) >= T(present) ? high : low) = middle;
    }
    return low;
  }

  // Shifts the levels so that the median limit and the median cost scale to 1. A median is not
  // moved by a "big M".
  LX_OUTLINE void centre() {
    const int n = lp.columns, all = lp.variables();
    auto misfit = [&](int k) {
      return is_finite(limit[k]) ? rough_log2(limit[k]) - level[k] : infinity<T>();
    };
    const T of_bounds = median(n, misfit);
    const T shift = smaller(of_bounds, median(lp.rows, [&](int i) { return misfit(n + i); }));
    if (is_finite(shift)) each(all, [&](int k) { level[k] += shift; });
    const T objective = median(n, [&](int j) {
      return negligible.cost(j) != 0 ? rough_log2(lp.cost[j]) + level[j] : infinity<T>();
    });
    alone([&] { level[all] = is_finite(objective) ? objective : T(0); });
  }
};

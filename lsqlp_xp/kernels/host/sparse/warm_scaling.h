// Scale factors for the instances of a warm batch, for which a fit of their own would take longer
// than the solve.
//
// The fit of src/lp/scaling.h is made to the matrix alone, and so only once. Each instance then
// multiplies all those factors by one power of two, which leaves the scaled matrix as it is.
#pragma once
#include "containers.h"

struct WarmScaling {
  // Both the matrix's factors and an instance's multiplier stay within 2 to this power, so that
  // their products are exact.
  static constexpr int most_bits = 200;

  // Fits the factors to the matrix. This overwrites the costs and the limits of `lp`.
  void fit(Program<double>& lp, Negligible<double>& negligible, Equilibration<double>& scaling) {
    std::fill_n(lp.cost, lp.columns, 0.0);
    std::fill_n(lp.lower, lp.variables(), 0.0);
    std::fill_n(lp.upper, lp.variables(), 0.0);
    negligible.measure();
    // Limits of 1 pull each factor weakly towards 1. Without them the factors could drift apart
    // along a chain of rows, such as a stock that loses a tenth in every period.
    std::fill_n(lp.upper, lp.variables(), 1.0);
    scaling.run();
    scale.resize(lp.variables());
    inverse_scale.resize(lp.variables());
    for (int k = 0; k < lp.variables(); ++k) {
      scale[k] = power_of_two(scaling.level[k], most_bits);
      inverse_scale[k] = 1 / scale[k];
    }
  }

  // Sets the factors of `lp`, so that its median limit and its median cost scale to about 1.
  void apply(Program<double>& lp, const Negligible<double>& negligible) {
    auto limit = [&](int k) LX_LAMBDA {
      const double low = magnitude(negligible.limit(lp.lower[k], k));
      const double high = magnitude(negligible.limit(lp.upper[k], k));
      return (low > 0 && (low < high || high == 0) ? low : high) * inverse_scale[k];
    };
    const int n = lp.columns, all = lp.variables();
    const double typical = smaller(median(0, n, limit), median(n, all, limit));
    const double shift = is_finite(typical) ? typical : 1, inverse_shift = 1 / shift;
    for (int k = 0; k < all; ++k) {
      lp.scale[k] = scale[k] * shift;
      lp.inverse_scale[k] = inverse_scale[k] * inverse_shift;
    }
    const double cost = median(0, n, [&](int j) { return negligible.cost(j) * scale[j]; });
    lp.cost_scale = is_finite(cost) ? cost * shift : 1;
  }

 private:
  Reals scale, inverse_scale;

  // Returns the lower median of the magnitudes of value(k), rounded down to a power of two. Zeros
  // and infinities do not count, and the result is infinite if nothing does.
  template <class F> static double median(int first, int end, F value) {
    int counts[2 * most_bits + 1] = {}, present = 0;
    for (int k = first; k < end; ++k) {
      const int exponent = int(from_bits<u64>(value(k)) >> 52 & 2047);
      if (exponent == 0 || exponent == 2047) continue;
      ++counts[std::clamp(exponent - 1023, -most_bits, most_bits) + most_bits];
      ++present;
    }
    if (!present) return infinite;
    int bin = 0;
    for (int seen = counts[0]; 2 * seen < present;) seen += counts[++bin];
    return power_of_two(double(bin - most_bits), most_bits);
  }
};

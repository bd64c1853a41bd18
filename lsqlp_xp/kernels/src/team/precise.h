// Sums of products in twice the working precision, by the method Dot2 of Ogita, Rump and Oishi.
#pragma once

// Rounds a size down to a power of two. The result is 1 unless the size is a normal number.
LX_INLINE double power_below(double size) {
  const double power = from_bits<double>(from_bits<u64>(size) & 0x7ff0000000000000ull);
  return power > 0 && is_finite(power) ? power : 1.0;
}

// A CompensatedSum holds a sum for each lane, and beside it the rounding errors made so far.
struct CompensatedSum {
  using V = Pack<double>;
  V head, tail;

  // Returns a b + c with one rounding.
  static LX_INLINE V fused(V a, V b, V c) {
#if defined(__CUDACC__)
    return fma(a, b, c);
#elif defined(LX_TEAM_LANES)
    return __builtin_fma(a, b, c);
#elif defined(__AVX512F__)
    return _mm512_fmadd_pd(a, b, c);
#elif defined(__AVX2__)
    return _mm256_fmadd_pd(a, b, c);
#else
    return from_lanes<double>([&](int k) LX_LAMBDA { return __builtin_fma(a[k], b[k], c[k]); });
#endif
  }

  LX_INLINE void add_product(V a, V b) {
    // A compiler could merge a plain product into the sums below, and so lose its rounding error.
    const V product = fused(a, b, V{}), sum = head + product, part = sum - head;
    tail += (head - (sum - part)) + fused(a, b, -part);
    head = sum;
  }

  LX_INLINE V value() const { return head + tail; }

  // Returns `first` plus the sum over all lanes. Adding `grid` rounds the heads to multiples of one
  // unit, so that their sum is exact.
  LX_INLINE double total(double first) const {
    const double grid = 256 * power_below(team_max(magnitude(head)));
    const V coarse = (grid + head) - grid;
    return (first + team_sum(coarse)) + team_sum((head - coarse) + tail);
  }
};

// Returns limit - a'x for padded vectors.
LX_INLINE double precise_slack(double limit, const double* a, const double* x, int count) {
  CompensatedSum sum{};
  packs_no_sync<double>(count, [&](int j) LX_LAMBDA { sum.add_product(load(a + j), load(x + j)); });
  return -sum.total(-limit);
}

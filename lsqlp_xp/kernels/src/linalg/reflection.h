// One Householder reflection, of a single vector or of one vector in each lane of a pack. The signs
// are LAPACK's, and linalg/householder.py is the array engine's version.
#pragma once

// The reflection I - tau v v' takes the vector (lead, tail) to (head, 0). The first entry of v is
// 1, and the others are `of(t)` for each entry t of the tail.
template <class T, class V> struct Reflection {
  V head, tau;

  // over_tail(f) must return the sum of f(t) over the entries t of the tail.
  template <class F> LX_INLINE Reflection(V lead, F over_tail) {
    // A sum of squares outside this range is close to underflow or overflow. It is then formed
    // again from entries that are multiplied or divided by `far`.
    constexpr T small = is_double<T> ? 0x1p-900 : 0x1p-90,
                large = is_double<T> ? 0x1p1000 : 0x1p120;
    constexpr T far = is_double<T> ? 0x1p600 : 0x1p90;
    const V zero{}, one = zero + 1;
    V rest = over_tail([](auto t) LX_LAMBDA { return t * t; });
    V total = lead * lead + rest, size = rest, back = one;
    scale = one;
    // A square may have underflowed or overflowed.
    if (exceeds(small * one, rest) || exceeds(total, large * one)) {
      scale = total > large ? one / far : total < small ? one * far : one;
      back = 1 / scale;
      size = over_tail([](auto t) LX_LAMBDA { return magnitude(t); });
      rest = over_tail([&](auto t) LX_LAMBDA { return (t * scale) * (t * scale); });
      total = (lead * scale) * (lead * scale) + rest;
    }
    const V length = lead < zero ? -root(total) : root(total), gap = lead * scale + length;
    head = size != zero ? -length * back : lead;
    tau = size != zero ? gap / length : zero;
    per_gap = size != zero ? 1 / gap : zero;
  }

  template <class P> LX_INLINE P of(P t) const { return t * scale * per_gap; }

 private:
  V scale, per_gap;
};

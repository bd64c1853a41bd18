// One Householder reflection, of a number or of each lane of a pack. linalg/householder.py is the
// twin, and the signs are LAPACK's.
#pragma once

// I - tau v v' takes (lead, tail) to (head, 0). v is 1, and then `of(t)` for each t of the tail.
template <class T, class V> struct Reflection {
  V head, tau;

  // over_tail(f) is the sum of f(t) over the tail.
  template <class F> LX_INLINE Reflection(V lead, F over_tail) {
    constexpr T small = is_double<T> ? 0x1p-900 : 0x1p-90,
                large = is_double<T> ? 0x1p1000 : 0x1p120;
    constexpr T far = is_double<T> ? 0x1p600 : 0x1p90;
    const V zero{}, one = zero + 1;
    V rest = over_tail([](auto t) LX_LAMBDA { return t * t; });
    V total = lead * lead + rest, size = rest, back = one;
    scale = one;
    if (exceeds(small * one, rest) || exceeds(total, large * one)) {  // a square was lost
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

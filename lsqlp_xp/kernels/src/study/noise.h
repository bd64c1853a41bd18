// Random numbers for a pack of copies, one copy in each lane and without branches on the data.
//
// The generator is Philox4x32-10 (Salmon and others, 2011). It is counter-based, so a draw depends
// only on the seed, the copy's index, the distribution and the draw's number. uncertainty/draws.py
// documents the layout of the counter, which is part of the store's format.
#pragma once

// Returns each lane's number, from 0 upwards.
LX_INLINE Lanes places_in_pack() {
  return by_lane([](int lane) LX_LAMBDA { return double(lane); });
}

enum Distribution : int { uniform_noise, normal_noise, sign_noise };
// A batch is four independent Philox blocks, which keep the multiplier busy.
constexpr int draws_per_batch = 16;

struct Generator {
  using V = Pack<double>;
  u64 seed;
  Words copy;

  // Each lane's copy has the index `first` plus its place.
  Generator(i64 key, i64 first, V places) : seed(u64(key)) {
    copy = (from_bits<Words>(places + 0x1p52) & 0xffffffffull) + u64(first);
  }

  // Makes the draws `at` to `at + 15` of one distribution, at a width of 1.
  LX_INLINE void draw(int distribution, int at, V (&out)[draws_per_batch]) const {
    // Only the low half of each word counts; the high half is left to hold anything.
    Words c[4][4];
    LX_UNROLL
    for (int b = 0; b < 4; ++b) {
      c[b][0] = Words{} + u64(at / 4 + b);
      c[b][1] = Words{} + u64(distribution);
      c[b][2] = copy;
      c[b][3] = copy >> 32;
    }
    LX_UNROLL
    for (int round = 0; round < 10; ++round) {
      const u64 k0 = seed + round * 0x9E3779B9ull, k1 = (seed >> 32) + round * 0xBB67AE85ull;
      LX_UNROLL
      for (int b = 0; b < 4; ++b) {
        const Words p = wide_product(c[b][0], 0xD2511F53u), q = wide_product(c[b][2], 0xCD9E8D57u);
        c[b][0] = (q >> 32) ^ c[b][1] ^ k0;
        c[b][2] = (p >> 32) ^ c[b][3] ^ k1;
        c[b][1] = q;
        c[b][3] = p;
      }
    }
    // This forms (word + 1/2) / 2^31 - 1 exactly, by writing the word into the digits of a number
    // in [2, 4).
    LX_UNROLL
    for (int k = 0; k < draws_per_batch; ++k)
      out[k] =
          from_bits<V>((c[k / 4][k % 4] << 20 & 0x000ffffffff00000ull) | 0x4000000000080000ull) -
          3.0;
    if (distribution == sign_noise) {
      LX_UNROLL
      for (int k = 0; k < draws_per_batch; ++k) out[k] = out[k] > 0.0 ? splat(1.0) : splat(-1.0);
    } else if (distribution == normal_noise) {
      LX_UNROLL
      for (int k = 0; k < draws_per_batch; k += 2) box_muller(out[k], out[k + 1]);
    }
  }

 private:
  // Returns log v for v in (0, 1). It writes v = 2^e f, with f within a factor sqrt 2 of one, and
  // sums the series of log f = 2 atanh s, where s = (f - 1) / (f + 1).
  static LX_INLINE V logarithm(V v) {
    const Words bits = from_bits<Words>(v);
    const Words exponent = from_bits<Words>(v * 1.4142135623730951) >> 52;
    const V f = from_bits<V>(bits + ((1023ull - exponent) << 52));
    const V e = from_bits<V>(exponent | 0x4330000000000000ull) - (0x1p52 + 1023);
    const V s = (f - 1.0) / (f + 1.0), square = s * s;
    V series{};
    LX_UNROLL
    for (int k = 21; k > 0; k -= 2) series = series * square + 1.0 / k;
    return e * 0.6931471805599453 + 2.0 * s * series;
  }

  // Returns sin(pi v) for |v| <= 1/2, by Taylor's series.
  static LX_INLINE V sine_of_half_turns(V v) {
    const V angle = v * 3.141592653589793, square = angle * angle;
    V series = splat(1.0);
    LX_UNROLL
    for (int k = 20; k > 0; k -= 2) series = 1.0 - series * (square * (1.0 / (k * (k + 1))));
    return angle * series;
  }

  // Turns two uniform draws in (-1, 1) into two independent normal ones.
  static LX_INLINE void box_muller(V& first, V& second) {
    const V radius = root(-2.0 * logarithm(0.5 * (first + 1.0))), turn = magnitude(second);
    const V sine = sine_of_half_turns(smaller(turn, 1.0 - turn));
    first = radius * sine_of_half_turns(0.5 - turn);
    second = radius * (second < 0.0 ? -sine : sine);
  }
};

// This kernel gives raw draws to the Python code. A task is one pack of copies.
template <class T> struct DrawKernel {
  using Arguments = DrawArguments<T>;
  const Arguments& a;
  double* spill;

  DrawKernel(const Arguments& arguments, Workspace space)
      : a(arguments), spill(space.near.take<double>(draws_per_batch * lanes<double>)) {}

  void prepare() {}

  void run(i64 task) {
    const i64 base = task * per_pack;
    const Generator generator(a.seed, a.first + base, places_in_pack());
    const int copies = int(smaller(i64(per_pack), a.copies - base));
    for (int at = 0; at < a.count; at += draws_per_batch) {
      Pack<double> batch[draws_per_batch];
      generator.draw(int(a.distribution), at, batch);
      packs<double>(draws_per_batch * per_pack,
                    [&](int i) { store(spill + i, batch[i / per_pack]); });
      const int count = int(smaller(i64(draws_per_batch), a.count - at));
      each(copies, [&](int lane) {
        for (int k = 0; k < count; ++k)
          a.draws[(base + lane) * a.count + at + k] = T(spill[k * per_pack + lane]);
      });
    }
  }
};

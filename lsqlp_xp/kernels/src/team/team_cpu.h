// The team policy of a CPU: the primitive operations on which team.h builds. A team is a single
// thread, and a pack is the widest vector register of the instruction set that this file is
// compiled for. team.h defines team, crew, pack and lane. team_warp.h is the policy of a GPU.
#pragma once

#define LX_INLINE inline __attribute__((always_inline))
#define LX_LAMBDA __attribute__((always_inline))
#define LX_OUTLINE __attribute__((noinline))
#define LX_UNROLL _Pragma("GCC unroll 16")
// LX_ROLLED matters only on a GPU. A warp runs most loops once or twice, so unrolling them would
// only slow its compiler.
#define LX_ROLLED

#if defined(__AVX512F__)
constexpr int pack_bytes = 64;
#elif defined(__AVX2__)
constexpr int pack_bytes = 32;
#else
constexpr int pack_bytes = 16;
#endif

template <class T, int bytes> struct VectorOf {
  typedef T type __attribute__((vector_size(bytes)));
  typedef T unaligned __attribute__((vector_size(bytes), aligned(sizeof(T))));
};
template <class T> using Pack = typename VectorOf<T, pack_bytes>::type;
template <class T> constexpr int lanes = pack_bytes / sizeof(T);
using Words = Pack<u64>;

template <class T> LX_INLINE Pack<T> load(const T* from) {
  return *reinterpret_cast<const typename VectorOf<T, pack_bytes>::unaligned*>(from);
}
template <class T> LX_INLINE void store(T* to, Pack<T> v) {
  *reinterpret_cast<typename VectorOf<T, pack_bytes>::unaligned*>(to) = v;
}
// Loads the first `count` lanes and zeroes the others. It reads no memory beyond those lanes.
template <class T> LX_INLINE Pack<T> load_first(const T* from, int count) {
  if (count >= lanes<T>) return load(from);
#if defined(__AVX512F__)
  if constexpr (sizeof(T) == 8) return _mm512_maskz_loadu_pd((1u << count) - 1, from);
  else return _mm512_maskz_loadu_ps((1u << count) - 1, from);
#else
  Pack<T> v{};
  LX_UNROLL
  for (int k = 0; k < lanes<T>; ++k) v[k] = k < count ? from[k] : T(0);
  return v;
#endif
}
// Returns a pack with x in every lane.
template <class T> LX_INLINE Pack<T> splat(T x) { return x - Pack<T>{}; }
// Returns the pack that has value(k) in lane k.
template <class T, class F> LX_INLINE Pack<T> from_lanes(F value) {
  Pack<T> v{};
  LX_UNROLL
  for (int k = 0; k < lanes<T>; ++k) v[k] = value(k);
  return v;
}
template <class T> LX_INLINE Pack<T> lane_numbers() {
  return from_lanes<T>([](int k) LX_LAMBDA { return T(k); });
}

LX_INLINE double magnitude(double x) { return __builtin_fabs(x); }
LX_INLINE float magnitude(float x) { return __builtin_fabsf(x); }
LX_INLINE Pack<double> magnitude(Pack<double> v) { return Pack<double>(Words(v) & (~0ull >> 1)); }
LX_INLINE Pack<float> magnitude(Pack<float> v) { return Pack<float>(Pack<u32>(v) & (~0u >> 1)); }
LX_INLINE double root(double x) { return __builtin_sqrt(x); }
LX_INLINE float root(float x) { return __builtin_sqrtf(x); }
#if defined(__AVX512F__)
LX_INLINE Pack<double> root(Pack<double> v) { return _mm512_maskz_sqrt_pd(0xff, v); }
LX_INLINE Pack<float> root(Pack<float> v) { return _mm512_maskz_sqrt_ps(0xffff, v); }
#elif defined(__AVX2__)
LX_INLINE Pack<double> root(Pack<double> v) { return _mm256_sqrt_pd(v); }
LX_INLINE Pack<float> root(Pack<float> v) { return _mm256_sqrt_ps(v); }
#else
template <class V> LX_INLINE V root(V v) {
  return from_lanes<decltype(v[0] + v[0])>([&](int k) LX_LAMBDA { return root(v[k]); });
}
#endif
// This is `rough_log2` of team.h for a pack of positive numbers.
LX_INLINE Pack<double> rough_log2(Pack<double> v) {
  return (Pack<double>(Words(v) >> 12 | 0x4330000000000000ull) - 0x1p52) * 0x1p-40 - 1023;
}
LX_INLINE int lowest_bit(u64 bits) { return __builtin_ctzll(bits); }
LX_INLINE int bit_count(u32 bits) { return __builtin_popcount(bits); }

// Returns the 64-bit product of each word's low half with `factor`.
LX_INLINE Words wide_product(Words a, u32 factor) {
#if defined(__AVX512F__)
  return Words(_mm512_maskz_mul_epu32(0xff, __m512i(a), _mm512_set1_epi64(factor)));
#elif defined(__AVX2__)
  return Words(_mm256_mul_epu32(__m256i(a), _mm256_set1_epi64x(factor)));
#else
  return (a & 0xffffffffull) * u64(factor);
#endif
}

struct Team {
  static constexpr int size = 1;
  static LX_INLINE int rank() { return 0; }
  // Returns whether this member is the one that loads and stores the given index of an array.
  static LX_INLINE bool holds(int) { return true; }
  static LX_INLINE void sync() {}
  // Returns the leader's value to every member.
  template <class T> static LX_INLINE T share(T x) { return x; }

  // Returns a mask with a bit for each member that says yes.
  static LX_INLINE u32 votes(bool yes) { return yes; }

  // Combines the lanes of a pack, or the members' scalars, into one value.
  template <class V, class F> static LX_INLINE auto reduce(V v, F combine) {
    if constexpr (sizeof(V) <= 8) {
      return v;
    } else {
      using T = decltype(v[0] + v[0]);
      if constexpr (sizeof(V) == 16 && sizeof(T) == 8) {
        return combine(T(v[0]), T(v[1]));
      } else if constexpr (sizeof(V) == 16) {
        return combine(combine(T(v[0]), T(v[2])), combine(T(v[1]), T(v[3])));
      } else {
        union { V whole; typename VectorOf<T, sizeof(V) / 2>::type half[2]; } parts{v};
        return reduce(combine(parts.half[0], parts.half[1]), combine);
      }
    }
  }

  // Returns a mask whose bit k is set if a > b in lane k. NaN sets no bit.
  template <class V> static LX_INLINE u32 above(V a, V b) {
    constexpr bool is_double = sizeof(a[0]) == 8;
#if defined(__AVX512F__)
    if constexpr (is_double) return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
    else return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ);
#elif defined(__AVX2__)
    if constexpr (is_double) return _mm256_movemask_pd(__m256d(a > b));
    else return _mm256_movemask_ps(__m256(a > b));
#else
    u32 bits = 0;
    LX_UNROLL
    for (int k = 0; k < (is_double ? 2 : 4); ++k) bits |= u32(a[k] > b[k]) << k;
    return bits;
#endif
  }
  template <class V> static LX_INLINE auto lane(V v, int k) { return v[k] + 0; }
};

// A value of the type `Lanes` holds one number for each of the `per_pack` copies of a crew.
using Crew = Team;
using Lanes = Pack<double>;
constexpr int per_pack = lanes<double>;
// A loop that waits for memory loads the operands of this many steps before it stores a result. A
// CPU overlaps the steps by itself.
constexpr int steps_at_once = 1;
// Returns the number of this member's team within its crew.
LX_INLINE int team_in_crew() { return 0; }
// These two read and write pack k of an array in the far workspace.
LX_INLINE Lanes get_lanes(const double* v, int k) { return load(v + i64(k) * per_pack); }
LX_INLINE void set_lanes(double* v, int k, Lanes value) { store(v + i64(k) * per_pack, value); }
template <class F> LX_INLINE Lanes by_lane(F value) { return from_lanes<double>(value); }
// Returns lane k of v. Only the member that holds that lane may ask.
LX_INLINE double lane_value(Lanes v, int k) { return v[k]; }

// Returns whether a > b in some lane that this member holds. Members may get different answers, so
// the result may only be used to skip work that would change nothing.
LX_INLINE bool exceeds(double a, double b) { return a > b; }
LX_INLINE bool exceeds(float a, float b) { return a > b; }
LX_INLINE bool exceeds(Pack<double> a, Pack<double> b) { return Team::above(a, b) != 0; }
LX_INLINE bool exceeds(Pack<float> a, Pack<float> b) { return Team::above(a, b) != 0; }

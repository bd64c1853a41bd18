// The team policy of a GPU warp: 32 members, each holding one lane of every pack.
// team_cpu.h is its CPU twin and documents the operations.
#pragma once

#define LX_INLINE __forceinline__
#define LX_LAMBDA
#define LX_OUTLINE __noinline__
#ifdef __CUDACC__
#define LX_UNROLL _Pragma("unroll")
#define LX_ROLLED _Pragma("unroll 1")
#else
#define LX_UNROLL
#define LX_ROLLED
#endif

enum : u32 { whole_warp = 0xffffffffu };
template <class T> using Pack = T;
template <class T> constexpr int lanes = 32;
using Words = u64;

struct Team {
  static constexpr int size = 32;
  static LX_INLINE int rank() { return threadIdx.x & 31; }
  static LX_INLINE void sync() { __syncwarp(); }
  template <class T> static LX_INLINE T share(T x) { return __shfl_sync(whole_warp, x, 0); }

  // Both partners of a butterfly step combine in the same order, so that all members end with
  // the same bits even when one holds NaN. Otherwise the warp's control flow could split.
  template <class T, class F> static LX_OUTLINE T reduce(T x, F combine) {
    LX_UNROLL
    for (int step = 16; step > 0; step >>= 1) {
      const T other = __shfl_xor_sync(whole_warp, x, step);
      const bool second = rank() & step;
      x = combine(second ? other : x, second ? x : other);
    }
    return x;
  }
  template <class T> static LX_INLINE u32 above(T a, T b) {
    return __ballot_sync(whole_warp, a > b);
  }
  template <class T> static LX_INLINE T lane(T x, int k) { return __shfl_sync(whole_warp, x, k); }
};

template <class T> LX_INLINE T load(const T* from) { return from[Team::rank()]; }
template <class T> LX_INLINE T load_first(const T* from, int count) {
  return Team::rank() < count ? from[Team::rank()] : T(0);
}
template <class T> LX_INLINE void store(T* to, Pack<T> v) { to[Team::rank()] = v; }
template <class T> LX_INLINE T splat(T x) { return x; }
template <class T> LX_INLINE T lane_numbers() { return T(Team::rank()); }

LX_INLINE double magnitude(double x) { return fabs(x); }
LX_INLINE float magnitude(float x) { return fabsf(x); }
LX_INLINE double root(double x) { return sqrt(x); }
LX_INLINE float root(float x) { return sqrtf(x); }
LX_INLINE int lowest_bit(u64 bits) { return __ffsll(bits) - 1; }
LX_INLINE Words wide_product(Words a, u32 factor) { return u64(u32(a)) * factor; }
template <class T> LX_INLINE bool exceeds(T a, T b) { return a > b; }

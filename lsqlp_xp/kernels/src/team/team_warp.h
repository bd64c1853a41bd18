// The team policy of a GPU: the primitive operations on which team.h builds. LX_CREW_LANES threads
// of a warp are a crew, and LX_TEAM_LANES of those are a team. Each member holds one lane of every
// pack, so a pack is a plain scalar here. team.h defines these words, and team_cpu.h documents each
// operation.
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

// A narrow crew's reductions are short, and faster inline. A wide one's would spill registers.
#if LX_CREW_LANES < 32
#define LX_REDUCTION LX_INLINE
#else
#define LX_REDUCTION LX_OUTLINE
#endif

// A Group is `width` neighbouring threads of a warp.
template <int width> struct Group {
  static constexpr int size = width;
  static constexpr u32 members = ~0u >> (32 - width);
  static LX_INLINE int rank() { return threadIdx.x % width; }
  static LX_INLINE int leader() { return threadIdx.x % 32 - rank(); }
  static LX_INLINE u32 mask() { return width == 32 ? members : members << leader(); }
  static LX_INLINE bool holds(int index) { return index % width == rank(); }
  static LX_INLINE void sync() {
    if constexpr (width > 1) __syncwarp(mask());
  }
  template <class T> static LX_INLINE T share(T x) { return lane(x, 0); }

  // All members take the leader's result, so that they have the same bits even when one holds NaN.
  // Otherwise their control flow could split.
  template <class T, class F> static LX_REDUCTION T reduce(T x, F combine) {
    LX_UNROLL
    for (int step = width / 2; step > 0; step >>= 1)
      x = combine(x, __shfl_xor_sync(mask(), x, step));
    return share(x);
  }
  static LX_INLINE u32 votes(bool yes) {
    if constexpr (width == 1) return yes;
    else return __ballot_sync(mask(), yes) >> leader() & members;
  }
  template <class T> static LX_INLINE u32 above(T a, T b) { return votes(a > b); }
  template <class T> static LX_INLINE T lane(T x, int k) {
    if constexpr (width == 1) return x;
    else return __shfl_sync(mask(), x, k, width);
  }
};

using Team = Group<LX_TEAM_LANES>;
using Crew = Group<LX_CREW_LANES>;
using Warp = Group<32>;
template <class T> using Pack = T;
template <class T> constexpr int lanes = Team::size;
using Words = u64;

template <class T> LX_INLINE T load(const T* from) { return from[Team::rank()]; }
template <class T> LX_INLINE T load_first(const T* from, int count) {
  return Team::rank() < count ? from[Team::rank()] : T(0);
}
template <class T> LX_INLINE void store(T* to, Pack<T> v) { to[Team::rank()] = v; }
template <class T> LX_INLINE T splat(T x) { return x; }
template <class T, class F> LX_INLINE T from_lanes(F value) { return value(Team::rank()); }
template <class T> LX_INLINE T lane_numbers() { return T(Team::rank()); }

using Lanes = double;
constexpr int per_pack = Crew::size;
constexpr int steps_at_once = 4;
LX_INLINE int team_in_crew() { return Crew::rank() / Team::size; }
LX_INLINE Lanes get_lanes(const double* v, int k) {
  return in_global(v)[i64(k) * per_pack + Crew::rank()];
}
LX_INLINE void set_lanes(double* v, int k, Lanes value) {
  in_global(v)[i64(k) * per_pack + Crew::rank()] = value;
}
template <class F> LX_INLINE Lanes by_lane(F value) { return value(Crew::rank()); }
LX_INLINE double lane_value(Lanes v, int) { return v; }

LX_INLINE double magnitude(double x) { return fabs(x); }
LX_INLINE float magnitude(float x) { return fabsf(x); }
LX_INLINE double root(double x) { return sqrt(x); }
LX_INLINE float root(float x) { return sqrtf(x); }
LX_INLINE int lowest_bit(u64 bits) { return __ffsll(bits) - 1; }
LX_INLINE int bit_count(u32 bits) { return __popc(bits); }
LX_INLINE Words wide_product(Words a, u32 factor) { return u64(u32(a)) * factor; }
template <class T> LX_INLINE bool exceeds(T a, T b) { return a > b; }

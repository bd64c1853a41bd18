// Loops, reductions and workspace, on top of a team policy.
//
// All members of a team follow one control flow and hold equal copies of every scalar. Arrays
// are written only inside `each`, `packs`, `alone` and `together`. Their first barrier lets
// earlier reads finish, and their second publishes the writes; on a CPU both cost nothing.
#pragma once

template <class To, class From> LX_INLINE To from_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

template <class T> constexpr bool is_double = sizeof(T) == 8;
template <class T> constexpr T epsilon = is_double<T> ? T(0x1p-52) : T(0x1p-23);
template <class T> LX_INLINE T infinity() { return T(from_bits<float>(0x7f800000u)); }
template <class T> LX_INLINE T not_a_number() { return T(from_bits<float>(0x7fc00000u)); }

// Both give b when either is NaN.
template <class V> LX_INLINE V larger(V a, V b) { return a > b ? a : b; }
template <class V> LX_INLINE V smaller(V a, V b) { return a < b ? a : b; }
template <class T> LX_INLINE bool is_finite(T x) { return magnitude(x) < infinity<T>(); }
template <class T> LX_INLINE void exchange_values(T& a, T& b) {
  const T kept = a;
  a = b;
  b = kept;
}

// log2 |x| to within 0.09, and exact in its response to a factor of two.
template <class T> LX_INLINE T rough_log2(T x) {
  return T(double(from_bits<i64>(double(magnitude(x)))) * 0x1p-52 - 1023);
}
// 2 to the nearest integer of `exponent`, clipped within `reach` of zero.
template <class T> LX_INLINE T power_of_two(T exponent, int reach) {
  const T clipped = smaller(larger(exponent, T(-reach)), T(reach));
  return T(from_bits<double>(i64(clipped + T(1023.5)) << 52));
}

// Those that take `Who` serve a crew too.
template <class Who = Team, class V> LX_INLINE auto team_sum(V v) {
  return Who::reduce(v, [](auto a, auto b) LX_LAMBDA { return a + b; });
}
template <class Who = Team, class V> LX_INLINE auto team_max(V v) {
  return Who::reduce(v, [](auto a, auto b) LX_LAMBDA { return larger(a, b); });
}
template <class Who = Team, class V> LX_INLINE auto team_min(V v) {
  return Who::reduce(v, [](auto a, auto b) LX_LAMBDA { return smaller(a, b); });
}

// body(i) for each i below count, shared among the members.
template <class Who = Team, class F> LX_INLINE void each(int count, F body) {
  Who::sync();
  LX_ROLLED
  for (int i = Who::rank(); i < count; i += Who::size) body(i);
  Who::sync();  // publishes the loop's writes
}
// body() on all members, none of which touches what another writes in it.
template <class F> LX_INLINE void together(F body) {
  Team::sync();
  body();
  Team::sync();
}
// body(i) for the first index of each pack. It runs on into the padding of its arrays.
// The `own` forms have no barrier, and are for the inside of `together`.
template <class T, class F> LX_INLINE void own_packs(int count, F body) {
  LX_ROLLED
  for (int i = 0; i < count; i += lanes<T>) body(i);
}
template <class T, class F> LX_INLINE void packs(int count, F body) {
  together([&]() LX_LAMBDA { own_packs<T>(count, body); });
}
// body(k) for each k below a small constant, written out in full.
template <int count, class F> LX_INLINE void unrolled(F body) {
  LX_UNROLL
  for (int k = 0; k < count; ++k) body(k);
}
// visit(first, count) for each pack of `width` in a task's tile, of so many instances in all.
template <class F> LX_INLINE void for_tile(i64 task, i64 tile, i64 all, int width, F visit) {
  const i64 end = smaller((task + 1) * tile, all);
  for (i64 first = task * tile; first < end; first += width)
    visit(first, int(smaller(i64(width), end - first)));
}
// body() on the leader alone.
template <class Who = Team, class F> LX_INLINE void alone(F body) {
  Who::sync();
  if (Who::rank() == 0) body();
  Who::sync();
}

template <class T> LX_INLINE int padded(int count) {
  return (count + lanes<T> - 1) / lanes<T> * lanes<T>;
}
template <class T> LX_INLINE void fill_own(T* to, int count, T value) {
  own_packs<T>(count, [&](int i) LX_LAMBDA { store(to + i, splat(value)); });
}
template <class T> LX_INLINE void fill(T* to, int count, T value) {
  together([&]() LX_LAMBDA { fill_own(to, count, value); });
}
LX_INLINE void fill_lanes(double* to, int count, double value) {
  for (int k = 0; k < count; ++k) set_lanes(to, k, splat(value));
}
template <class T> LX_INLINE void copy(T* to, const T* from, int count) {
  packs<T>(count, [&](int i) LX_LAMBDA { store(to + i, load(from + i)); });
}
// to += factor * from
template <class T> LX_INLINE void add_own_multiple(T* to, const T* from, T factor, int count) {
  own_packs<T>(count,
               [&](int i) LX_LAMBDA { store(to + i, load(to + i) + factor * load(from + i)); });
}
template <class T> LX_INLINE void add_multiple(T* to, const T* from, T factor, int count) {
  together([&]() LX_LAMBDA { add_own_multiple(to, from, factor, count); });
}
template <class T> LX_INLINE T dot(const T* a, const T* b, int count) {
  Pack<T> even{}, odd{};
  int i = 0;
  LX_ROLLED
  for (; i + lanes<T> < count; i += 2 * lanes<T>) {
    even += load(a + i) * load(b + i);
    odd += load(a + i + lanes<T>) * load(b + i + lanes<T>);
  }
  if (i < count) even += load(a + i) * load(b + i);
  return team_sum(even + odd);
}

// The index of the largest score above `least`, or -1. score(i) gives a pack. NaN never wins.
template <class T, class F> LX_INLINE int argmax(int count, T least, F score) {
  Pack<T> best = splat(least), where{}, here{};
  LX_ROLLED
  for (int i = 0; i < count; i += lanes<T>, here += T(lanes<T>)) {
    const Pack<T> s = score(i);
    where = s > best ? here : where;
    best = larger(s, best);
  }
  const T top = team_max(best);
  if (!(top > least)) return -1;
  const int lane = lowest_bit(~Team::above(splat(top), best));
  return int(Team::lane(where, lane)) + lane;
}

// body(i) on all members, for each i with |v[i]| above `least`. The padding of v is zero.
template <class T, class F> LX_INLINE void for_nonzeros(const T* v, int count, T least, F body) {
  for (int base = 0; base < count; base += 64) {
    u64 bits = 0;
    for (int i = 0; i < 64 && base + i < count; i += lanes<T>)
      bits |= u64(Team::above(magnitude(load(v + base + i)), splat(least))) << i;
    for (; bits; bits &= bits - 1) body(base + lowest_bit(bits));
  }
}

#ifndef LX_FENCE
#define LX_FENCE(address, bytes) 0  // sanitizer builds put a guard zone here
#endif

// Hands out a kernel's workspace. With no memory behind it, it only measures.
struct Arena {
  char* base;
  i64 used;
  int alignment = 64;

  template <class T> T* take(i64 count) {
    T* piece = base ? reinterpret_cast<T*>(base + used) : nullptr;
    const i64 bytes = (count + lanes<T> - 1) / lanes<T> * lanes<T> * i64(sizeof(T));
    used += (bytes + alignment - 1) / alignment * alignment;
    used += LX_FENCE(base ? base + used : nullptr, 64);
    return piece;
  }
};

// Lets a long solve be interrupted. A GPU has no such hook, and is given short launches.
struct Interrupt {
  bool (*poll)(void*);
  void* context;

  bool requested() const {
    if constexpr (Crew::size == 1) return poll(context);
    else return false;
  }
};

// A team's small, busy arrays come from `near`: shared memory on a GPU, where they fit.
// `far` is the whole crew's.
struct Workspace {
  Arena &near, &far;
  Interrupt interrupt;
};

enum Status : int { optimal, iteration_limit, infeasible, unbounded, numerical, invalid };

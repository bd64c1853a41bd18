// The loops, reductions and workspace that every kernel is written with. They rest on a team
// policy, team_cpu.h or team_warp.h, so that one source compiles for a CPU and for a GPU.
//
// These words are used throughout the kernels:
// - A lane is one element of a CPU's vector register, or one thread of a GPU's warp.
// - A pack is one value for each lane. A pack of copies is as many problems as there are lanes.
// - A team is the threads that work together on one problem. On a CPU it is one thread with its
//   vector registers, and on a GPU it is a warp or a part of one. Its threads are its members, and
//   the member of rank 0 is its leader.
// - A crew is the threads that work on a pack of copies, with one copy in each lane. It splits into
//   teams where copies must pivot one by one. On a CPU the crew is the team. On a GPU it is a whole
//   warp, except in the kernels that only solve one problem in each task.
// - A task is the piece of work that a launch hands to a crew. It is one problem, or a tile, which
//   is a run of consecutive problems.
// - The padding of an array is the entries between its end and the end of its last pack.
//
// All members of a team follow one control flow and hold equal copies of every scalar. Arrays are
// written only inside `each`, `packs`, `alone` and `together`. The first barrier of these lets
// earlier reads finish, and the second publishes the writes. On a CPU both cost nothing.
#pragma once

// Returns the bits of `from`, read as another type.
template <class To, class From> LX_INLINE To from_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

template <class T> constexpr bool is_double = sizeof(T) == 8;
template <class T> constexpr T epsilon = is_double<T> ? T(0x1p-52) : T(0x1p-23);
template <class T> LX_INLINE T infinity() { return T(from_bits<float>(0x7f800000u)); }
template <class T> LX_INLINE T not_a_number() { return T(from_bits<float>(0x7fc00000u)); }

// `larger` and `smaller` both return b when either argument is NaN.
template <class V> LX_INLINE V larger(V a, V b) { return a > b ? a : b; }
template <class V> LX_INLINE V smaller(V a, V b) { return a < b ? a : b; }
template <class T> LX_INLINE bool is_finite(T x) { return magnitude(x) < infinity<T>(); }
template <class T> LX_INLINE void exchange_values(T& a, T& b) {
  const T kept = a;
  a = b;
  b = kept;
}

// Returns log2 |x| to within 0.09. Doubling x raises the result by exactly one.
template <class T> LX_INLINE T rough_log2(T x) {
  return T(double(from_bits<i64>(double(magnitude(x)))) * 0x1p-52 - 1023);
}
// Returns 2 to the power of the integer nearest to `exponent`, which is first clipped to within
// `max_exponent` of zero.
template <class T> LX_INLINE T power_of_two(T exponent, int max_exponent) {
  const T clipped = smaller(larger(exponent, T(-max_exponent)), T(max_exponent));
  return T(from_bits<double>(i64(clipped + T(1023.5)) << 52));
}

// These three reduce a value over all lanes and members. Here and below, `Who` is Team or Crew.
template <class Who = Team, class V> LX_INLINE auto team_sum(V v) {
  return Who::reduce(v, [](auto a, auto b) LX_LAMBDA { return a + b; });
}
template <class Who = Team, class V> LX_INLINE auto team_max(V v) {
  return Who::reduce(v, [](auto a, auto b) LX_LAMBDA { return larger(a, b); });
}
template <class Who = Team, class V> LX_INLINE auto team_min(V v) {
  return Who::reduce(v, [](auto a, auto b) LX_LAMBDA { return smaller(a, b); });
}

// Calls body(i) for each i below `count`, and shares the calls out among the members.
template <class Who = Team, class F> LX_INLINE void each(int count, F body) {
  Who::sync();  // Earlier reads finish before the loop overwrites anything.
  LX_ROLLED
  for (int i = Who::rank(); i < count; i += Who::size) body(i);
  Who::sync();  // This publishes the loop's writes
}
// Calls body() on all members. Within it, no member may touch what another writes.
template <class F> LX_INLINE void together(F body) {
  Team::sync();  // Earlier reads finish before the body overwrites anything.
  body();
  Team::sync();  // This publishes the body's writes.
}
// Calls body(i) with the first index of each pack, so the body runs on into the padding of its
// arrays. The `no_sync` forms, here and below, have no barrier and belong inside `together`.
template <class T, class F> LX_INLINE void packs_no_sync(int count, F body) {
  LX_ROLLED
  for (int i = 0; i < count; i += lanes<T>) body(i);
}
template <class T, class F> LX_INLINE void packs(int count, F body) {
  together([&]() LX_LAMBDA { packs_no_sync<T>(count, body); });
}
// Calls body(k) for each k below a small constant, in a fully unrolled loop.
template <int count, class F> LX_INLINE void unrolled(F body) {
  LX_UNROLL
  for (int k = 0; k < count; ++k) body(k);
}
// Calls put(i, get(i)) for each i below `count`, as `each` would. Several calls of `get` go ahead
// of their `put`, so they must not read what it writes.
template <class Get, class Put> LX_INLINE void each_loaded(int count, Get get, Put put) {
  together([&]() LX_LAMBDA {
    LX_ROLLED
    for (int first = Team::rank(); first < count; first += steps_at_once * Team::size) {
      decltype(get(0)) loaded[steps_at_once];
      auto index = [&](int k) LX_LAMBDA { return first + k * Team::size; };
      unrolled<steps_at_once>(
          [&](int k) LX_LAMBDA { loaded[k] = get(smaller(index(k), count - 1)); });
      unrolled<steps_at_once>(
          [&](int k) LX_LAMBDA { if (index(k) < count) put(index(k), loaded[k]); });
    }
  });
}
// Calls visit(first, count) for each pack in a task's tile. A pack holds `width` instances, and the
// whole batch holds `all`.
template <class F> LX_INLINE void for_tile(i64 task, i64 tile, i64 all, int width, F visit) {
  const i64 end = smaller((task + 1) * tile, all);
  for (i64 first = task * tile; first < end; first += width)
    visit(first, int(smaller(i64(width), end - first)));
}
// Calls body() on the leader alone.
template <class Who = Team, class F> LX_INLINE void alone(F body) {
  Who::sync();  // Earlier reads finish before the leader overwrites anything.
  if (Who::rank() == 0) body();
  Who::sync();  // This publishes the leader's writes.
}

// Returns `count`, rounded up to whole packs.
template <class T> LX_INLINE int padded(int count) {
  return (count + lanes<T> - 1) / lanes<T> * lanes<T>;
}
template <class T> LX_INLINE void fill_no_sync(T* to, int count, T value) {
  packs_no_sync<T>(count, [&](int i) LX_LAMBDA { store(to + i, splat(value)); });
}
template <class T> LX_INLINE void fill(T* to, int count, T value) {
  together([&]() LX_LAMBDA { fill_no_sync(to, count, value); });
}
// Sets every lane of the first `count` packs of a crew's array to `value`.
LX_INLINE void fill_lanes(double* to, int count, double value) {
  for (int k = 0; k < count; ++k) set_lanes(to, k, splat(value));
}
template <class T> LX_INLINE void copy(T* to, const T* from, int count) {
  packs<T>(count, [&](int i) LX_LAMBDA { store(to + i, load(from + i)); });
}
// Adds `factor` times `from` to `to`.
template <class T> LX_INLINE void add_multiple_no_sync(T* to, const T* from, T factor, int count) {
  packs_no_sync<T>(count,
                   [&](int i) LX_LAMBDA { store(to + i, load(to + i) + factor * load(from + i)); });
}
template <class T> LX_INLINE void add_multiple(T* to, const T* from, T factor, int count) {
  together([&]() LX_LAMBDA { add_multiple_no_sync(to, from, factor, count); });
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

// Returns the index of the largest score above `least`, or -1 if there is none. score(i) returns
// the pack of scores that starts at index i. NaN never wins.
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

// Calls body(indices) on all members, with `width` of the indices at which |v| is above `least`,
// until none is left. A group that is not full repeats its last index. The padding of v must be
// zero.
template <int width, class T, class F>
LX_INLINE void for_nonzero_groups(const T* v, int count, T least, F body) {
  for (int base = 0; base < count; base += 64) {
    u64 bits = 0;
    for (int i = 0; i < 64 && base + i < count; i += lanes<T>)
      bits |= u64(Team::above(magnitude(load(v + base + i)), splat(least))) << i;
    while (bits) {
      int indices[width], last = 0;
      unrolled<width>([&](int k) LX_LAMBDA {
        indices[k] = last = bits ? base + lowest_bit(bits) : last;
        bits &= bits - 1;
      });
      body(indices);
    }
  }
}
// Calls body(i) for each of those indices in turn.
template <class T, class F> LX_INLINE void for_nonzeros(const T* v, int count, T least, F body) {
  for_nonzero_groups<1>(v, count, least, [&](const int* indices) LX_LAMBDA { body(*indices); });
}

#ifndef LX_FENCE
#define LX_FENCE(address, bytes) 0  // Sanitizer builds put a guard zone here.
#endif

// An Arena hands out the pieces of a kernel's workspace. With a null `base` it only adds up their
// sizes, which is how a launcher learns how much memory to allocate.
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

// An Interrupt lets Ctrl-C stop a long solve. A GPU has no such hook, so it gets short launches.
struct Interrupt {
  bool (*poll)(void*);
  void* context;

  bool requested() const {
    if constexpr (Crew::size == 1) return poll(context);
    else return false;
  }
};

// A team takes its small, busy arrays from `near`, which on a GPU is shared memory if they fit
// there. The `far` arena belongs to the whole crew, and on a GPU it is global memory.
struct Workspace {
  Arena &near, &far;
  Interrupt interrupt;
};

// These have the same values as `Status` in models/status.py.
enum Status : int { optimal, iteration_limit, infeasible, unbounded, numerical, invalid, feasible };

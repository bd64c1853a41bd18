// The containers of branch and cut. Each takes a fixed room from the workspace, so a search never
// allocates, and its memory has a cap that is known before it starts.
#pragma once

constexpr double infinite = __builtin_inf();

LX_INLINE double floor_of(double x) { return __builtin_floor(x); }
LX_INLINE double ceiling_of(double x) { return __builtin_ceil(x); }
LX_INLINE double nearest_whole(double x) { return __builtin_nearbyint(x); }

template <class T> LX_INLINE void copy_items(T* to, const T* from, i64 count) {
  if (count) memcpy(to, from, count * sizeof(T));
}

template <class T> struct List {
  T* const items;
  const int capacity;
  int size = 0;

  List(i64 room, Arena& arena)
      : items(reinterpret_cast<T*>(arena.take<char>(room * sizeof(T)))), capacity(int(room)) {}

  T& operator[](int k) const { return items[k]; }
  T* begin() const { return items; }
  T* end() const { return items + size; }
  bool is_full() const { return size == capacity; }
  void push(T item) { items[size++] = item; }
  T pop() { return items[--size]; }
};

// A list of these gives a linear combination of rows. A row that is not listed has the weight zero.
struct Multiplier {
  int row;
  double weight;
};
using Multipliers = List<Multiplier>;

// A SparseSum adds up a sparse vector. For each entry it also adds up the magnitudes of the terms,
// which bound the entry's rounding error.
struct SparseSum {
  double *value, *terms;
  List<int> members;

  SparseSum(int length, Arena& arena)
      : value(arena.take<double>(length)), terms(arena.take<double>(length)),
        members(length, arena) {}

  // This must be called once, before any other use.
  void prepare() {
    for (int k = 0; k < members.capacity; ++k) value[k] = terms[k] = 0;
  }
  void clear() {
    for (int k : members) value[k] = terms[k] = 0;
    members.size = 0;
  }
  LX_INLINE void add(int k, double term) {
    if (term == 0) return;
    if (terms[k] == 0) members.push(k);
    value[k] += term;
    terms[k] += magnitude(term);
  }
};

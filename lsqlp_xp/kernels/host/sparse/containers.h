// The containers of the sparse simplex. They let a pivot cost about as much as the entries that it
// touches, however large the program is.
#pragma once

using Ints = std::vector<int>;
using Reals = std::vector<double>;
constexpr double infinite = std::numeric_limits<double>::infinity();

// Makes v a vector of zeros. This compiles to a memset, whereas `assign` writes them one by one.
LX_INLINE void zero(Reals& v, int size) {
  v.clear();
  v.resize(size);
}

// GCC inlines `push_back` of a constant reference, but not of a temporary.
template <class T> LX_INLINE void append(std::vector<T>& v, const T& item) { v.push_back(item); }

// Calls visit(k) for each set bit, where k counts from the start of word number 0.
template <class F> LX_INLINE void for_bits(u64 bits, int word, F visit) {
  for (; bits; bits &= bits - 1) visit(64 * word + lowest_bit(bits));
}

// A MarkedVector holds dense values, and a mark bit for each that may be non-zero. A scan of the
// marks costs a 64th of the length.
struct MarkedVector {
  Reals value;
  std::vector<u64> marks;

  void resize(int size) {
    zero(value, size);
    marks.assign((size + 63) / 64, 0);
  }
  int words() const { return int(marks.size()); }
  double operator[](int k) const { return value[k]; }
  LX_INLINE void mark(int k) { marks[k >> 6] |= 1ull << (k & 63); }
  LX_INLINE void unmark(int k) { marks[k >> 6] &= ~(1ull << (k & 63)); }
  LX_INLINE void add(int k, double amount) {
    value[k] += amount;
    mark(k);
  }

  // Calls visit(k, value) for each marked entry, in rising order.
  template <class F> LX_INLINE void for_each(F visit) const {
    for (int w = 0, end = words(); w < end; ++w)
      for_bits(marks[w], w, [&](int k) LX_LAMBDA { visit(k, value[k]); });
  }

  void clear() {
    for (int w = 0, end = words(); w < end; ++w) {
      for_bits(marks[w], w, [&](int k) LX_LAMBDA { value[k] = 0; });
      marks[w] = 0;
    }
  }
};

struct Entry {
  int index;
  double value;
};

// Lists keeps many short lists in one pool. A list that outgrows its room moves to the pool's end.
template <class Item> struct Lists {
  struct Head { int start, length, room; };
  struct Range {
    Item *first, *last;
    Item* begin() const { return first; }
    Item* end() const { return last; }
  };
  std::vector<Head> heads;
  std::vector<Item> pool;

  // Makes `count` empty lists, with room for room_of(k) items in list k.
  template <class F> void lay_out(int count, F room_of) {
    heads.resize(count);
    int end = 0;
    for (int k = 0; k < count; ++k) {
      heads[k] = {end, 0, room_of(k)};
      end += heads[k].room;
    }
    pool.resize(end);
  }

  int length(int k) const { return heads[k].length; }
  // Returns list k. The range is valid until the next `push` or `reserve`.
  LX_INLINE Range operator[](int k) const {
    Item* first = const_cast<Item*>(pool.data()) + heads[k].start;
    return {first, first + heads[k].length};
  }

  LX_INLINE void push(int k, Item item) {
    if (heads[k].length == heads[k].room) reserve(k, 2 * heads[k].length + 4);
    pool[heads[k].start + heads[k].length++] = item;
  }

  void reserve(int k, int room) {
    Head& head = heads[k];
    if (room <= head.room) return;
    if (pool.size() + room > size_t(std::numeric_limits<int>::max())) throw std::bad_alloc();
    const int start = int(pool.size());
    pool.resize(pool.size() + room);
    std::copy_n(pool.begin() + head.start, head.length, pool.begin() + start);
    head = {start, head.length, room};
  }

  // Removes an item from list k. The list's last item takes its place.
  LX_INLINE void erase(int k, Item* item) { *item = pool[heads[k].start + --heads[k].length]; }
  void empty(int k) { heads[k].length = 0; }
};

// Removes from list k the entry with this index, which must be there, and returns its value.
LX_INLINE double extract(Lists<Entry>& lists, int k, int index) {
  Entry* entry = lists[k].begin();
  while (entry->index != index) ++entry;
  const double value = entry->value;
  lists.erase(k, entry);
  return value;
}

// A Ranking finds the candidate of greatest merit, for pricing. It keeps the best merit of each 64
// candidates, so that after a change only a few are looked at again.
struct Ranking {
  Reals merit, best;
  std::vector<u64> candidates;

  template <class F> void reset(int size, F merit_of) {
    merit.resize(size);
    best.assign((size + 63) / 64, 0.0);
    candidates.assign(best.size(), 0);
    for (int k = 0; k < size; ++k) note(k, merit_of(k));
    for (int w = 0; w < int(best.size()); ++w) review(w);
  }

  // Asks again for the merit of each candidate that is marked in `changed`.
  template <class F> LX_INLINE void update(const MarkedVector& changed, F merit_of) {
    for (int w = 0, end = changed.words(); w < end; ++w) {
      if (!changed.marks[w]) continue;
      for_bits(changed.marks[w], w, [&](int k) LX_LAMBDA { note(k, merit_of(k)); });
      review(w);
    }
  }

  void set(int k, double value) {
    note(k, value);
    review(k >> 6);
  }

  // Returns the candidate of greatest merit, or -1 if no merit is positive.
  int top() const {
    int word = -1, winner = -1;
    double most = 0;
    for (int w = 0, end = int(best.size()); w < end; ++w) {
      if (best[w] <= most) continue;
      most = best[w];
      word = w;
    }
    if (word < 0) return -1;
    for_bits(candidates[word], word, [&](int k) { if (merit[k] == most) winner = k; });
    return winner;
  }

 private:
  LX_INLINE void note(int k, double value) {
    u64& word = candidates[k >> 6];
    merit[k] = value;
    word = (word & ~(1ull << (k & 63))) | u64(value > 0) << (k & 63);
  }

  LX_INLINE void review(int w) {
    double most = 0;
    for_bits(candidates[w], w, [&](int k) LX_LAMBDA { most = larger(merit[k], most); });
    best[w] = most;
  }
};

// Returns a number in [1, 2) that looks random, and is the same on every run.
LX_INLINE double scatter(int k, int salt) {
  u64 bits = (u64(k) + (u64(salt) << 32) + 1) * 0x9E3779B97F4A7C15ull;
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ull;
  return 1 + double(bits >> 11) * 0x1p-53;
}

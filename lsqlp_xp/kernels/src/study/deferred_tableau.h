// The tableau of a large core (see core.h) on a CPU, with its updates deferred.
//
// The block stays in the slots where the tape has left it. After some pivots, the tableau is that
// block without the pivots' rows and columns, plus one outer product for each pivot. A line, which
// is a row or a column, is summed only when it is asked for. That is far less work than updating
// the whole tableau, as long as the pivots are few.
#pragma once
#include "make.h"

// A set of pivots is a list of these words, with a bit for each pivot. A word is as wide as a T, so
// that a pack of words lines up with a pack of numbers.
template <class T> struct WordFor { using type = u64; };
template <> struct WordFor<float> { using type = u32; };

// Lines holds either the rows or the columns of the block and of the pivots' outer products.
template <class T> struct Lines {
  using Word = typename WordFor<T>::type;
  static constexpr int per_word = 8 * sizeof(Word);
  static constexpr int wide = 8;  // A stretch is this many packs of a line, summed in registers.

  const int length, stride, words;
  const CoreLines& block;
  T* const scale;  // These factors scale the entry at each place of a line.
  T* const live;  // These are the same, but zero where a pivot has replaced the block's entries.
  T* const kept;  // This holds each pivot's line, and then the line that is being worked out.
  // For each place and for each stretch, these are the pivots whose line is not zero there.
  Word *const in_place, *const in_stretch;

  Lines(const CoreLines& lines, int size, int most, Arena& arena)
      : length(size), stride(padded<T>(size)), words(most / per_word + 1), block(lines),
        scale(arena.take<T>(size)), live(arena.take<T>(size)),
        kept(arena.take<T>(i64(most + 1) * stride)), in_place(arena.take<Word>(words * stride)),
        in_stretch(arena.take<Word>((stride / (wide * lanes<T>) + 1) * words)) {}

  LX_INLINE T* line(int k) const { return kept + i64(k) * stride; }

  // Returns line `at` of the tableau after `count` pivots. `crossing` holds the lines of the other
  // direction, and `slots` the copy's numbers.
  LX_OUTLINE T* sum(const Lines& crossing, int at, int count, const double* slots) const {
    T* const out = line(count);
    gather(out, at, crossing.live[at], slots);
    const Word* busy = in_stretch;
    int first = 0;
    auto add_stretch = [&](auto packs) LX_LAMBDA {
      Pack<T> sum[packs];
      unrolled<packs>([&](int k) LX_LAMBDA { sum[k] = load(out + first + k * lanes<T>); });
      crossing.for_pivots(at, count, busy, [&](int pivot) LX_LAMBDA {
        const T *const from = line(pivot) + first, by = crossing.line(pivot)[at];
        unrolled<packs>([&](int k) LX_LAMBDA { sum[k] += by * load(from + k * lanes<T>); });
      });
      unrolled<packs>([&](int k) LX_LAMBDA { store(out + first + k * lanes<T>, sum[k]); });
    };
    for (; first + wide * lanes<T> <= stride; first += wide * lanes<T>, busy += words)
      add_stretch(Constant<wide>{});
    with_constant<wide - 1>((stride - first) / lanes<T>, add_stretch);
    return out;
  }

  // Keeps the line that is being worked out, times `factor`, as that of pivot number `count`. Place
  // `at` forgets the block and the earlier pivots, and starts afresh from `pivot_entry`.
  LX_INLINE void keep(int count, T factor, int at, T pivot_entry) const {
    for_pivots(at, count, nullptr, [&](int pivot) LX_LAMBDA { line(pivot)[at] = 0; });
    for (int word = 0; word * per_word < count; ++word) in_place[word * stride + at] = 0;
    live[at] = 0;

    T* const v = line(count);
    const Word bit = Word(1) << count % per_word;
    Word* const marks = in_place + count / per_word * stride;
    Word* busy = in_stretch + count / per_word;
    for (int first = 0, end = stride; first < end; first += wide * lanes<T>, busy += words) {
      Pack<T> top{};
      for (int i = first; i < smaller(first + wide * lanes<T>, end); i += lanes<T>) {
        const Pack<T> entry = load(v + i), size = magnitude(entry);
        const auto is_real = size > epsilon<T>;  // The rest is left over from cancellation.
        store(v + i, is_real ? factor * entry : Pack<T>{});
        store(marks + i, (load(marks + i) & (bit - 1)) | (Pack<Word>(is_real) & bit));
        top = larger(size, top);
      }
      *busy = (*busy & (bit - 1)) | (exceeds(top, splat(epsilon<T>)) ? bit : 0);
    }
    v[at] = pivot_entry;
  }

 private:
  template <int value> struct Constant { constexpr operator int() const { return value; } };
  // Calls `body` with `value` as a compile-time constant, if it is between 1 and `most`.
  template <int most, class F> static LX_INLINE void with_constant(int value, F body) {
    if (value == most) body(Constant<most>{});
    else if constexpr (most > 1) with_constant<most - 1>(value, body);
  }

  // Visits the pivots whose line is not zero in place `at`. If `among` is not null, it visits only
  // those in that set.
  template <class F>
  LX_INLINE void for_pivots(int at, int count, const Word* among, F visit) const {
    for (int word = 0; word * per_word < count; ++word) {
      Word bits = in_place[word * stride + at] & (among ? among[word] : ~Word(0));
      for (; bits; bits &= bits - 1) visit(word * per_word + lowest_bit(bits));
    }
  }

  // Sets `out` to line `at` of the block itself, scaled and times `factor`.
  LX_INLINE void gather(T* out, int at, T factor, const double* slots) const {
    fill(out, length, T(0));
    if (factor == 0) return;
    const int *const place = block.place.data, *const slot = block.slot.data;
    const T* const by = live;
    for (int q = block.start[at], end = block.start[at + 1]; q < end; ++q)
      out[place[q]] = T(slots[i64(slot[q]) * per_pack]) * factor * by[place[q]];
  }
};

template <class T> struct DeferredTableau {
  const Copies& copies;
  const CoreBlock& block;
  const Program<double>& lp;
  const int most;  // After this many pivots, a stored tableau is less work.
  const Lines<T> across, down;
  const double* slots = nullptr;
  int count = 0;

  DeferredTableau(const CoreBlock& core, const Copies& all, const Program<double>& program,
                  int m, int n, Workspace space)
      : copies(all), block(core), lp(program), most(2 * m * n / (m + n + 1)),
        across(core.by_row, n, most, space.far), down(core.by_column, m, most, space.far) {}

  void prepare() {
    const int n = across.length;
    each(n, [&](int c) { across.scale[c] = T(-lp.scale[block.variable[c]]); });
    each(down.length, [&](int r) { down.scale[r] = T(lp.inverse_scale[block.variable[n + r]]); });
  }

  LX_INLINE void read(int lane) {
    slots = &copies.at(0, lane);
    count = 0;
    copy(across.live, across.scale, across.length);
    copy(down.live, down.scale, down.length);
  }

  LX_INLINE T* row(int r) const { return across.sum(down, r, count, slots); }
  LX_INLINE T* column(int c) const { return down.sum(across, c, count, slots); }

  // Pivots on entry (r, c), whose row and column must be the last that were asked for. Returns
  // false once there is no room for another pivot.
  LX_OUTLINE bool update(int r, int c, const T* old_column) {
    const T inverse = 1 / old_column[r];
    across.keep(count, -inverse, c, inverse);
    down.keep(count, 1, r, 1);
    return ++count < most;
  }
};

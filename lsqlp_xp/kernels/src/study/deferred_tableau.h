// A large core's tableau on a CPU. The block stays where the tape has left it. After some pivots
// the tableau is that block, without their rows and columns, plus an outer product for each.
// A line is summed only when it is asked for, which is far less work while the pivots are few.
#pragma once
#include "make.h"

// A set of pivots is a list of these, with a bit for each. They are as wide as the numbers.
template <class T> struct WordFor { using type = u64; };
template <> struct WordFor<float> { using type = u32; };

// The rows, or the columns, of the block and of the pivots that have been made in it.
template <class T> struct Lines {
  using Word = typename WordFor<T>::type;
  static constexpr int per_word = 8 * sizeof(Word);
  static constexpr int wide = 8;  // packs to a stretch, which is summed in registers

  const int length, stride, words;
  const CoreLines& block;
  T* const scale;  // into equilibrated units
  T* const live;   // the same, but zero where a pivot has replaced the block's entries
  T* const kept;   // the line of each pivot, and then that which is being worked out
  // The pivots whose line is not zero.
  Word *const in_place, *const in_stretch;

  Lines(const CoreLines& lines, int size, int most, Arena& arena)
      : length(size), stride(padded<T>(size)), words(most / per_word + 1), block(lines),
        scale(arena.take<T>(size)), live(arena.take<T>(size)),
        kept(arena.take<T>(i64(most + 1) * stride)), in_place(arena.take<Word>(words * stride)),
        in_stretch(arena.take<Word>((stride / (wide * lanes<T>) + 1) * words)) {}

  LX_INLINE T* line(int k) const { return kept + i64(k) * stride; }

  // Line `at` of the tableau after `count` pivots. `slots` has the copy's numbers.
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

  // Keeps the line that is being worked out, times `factor`. Place `at` starts afresh, from `own`.
  LX_INLINE void keep(int count, T factor, int at, T own) const {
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
        const auto is_real = size > epsilon<T>;  // the rest is the residue of a cancellation
        store(v + i, is_real ? factor * entry : Pack<T>{});
        store(marks + i, (load(marks + i) & (bit - 1)) | (Pack<Word>(is_real) & bit));
        top = larger(size, top);
      }
      *busy = (*busy & (bit - 1)) | (exceeds(top, splat(epsilon<T>)) ? bit : 0);
    }
    v[at] = own;
  }

 private:
  template <int value> struct Constant { constexpr operator int() const { return value; } };
  template <int most, class F> static LX_INLINE void with_constant(int value, F body) {
    if (value == most) body(Constant<most>{});
    else if constexpr (most > 1) with_constant<most - 1>(value, body);
  }

  // The pivots whose line is not zero in place `at`. If given, only those `among` a set.
  template <class F>
  LX_INLINE void for_pivots(int at, int count, const Word* among, F visit) const {
    for (int word = 0; word * per_word < count; ++word) {
      Word bits = in_place[word * stride + at] & (among ? among[word] : ~Word(0));
      for (; bits; bits &= bits - 1) visit(word * per_word + lowest_bit(bits));
    }
  }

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
  const int most;  // pivots. After so many, a stored tableau is less work.
  const Lines<T> across, down;
  const double* slots = nullptr;
  int count = 0;

  DeferredTableau(const CoreBlock& core, const Copies& all, const Program<double>& program,
                  int m, int n, Workspace space)
      : copies(all), block(core), lp(program), most(2 * m * n / (m + n + 1)),
        across(core.by_row, n, most, space.far), down(core.by_column, m, most, space.far) {}

  void prepare() {
    const int n = across.length;
    each(n, [&](int c) { across.scale[c] = T(-lp.unit[block.variable[c]]); });
    each(down.length, [&](int r) { down.scale[r] = T(lp.per_unit[block.variable[n + r]]); });
  }

  LX_INLINE void read(int lane) {
    slots = &copies.at(0, lane);
    count = 0;
    copy(across.live, across.scale, across.length);
    copy(down.live, down.scale, down.length);
  }

  LX_INLINE T* row(int r) const { return across.sum(down, r, count, slots); }
  LX_INLINE T* column(int c) const { return down.sum(across, c, count, slots); }

  // Row r and column c must be the last that were asked for. Returns false once it is full.
  LX_OUTLINE bool update(int r, int c, const T* old_column) {
    const T inverse = 1 / old_column[r];
    across.keep(count, -inverse, c, inverse);
    down.keep(count, 1, r, 1);
    return ++count < most;
  }
};

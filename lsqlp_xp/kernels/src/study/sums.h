// Running sums, minima and maxima over the copies, for count.h. There are `kinds` of them for each
// of many items, such as the columns of a program.
//
// A CPU keeps a sum for each lane, and adds the lanes up at the end. On a GPU that would be 32
// times the memory traffic. So a warp adds up across its lanes at once, and lane k keeps the sums
// of items k, k + 32 and so on. The sums of 32 items stay in registers while they are worked on.
#pragma once

template <int kinds> struct Sums {
  static constexpr int side_by_side = Crew::size;  // One pack holds the sums of this many items.
  double* const memory;
  const int blocks;

  Sums(int items, Arena& arena) : Sums(arena, (items + side_by_side - 1) / side_by_side) {}

  void reset(int kind, double value) const {
    for (int block = 0; block < blocks; ++block)
      set_lanes(memory, block * kinds + kind, splat(value));
  }

  // These three return an item's result. Only the member that `each` gives the item to may ask.
  LX_INLINE double total(int kind, int item) const {
    if constexpr (side_by_side == 1) return team_sum(held(kind, item));
    else return held(kind, item);
  }
  LX_INLINE double least(int kind, int item) const {
    if constexpr (side_by_side == 1) return team_min(held(kind, item));
    else return held(kind, item);
  }
  LX_INLINE double greatest(int kind, int item) const {
    if constexpr (side_by_side == 1) return team_max(held(kind, item));
    else return held(kind, item);
  }

  // An Accumulator adds one pack of copies to the sums of the items that it selects in turn.
  class Accumulator {
   public:
    LX_INLINE explicit Accumulator(const Sums& sums) : memory(sums.memory) {}
    LX_INLINE ~Accumulator() { put_back(); }

    LX_INLINE void select(int item) {
      place = item % side_by_side;
      if (side_by_side > 1 && item / side_by_side == block) return;
      put_back();
      block = item / side_by_side;
      LX_UNROLL
      for (int kind = 0; kind < kinds; ++kind) cell[kind] = get_lanes(memory, block * kinds + kind);
    }

    LX_INLINE void add(int kind, Lanes v) {
      if constexpr (side_by_side == 1) set(kind, cell[kind] + v);
      else set(kind, cell[kind] + team_sum<Crew>(v));
    }
    // Adds up v, which must be 1, 0 or -1 in each lane.
    LX_INLINE void count(int kind, Lanes v) {
      auto lanes_above_zero = [](Lanes u) LX_LAMBDA { return bit_count(Crew::above(u, Lanes{})); };
      if constexpr (side_by_side == 1) add(kind, v);
      else set(kind, cell[kind] + double(lanes_above_zero(v) - lanes_above_zero(-v)));
    }
    // These two update a minimum and a maximum. They pass over NaN.
    LX_INLINE void lower(int kind, Lanes v) {
      if constexpr (side_by_side == 1) set(kind, smaller(v, cell[kind]));
      else if (Crew::above(so_far(kind), v))
        set(kind, splat(team_min<Crew>(smaller(v, splat(infinity<double>())))));
    }
    LX_INLINE void raise(int kind, Lanes v) {
      if constexpr (side_by_side == 1) set(kind, larger(v, cell[kind]));
      else if (Crew::above(v, so_far(kind)))
        set(kind, splat(team_max<Crew>(larger(v, splat(-infinity<double>())))));
    }

   private:
    double* const memory;
    Lanes cell[kinds];
    int block = -1, place = 0;

    LX_INLINE Lanes so_far(int kind) const { return splat(Crew::lane(cell[kind], place)); }
    LX_INLINE void set(int kind, Lanes v) {
      if constexpr (side_by_side == 1) set_lanes(memory, block * kinds + kind, v);
      else if (Crew::holds(place)) cell[kind] = v;
    }
    LX_INLINE void put_back() const {
      if (side_by_side == 1 || block < 0) return;
      LX_UNROLL
      for (int kind = 0; kind < kinds; ++kind) set_lanes(memory, block * kinds + kind, cell[kind]);
    }
  };

 private:
  Sums(Arena& arena, int count)
      : memory(arena.take<double>(i64(kinds) * count * per_pack)), blocks(count) {}

  LX_INLINE Lanes held(int kind, int item) const {
    return get_lanes(memory, item / side_by_side * kinds + kind);
  }
};

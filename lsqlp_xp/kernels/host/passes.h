// Two kernels for the CPU, each of which makes one pass over an array with a number for each copy.
// runs/samples/passes.py calls them, and has their NumPy versions.
#pragma once

// This kernel finds the least and the greatest value, and sums the distances above and below a
// centre, and their squares.
struct SumsKernel {
  using Arguments = SumsArguments;
  const Arguments& a;

  SumsKernel(const Arguments& arguments, Workspace) : a(arguments) {}

  void prepare() {}

  void run(i64) {
    Lanes least = splat(a.values[0]), greatest = least, above{}, below{}, squares{};
    auto add = [&](Lanes v, Lanes move) LX_LAMBDA {
      least = smaller(v, least);
      greatest = larger(v, greatest);
      above += larger(move, Lanes{});
      below -= smaller(move, Lanes{});
      squares += move * move;
    };
    const double* next = a.values.data;
    i64 left = a.values.size;
    for (; left >= per_pack; left -= per_pack, next += per_pack)
      add(load(next), load(next) - a.centre);
    const Lanes last = load_first(next, int(left));
    const auto present = lane_numbers<double>() < double(left);
    add(present ? last : least, present ? last - a.centre : Lanes{});
    const double sums[] = {team_min(least), team_max(greatest), team_sum(above), team_sum(below),
                           team_sum(squares)};
    memcpy(a.sums.data, sums, sizeof sums);
  }
};

// This kernel counts the values under each bracket, and keeps those that lie within any bracket.
struct SiftKernel {
  using Arguments = SiftArguments;
  const Arguments& a;

  SiftKernel(const Arguments& arguments, Workspace) : a(arguments) {}

  void prepare() {}

  void run(i64) {
    const int size = int(a.values.size);
    int kept = 0;
    // Values are compared 64 at a time into bit masks, so that there is no branch for each value.
    for (int first = 0; first < size; first += 64) {
      const double* const values = a.values.data + first;
      const int count = smaller(size - first, 64);
      const u64 present = ~0ull >> (64 - count);
      u64 inside = 0;
      for (int k = 0; k < a.below.size; ++k) {
        const Lanes low = splat(a.edges[2 * k]), high = splat(a.edges[2 * k + 1]);
        u64 below = 0, above = 0;
        auto compare = [&](int i, Lanes v) LX_LAMBDA {
          below |= u64(Team::above(low, v)) << i;
          above |= u64(Team::above(v, high)) << i;
        };
        if (count == 64) {
          LX_UNROLL
          for (int i = 0; i < 64; i += per_pack) compare(i, load(values + i));
        } else {
          for (int i = 0; i < count; i += per_pack) compare(i, load_first(values + i, count - i));
        }
        a.below[k] += __builtin_popcountll(below & present);
        inside |= ~(below | above) & present;
      }
      for (; inside; inside &= inside - 1) a.kept[kept++] = values[lowest_bit(inside)];
    }
    a.kept_count[0] = kept;
  }
};

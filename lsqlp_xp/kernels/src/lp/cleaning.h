// Zeroes the rounding error in an answer, so that conditions whose terms should all vanish hold.
//
// A real value is tied to the data by a chain of tight conditions, in each of which it and its
// neighbour are more than a tiny share of the terms. A breadth-first search follows those chains,
// and whatever it does not reach is zeroed. That is a guess, and a wrong one fails the check.
// solvers/lp/cleaning.py is the array engine's version.
#pragma once
#include "negligible.h"

template <class T> struct Cleaner {
  static constexpr int guesses = 2;  // Guess 0 is cautious, and guess 1 zeroes more.

  const Program<T>& lp;
  const Negligible<T>& negligible;
  // These arrays are indexed by variable. For a point or a ray, the unknowns are the columns and
  // the conditions are the rows. For duals or a Farkas vector it is the reverse.
  T* least;  // A term above this links its condition. It is infinite if that is not tight.
  int *reached, *queue;

  Cleaner(const Program<T>& program, const Negligible<T>& levels, Arena& arena)
      : lp(program), negligible(levels), least(arena.take<T>(lp.variables())),
        reached(arena.take<int>(lp.variables())), queue(arena.take<int>(lp.variables())) {}

  void point(T* x, int guess) { clean(Kind::point, x, guess); }
  void duals(T* y, int guess) { clean(Kind::duals, y, guess); }
  void ray(T* direction, int guess) { clean(Kind::ray, direction, guess); }
  void farkas(T* y, int guess) { clean(Kind::farkas, y, guess); }

 private:
  enum class Kind { point, ray, duals, farkas };

  template <class F> LX_INLINE void across(int k, F visit) const {
    lp.across(k, [&](int l, T a) LX_LAMBDA { visit(l, negligible.entry(a, k, l)); });
  }

  // Returns what condition k's sum equals if the condition is tight.
  LX_INLINE T side(Kind kind, int k, T sum) const {
    if (kind == Kind::duals) return negligible.cost(k);
    if (kind != Kind::point) return 0;
    return negligible.limit(sum - lp.lower[k] <= lp.upper[k] - sum ? lp.lower[k] : lp.upper[k], k);
  }

  LX_OUTLINE void clean(Kind kind, T* v, int guess) {
    const bool of_columns = kind == Kind::point || kind == Kind::ray;
    const int first = of_columns ? 0 : lp.columns, count = of_columns ? lp.columns : lp.rows;
    const int first_condition = of_columns ? lp.columns : 0;
    // A term links a condition if it is above `share` of the condition's terms, and a condition is
    // tight if it holds to within `slack` of them. The values are those of solvers/lp/cleaning.py.
    const T share = is_double<T> ? T(guess ? 0x1p-34 : 0x1p-44) : T(guess ? 0x1p-16 : 0x1p-20);
    const T slack = T(is_double<T> ? 0x1p-20 : 0x1p-8);
    each(lp.variables() - count, [&](int c) {
      const int k = first_condition + c;
      T sum = 0, terms = 0;
      across(k, [&](int l, T a) LX_LAMBDA {
        sum += a * v[l - first];
        terms += magnitude(a * v[l - first]);
      });
      const T target = side(kind, k, sum), total = terms + magnitude(target);
      least[k] = magnitude(sum - target) < slack * total ? share * total : infinity<T>();
      reached[k] = magnitude(target) > least[k];
    });
    mark_certain(kind, v, first, count);
    alone([&] {
      int end = 0;
      for (int k = 0; k < lp.variables(); ++k) if (reached[k]) queue[end++] = k;
      for (int next = 0; next < end; ++next) {
        const int k = queue[next];
        const bool is_unknown = (k < lp.columns) == of_columns;
        if (is_unknown && v[k - first] == 0) continue;
        across(k, [&](int l, T a) LX_LAMBDA {
          const T term = magnitude(a * v[(is_unknown ? k : l) - first]);
          if (reached[l] || !(term > least[is_unknown ? l : k])) return;
          reached[l] = 1;
          queue[end++] = l;
        });
      }
    });
    each(count, [&](int u) { if (!reached[first + u] && is_finite(v[u])) v[u] = 0; });
  }

  // Marks the unknowns from which chains start too: a variable that its bounds hold in place or
  // away from zero, and a certificate's largest scaled entry.
  void mark_certain(Kind kind, const T* v, int first, int count) {
    const T* factor = kind == Kind::ray ? lp.inverse_scale : lp.scale;
    T top = 0;
    each(count, [&](int u) { top = larger(magnitude(v[u]) * factor[first + u], top); });
    top = team_max(top);
    each(count, [&](int u) {
      const int k = first + u;
      const T low = lp.lower[k], high = lp.upper[k];
      if (kind == Kind::point) reached[k] = v[u] <= low || v[u] >= high || low > 0 || high < 0;
      else reached[k] = kind != Kind::duals && magnitude(v[u]) * factor[k] >= top;
    });
  }
};

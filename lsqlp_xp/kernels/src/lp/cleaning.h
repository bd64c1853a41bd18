// Zeroes the rounding error in an answer: whatever no chain of tight conditions ties to the data.
// solvers/lp/cleaning.py states the method.
#pragma once
#include "dust.h"

template <class T> struct Cleaner {
  static constexpr int guesses = 2;  // a cautious one, then a bold one

  const Program<T>& lp;
  const Dust<T>& dust;
  // By variable. The unknowns are the columns and the conditions the rows, or the reverse.
  T* least;  // the smallest term that links a condition; infinite if it is not tight
  int *reached, *queue;

  Cleaner(const Program<T>& program, const Dust<T>& levels, Arena& arena)
      : lp(program), dust(levels), least(arena.take<T>(lp.variables())),
        reached(arena.take<int>(lp.variables())), queue(arena.take<int>(lp.variables())) {}

  void point(T* x, int guess) { clean(Kind::point, x, guess); }
  void duals(T* y, int guess) { clean(Kind::duals, y, guess); }
  void ray(T* direction, int guess) { clean(Kind::ray, direction, guess); }
  void farkas(T* y, int guess) { clean(Kind::farkas, y, guess); }

 private:
  enum class Kind { point, ray, duals, farkas };

  template <class F> LX_INLINE void across(int k, F visit) const {
    lp.across(k, [&](int l, T a) LX_LAMBDA { visit(l, dust.entry(a, k, l)); });
  }

  // What condition k's sum equals if it is tight.
  LX_INLINE T side(Kind kind, int k, T sum) const {
    if (kind == Kind::duals) return dust.cost(k);
    if (kind != Kind::point) return 0;
    return dust.limit(sum - lp.lower[k] <= lp.upper[k] - sum ? lp.lower[k] : lp.upper[k], k);
  }

  LX_OUTLINE void clean(Kind kind, T* v, int guess) {
    const bool of_columns = kind == Kind::point || kind == Kind::ray;
    const int first = of_columns ? 0 : lp.columns, count = of_columns ? lp.columns : lp.rows;
    const int first_condition = of_columns ? lp.columns : 0;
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

  // Chains also start from a variable that its bounds hold, and a certificate's largest entry.
  void mark_certain(Kind kind, const T* v, int first, int count) {
    const T* scale = kind == Kind::ray ? lp.per_unit : lp.unit;
    T top = 0;
    each(count, [&](int u) { top = larger(magnitude(v[u]) * scale[first + u], top); });
    top = team_max(top);
    each(count, [&](int u) {
      const int k = first + u;
      const T low = lp.lower[k], high = lp.upper[k];
      if (kind == Kind::point) reached[k] = v[u] <= low || v[u] >= high || low > 0 || high < 0;
      else reached[k] = kind != Kind::duals && magnitude(v[u]) * scale[k] >= top;
    });
  }
};

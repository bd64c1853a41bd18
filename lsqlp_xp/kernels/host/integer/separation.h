// Looks for cuts at the root. It only chooses combinations of rows, from which proof/rounding.h
// derives the cuts. Rows of the tableau give Gomory's cuts. Short chains of the model's own rows
// give rounding cuts, by the heuristic of Marchand and Wolsey (2001).
#pragma once
#include "proof/rounding.h"
#include "relaxation.h"

struct Separation {
  static constexpr int longest_chain = 6, most_divisors = 6;
  static constexpr double binding =
      1e-6;  // A variable within this scaled distance is at its bound.
  static constexpr double least_efficacy = 1e-4;
  static constexpr double most_parallel = 0.9;  // This limits the cosine between two new cuts.

  Separation(Relaxation& continuous, Arena& arena)
      : relaxation(continuous), lp(continuous.lp), n(lp.columns),
        point(arena.take<double>(n + lp.most_rows)), direction(arena.take<double>(n)),
        rounding(lp, point, continuous.budget.operations, arena),
        chain(n + longest_chain + 1, arena), chain_sum(n, arena),
        candidates(lp.most_rows - lp.model_rows, arena) {}

  void prepare() {
    rounding.prepare();
    chain_sum.prepare();
    fill(direction, n, 0.0);
  }

  // Adds the best cuts that the relaxation's vertex violates, and returns how many those are.
  int add_cuts() {
    for (int k = 0; k < lp.variables(); ++k) point[k] = relaxation.value(k);
    candidates.size = 0;
    for (int i = 0; i < lp.model_rows && goes_on(); ++i) round_chain_from(i);
    for (int r = 0; r < relaxation.p.rows && goes_on(); ++r) round_tableau_row(r);
    std::sort(candidates.begin(), candidates.end(),
              [](const Candidate& a, const Candidate& b) { return a.merit > b.merit; });
    const int most = smaller(8 + lp.integers.size / 3, relaxation.most_rows - relaxation.p.rows);
    int added = 0;
    for (int k = 0; k < candidates.size && added < most; ++k) {
      if (is_parallel(candidates[k], added)) continue;
      relaxation.add_cut(candidates[k].row);
      candidates[added++] = candidates[k];
    }
    relaxation.drop_slack_cuts();
    return added;
  }

 private:
  struct Candidate {
    int row;
    double merit, length;  // `length` is the norm of the cut's scaled entries.
  };

  Relaxation& relaxation;
  Formulation& lp;
  const int n;
  double *point, *direction;
  Rounding rounding;
  Multipliers chain;
  SparseSum chain_sum;  // This holds the columns' coefficients in the combination `chain`.
  List<Candidate> candidates;

  bool goes_on() { return lp.has_room_for_cut() && !relaxation.budget.is_spent(); }

  // Returns the distance of variable k from its nearer bound.
  double room(int k) const { return smaller(point[k] - lp.lower[k], lp.upper[k] - point[k]); }
  bool is_at_bound(int k) const { return room(k) * lp.inverse_scale[k] < binding; }

  // Derives the cut for a divisor, and makes it a candidate if it is violated. A cut's merit is its
  // distance from the vertex times `preference`.
  bool propose(double divisor, double preference, int longest) {
    if (!rounding.add_cut(divisor)) return false;
    const int i = lp.rows - 1;
    double violation = lp.lower[n + i], square = 0;
    lp.for_row(i, [&](int j, double a) LX_LAMBDA {
      violation -= a * point[j];
      square += a * lp.scale[j] * a * lp.scale[j];
    });
    const double length = root(square);
    if (!(violation > least_efficacy * length) || lp.length(i) > longest) {
      --lp.rows;
      return false;
    }
    lp.scale[n + i] = power_of_two(rough_log2(length), 480);
    lp.inverse_scale[n + i] = 1 / lp.scale[n + i];
    relaxation.position[n + i] = Relaxation::absent;
    candidates.push({i, preference * violation / length, length});
    return true;
  }

  // Gomory's cuts are dense and slow every later pivot, so they are held to a higher standard.
  void round_tableau_row(int r) {
    const int j = relaxation.p.basic[r];
    if (j >= n || lp.grid[j] == 0 || magnitude(point[j] - nearest_whole(point[j])) < 0.02) return;
    relaxation.row_multipliers(r, lp.scale[j], 1e-11, chain);
    if (rounding.combine(chain) && rounding.efficacy(1) > 0) propose(1, 0.7, 20 + n / 2);
  }

  // Starts from a binding row, and adds further ones that eliminate its continuous variables, until
  // rounding gives a cut.
  void round_chain_from(int i) {
    if (lp.length(i) <= 2 || !is_at_bound(n + i)) return;
    bool is_live = false;
    lp.for_row(i, [&](int j, double) { is_live = is_live || !is_at_bound(j); });
    chain.size = 0;
    chain_sum.clear();
    for (Multiplier next{is_live ? i : -1, 1}; next.row >= 0 && chain.size < longest_chain;) {
      chain.push(next);
      lp.for_row(next.row, [&](int j, double a) { chain_sum.add(j, next.weight * a); });
      const int length = chain.size;
      next = substitute_variable_bounds();
      if (rounding.combine(chain) && round_by_best_divisor()) return;
      chain.size = length;
    }
  }

  // A variable bound is a row such as x <= M y. This adds to the chain the variable bound of each
  // continuous column that is nearer to it than to its own bounds. It returns the multiple of a
  // binding row that eliminates the column furthest from both, or the row -1.
  Multiplier substitute_variable_bounds() {
    const int length = chain.size;
    Multiplier next{-1, 0};
    double furthest = binding;
    for (int j : chain_sum.members) {
      const double coefficient = chain_sum.value[j];
      if (lp.grid[j] != 0 || magnitude(coefficient) < 1e-9 * chain_sum.terms[j]) continue;
      // On a tie, a variable bound is preferred only if the column is not at its own bound.
      double distance = room(j) * lp.inverse_scale[j] + (is_at_bound(j) ? -1e-9 : 1e-9);
      Multiplier bound{-1, 0}, eliminating{-1, 0};
      lp.across(j, [&](int k, double a) {
        const int i = k - n;
        bool is_used = a == 0;
        for (int link = 0; link < length; ++link) is_used |= chain[link].row == i;
        if (is_used) return;
        if (is_variable_bound(i)) {
          const double slack = room(k) * lp.inverse_scale[j] / magnitude(a);
          if (slack < distance) bound = {i, -coefficient / a};
          distance = smaller(slack, distance);
        } else if (is_at_bound(k)) {
          if (eliminating.row < 0 || lp.length(i) < lp.length(eliminating.row))
            eliminating = {i, -coefficient / a};
        }
      });
      if (bound.row >= 0) chain.push(bound);
      if (eliminating.row < 0 || !(distance > furthest)) continue;
      furthest = distance;
      next = eliminating;
    }
    relaxation.budget.operations += 20 * chain_sum.members.size;
    return next;
  }

  bool is_variable_bound(int i) const {
    const int* column = lp.row_column + lp.row_start[i];
    return lp.length(i) == 2 && lp.grid[column[0]] != lp.grid[column[1]];
  }

  // Tries the coefficients of the integers that lie between their bounds, some fractions of the
  // best, and a divisor just above all coefficients, which gives a flow cover.
  bool round_by_best_divisor() {
    double tried[most_divisors], largest = 0, best = 0, most = 0;
    int count = 0;
    auto consider = [&](double divisor) {
      const double efficacy = rounding.efficacy(divisor);
      if (efficacy > most) best = divisor;
      most = larger(efficacy, most);
    };
    for (const Rounding::Term& term : rounding.terms) {
      if (term.k >= n || lp.grid[term.k] == 0) continue;
      const double size = magnitude(term.a);
      largest = larger(size, largest);
      bool is_new = count < most_divisors && room(term.k) > binding;
      for (int k = 0; k < count; ++k) is_new &= tried[k] != size;
      if (is_new) consider(tried[count++] = size);
    }
    if (count == 0) return false;
    const double first_choice = most > 0 ? best : tried[0];
    for (double divisor : {first_choice / 2, first_choice / 4, 1.001 * largest}) consider(divisor);
    return most > 0 && propose(best, 1, n);
  }

  // Returns whether a cut is nearly parallel to one of the first `count` candidates.
  bool is_parallel(const Candidate& cut, int count) {
    lp.for_row(cut.row, [&](int j, double a) { direction[j] = a * lp.scale[j] * lp.scale[j]; });
    bool is_near = false;
    for (int k = 0; k < count && !is_near; ++k) {
      double product = 0;
      lp.for_row(candidates[k].row,
                 [&](int j, double a) LX_LAMBDA { product += a * direction[j]; });
      is_near = product > most_parallel * cut.length * candidates[k].length;
      relaxation.budget.operations += lp.length(candidates[k].row);
    }
    lp.for_row(cut.row, [&](int j, double) { direction[j] = 0; });
    return is_near;
  }
};

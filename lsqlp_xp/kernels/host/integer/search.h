// Branch and cut on one program: cuts at the root, and then best-first search with plunging.
//
// The relaxation only suggests. A node is closed when proof/ confirms that from the data. If it
// does not, the node is solved afresh, and then split anyway. A node that can be neither closed nor
// split keeps its inherited bound, and so shows in the gap.
#pragma once
#include "branching.h"
#include "open_nodes.h"
#include "proof/incumbent.h"
#include "proof/propagation.h"
#include "separation.h"

struct Search {
  SearchBudget budget;
  Formulation lp;
  Propagation propagation;
  DualBound dual_bound;
  Incumbent best;
  Relaxation relaxation;
  double* const spare;  // This is room for one snapshot of the relaxation.
  Branching branching;
  i64 nodes = 0;
  double* meter = nullptr;  // If it is not null, this shows the progress to another thread.

  Search(const Program<double>& given, const SearchRoom& room, Workspace space)
      : budget(space.interrupt), lp(given, 3 * int(room.cuts), room.cut_entries, space.far),
        propagation(lp, budget.operations, space.far), dual_bound(lp, budget.operations, space.far),
        best(lp, space.far), relaxation(lp, int(room.cuts), budget, space),
        spare(space.far.take<double>(relaxation.snapshot_size(relaxation.most_rows))),
        branching(relaxation, spare, space.far), separation(relaxation, space.far),
        open(relaxation, room.integers, room.nodes, space.far), y(lp.columns + 2, space.far),
        x(space.far.take<double>(lp.columns)), kept_box(space.far.take<double>(2 * lp.columns)) {}

  void prepare(const i8* integrality) {
    lp.prepare(integrality);
    propagation.prepare();
    relaxation.prepare();
    separation.prepare();
  }

  // Tries a plan of a similar program, with its integers moved inside this one's bounds. If it only
  // ties with the best plan, that is kept.
  void try_candidate(const double* plan) {
    for (int j : lp.integers) {
      if (plan[j] != plan[j]) return;
      x[j] = smaller(larger(plan[j], lp.lower[j]), lp.upper[j]);
    }
    try_plan(x, best.exists() ? best.objective - 1e-12 * magnitude(best.objective) : infinite);
  }

  // Fixes the integers at the values in `plan`, solves for the rest, and offers the result unless
  // its objective is above `most`.
  void try_plan(const double* plan, double most = infinite) {
    for (int j : lp.integers)
      if (!(plan[j] >= lp.lower[j] && plan[j] <= lp.upper[j])) return;
    budget.operations += 2 * lp.columns;
    if (lp.integers.size == lp.columns) {
      double objective = 0;
      for (int j = 0; j < lp.columns; ++j) objective += lp.cost[j] * plan[j];
      return void(objective <= most && best.offer(plan));
    }
    relaxation.save(spare);
    for (int j : lp.integers) {
      kept_box[2 * j] = lp.lower[j];
      kept_box[2 * j + 1] = lp.upper[j];
      lp.lower[j] = lp.upper[j] = plan[j];
    }
    const bool is_solved = relaxation.solve(best.cutoff) == Outcome::solved;
    if (is_solved && relaxation.objective() <= most && !offer_vertex())
      if (relaxation.solve_afresh(true) == Outcome::solved) offer_vertex();
    for (int j : lp.integers) {
      lp.lower[j] = kept_box[2 * j];
      lp.upper[j] = kept_box[2 * j + 1];
    }
    relaxation.restore(spare);
  }

  // Adds rounds of cuts to the solved root, until two in a row gain little.
  void cut_root(int rounds) {
    const double start = relaxation.objective();
    for (int round = 0, slow = 0; round < rounds && slow < 2; ++round) {
      const double before = relaxation.objective();
      if (before > best.cutoff) return;
      if (!separation.add_cuts() || relaxation.solve(infinite) != Outcome::solved) return;
      relaxation.drop_slack_cuts();
      const double after = relaxation.objective();
      slow = after - before <= 0.02 * (after - start) ? slow + 1 : 0;
    }
  }

  // Searches the tree below the formulation's present bounds. Returns the least bound of the nodes
  // that were left open, which is infinite if there are none.
  double explore() {
    open.clear();
    least_left = infinite;
    Node node;
    bool goes_on = plunge(node);
    while (goes_on && !open.is_empty()) {
      if (meter) show(smaller(open.least_bound(), least_left));
      if (open.pop(node, [&](const Node& next) { return !best.closes(next.bound); }))
        goes_on = plunge(node);
    }
    return smaller(open.least_bound(), least_left);
  }

 private:
  static constexpr int attempts = 3;
  // In each attempt at a node, smaller scaled multipliers are taken for zero.
  static constexpr double tiny_multiplier[attempts] = {1e-12, 1e-11, 1e-15};

  Separation separation;
  OpenNodes open;
  Multipliers y;
  double *x, *kept_box;
  double least_left = infinite;

  void show(double bound) {
    const double shown[] = {double(nodes), best.objective, bound};
    for (int k = 0; k < 3; ++k) __atomic_store(meter + k, shown + k, __ATOMIC_RELAXED);
  }

  // Follows one child after another from a node, and leaves the other children open. Returns false
  // if the search must stop.
  bool plunge(Node node) {
    for (int depth = 0;; ++depth) {
      if (budget.is_spent() || !open.has_room_for(2)) {
        least_left = smaller(node.bound.value, least_left);
        return false;
      }
      ++nodes;
      if (node.column >= 0 && !propagation.after_change(node.column)) return true;
      const Branch branch = solve(node);
      if (branch.column < 0) return true;
      node = split(node, branch);
      // A plunge could go on for ever among integers that have no bounds.
      open.is_breadth_first |= depth > 100 + 10 * lp.integers.size;
      const bool is_deep = open.is_breadth_first && depth > lp.integers.size;
      if (is_deep || node.bound.value > (open.least_bound() + best.cutoff) / 2) {
        open.push(node);
        return true;
      }
    }
  }

  // Leaves one child open, and returns the other with its bounds in the formulation.
  Node split(const Node& parent, const Branch& branch) {
    const int j = branch.column;
    const double lower = lp.lower[j], upper = lp.upper[j], below = floor_of(branch.value);
    const double objective = relaxation.objective();
    auto child = [&](int way) {
      lp.lower[j] = way ? larger(below + 1, lower) : lower;
      lp.upper[j] = way ? upper : smaller(below, upper);
      return Node{parent.bound, j, way, branch.distance(way), objective};
    };
    // Fixing by reduced costs may have left only one child.
    if (below < lower || below >= upper) return child(below < lower);
    const int first = best.exists()        ? best.x[j] > below
                      : upper - lower == 1 ? branch.distance(0) > 0.3
                                           : branch.rise[1] < branch.rise[0];
    open.push(child(!first));
    return child(first);
  }

  // Solves a node and raises its bound. Returns a branch, or the column -1 if none is needed.
  Branch solve(Node& node) {
    for (int attempt = 0; attempt < attempts && !budget.is_spent(); ++attempt) {
      const double beyond_cutoff = best.cutoff + 1e-9 * magnitude(best.cutoff);
      const Outcome outcome =
          attempt ? relaxation.solve_afresh(attempt > 1) : relaxation.solve(beyond_cutoff);
      if (outcome == Outcome::infeasible) {
        relaxation.farkas_vector(y, tiny_multiplier[attempt]);
        if (dual_bound.proves_infeasible(y, attempt > 0)) return {};
        continue;
      }
      if (attempt == 0 && node.distance > 1e-6)
        branching.note(node.column, node.way,
                       (relaxation.objective() - node.parent_objective) / node.distance);
      relaxation.duals(y, tiny_multiplier[attempt]);
      const ProvedBound bound = dual_bound.of_objective(y, attempt > 0);
      if (bound.value > node.bound.value) node.bound = bound;
      if (best.closes(node.bound)) return {};
      if (outcome != Outcome::solved) continue;
      const Branch branch = branching.choose(best.cutoff);
      if (branch.column >= 0) {
        fix_by_reduced_costs(bound.value);
        return branch;
      }
      // Rounding the integers can break a row with a big M. The plan may be good all the same.
      if (!offer_vertex() && attempt == 0) try_plan(x);
      if (best.closes(node.bound)) return {};
    }
    const Branch branch = any_branch();
    if (branch.column < 0) least_left = smaller(node.bound.value, least_left);
    return branch;
  }

  // Returns a branch on the integer that is furthest from a whole value, if any is not fixed.
  Branch any_branch() const {
    Branch branch;
    for (int j : lp.integers) {
      const double value = relaxation.value(j), low = lp.lower[j], high = lp.upper[j];
      const double off = magnitude(value - nearest_whole(value)) * lp.inverse_scale[j];
      const double inside = smaller(larger(value, low), high - 1);
      if (!(low < high && magnitude(inside) < 0x1p52)) continue;
      if (branch.column < 0 || off > branch.score) branch = {j, floor_of(inside), {0, 0}, off};
    }
    return branch;
  }

  // Rounds the vertex to a plan in x, and offers that. Returns false if it fails the check.
  bool offer_vertex() {
    relaxation.write_vertex(x);
    for (int j = 0; j < lp.columns; ++j) {
      const double low = lp.given.lower[j], high = lp.given.upper[j], tiny = 0x1p-40 * lp.scale[j];
      if (lp.grid[j] != 0) x[j] = nearest_whole(x[j]);
      else x[j] = smaller(larger(magnitude(x[j]) < tiny ? 0 : x[j], low), high);
    }
    budget.operations += 2 * lp.given.nonzeros() + 8 * lp.columns;
    return best.offer(x);
  }

  // Each step of an integer away from its bound raises the node's `bound` by its reduced cost. This
  // closes the values at which that reaches the cutoff.
  void fix_by_reduced_costs(double bound) {
    const double room = best.cutoff - bound;
    if (!is_finite(room)) return;
    for (int j : lp.integers) {
      const double d = dual_bound.reduced[j], rate = magnitude(d) * (1 - 0x1p-30);
      if (!(rate * (lp.upper[j] - lp.lower[j]) > room)) continue;
      const double steps = floor_of(room / rate);
      if (!best.closes({bound + rate * (steps + 1), 0})) continue;
      if (d > 0) lp.upper[j] = smaller(lp.lower[j] + steps, lp.upper[j]);
      else lp.lower[j] = larger(lp.upper[j] - steps, lp.lower[j]);
    }
    budget.operations += 2 * lp.integers.size;
  }
};

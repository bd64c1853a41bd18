// The nodes that wait to be searched, the one with the least bound first. Each keeps the bounds of
// the integers and, while there is room, its parent's tableau.
#pragma once
#include "proof/dual_bound.h"
#include "relaxation.h"

struct Node {
  ProvedBound bound{-infinite, 0};
  // These describe the branch that made it. The root has the column -1.
  int column = -1, way = 0;
  double distance = 0, parent_objective = 0;
};

// A Slots hands out numbers from 0 on, and reuses the last one returned, whose memory is cached.
struct Slots {
  List<int> returned;
  int fresh = 0, count = 0;

  Slots(i64 most, Arena& arena) : returned(most, arena) {}

  void reset(i64 wanted) {
    returned.size = fresh = 0;
    count = int(smaller(wanted, i64(returned.capacity)));
  }
  int take() { return returned.size ? returned.pop() : fresh < count ? fresh++ : -1; }
};

struct OpenNodes {
  static constexpr i64 snapshot_room = 1 << 21;  // All snapshots together have this many numbers.

  // Of nodes with equal bounds, the newest is normally first. This puts later nodes last instead.
  bool is_breadth_first = false;

  OpenNodes(Relaxation& continuous, i64 integer_count, i64 most, Arena& arena)
      : relaxation(continuous), lp(continuous.lp), heap(most, arena), box_slots(most, arena),
        snapshot_slots(4096, arena), boxes(arena.take<double>(2 * integer_count * most)),
        snapshots(arena.take<double>(snapshot_room)) {}

  void clear() {
    heap.size = 0;
    pushed = 0;
    is_breadth_first = false;
    snapshot_size = relaxation.snapshot_size(relaxation.p.rows);
    box_slots.reset(heap.capacity);
    snapshot_slots.reset(snapshot_room / snapshot_size);
  }

  bool is_empty() const { return heap.size == 0; }
  bool has_room_for(int count) const { return heap.size + count <= heap.capacity; }
  double least_bound() const { return heap.size ? heap[0].node.bound.value : infinite; }

  // Adds a node with the formulation's present bounds, and the relaxation's present tableau.
  void push(const Node& node) {
    ++pushed;
    const Entry entry{node, is_breadth_first ? pushed : -pushed, box_slots.take(),
                      snapshot_slots.take()};
    double* box = boxes + 2 * i64(lp.integers.size) * entry.box;
    for (int j : lp.integers) {
      *box++ = lp.lower[j];
      *box++ = lp.upper[j];
    }
    if (entry.snapshot >= 0) relaxation.save(snapshots + entry.snapshot * snapshot_size);
    heap.push(entry);
    std::push_heap(heap.begin(), heap.end(), is_later);
    relaxation.budget.operations += 50 + 2 * lp.integers.size;
  }

  // Removes the first node. If is_wanted(node), it also restores that node's bounds and tableau,
  // and returns true.
  template <class F> bool pop(Node& node, F is_wanted) {
    std::pop_heap(heap.begin(), heap.end(), is_later);
    const Entry entry = heap.pop();
    box_slots.returned.push(entry.box);
    if (entry.snapshot >= 0) snapshot_slots.returned.push(entry.snapshot);
    if (!is_wanted(node = entry.node)) return false;
    const double* box = boxes + 2 * i64(lp.integers.size) * entry.box;
    for (int j : lp.integers) {
      lp.lower[j] = *box++;
      lp.upper[j] = *box++;
    }
    if (entry.snapshot >= 0) relaxation.restore(snapshots + entry.snapshot * snapshot_size);
    return true;
  }

 private:
  struct Entry {
    Node node;
    i64 rank;
    int box, snapshot;
  };
  static constexpr auto is_later = [](const Entry& a, const Entry& b) {
    const double first = a.node.bound.value, second = b.node.bound.value;
    return first != second ? first > second : a.rank > b.rank;
  };

  Relaxation& relaxation;
  Formulation& lp;
  List<Entry> heap;
  Slots box_slots, snapshot_slots;
  double *boxes, *snapshots;
  i64 pushed = 0, snapshot_size = 0;
};

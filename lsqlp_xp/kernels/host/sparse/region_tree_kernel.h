// The kernel that builds a search tree over the critical regions of a basis pool. It has one task.
//
// The tree is a binary space partition. Each node splits the earlier copies by a face of one of
// their regions, and each leaf lists the regions of its copies, the commonest first. Regions are
// often long and thin, so their own faces separate them far better than distance does.
#pragma once
#include "containers.h"

struct RegionTreeKernel {
  using Arguments = RegionTreeArguments;
  static constexpr int leaf_regions = 3;  // A node with no more regions than this is a leaf.
  static constexpr int most_copies = 24;  // A region takes part with its first so many copies.
  static constexpr int tried_faces = 4, sample_size = 24, deepest = 60;

  const Arguments& a;
  const int features;
  Ints members, frequency, listed;
  Reals plane, best_plane;
  int nodes = 0, leaves = 0, salt = 0;

  RegionTreeKernel(const Arguments& arguments, Workspace)
      : a(arguments), features(int(a.features)) {}

  void prepare() {}

  void run(i64) {
    frequency.assign(a.regions.status.size, 0);
    for (int k = 0; k < a.region_of_copy.size; ++k)
      if (const int region = a.region_of_copy[k]; region >= 0 && frequency[region]++ < most_copies)
        members.push_back(k);
    frequency.assign(frequency.size(), 0);
    a.leaf_start[0] = 0;
    build(members.data(), int(members.size()), 0);
    a.counts[0] = nodes;
    a.counts[1] = leaves;
  }

 private:
  const double* point(int copy) const { return &a.points[i64(copy) * features]; }
  int random_below(int count) { return int((scatter(++salt, 0) - 1) * count); }

  bool is_above(const Reals& terms, int copy) const {
    double sum = terms[0];
    for (int f = 0; f < features; ++f) sum += terms[1 + f] * point(copy)[f];
    return sum >= 0;
  }

  // Lists the distinct regions of the copies for which is_counted(copy), with their frequencies.
  template <class F> void count_regions(const int* copies, int count, F is_counted) {
    for (int region : listed) frequency[region] = 0;
    listed.clear();
    for (int k = 0; k < count; ++k)
      if (const int region = a.region_of_copy[copies[k]];
          is_counted(copies[k]) && frequency[region]++ == 0)
        listed.push_back(region);
  }

  // Returns the index of a new node, or the complement of that of a new leaf.
  int build(int* copies, int count, int depth) {
    count_regions(copies, count, [](int) { return true; });
    if (int(listed.size()) > leaf_regions && depth < deepest && choose_plane(copies, count)) {
      const int* const middle =
          std::partition(copies, copies + count, [&](int k) { return is_above(best_plane, k); });
      const int above = int(middle - copies), node = nodes++;
      std::copy(best_plane.begin(), best_plane.end(), &a.planes[i64(node) * (features + 1)]);
      a.children[2 * node + 1] = build(copies, above, depth + 1);
      a.children[2 * node] = build(copies + above, count - above, depth + 1);
      return node;
    }
    count_regions(copies, count, [](int) { return true; });
    std::stable_sort(listed.begin(), listed.end(),
                     [&](int r, int s) { return frequency[r] > frequency[s]; });
    std::copy(listed.begin(), listed.end(), &a.candidates[a.leaf_start[leaves]]);
    a.leaf_start[leaves + 1] = a.leaf_start[leaves] + int(listed.size());
    return ~leaves++;
  }

  // Tries some faces on a sample of the copies, and keeps the one that leaves a copy the fewest
  // regions on its side. Returns false if none of them splits the sample.
  bool choose_plane(int* copies, int count) {
    const int sampled = smaller(count, sample_size);
    for (int k = 0; k < sampled; ++k) std::swap(copies[k], copies[k + random_below(count - k)]);
    double least = infinite;
    for (int attempt = 0, found = 0; attempt < 8 * tried_faces && found < tried_faces; ++attempt) {
      const int inside = copies[random_below(sampled)];
      // A rare region may be missing from the sample, so one of its copies takes the last place.
      if (attempt >= tried_faces) std::swap(copies[sampled - 1], copies[random_below(count)]);
      if (!find_face(a.region_of_copy[inside], copies[random_below(sampled)])) continue;
      double cost = 0;
      for (bool side : {false, true}) {
        int on_side = 0;
        count_regions(copies, sampled, [&](int k) { return is_above(plane, k) == side; });
        for (int region : listed) on_side += frequency[region];
        cost += on_side ? double(on_side) * double(listed.size()) : infinite;
      }
      found += cost < infinite;
      if (cost < least) best_plane = plane;
      least = smaller(cost, least);
    }
    return least < infinite;
  }

  // Sets `plane` to a face of a region that this copy lies beyond, and returns whether there is one.
  bool find_face(int region, int copy) {
    if (a.region_of_copy[copy] == region) return false;
    const AffineLists& faces = a.regions.faces;
    for (int face = faces.start[region]; face < faces.start[region + 1]; ++face) {
      const double* const terms = &faces.terms[i64(face) * (features + 1)];
      plane.assign(terms, terms + features + 1);
      for (int f = 0; f < features; ++f)
        plane[0] -= terms[1 + f] * a.regions.origin[i64(region) * features + f];
      if (!is_above(plane, copy)) return true;
    }
    return false;
  }
};

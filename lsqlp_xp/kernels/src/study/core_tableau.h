// The tableau of one copy's core (see core.h), read from the block that the tape has computed in
// that copy's lane. A GPU always stores it densely. A CPU does so for a small core, and defers the
// updates of a large one (deferred_tableau.h).
#pragma once
#include "../lp/tableau.h"
#include "make.h"

// A StoredBlock is a dense copy of the block, which each pivot rewrites.
template <class T> struct StoredBlock : Tableau<T> {
  const Copies& copies;
  const CoreBlock& block;

  StoredBlock(const CoreBlock& core, const Copies& all, const Program<double>&, int m, int n,
              Workspace space)
      : Tableau<T>(m, n, space.near.take<T>(Tableau<T>::size(m, n)), space.near), copies(all),
        block(core) {}

  void prepare() {}

  LX_INLINE void read(int lane) {
    Tableau<T> tableau = *this;  // These are local for the reason given at Numbers in make.h.
    const Numbers numbers = copies;
    const In<int> row = block.entry_row, column = block.by_row.place, slot = block.by_row.slot;
    const In<double> scale = block.entry_scale;
    struct Entry { T *to, value; };
    tableau.clear();
    each_loaded(
        int(row.size),
        [&](int e) LX_LAMBDA {
          return Entry{&tableau.at(row[e], column[e]), T(numbers.at(slot[e], lane) * scale[e])};
        },
        [](int, Entry entry) LX_LAMBDA { *entry.to = entry.value; });
  }
};

#ifdef LX_TEAM_LANES
template <class T> using CoreTableau = StoredBlock<T>;
#else
#include "deferred_tableau.h"

// On a CPU, a large core defers its first pivots, and is stored only if it makes many.
template <class T> struct CoreTableau {
  static constexpr int least_deferred = 150;  // A block with fewer non-zeros is always stored.

  StoredBlock<T> stored;
  DeferredTableau<T> deferred;
  bool is_stored = true;

  CoreTableau(const CoreBlock& core, const Copies& all, const Program<double>& lp, int m, int n,
              Workspace space)
      : stored(core, all, lp, m, n, space), deferred(core, all, lp, m, n, space) {}

  void prepare() {
    deferred.prepare();
    stored.clear();  // This zeroes its padding.
  }

  LX_INLINE void read(int lane) {
    is_stored = stored.block.entry_row.size < least_deferred;
    is_stored ? stored.read(lane) : deferred.read(lane);
  }

  LX_INLINE bool is_fresh() const { return true; }
  LX_INLINE const T* row(int r) const { return is_stored ? stored.row(r) : deferred.row(r); }
  LX_INLINE T* column(int c) { return is_stored ? stored.column(c) : deferred.column(c); }

  LX_INLINE bool update(int r, int c, const T* old_row, const T* old_column) {
    if (is_stored) return stored.update(r, c, old_row, old_column);
    if (!deferred.update(r, c, old_column)) store_rows();
    return true;
  }

 private:
  LX_OUTLINE void store_rows() {
    for (int r = 0; r < stored.rows; ++r) copy(&stored.at(r, 0), deferred.row(r), stored.columns);
    is_stored = true;
  }
};
#endif

// The kernels behind QR, triangular solves and least squares in `linalg`. A task is either a tile
// of small matrices, which go through the lanes a pack at a time, or one large matrix for the whole
// team. team/team.h defines these words.
#pragma once
#include "decomposition.h"
#include "grouped_qr.h"

// Tiles is what a kernel sees of its `Stack`. `small` and `large` return a size for the lanes' path
// and for the team's path, or zero if that path is not taken, so that it reserves no memory.
template <class T> struct Tiles {
  const Stack& stack;
  const int m, n;
  const bool in_lanes, by_groups;

  explicit Tiles(const Stack& given)
      : stack(given), m(int(given.rows)), n(int(given.columns)), in_lanes(given.tile > 1),
        by_groups(in_lanes && GroupedQr<T>::suits(m, n)) {}

  int small(i64 size) const { return in_lanes ? int(size) : 0; }
  int large(i64 size) const { return in_lanes ? 0 : int(size); }
  // Returns the arena for the lanes' matrices, which leave the near one to any groups.
  Arena& for_lanes(Workspace space) const { return by_groups ? space.far : space.near; }
  LX_INLINE i64 matrix_of(i64 instance) const {
    return stack.which.size ? stack.which[instance] : instance;
  }
  // Calls visit(first, count) for each pack of a task.
  template <class F> LX_INLINE void for_packs(i64 task, F visit) const {
    for_tile(task, stack.tile, stack.count, lanes<T>, visit);
  }
  void prepare() {}
};

template <class T> struct QrKernel : Tiles<T> {
  using Arguments = QrArguments<T>;
  using Tiles<T>::by_groups, Tiles<T>::for_lanes;
  using Tiles<T>::in_lanes, Tiles<T>::large, Tiles<T>::m, Tiles<T>::n, Tiles<T>::small;
  const Arguments& a;
  const int r_rows, q_columns;
  const LaneQr<T> packed;
  const LaneMatrix<T> q;
  const GroupedQr<T> grouped;
  BlockedQr<T> blocked;
  PivotedQr<T> pivoted;

  QrKernel(const Arguments& arguments, Workspace space)
      : Tiles<T>(arguments.stack), a(arguments), r_rows(int(a.r_rows)), q_columns(int(a.q_columns)),
        packed(small(m), n, for_lanes(space)), q(small(m), q_columns, for_lanes(space)),
        grouped(by_groups ? m : 0, n, space.near),
        blocked(a.order.size ? 0 : large(m), large(n), large(q_columns), space.near,
                space.interrupt),
        pivoted(a.order.size ? m : 0, a.order.size ? n : 0, false, space.near, space.interrupt) {}

  void run(i64 task) {
    if (a.order.size) return for_tile(task, a.stack.tile, a.stack.count, 1,
                                      [&](i64 instance, int) { run_pivoted(instance); });
    if (!in_lanes) return run_large(task);
    this->for_packs(task, [&](i64 first, int count) {
      auto source = [&](int lane) LX_LAMBDA { return a.A.data + (first + lane) * m * n; };
      if (by_groups) grouped.factor(packed, count, source);
      else packed.read(count, source), packed.factor();
      packed.write(a.R.data + first * r_rows * n, count, r_rows, n, true);
      if (!q_columns) return;
      packed.form(q);
      q.write(a.Q.data + first * m * q_columns, count, m, q_columns);
    });
  }

  LX_OUTLINE void run_large(i64 task) {
    const i64 step = n;
    const T* const A = a.A.data + task * m * step;
    T* const R = a.R.data + task * r_rows * step;
    blocked.factor(
        n, [=](int i, int j) LX_LAMBDA { return A[i * step + j]; }, r_rows,
        [=](int i, int j, T value) LX_LAMBDA { R[i * step + j] = value; });
    blocked.form(a.Q.data + task * m * q_columns, q_columns);
  }

  // A matrix that is not finite gets factors of NaN.
  LX_OUTLINE void run_pivoted(i64 instance) {
    const i64 step = n;
    const T* const A = a.A.data + instance * m * step;
    const T scale = scale_of(A, m * step);
    RowMatrix<T>& R = pivoted.R;
    for (int i = 0; i < m; ++i) fill(R.row(i), n, T(0));
    if (scale == scale)
      each_entry(m, n, [&](int i, int j) LX_LAMBDA { R.at(i, j) = A[i * step + j] * scale; });
    pivoted.factor({0, 0, 0, false});
    each(n, [&](int j) { a.order[instance * n + j] = pivoted.order[j]; });
    each_entry(r_rows, n, [&](int i, int j) LX_LAMBDA {
      const T entry = i < pivoted.rank ? R.at(i, pivoted.order[j]) : T(0);
      a.R[(instance * r_rows + i) * n + j] = i <= j ? entry / scale : T(0);
    });
    T* const column = R.reflector;  // The factorisation has finished with this array.
    for (int j = 0; j < q_columns; ++j) {
      fill(column, m, T(0));
      alone([&] { column[j] = 1; });
      pivoted.apply(column, false);
      each(m, [&](int i) { a.Q[(instance * m + i) * q_columns + j] = column[i] + 0 * scale; });
    }
  }
};

template <class T> struct TriangularKernel : Tiles<T> {
  using Arguments = TriangularArguments<T>;
  using Tiles<T>::in_lanes, Tiles<T>::matrix_of, Tiles<T>::n, Tiles<T>::small;
  const Arguments& a;
  const LaneMatrix<T> packed, x;

  TriangularKernel(const Arguments& arguments, Workspace space)
      : Tiles<T>(arguments.stack), a(arguments), packed(small(n), n, space.near),
        x(small(n), 1, space.near) {}

  void run(i64 task) {
    auto matrix = [&](i64 instance) LX_LAMBDA { return a.A.of(matrix_of(instance), i64(n) * n); };
    if (!in_lanes) {
      each(n, [&](int j) { a.x[task * n + j] = a.b[task * n + j]; });
      return substitute(matrix(task), n, n, a.x.data + task * n, a.transposed);
    }
    this->for_packs(task, [&](i64 first, int count) {
      packed.read(count, [&](int lane) LX_LAMBDA { return matrix(first + lane); });
      x.read(count, [&](int lane) LX_LAMBDA { return a.b.data + (first + lane) * n; });
      packed.substitute(x, a.transposed,
                        [&](int k, auto v) LX_LAMBDA { return v / packed.get(k, k); });
      x.write(a.x.data + first * n, count, n, 1);
    });
  }
};

// The lanes solve the problems that are tall, well conditioned, far from overflow and not
// weighted, and the team solves the rest. Each keeps its factors while the matrix stays the same.
template <class T> struct LstsqKernel : Tiles<T> {
  using Arguments = LstsqArguments<T>;
  using V = Pack<T>;
  using Tiles<T>::by_groups, Tiles<T>::for_lanes;
  using Tiles<T>::in_lanes, Tiles<T>::m, Tiles<T>::matrix_of, Tiles<T>::n, Tiles<T>::small;
  // The lanes take only norms within this factor of 1, whose fourth powers are still in range.
  static constexpr T far = is_double<T> ? 0x1p200 : 0x1p25;
  const Arguments& a;
  const int in, out;  // These are the lengths of b and x.
  const LaneQr<T> packed;
  const LaneMatrix<T> given, per_diagonal, length, b, side, x;
  const GroupedQr<T> grouped;
  Decomposition<T> team;
  const T *in_team = nullptr, *in_all_lanes = nullptr;
  u32 plain = 0;  // This has a bit for each lane whose factors are good enough.

  LstsqKernel(const Arguments& arguments, Workspace space)
      : Tiles<T>(arguments.stack), a(arguments), in(a.transposed ? n : m), out(m + n - in),
        packed(small(m), n, for_lanes(space)), given(small(m), n, for_lanes(space)),
        per_diagonal(small(n), 1, for_lanes(space)), length(small(n), 1, for_lanes(space)),
        b(small(in), 1, for_lanes(space)), side(small(m), 1, for_lanes(space)),
        x(small(n), 1, for_lanes(space)), grouped(by_groups ? m : 0, n, space.near),
        team(m, n, T(a.rcond), in_lanes ? space.far : space.near, space.interrupt) {}

  void run(i64 task) {
    if (!in_lanes) return by_team(task);
    this->for_packs(task, [&](i64 first, int count) {
      const u32 solved = m >= n && a.rcond < 0 ? by_lanes(first, count) : 0;
      if (a.rank.size) each(count, [&](int lane) { a.rank[first + lane] = n; });
      for (int lane = 0; lane < count; ++lane)
        if (!(solved >> lane & 1)) by_team(first + lane);
    });
  }

 private:
  LX_INLINE const T* matrix(i64 instance) const { return a.A.of(matrix_of(instance), i64(m) * n); }

  LX_OUTLINE void by_team(i64 instance) {
    if (matrix(instance) != in_team) team.factor(in_team = matrix(instance));
    if (a.transposed) team.solve_transposed(a.b.data + instance * in, a.x.data + instance * out);
    else team.solve(a.b.data + instance * in, a.x.data + instance * out);
    if (a.rank.size) alone([&] { a.rank[instance] = team.rank(); });
  }

  // Solves a pack, and returns the lanes whose answer can be kept.
  LX_OUTLINE u32 by_lanes(i64 first, int count) {
    const T* common = matrix(first);
    for (int lane = 1; lane < count && common; ++lane)
      if (matrix(first + lane) != common) common = nullptr;
    if (!common || common != in_all_lanes) factor(first, count);
    in_all_lanes = common;
    b.read(count, [&](int lane) LX_LAMBDA { return a.b.data + (first + lane) * in; });
    V size{};
    for (int i = 0; i < in; ++i) size += magnitude(b.get(i));
    if (!a.transposed) clear_zero_rows();
    for (int i = 0; i < m; ++i) side.set(i, 0, i < in ? b.get(i) : V{});
    if (a.transposed) {
      substitute(side, true);
      packed.apply(side, false);
    } else {
      solve_and_refine();
    }
    side.write(a.x.data + first * out, count, out, 1);
    return plain & is_moderate(size == V{} ? splat(T(1)) : size);
  }

  // Sets b to zero in each row of zeros, as `Decomposition` does.
  LX_INLINE void clear_zero_rows() const {
    for (int i = 0; i < m; ++i) {
      V most = magnitude(given.get(i, 0));
      if (!Team::above(splat(+least_normal<T>), most)) continue;
      for (int j = 1; j < n; ++j) most = larger(magnitude(given.get(i, j)), most);
      b.set(i, 0, most > V{} ? b.get(i) : V{});
    }
  }

  LX_INLINE static u32 is_moderate(V size) {
    return Team::above(size, splat(1 / far)) & Team::above(splat(+far), size);
  }
  LX_OUTLINE void substitute(const LaneMatrix<T>& v, bool transposed) const {
    packed.substitute(v, transposed,
                      [&](int k, V sum) LX_LAMBDA { return sum * per_diagonal.get(k); });
  }

  // Returns the lanes with no light rows, or whose heavy rows suffice, as `Decomposition` has it.
  LX_INLINE u32 without_weights() const {
    if (n == 1) return ~0u;
    V heaviest{}, lightest = splat(infinity<T>()), heavy{};
    for (int i = 0; i < m; ++i) {
      V most{};
      for (int j = 0; j < n; ++j) most = larger(magnitude(given.get(i, j)), most);
      side.set(i, 0, most);
      heaviest = larger(most, heaviest);
      lightest = most > V{} ? smaller(most, lightest) : lightest;
    }
    const V least = heaviest / heavy_ratio<T>;
    const u32 uneven = Team::above(least, lightest);
    if (!uneven) return ~0u;
    for (int i = 0; i < m; ++i) {
      heavy += side.get(i) >= least ? splat(T(1)) : V{};
      side.set(i, 0, side.get(i) >= least ? splat(+heavy_credit<T>) : splat(T(-1)));
    }
    u32 suffice = Team::above(heavy, splat(T(n - 1)));
    for (int j = 0; j < n; ++j) {
      V balance{};
      for (int i = 0; i < m; ++i) balance += magnitude(given.get(i, j)) * side.get(i);
      suffice &= Team::above(balance, V{});
    }
    return ~uneven | suffice;
  }

  LX_OUTLINE void factor(i64 first, int count) {
    auto source = [&](int lane) LX_LAMBDA { return matrix(first + lane); };
    given.read(count, source);
    if (by_groups) grouped.factor(packed, count, source);
    else copy(packed.data, given.data, m * n * lanes<T>), packed.factor();
    plain = without_weights();
    for (int j = 0; j < n; ++j) {
      V squares{};
      for (int i = 0; i <= j; ++i) squares += packed.get(i, j) * packed.get(i, j);
      const V norm = root(squares);
      plain &= is_moderate(norm);
      length.set(j, 0, norm);
      per_diagonal.set(j, 0, 1 / packed.get(j, j));
      x.set(j, 0, probe_entry<T>(j) * norm);
    }
    substitute(x, true);
    substitute(x, false);
    V growth{};
    for (int j = 0; j < n; ++j) growth += (x.get(j) * length.get(j)) * (x.get(j) * length.get(j));
    plain &= Team::above(splat(most_squared_growth<T>), growth);
  }

  // Replaces b in `side` by x, with one step of iterative refinement.
  LX_INLINE void solve_and_refine() const {
    packed.apply(side, true);
    substitute(side, false);
    for (int j = 0; j < n; ++j) x.set(j, 0, side.get(j));
    for (int i = 0; i < m; ++i) {
      V left = b.get(i);
      for (int j = 0; j < n; ++j) left -= given.get(i, j) * x.get(j);
      side.set(i, 0, left);
    }
    packed.apply(side, true);
    substitute(side, false);
    for (int j = 0; j < n; ++j) side.set(j, 0, side.get(j) + x.get(j));
  }
};

// Records arithmetic, such as a sparse LU factorisation and its solves, as a tape, for
// batch/replay/. src/study/make.h defines tape and slot, and its Copies::replay gives the format.
//
// Every operation takes and returns values by their number, which is their index in `nodes`. What
// depends only on constants is computed here and never recorded, and `compile` drops what no result
// needs.
#pragma once
#include <algorithm>
#include <cstring>
#include <numeric>
#include <set>
#include <tuple>
#include <unordered_map>
#include <utility>
#include <vector>

class Recorder {
 public:
  using Values = std::vector<int>;
  using Terms = std::vector<std::pair<int, int>>;
  // These are the numbers of the three constants with which every record starts.
  static constexpr int zero = 0, one = 1, minus_one = 2;
  static constexpr int parts = 3;  // This is `tape_parts` of src/arguments.h.

  struct Compiled {
    Values tape, part_start, slot_of;
    std::vector<double> constants;
    int slots = 0;
  };

  Recorder() {
    for (double v : {0.0, 1.0, -1.0}) constant(v);
  }

  int constant(double v) {
    unsigned long long bits;
    v += 0.0;  // This turns -0 into 0.
    std::memcpy(&bits, &v, sizeof bits);
    const auto [place, is_new] = known.try_emplace(bits, int(nodes.size()));
    if (is_new) nodes.push_back({Kind::constant, v});
    return place->second;
  }

  int input() {
    nodes.push_back({Kind::input});
    return int(nodes.size()) - 1;
  }

  // Returns the value (start - sum of products) * scale. It records a step only if one is needed.
  int combine(int start, const Terms& products, int scale = one) {
    const int first = int(terms.size());
    for (const auto& [a, b] : products) {
      if (a == zero || b == zero) continue;
      if (is_constant(start) && is_constant(a) && is_constant(b))
        start = constant(nodes[start].value - nodes[a].value * nodes[b].value);
      else
        terms.emplace_back(a, b);
    }
    const int count = int(terms.size()) - first;
    if (count == 0 && (start == zero || scale == one)) return start;
    if (count == 0 && is_constant(start) && is_constant(scale))
      return constant(nodes[start].value * nodes[scale].value);
    if (count == 1 && start == zero && (scale == one || scale == minus_one)) {
      const auto [a, b] = terms.back();
      const int undoing = scale == one ? minus_one : one;
      if (a == undoing || b == undoing) return terms.pop_back(), a == undoing ? b : a;
    }
    nodes.push_back({Kind::step, 0, start, scale, first, count, part});
    return int(nodes.size()) - 1;
  }

  // Makes later steps belong to the given part of the tape. They may not read a later part's steps.
  void turn_to(int next) { part = next; }
  size_t size() const { return nodes.size() + terms.size(); }

  // Factors a matrix, given by sparse columns of (row, value), with its diagonal as the pivots.
  void factor(const std::vector<Terms>& columns) {
    const int m = int(columns.size());
    lower_rows = lower_columns = upper_rows = upper_columns = std::vector<Terms>(m);
    inverse_pivot.assign(m, zero);
    Values v(m);
    std::vector<Terms> pending(m);
    std::set<int> reached;
    for (int k = 0; k < m; ++k) {
      for (const auto& [i, value] : columns[k]) v[i] = value, reached.insert(i);
      for (reached.insert(k); !reached.empty(); reached.erase(reached.begin())) {
        const int i = *reached.begin();
        const int value = combine(v[i], pending[i], i > k ? inverse_pivot[k] : one);
        v[i] = zero;
        pending[i].clear();
        if (i == k) inverse_pivot[k] = reciprocal(value);
        if (i == k || value == zero) continue;
        (i < k ? upper_rows : lower_rows)[i].emplace_back(k, value);
        (i < k ? upper_columns : lower_columns)[k].emplace_back(i, value);
        if (i > k) continue;
        for (const auto& [below, factor] : lower_columns[i]) {
          if (pending[below].empty()) reached.insert(below);
          pending[below].emplace_back(factor, value);
        }
      }
    }
  }

  // These two record a solve with the matrix that was last factored, or with its transpose.
  Values solve(Values v) {
    sweep(v, lower_rows, true, false);
    sweep(v, upper_rows, false, true);
    return v;
  }

  Values solve_transposed(Values v) {
    sweep(v, upper_columns, true, true);
    sweep(v, lower_columns, false, false);
    return v;
  }

  // Returns the entries `wanted` of the solution for each sparse column. The result is cut short
  // once the record is longer than `most`. For a small block it may be less work to meet halfway,
  // with a solve by L for each column and one by U' for each entry, so both ways are recorded and
  // the cheaper is returned.
  Values solve_block(const std::vector<Terms>& columns, const Values& wanted, size_t most) {
    const size_t m = inverse_pivot.size();
    const bool is_small = columns.size() * wanted.size() <= 4096;
    std::vector<Terms> halves;
    Values block;
    for (const Terms& column : columns) {
      if (size() > most) return block;
      Values v(m);
      for (const auto& [i, value] : column) v[i] = value;
      sweep(v, lower_rows, true, false);
      if (is_small) halves.push_back(nonzeros(v));
      sweep(v, upper_rows, false, true);
      for (int i : wanted) block.push_back(v[i]);
    }
    if (!is_small || size() > most / 4) return block;
    const Values other = from_halves(halves, wanted);
    return work_of(other) < work_of(block) ? other : block;
  }

  // Orders the steps that `results` need and gives each value a slot, the constants first. A slot
  // is used again once its value is dead, unless that is a result, an input or read by a later
  // part. If the steps of a run must be `independent`, a run holds only steps of one depth in the
  // graph of dependencies.
  Compiled compile(const Values& results, bool independent) const {
    const int count = int(nodes.size());
    const std::vector<char> needed = needed_by(results);
    std::vector<char> lasting(count);
    for (int v : results) lasting[v] = 1;
    for (int v = 0; v < count; ++v)
      if (needed[v])
        operands(v, [&](int u) {
          lasting[u] |= nodes[u].kind != Kind::step || nodes[u].part != nodes[v].part;
        });

    Compiled out;
    out.slot_of.assign(count, -1);
    Values depth(count), steps;
    for (int v = 0; v < count; ++v) {
      if (!needed[v]) continue;
      if (is_constant(v)) out.slot_of[v] = out.slots++, out.constants.push_back(nodes[v].value);
      if (nodes[v].kind == Kind::step) steps.push_back(v);
      operands(v, [&](int u) { depth[v] = std::max(depth[v], depth[u] + 1); });
    }
    for (int v = 0; v < count; ++v)
      if (needed[v] && nodes[v].kind == Kind::input) out.slot_of[v] = out.slots++;
    // Steps of equal depth are independent, and those of equal length share a loop.
    auto key = [&](int v) { return std::tuple(nodes[v].part, depth[v], nodes[v].count, v); };
    std::sort(steps.begin(), steps.end(), [&](int a, int b) { return key(a) < key(b); });

    Values last_reader(count, -1), vacant;
    for (int v : steps) operands(v, [&](int u) { last_reader[u] = v; });
    size_t run = 0;
    int run_depth = 0;
    for (int v : steps) {
      const Node& node = nodes[v];
      const bool opens_part = int(out.part_start.size()) <= node.part;
      while (int(out.part_start.size()) <= node.part)
        out.part_start.push_back(int(out.tape.size()));
      if (opens_part || out.tape[run] != node.count || (independent && depth[v] != run_depth)) {
        run_depth = depth[v];
        run = out.tape.size();
        out.tape.insert(out.tape.end(), {node.count, 0});
      }
      ++out.tape[run + 1];
      if (vacant.empty() || lasting[v]) vacant.push_back(out.slots++);
      out.tape.push_back(out.slot_of[v] = vacant.back());
      vacant.pop_back();
      operands(v, [&](int u) {
        out.tape.push_back(out.slot_of[u]);
        if (last_reader[u] == v && !lasting[u])
          vacant.push_back(out.slot_of[u]), last_reader[u] = -1;
      });
    }
    out.part_start.resize(parts + 1, int(out.tape.size()));
    return out;
  }

  bool is_constant(int v) const { return nodes[v].kind == Kind::constant; }

 private:
  enum class Kind { constant, input, step };
  struct Node {
    Kind kind;
    double value = 0;
    // A step has `count` terms, which begin at `first` in `terms`. A count of -1 marks a
    // reciprocal.
    int start = 0, scale = 0, first = 0, count = 0, part = 0;
  };

  std::vector<Node> nodes;
  Terms terms;
  std::unordered_map<unsigned long long, int> known;
  int part = 0;
  std::vector<Terms> lower_rows, lower_columns, upper_rows, upper_columns;
  Values inverse_pivot;

  static Terms nonzeros(const Values& v) {
    Terms entries;
    for (size_t i = 0; i < v.size(); ++i)
      if (v[i] != zero) entries.emplace_back(int(i), v[i]);
    return entries;
  }

  // Returns the block of `solve_block` as products of the rows of inv(U) with the solves by L.
  Values from_halves(const std::vector<Terms>& halves, const Values& wanted) {
    Values block(halves.size() * wanted.size());
    Terms products;
    for (size_t r = 0; r < wanted.size(); ++r) {
      Values row(inverse_pivot.size());
      row[wanted[r]] = minus_one;  // The sign is negative because products are subtracted.
      sweep(row, upper_columns, true, true);
      for (size_t c = 0; c < halves.size(); ++c) {
        products.clear();
        for (const auto& [i, value] : halves[c]) products.emplace_back(row[i], value);
        block[c * wanted.size() + r] = combine(zero, products);
      }
    }
    return block;
  }

  std::vector<char> needed_by(const Values& results) const {
    std::vector<char> needed(nodes.size());
    for (int v : results) needed[v] = 1;
    for (int v = int(nodes.size()) - 1; v >= 0; --v)
      if (needed[v]) operands(v, [&](int u) { needed[u] = 1; });
    return needed;
  }

  // Returns the cost of computing `results` together with the factors, which a tape holds anyway. A
  // step costs about as much as two terms.
  size_t work_of(Values results) const {
    results.insert(results.end(), inverse_pivot.begin(), inverse_pivot.end());
    const std::vector<char> needed = needed_by(results);
    size_t work = 0;
    for (size_t v = 0; v < nodes.size(); ++v)
      if (needed[v] && nodes[v].kind == Kind::step) work += nodes[v].count + 2;
    return work;
  }

  int reciprocal(int v) {
    if (is_constant(v)) return constant(1 / nodes[v].value);
    nodes.push_back({Kind::step, 0, v, 0, 0, -1, part});
    return int(nodes.size()) - 1;
  }

  // Calls visit(operand) for each operand of v, in the order in which the tape lists them.
  template <class F> void operands(int v, F visit) const {
    const Node& node = nodes[v];
    if (node.kind != Kind::step) return;
    visit(node.start);
    if (node.count >= 0) visit(node.scale);
    for (int t = node.first; t < node.first + node.count; ++t)
      visit(terms[t].first), visit(terms[t].second);
  }

  // Records a triangular solve in place of v. If `divide` is set, the diagonal holds the pivots.
  void sweep(Values& v, const std::vector<Terms>& triangle, bool forward, bool divide) {
    const int m = int(v.size());
    Terms products;
    for (int k = 0; k < m; ++k) {
      const int i = forward ? k : m - 1 - k;
      products.clear();
      for (const auto& [j, factor] : triangle[i])
        if (v[j] != zero) products.emplace_back(factor, v[j]);
      if (v[i] != zero || !products.empty())
        v[i] = combine(v[i], products, divide ? inverse_pivot[i] : one);
    }
  }
};

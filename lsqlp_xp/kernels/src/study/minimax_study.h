// The second stage of a minimax fit's study (see study_kernel.h). The team solves each copy of a
// pack by the exchange method, from the nominal reference (minimax/exchange.h).
#pragma once
#include "../minimax/exchange.h"
#include "lane_answers.h"

struct MinimaxCopySolver {
  const MinimaxCopyArguments<double>& a;
  const Copies& copies;
  SharedProgram lp;
  const int m, n;
  const LaneAnswers answers;
  Exchange<double> team;
  MinimaxFit& fit;
  double* const tables;  // This holds the table of each lane's copy.

  MinimaxCopySolver(const MinimaxCopyArguments<double>& arguments, const Copies& all,
                    Workspace space)
      : a(arguments), copies(all), lp(all.a.pattern, space.far), m(lp.rows), n(lp.columns),
        answers(lp, space), team(m, n, a.settings, space), fit(team.fit),
        tables(space.far.take<double>(fit.table_size() * per_pack)) {}

  void prepare() {
    lp.set_scale_factors(a.scale_factors.data);
    fill_lanes(answers.y, m, 0.0);
    each(n, [&](int j) { fit.center[j] = a.center[j]; });
    fit.bound = a.bound;
    team.start_from(a.start.data);
    if (a.shares_matrix) extract_columns(0, n);
  }

  // Solves a pack. Each largest residual goes into the slot where a linear program has its offset,
  // and so count.h reports it as `fun`. The host solves again the copies that are left `numerical`.
  LX_OUTLINE void solve(const CopyRange& range, i64 first, int count) {
    answers.begin(optimal, range, first, count);
    fill_lanes(answers.x, n, 0.0);
    set_lanes(copies.slots, int(copies.of.offset), Lanes{});
    extract_columns(a.shares_matrix ? n : 0, n + 1);
    for (u32 left = answers.lanes_with(optimal); left; left &= left - 1) {
      const int lane = lowest_bit(left);
      fit.table = tables + lane * fit.table_size();
      const bool is_solved = team.solve() && !team.is_huge();
      each(is_solved ? n : 0, [&](int j) { answers.x[j * per_pack + lane] = team.x[j]; });
      alone([&] {
        if (is_solved) copies.at(int(copies.of.offset), lane) = team.check.fun;
        else answers.outcome[lane] = numerical;
      });
    }
  }

 private:
  // Copies some columns of [A b] from the slots into every lane's table. It takes a few rows at a
  // time for all lanes, so that each slot is fetched into the cache only once.
  LX_OUTLINE void extract_columns(int begin, int end) const {
    const double* const numbers = in_global(copies.slots);
    const i64 table_size = fit.table_size();
    together([&]() LX_LAMBDA {
      for (int j = begin; j < end; ++j) {
        const int* const slot = j < n ? &copies.of.by_column[i64(j) * m] : &copies.of.lower[n];
        double* const column = in_global(tables) + i64(j) * fit.stride;
        packs_no_sync<double>(m, [&](int i) LX_LAMBDA {
          const Pack<double> rows = lane_numbers<double>() + double(i);
          LX_ROLLED
          for (int lane = 0; lane < per_pack; ++lane) {
            const Pack<double> entries = from_lanes<double>([&](int k) LX_LAMBDA {
              return numbers[i64(slot[smaller(i + k, m - 1)]) * per_pack + lane];
            });
            store(column + lane * table_size + i, rows < double(m) ? entries : Pack<double>{});
          }
        });
      }
    });
  }
};

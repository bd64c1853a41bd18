// The parts of writing a result that the dense kernel (lp_kernel.h) and the sparse one
// (host/sparse/sparse_kernel.h) share.
#pragma once

// An answer with a scaled dual above this is flagged as doubtful, because such duals multiply the
// rows' rounding error into the objective. solvers/lp/refinement.py then refines it.
template <class T> constexpr T large_duals = is_double<T> ? T(0x1p16) : T(0x1p6);

// Writes the result of an instance that needs no pivot, because it is invalid or its limits cross.
template <class T>
void write_unsolved(const Answers<T>& out, const Evidence<T>& evidence, int m, int n, i64 task,
                    Status status) {
  const T nan = not_a_number<T>();
  each(n, [&](int j) {
    out.x[task * n + j] = evidence.reduced_costs[task * n + j] = nan;
    evidence.ray[task * n + j] = 0;
  });
  each(m, [&](int i) {
    evidence.row_duals[task * m + i] = evidence.activity[task * m + i] = nan;
    evidence.farkas[task * m + i] = 0;
  });
  each(n + m, [&](int k) { evidence.basis[task * (n + m) + k] = k < n ? -1 : 0; });
  each(n + m + 1, [&](int k) { evidence.scale_factors[task * (n + m + 1) + k] = 1; });
  alone([&] {
    out.fun[task] = nan;
    out.status[task] = i8(status);
    out.nit[task] = 0;
    out.error[task] = status == invalid ? nan : T(0);
  });
}

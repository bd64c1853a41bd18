// The Python module `_native`, which launches the CPU's kernels and exposes the recorder of tapes.
// Only lsqlp_xp.kernels calls it.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <string>
#include <string_view>

#include "../src/arguments.h"
#include "recorder.h"
#include "threads.h"

namespace nb = nanobind;

namespace {

// Returns the instruction sets that this processor runs, the best first.
std::vector<const InstructionSet*> usable_sets() {
  std::vector<const InstructionSet*> sets;
#ifdef LX_X86
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
    sets.push_back(&avx512_set);
  if (avx2) sets.push_back(&avx2_set);
#endif
  sets.push_back(&baseline_set);
  return sets;
}

const CompiledKernel* find_kernel(std::string_view set_name, std::string_view name) {
  static const std::vector<const InstructionSet*> sets = usable_sets();
  for (const InstructionSet* set : sets) {
    if (set_name != set->name) continue;
    if (name == set->search->name) return set->search;
    for (const CompiledKernel& kernel : set->kernels)
      if (name == kernel.name) return &kernel;
  }
  for (const CompiledKernel& kernel : sparse_kernels)
    if (name == kernel.name) return &kernel;
  return nullptr;
}

// Buffers holds the arrays of a launch, so that none is resized or freed while the GIL is released.
class Buffers {
 public:
  explicit Buffers(size_t most) { views.reserve(most); }
  ~Buffers() {
    for (Py_buffer& view : views) PyBuffer_Release(&view);
  }

  // Returns an array's address and length. `code` is the buffer format that it must have, in upper
  // case if the kernel writes to it.
  std::pair<void*, long long> span(nb::handle array, char code) {
    if (array.is_none()) return {nullptr, 0};
    const bool written = code < 'a';
    Py_buffer view;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (written ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(array.ptr(), &view, flags) != 0) throw nb::python_error();
    views.push_back(view);
    // An array from zarr spells out its byte order, even where that is the native one.
    const bool native_order = view.format[0] == (PY_LITTLE_ENDIAN ? '<' : '>');
    if (view.format[native_order] != (code | 0x20))
      throw nb::type_error("a kernel argument has the wrong dtype");
    return {view.buf, view.len / view.itemsize};
  }

 private:
  std::vector<Py_buffer> views;
};

// Packs the arguments and runs a kernel. `codes` has a character for each field: '#' for an
// integer, '.' for a double, and otherwise an array's format. Returns -1 after running. If an array
// has the wrong length, it runs nothing and returns the word at which that array stands.
long long launch(const std::string& set_name, const std::string& name, const std::string& codes,
                 nb::list values, long long tasks, int threads) {
  union Word { long long integer; double real; void* pointer; };
  if (values.size() != codes.size()) throw nb::value_error("wrong number of kernel arguments");
  std::vector<Word> words(2 * codes.size());
  Buffers buffers(codes.size());
  size_t used = 0;
  for (size_t k = 0; k < codes.size(); ++k) {
    if (codes[k] == '#') {
      words[used++].integer = nb::cast<long long>(values[k]);
    } else if (codes[k] == '.') {
      words[used++].real = nb::cast<double>(values[k]);
    } else {
      const auto [data, size] = buffers.span(values[k], codes[k]);
      words[used++].pointer = data;
      words[used++].integer = size;
    }
  }
  const CompiledKernel* kernel = find_kernel(set_name, name);
  if (!kernel || kernel->argument_bytes != 8 * used)
    throw nb::value_error("the compiled kernels do not match their sources; reinstall lsqlp-xp");
  const long long wrong = kernel->wrong_length(words.data(), tasks);
  if (wrong < 0) Launch().run(*kernel, words.data(), tasks, std::max(threads, 1));
  return wrong;
}

// Solves one float64 fit from a cold start, for which `launch` would take longer to prepare than to
// run. Each bound is an array, or one float for all variables. Fills x, and returns (fun, nit,
// error) if x is optimal beyond doubt, and None otherwise.
nb::object fit_one(const std::string& set_name, nb::handle A, nb::handle b, nb::handle lower,
                   nb::handle upper, nb::handle x, i64 maxiter, double tol) {
  Buffers buffers(5);
  auto reals = [&](nb::handle array, char code) {
    const auto [data, size] = buffers.span(array, code);
    return Out<double>{static_cast<double*>(data), size};
  };
  const Out<double> point = reals(x, 'D');
  std::vector<double> repeated[2];
  auto read = [&](nb::handle given, std::vector<double>* room = nullptr) -> In<double> {
    if (room && PyFloat_Check(given.ptr())) {
      room->assign(point.size, PyFloat_AS_DOUBLE(given.ptr()));
      return {room->data(), point.size};
    }
    const Out<double> array = reals(given, 'd');
    return {array.data, array.size};
  };
  double fun, error;
  i8 status, doubtful;
  int nit;
  const In<double> side = read(b);
  const FitArguments<double> arguments{
      {side.size, point.size, read(A), side, read(lower, repeated), read(upper, repeated + 1), {}},
      {maxiter, tol},
      {},
      {},
      {point, {&fun, 1}, {&status, 1}, {&nit, 1}, {&error, 1}},
      {&doubtful, 1},
      {},
      true};
  const CompiledKernel* kernel = find_kernel(set_name, "FitKernel<double>");
  if (!kernel || kernel->wrong_length(&arguments, 1) >= 0) return nb::none();
  Launch().run(*kernel, &arguments, 1, 1);
  return status || doubtful ? nb::none() : nb::object(nb::make_tuple(fun, nit, error));
}

using Numbers = nb::ndarray<const int, nb::ndim<1>, nb::c_contig>;
using Reals = nb::ndarray<const double, nb::ndim<1>, nb::c_contig>;

template <class T> auto to_numpy(std::vector<T> values) {
  auto* owned = new std::vector<T>(std::move(values));
  owned->reserve(1);  // Even an empty array needs an address.
  nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
  return nb::ndarray<nb::numpy, T, nb::ndim<1>>(owned->data(), {owned->size()}, owner);
}

Recorder::Values to_values(const Numbers& v) { return {v.data(), v.data() + v.size()}; }

// Returns, for each group g, the pairs (a[q], b[q]) with start[g] <= q < start[g + 1].
std::vector<Recorder::Terms> to_groups(const Numbers& start, const Numbers& a, const Numbers& b) {
  std::vector<Recorder::Terms> groups(start.size() - 1);
  for (size_t g = 0; g < groups.size(); ++g)
    for (int q = start(g); q < start(g + 1); ++q) groups[g].emplace_back(a(q), b(q));
  return groups;
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("instruction_sets", [] {
    std::vector<std::pair<std::string, int>> sets;
    for (const InstructionSet* set : usable_sets()) sets.emplace_back(set->name, set->lanes);
    return sets;
  });
  module.def("launch", &launch);
  module.def("fit_one", &fit_one);

  nb::class_<Recorder>(module, "Recorder")
      .def(nb::init<>())
      .def("copy", [](const Recorder& self) { return self; })
      .def("__len__", &Recorder::size)
      .def("turn_to", &Recorder::turn_to)
      .def("constants",
           [](Recorder& self, Reals values) {
             Recorder::Values made;
             for (size_t k = 0; k < values.size(); ++k) made.push_back(self.constant(values(k)));
             return to_numpy(made);
           })
      .def("inputs",
           [](Recorder& self, int count) {
             Recorder::Values made(count);
             for (int& v : made) v = self.input();
             return to_numpy(made);
           })
      .def("subtract_products",
           [](Recorder& self, Numbers from, Numbers start, Numbers a, Numbers b) {
             Recorder::Values made = to_values(from);
             const auto groups = to_groups(start, a, b);
             for (size_t g = 0; g < groups.size(); ++g) made[g] = self.combine(made[g], groups[g]);
             return to_numpy(made);
           })
      .def("factor", [](Recorder& self, Numbers start, Numbers rows,
                        Numbers values) { self.factor(to_groups(start, rows, values)); })
      .def("solve", [](Recorder& self, Numbers v) { return to_numpy(self.solve(to_values(v))); })
      .def("solve_block",
           [](Recorder& self, Numbers start, Numbers rows, Numbers values, Numbers wanted,
              size_t most) {
             const auto columns = to_groups(start, rows, values);
             return to_numpy(self.solve_block(columns, to_values(wanted), most));
           })
      .def("solve_transposed",
           [](Recorder& self, Numbers v) { return to_numpy(self.solve_transposed(to_values(v))); })
      .def("compile", [](const Recorder& self, Numbers results, bool independent) {
        Recorder::Compiled c = self.compile(to_values(results), independent);
        return nb::make_tuple(to_numpy(c.tape), to_numpy(c.part_start), to_numpy(c.slot_of),
                              to_numpy(c.constants), c.slots);
      });
}

// Turns a kernel class (see src/kernels.h) into the functions that the bindings call. This file
// must be included inside an unnamed namespace, so that each instruction set keeps its own code.
#pragma once

// Memory is a block that is aligned to 64 bytes by hand. Before 2.38, glibc's aligned_alloc may not
// reuse a freed block of the same size, and then the heap grows by a workspace with each launch.
struct Memory {
  char* const block;
  char* const base;
  explicit Memory(size_t bytes)
      : block(static_cast<char*>(malloc(bytes + 63))),
        base(block + (-reinterpret_cast<size_t>(block) & 63)) {}
  ~Memory() { free(block); }
};

// Allocates one thread's workspace, and runs tasks until none is left. Returns false if there is no
// memory.
template <class Kernel> bool work(const WorkShare& share) {
  typename Kernel::Arguments arguments;
  memcpy(&arguments, share.arguments, sizeof arguments);
  const Interrupt interrupt{share.poll, share.context};
  Arena arena{nullptr, 0};
  // With a null arena, this only measures the workspace.
  Kernel(arguments, {arena, arena, interrupt});
  const size_t bytes = size_t(arena.used) + 64;
  const Memory memory(bytes);
  if (!memory.base) return false;
  arena = {memory.base, 0};
#if defined(__SANITIZE_ADDRESS__)
  memset(arena.base, 0xff, bytes);  // These bytes are NaN, so a read before a write shows.
#endif
  Kernel kernel(arguments, {arena, arena, interrupt});
  kernel.prepare();
  while (!interrupt.requested()) {
    const i64 first = share.next->fetch_add(share.grain);
    if (first >= share.end) break;
    for (i64 task = first; task < smaller(first + share.grain, share.end); ++task) kernel.run(task);
  }
  return true;
}

template <class Kernel> i64 lengths(const void* packed, i64 tasks) {
  typename Kernel::Arguments arguments;
  memcpy(&arguments, packed, sizeof arguments);
  return wrong_length(arguments, tasks);
}

template <class Kernel> constexpr CompiledKernel compiled(const char* name) {
  return {name, sizeof(typename Kernel::Arguments), lengths<Kernel>, work<Kernel>};
}

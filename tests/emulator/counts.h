// Counts an emulated warp's collectives, and its accesses to memory, in the statements that are
// marked COUNTED. Tests use the counts in place of a GPU's timings. warp.h defines a collective.
//
// With COUNTING defined, the kernel is compiled as for ThreadSanitizer, and linked to the hooks
// below in place of its runtime. Lanes run in step on a GPU, so between two collectives of the
// whole warp the busiest lane's count stands for the warp's.
#pragma once

namespace emulator {

inline int now = 32;  // This is the lane that is running, or 32 for the host.

enum Figure { collectives, workspace_accesses, table_accesses, shared_accesses, figures };
struct Buffer {
  const char *begin, *end;
  Figure figure;
  HIDDEN bool holds(const void* address) const { return address >= begin && address < end; }
};
inline Buffer buffers[256];  // The first buffer is the shared memory.
inline int buffer_count = 1;
inline bool is_counted[33];
inline long by_lane[figures][33], counts[figures];

HIDDEN inline void add_busiest(Figure figure) {
  long most = 0;
  for (long& count : by_lane[figure]) most = count > most ? count : most, count = 0;
  counts[figure] += most;
}

HIDDEN inline void count_collective(unsigned mask) {
#if defined(COUNTING)
  for (int k = 0; k < 32; ++k) by_lane[collectives][k] += is_counted[k] && mask >> k & 1;
  if (mask != 0xffffffffu) return;
  for (int figure = 0; figure < figures; ++figure) add_busiest(Figure(figure));
#endif
}

HIDDEN inline void count_access(const void* address) {
  for (int k = 0; is_counted[now] && k < buffer_count; ++k)
    if (buffers[k].holds(address)) ++by_lane[buffers[k].figure][now];
}

HIDDEN inline void set_counted(bool on) { is_counted[now] = on; }

}  // namespace emulator

#define COUNTED(...) (emulator::set_counted(true), __VA_ARGS__, emulator::set_counted(false))

#if defined(COUNTING)
extern "C" {
#define HOOK(name) HIDDEN void __tsan_##name(void* address) { emulator::count_access(address); }
HOOK(read1) HOOK(read2) HOOK(read4) HOOK(read8) HOOK(read16)
HOOK(write1) HOOK(write2) HOOK(write4) HOOK(write8) HOOK(write16)
HIDDEN void __tsan_read_range(void* address, long) { emulator::count_access(address); }
HIDDEN void __tsan_write_range(void* address, long) { emulator::count_access(address); }
HIDDEN void __tsan_init() {}
HIDDEN void __tsan_func_entry(void*) {}
HIDDEN void __tsan_func_exit(void*) {}
}
#endif

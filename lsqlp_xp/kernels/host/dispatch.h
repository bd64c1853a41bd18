// The interface between the Python bindings and the CPU's kernels. The kernels are compiled once
// for each instruction set, and each build exports a table of them, from which bindings.cpp picks.
#pragma once
#include <atomic>

// A WorkShare is one thread's view of a launch. Threads claim `grain` tasks at a time from `next`.
struct WorkShare {
  const void* arguments;
  std::atomic<long long>* next;
  long long end, grain;
  bool (*poll)(void*);  // This returns true once the launch is to stop.
  void* context;
};

struct CompiledKernel {
  const char* name;
  unsigned long argument_bytes;
  // This is `wrong_length` of src/lengths.h for the kernel's arguments.
  long long (*wrong_length)(const void* arguments, long long tasks);
  // This runs tasks until none is left. It returns false if there was no memory for a workspace.
  bool (*work)(const WorkShare&);
};

struct InstructionSet {
  const char* name;
  int lanes;
  const CompiledKernel* search;  // This kernel has a file of its own, entry_search.cpp.
  CompiledKernel kernels[27];
};

extern const InstructionSet baseline_set, avx2_set, avx512_set;
extern const CompiledKernel sparse_kernels[5];

// What the bindings know of the kernels, which are compiled once for each instruction set.
#pragma once
#include <atomic>

// One thread's view of a launch. Threads claim `grain` tasks at a time from `next`.
struct Share {
  const void* arguments;
  std::atomic<long long>* next;
  long long end, grain;
  bool (*poll)(void*);  // true once the launch is to stop
  void* context;
};

struct CompiledKernel {
  const char* name;
  unsigned long argument_bytes;
  long long (*wrong_length)(const void* arguments, long long tasks);  // see lengths.h
  bool (*work)(const Share&);  // false if memory ran out
};

struct InstructionSet {
  const char* name;
  int lanes;
  CompiledKernel kernels[23];
};

extern const InstructionSet baseline_set, avx2_set, avx512_set;
extern const CompiledKernel sparse_kernels[4];

// The system headers and macros that each entry point needs. They must be included before its
// unnamed namespace opens. Under AddressSanitizer, LX_FENCE puts a guard zone after each piece of a
// workspace.
#pragma once
#include <cstdlib>
#include <cstring>
#if defined(__AVX2__)
#include <immintrin.h>
#endif
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define LX_FENCE(address, bytes) \
  ((address) ? __asan_poison_memory_region(address, bytes) : void(), bytes)
#endif

#include "dispatch.h"

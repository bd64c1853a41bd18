# Builds the Python module `_native`, which holds the CPU's kernels. A GPU's kernels are not built
# here: kernels/cuda.py compiles them from src/ when they are first needed.
cmake_minimum_required(VERSION 3.18)
project(lsqlp_xp_kernels LANGUAGES NONE)

option(LSQLP_XP_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(LSQLP_XP_BASELINE_ONLY "Leave out the AVX kernels, for a quick trial build" OFF)

# Without a suitable compiler the package installs all the same, and runs on the array engine.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC OR NOT Python_Development.Module_FOUND)
  message(WARNING "No g++ or clang++ with Python's headers: the fused engine is not built.")
  return()
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
nanobind_add_module(_native NOMINSIZE NOSTRIP host/bindings.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)

# Compiles one table of kernels into the module. Further arguments are compiler flags.
function(add_kernels name sources)
  add_library(${name} OBJECT ${sources})
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE LX_SET=${name}_set LX_SET_NAME="${name}"
                                             LX_SEARCH=${name}_search)
  target_compile_options(${name} PRIVATE -O2 -Wall -Wextra -fno-math-errno -ffp-contract=fast
                                         -falign-loops=32 ${ARGN})
  if(LSQLP_XP_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -g1 -fsanitize=address,undefined
                                           -fno-sanitize-recover=all)
  endif()
  target_link_libraries(_native PRIVATE ${name})
endfunction()

# The kernels are compiled once for each instruction set, and chosen at run time.
function(add_instruction_set name)
  add_kernels(${name} "host/entry_cpu.cpp;host/entry_search.cpp" -fno-exceptions ${ARGN})
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT LSQLP_XP_SANITIZE
   AND NOT LSQLP_XP_BASELINE_ONLY)
  set(avx2_flags -mavx2 -mfma -mbmi -mbmi2)
  add_instruction_set(avx512 ${avx2_flags} -mavx512f -mavx512dq -mavx512vl -mavx512bw)
  add_instruction_set(avx2 ${avx2_flags})
  target_compile_definitions(_native PRIVATE LX_X86)
endif()
add_instruction_set(baseline)
add_kernels(sparse host/entry_sparse.cpp)
if(LSQLP_XP_SANITIZE)
  target_compile_options(_native PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_link_options(_native PRIVATE -fsanitize=address,undefined)
endif()

install(TARGETS _native LIBRARY DESTINATION lsqlp_xp/kernels)

// Compiles the DP and the quadrature once per instruction set, with its own lane count.
// The module as a whole targets the baseline CPU, so it loads anywhere.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <functional>
#include <initializer_list>

#include "job.h"
#include "pack.h"
#include "safe_dp.h"

#define CFD_PRAGMA(text) _Pragma(#text)
#if !defined(__x86_64__) || defined(CFD_STANDARD) || defined(CFD_NO_TARGETS)
// CFD_NO_TARGETS builds every lane count from baseline instructions, to test 8 lanes anywhere.
#define CFD_BEGIN_TARGET(name)
#define CFD_END_TARGET
#elif defined(__clang__)
#define CFD_BEGIN_TARGET(name) \
    CFD_PRAGMA(clang attribute push(__attribute__((target(name))), apply_to = function))
#define CFD_END_TARGET CFD_PRAGMA(clang attribute pop)
#else
#define CFD_BEGIN_TARGET(name) CFD_PRAGMA(GCC push_options) CFD_PRAGMA(GCC target(name))
#define CFD_END_TARGET CFD_PRAGMA(GCC pop_options)
#endif

namespace cfd {

struct Kernel {
    int lanes;
    size_t (*scratch_bytes)(const Job&);
    // Returns how many of the tasks [begin, end) missed their accuracy.
    int64_t (*run)(const Job&, int64_t begin, int64_t end, void* scratch);
};

namespace portable {
constexpr int LANES = 2;
#include "lanes.h"
}

#if defined(CFD_STANDARD) || !(defined(__x86_64__) || defined(CFD_NO_TARGETS))
namespace avx2 = portable;
namespace avx512 = portable;
#else
CFD_BEGIN_TARGET("avx2,fma,popcnt")
namespace avx2 {
constexpr int LANES = 4;
#include "lanes.h"
}
CFD_END_TARGET

CFD_BEGIN_TARGET("avx512f,popcnt")
namespace avx512 {
constexpr int LANES = 8;
#include "lanes.h"
}
CFD_END_TARGET
#endif

enum Method { DP, QUADRATURE, ROW };

inline Kernel find_kernel(int isa, int method) {
    if (isa == AVX512) return avx512::KERNELS[method];
    if (isa == AVX2) return avx2::KERNELS[method];
    return portable::KERNELS[method];
}

}  // namespace cfd

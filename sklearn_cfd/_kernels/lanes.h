// One instruction set's kernels. Included once per namespace, after LANES is defined.

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t ivec __attribute__((vector_size(8 * LANES)));

#define CFD_INLINE static inline __attribute__((always_inline))
#define CFD_UNROLL _Pragma("GCC unroll 16")

CFD_INLINE vec splat(double x) { return vec{} + x; }

CFD_INLINE vec choose(ivec mask, vec yes, vec no) {
    return (vec)((mask & (ivec)yes) | (~mask & (ivec)no));
}

#include "quadrature.h"
#include "subset_dp.h"

constexpr Kernel KERNELS[] = {{LANES, dp::scratch_bytes, dp::run},
                              {LANES, quadrature::scratch_bytes, quadrature::run}};

// One instruction set's kernels. Included once per namespace, after LANES is defined.

#ifdef CFD_STANDARD
typedef Pack<LANES> vec;
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t ivec __attribute__((vector_size(8 * LANES)));
#endif

// Subtracting zero changes no number, so unlike adding it, it compiles to nothing.
CFD_INLINE vec splat(double x) { return x - vec{}; }

CFD_INLINE vec load(const double* from) {
    vec x;
    std::memcpy(&x, from, sizeof x);
    return x;
}

CFD_INLINE void store(double* to, vec x) { std::memcpy(to, &x, sizeof x); }

CFD_INLINE int whole_vectors(int n) { return (n + LANES - 1) / LANES * LANES; }

CFD_INLINE double sum_of(vec x) {
    double part[LANES];
    store(part, x);
    CFD_UNROLL for (int half = LANES / 2; half; half /= 2)
        CFD_UNROLL for (int lane = 0; lane < half; lane++) part[lane] += part[lane + half];
    return part[0];
}

CFD_INLINE double largest_of(vec x) {
    double part[LANES];
    store(part, x);
    CFD_UNROLL for (int half = LANES / 2; half; half /= 2)
        CFD_UNROLL for (int lane = 0; lane < half; lane++)
            part[lane] = std::max(part[lane], part[lane + half]);
    return part[0];
}

// Hands out a kernel's scratch memory, in whole vectors.
struct Arena {
    vec* next;

    CFD_ALWAYS_INLINE vec* vectors(size_t count) { return (next += count) - count; }
    CFD_ALWAYS_INLINE double* doubles(size_t count) {
        return reinterpret_cast<double*>(vectors((count + LANES - 1) / LANES));
    }
};

// 1, ratio, ratio squared and so on.
CFD_INLINE vec powers(double ratio) {
    double part[LANES] = {1};
    CFD_UNROLL for (int lane = 1; lane < LANES; lane++) part[lane] = part[lane - 1] * ratio;
    return load(part);
}

// `yes` where x is above the limit, and `no` elsewhere.
CFD_INLINE vec if_above(vec x, double limit, vec yes, vec no) {
#ifdef CFD_STANDARD
    for (int lane = 0; lane < LANES; lane++) no[lane] = x[lane] > limit ? yes[lane] : no[lane];
    return no;
#else
    return x > splat(limit) ? yes : no;
#endif
}

// 2 to the power of the integer in the low bits of x.
CFD_INLINE vec power_of_two(vec x) {
#ifdef CFD_STANDARD
    for (int lane = 0; lane < LANES; lane++) {
        uint64_t bits;
        std::memcpy(&bits, &x[lane], sizeof bits);
        bits = ((bits + 1023) & 2047) << 52;
        std::memcpy(&x[lane], &bits, sizeof bits);
    }
    return x;
#else
    return (vec)((((ivec)x + 1023) & 2047) << 52);
#endif
}

// The terms of a series for exp that give full precision, and a relative error of 1e-12.
constexpr int FULL = 12, SHORT = 10;

// exp(-z) and 1 - exp(-z) for z > -700, both to that relative precision.
template <int TERMS = FULL>
CFD_INLINE void decay(vec z, vec& waiting, vec& arrived) {
    const vec given = z;
    z = if_above(z, 300, splat(300), z);
    constexpr double ROUND = 0x1.8p52;  // adding it leaves an integer in the low bits
    const vec shifted = ROUND - z * 1.4426950408889634, k = shifted - ROUND;
    const vec r = (-z - k * 0x1.62e42fee00000p-1) - k * 0x1.a39ef35793c76p-33;
    // (exp(r) - 1) / r, as its even and odd terms: two short chains are faster than a long one.
    vec even = {}, odd = {};
    double factorial = 1;
    CFD_UNROLL for (int term = 2; term <= TERMS; term++) factorial *= term;
    CFD_UNROLL for (int term = TERMS; term > 0; term -= 2) {
        odd = term == TERMS ? splat(1 / factorial) : odd * (r * r) + 1 / factorial;
        factorial /= term;
        even = term == TERMS ? splat(1 / factorial) : even * (r * r) + 1 / factorial;
        factorial /= term - 1;
    }
    const vec series = even + odd * r;
    const vec power = power_of_two(shifted), tail = power * series * r;
    waiting = if_above(given, 300, vec{}, power + tail);
    arrived = (1 - power) - tail;
}

#include "arrivals.h"
#include "quadrature.h"
#include "row.h"
#include "subset_dp.h"

constexpr Kernel KERNELS[] = {{LANES, dp::scratch_bytes, dp::run},
                              {LANES, quadrature::scratch_bytes, quadrature::run},
                              {LANES, row::scratch_bytes, row::run}};

// The quadrature's inner loop against a loop of nothing but multiply-adds, on each vector width.
#include <chrono>
#include <cstdio>
#include <vector>

#include "marginals.h"

template <class Work>
static double best_seconds(Work work) {
    double best = 1e9;
    for (int round = 0; round < 40; round++) {
        const auto start = std::chrono::steady_clock::now();
        work();
        best = std::min(best, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    }
    return best;
}

#define MEASURE(isa, attribute)                                                                   \
    attribute static void peak_##isa(int count, double* out) {                                    \
        cfd::isa::vec x[12], factor = cfd::isa::vec{} + *out;                                     \
        for (int i = 0; i < 12; i++) x[i] = factor + i;                                           \
        for (int step = 0; step < count; step++)                                                  \
            CFD_UNROLL for (int i = 0; i < 12; i++) x[i] = x[i] * factor + factor;                \
        for (int i = 0; i < 12; i++) *out += 1e-300 * x[i][0] * x[i][cfd::isa::LANES - 1];        \
    }                                                                                             \
    static void measure_##isa() {                                                                 \
        using namespace cfd::isa;                                                                 \
        static double half = 0.5;                                                                 \
        const double peak = 12e6 / best_seconds([] { peak_##isa(1000000, &half); });              \
        for (int n : {48, 100, 256}) {                                                            \
            alignas(64) static double memory[8 * 256 * 150];                                      \
            std::fill(memory, memory + 4 * n * LANES, 0.5);                                       \
            vec* base = reinterpret_cast<vec*>(memory);                                           \
            quadrature::State s{};                                                                \
            s.n = n, s.rank = s.degree = n / 2;                                                   \
            s.along_t = base, s.sums = base + 3 * n;                                              \
            s.suffix = base + 4 * n, s.prefix = base + 5 * n;                                     \
            /* Each coefficient takes 5 multiply-adds on the way out, and 9 on the way back. */   \
            double needed = 0;                                                                    \
            for (int k = 0; k < n; k += 4)                                                        \
                needed += 14 * (std::min(k, n / 2) - std::max(k + n / 2 - n, 0) + 1);             \
            const double rate = 100 * needed / best_seconds([&] { repeat_##isa(s); });            \
            std::printf("%s, %d slots: %.0f%% of the peak\n", #isa, n, 100 * rate / peak);        \
        }                                                                                         \
    }

#define REPEAT(isa, attribute)                                                  \
    attribute static void repeat_##isa(const cfd::isa::quadrature::State& s) {  \
        const cfd::isa::quadrature::FactorsAlongT factors{                      \
            s.along_t, s.along_t + s.n, s.along_t + 2 * s.n};                   \
        for (int i = 0; i < 100; i++)                                           \
            accumulate_any(s, factors, factors.rates[0], s.sums);               \
    }                                                                           \
    MEASURE(isa, attribute)

REPEAT(portable, )
REPEAT(avx2, __attribute__((target("avx2,fma,popcnt"))))
REPEAT(avx512, __attribute__((target("avx512f,popcnt"))))

int main() {
    measure_portable();
    if (cfd::cpu_supports(cfd::AVX2)) measure_avx2();
    if (cfd::cpu_supports(cfd::AVX512)) measure_avx512();
}

// Exact draws of an ordering given the displayed set.
//
// The log of the product in race.h is concave in log x, so its tangent bounds it by a power of
// x, and the deadline is drawn by rejection from a Gamma variable. Each product then arrives at
// an exponential time cut off at the deadline, and the arrivals are sorted.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>

#include "race.h"

namespace cfd {

// SplitMix64. Every draw has its own stream, so threads can share the work in any way, and the
// distributions are spelled out because those of <random> differ between standard libraries.
class Stream {
    static constexpr uint64_t GOLDEN = 0x9e3779b97f4a7c15;
    uint64_t state;

    uint64_t next() {
        uint64_t z = state += GOLDEN;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        return z ^ z >> 31;
    }

  public:
    Stream(uint64_t seed, uint64_t draw) : state(seed + draw * GOLDEN) { state = next(); }

    // Never 0 or 1.
    double uniform() { return (double(int64_t(next() >> 12)) + 0.5) * 0x1p-52; }

    double normal() {
        for (;;) {
            const double x = 2 * uniform() - 1, y = 2 * uniform() - 1, square = x * x + y * y;
            if (square < 1) return x * std::sqrt(-2 * std::log(square) / square);
        }
    }

    // Marsaglia and Tsang's method, for shape >= 1.
    double gamma(double shape) {
        const double d = shape - 1.0 / 3, c = 1 / std::sqrt(9 * d);
        for (;;) {
            const double x = normal(), root = 1 + c * x, v = root * root * root;
            if (v > 0 && std::log(uniform()) < x * x / 2 + d * (1 - v + std::log(v))) return d * v;
        }
    }
};

struct Draws {
    const double* log_weights;  // (banners, n)
    const double* log_rest;     // (banners,), -inf for no unshown weight
    int64_t* out;               // (banners, size, n)
    int n;
    int64_t size;
    uint64_t seed;
};

inline void sort_arrivals(const double* time, int n, int64_t* order) {
    if (n <= 32) {
        // Counting has no branch to mispredict. It leaves a slot empty only on an exact tie.
        uint64_t filled = 0;
        for (int j = 0; j < n; j++) {
            double earlier = 0;
            for (int k = 0; k < n; k++) earlier += time[k] < time[j] ? 1.0 : 0.0;
            order[int(earlier)] = j;
            filled |= uint64_t(1) << int(earlier);
        }
        if (filled == (uint64_t(1) << n) - 1) return;
    }
    for (int j = 0; j < n; j++) order[j] = j;
    std::sort(order, order + n, [=](int64_t a, int64_t b) { return time[a] < time[b]; });
}

// Fills the draws [begin, end), numbered across banners. `scratch` holds 4 n doubles.
inline void draw_orderings(const Draws& job, int64_t begin, int64_t end, double* scratch) {
    // Beyond exp(RANGE) times rest a product always beats the deadline. Below exp(-RANGE) times
    // rest, its arrival is uniform.
    constexpr double RANGE = 200;
    const int n = job.n;
    double *a = scratch, *at_mode = a + n, *chance = at_mode + n, *time = chance + n;
    for (int64_t draw = begin; draw < end;) {
        const int64_t banner = draw / job.size;
        const double* log_w = job.log_weights + banner * n;
        const bool has_deadline = job.log_rest[banner] > -INFINITY;
        const double origin = has_deadline ? job.log_rest[banner] : log_w[0];
        bool wide = false;  // then arrivals are compared by their logarithms
        for (int j = 0; j < n; j++) {
            wide |= std::abs(log_w[j] - origin) > RANGE;
            a[j] = std::exp(std::clamp(log_w[j] - origin, -RANGE, RANGE));
            chance[j] = 1;
        }
        const Tangent mode = has_deadline ? deadline_mode(a, n, at_mode) : Tangent{};

        for (; draw < std::min(end, (banner + 1) * job.size); draw++) {
            Stream random(job.seed, draw);
            while (has_deadline) {
                const double x = random.gamma(1 + mode.slope);
                double ratio = 1;
                for (int j = 0; j < n; j++) ratio *= (chance[j] = arrived(a[j] * x)) / at_mode[j];
                if (random.uniform() * std::pow(x / mode.x, mode.slope) < ratio) break;
            }
            for (int j = 0; j < n; j++) {
                const double p = random.uniform() * chance[j];
                // log is several times faster than log1p, and loses 1e-12 at worst here.
                const double wait = p > 1e-4 ? -std::log(1 - p) : -std::log1p(-p);
                if (!wide) time[j] = wait / a[j];
                else if (!has_deadline) time[j] = std::log(wait) - log_w[j];
                else time[j] = std::log(wait) - std::max(log_w[j] - origin, -RANGE);
            }
            sort_arrivals(time, n, job.out + draw * n);
        }
    }
}

}  // namespace cfd

// The exponential race behind the quadrature and the sampler. docs/methods.md derives it.
//
// Product j arrives at a time drawn from Exp(w_j), and the first unshown candidate at tau.
// Given the displayed set, x = rest * tau has a density proportional to
//
//     exp(-x) * product over j of (1 - exp(-a_j x)),       a_j = w_j / rest.
#pragma once
#include <cmath>

namespace cfd {

// The probability that a unit-rate arrival comes before z.
inline double arrived(double z) {
    if (z > 0.5) return z > 40 ? 1 : 1 - std::exp(-z);
    return -std::expm1(-z);
}

struct Tangent {
    double x;      // close to the mode of log x
    double slope;  // of the log of the product above, against log x, at that point
};

// Newton's method on x = 1 + slope(x), which is convex, so it climbs to the root from x = 1.
// Leaves 1 - exp(-a_j x) in `chance`.
inline Tangent deadline_mode(const double* a, int n, double* chance) {
    for (double x = 1;;) {
        double slope = 0, curvature = 0;
        for (int j = 0; j < n; j++) {
            const double z = a[j] * x;
            chance[j] = arrived(z);
            const double term = z * (1 - chance[j]) / chance[j];
            slope += term;
            curvature += term * (1 - term - z);
        }
        const double step = (1 + slope - x) / (1 - curvature / x);
        if (!(step > 0.25 * std::sqrt(x))) return {x, slope};
        x += step;
    }
}

}  // namespace cfd

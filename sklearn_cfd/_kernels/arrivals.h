// What the quadratures of a column and of a row share. race.h describes the race.

// A product this far from the pace of the wanted arrival is surely before it, or surely after.
constexpr double FAR = 1e20;

// The step at which the log of a Gamma(shape) variable has an error near exp(-digits).
CFD_INLINE double step_for(double shape, double digits) {
    return 2 * PI / std::sqrt(digits * (0.55 * digits + 2.18 * shape));
}

// The weights over `pace`. The last vector is filled up with products that come at once.
CFD_INLINE void rescale(const double* given, int n, double pace, double* w) {
    for (int k = 0; k < n; k++) w[k] = std::min(std::max(given[k] / pace, 1 / FAR), FAR);
    std::fill(w + n, w + whole_vectors(n), FAR);
}

// race.h's deadline_mode, a product a lane. Leaves 1 / (the chance of k before it) in unit[k].
static double likeliest_deadline(const double* w, int n, double rest, double* unit) {
    for (double x = 1;;) {
        vec slope = {}, curvature = {};
        for (int k = 0; k < n; k += LANES) {
            const vec z = load(w + k) * (x / rest);
            vec waiting, arrived;
            decay(z, waiting, arrived);
            const vec inverse = 1 / arrived, term = z * waiting * inverse;
            store(unit + k, inverse);
            slope += term;
            curvature += term * (1 - term - z);
        }
        const double step = (1 + sum_of(slope) - x) / (1 - sum_of(curvature) / x);
        if (!(step > 0.25 * std::sqrt(x))) return x / rest;
        x += step;
    }
}

struct Density {
    double integral;  // over log tau, of a density that is 1 at the mode
    double ripple;    // the relative error of a grid of three times the step, at its worst offset
};

// The deadline's density, summed on a grid in log tau until it falls below `cutoff`.
static Density deadline_density(const double* w, const double* unit, int n, double rest,
                                double mode, double step, double cutoff) {
    const vec factors = powers(std::exp(step));
    const double stride = std::exp(step * LANES);
    double thirds[3] = {};
    for (int way = 1; way >= -1; way -= 2) {
        const double move = way > 0 ? stride : 1 / stride;
        vec ratio = way > 0 ? factors : factors * move;
        for (int node = way > 0 ? 0 : -LANES;; node += way * LANES, ratio *= move) {
            vec value, unused, arrived;
            decay<SHORT>((ratio - 1) * (rest * mode), value, unused);
            value *= ratio;
            for (int k = 0; k < n; k++) {
                decay<SHORT>(ratio * (mode * w[k]), unused, arrived);
                value *= arrived * unit[k];
            }
            for (int lane = 0; lane < LANES; lane++) thirds[(node % 3 + 3 + lane) % 3] += value[lane];
            if (!(value[way > 0 ? LANES - 1 : 0] > cutoff)) break;
        }
    }
    const double a = thirds[0], b = thirds[1], c = thirds[2], total = a + b + c;
    const double spread = (a - b) * (a - b) + (b - c) * (b - c) + (c - a) * (c - a);
    return {total * step, std::sqrt(2 * spread) / total};
}

// A product's factor, a z + b: it is counted with weight a, and not with weight b.
struct Factor {
    vec a, b;
};

// Four factors, as two quadratics and as their product. Past the last product, a factor is 1.
struct Four {
    vec a[4], b[4], pair[2][3], all[5];

    template <class Factors>
    CFD_ALWAYS_INLINE Four(const Factors& factors, int first, int n) {
        CFD_UNROLL for (int i = 0; i < 4; i++) {
            const Factor factor = first + i < n ? factors[first + i] : Factor{vec{}, splat(1)};
            a[i] = factor.a;
            b[i] = factor.b;
        }
        CFD_UNROLL for (int i = 0; i < 4; i += 2) {
            vec* p = pair[i / 2];
            p[0] = b[i] * b[i + 1];
            p[1] = a[i] * b[i + 1] + b[i] * a[i + 1];
            p[2] = a[i] * a[i + 1];
        }
        const vec *p = pair[0], *q = pair[1];
        all[0] = p[0] * q[0];
        all[1] = p[0] * q[1] + p[1] * q[0];
        all[2] = p[0] * q[2] + p[1] * q[1] + p[2] * q[0];
        all[3] = p[1] * q[2] + p[2] * q[1];
        all[4] = p[2] * q[2];
    }
};

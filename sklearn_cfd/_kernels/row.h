// One product's chance of every rank, for about the price of a column.
//
// Given the deadline tau, the products arrive independently, each cut off at tau. The number that
// come before this one is then Poisson-binomial, and one product of polynomials gives all of its
// chances. The grid is regular in log tau and in log x, where the product's own arrival is
// t = 1 / (1 / x + 1 / tau). The steps in x suit the sharpest integrand that n products can make.
// Their constants were set against the exact rule, on even and clustered weights.

namespace row {

struct State {
    int n;
    double *w, *unit;  // this product is last; unit[k] is 1 / the chance of k before tau
    double* unit_at_mode;
    vec *chances, *sums;
    Factor* factors;
};

// Adds `density` times the chance of each count to the sums. Counts whose share stays below
// `negligible` are dropped on the way.
static void add_counts(const State& s, vec t, vec density, double negligible) {
    const int others = s.n - 1;
    for (int k = 0; k < others; k++) {
        vec unused, arrived;
        decay<SHORT>(t * s.w[k], unused, arrived);
        s.factors[k] = {arrived * s.unit[k], 1 - arrived * s.unit[k]};
    }
    vec* chances = s.chances;
    chances[0] = density;
    int low = 0, high = 0;
    for (int k = 0; k < others; k += 4) {
        const Four f(s.factors, k, others);
        // What the counts so far carry over to the next four.
        vec carry0 = {}, carry1 = {}, carry2 = {}, carry3 = {};
        for (int c = low; c <= high; c++) {
            const vec here = chances[c];
            chances[c] = carry0 + here * f.all[0];
            carry0 = carry1 + here * f.all[1];
            carry1 = carry2 + here * f.all[2];
            carry2 = carry3 + here * f.all[3];
            carry3 = here * f.all[4];
        }
        chances[++high] = carry0;
        chances[++high] = carry1;
        chances[++high] = carry2;
        chances[++high] = carry3;
        if (k % 16 == 12 && k + 12 < others) {
            while (high - low > 1 && sum_of(chances[high - 1] + chances[high]) < negligible) high -= 2;
            while (high - low > 1 && sum_of(chances[low] + chances[low + 1]) < negligible) low += 2;
        }
    }
    for (int r = low; r <= std::min(high, others); r++) s.sums[r] += chances[r];
}

// Adds the integral over x for one deadline, whose weight is at most about 1. A deadline of
// little weight needs few digits.
static void along_x(const State& s, double tau, double weight, double tol) {
    const int own = s.n - 1;
    const double own_rate = s.w[own] * s.unit[own];
    const double digits = std::max(std::log(weight / tol) + 1, 3.0);
    // A curve can make the first rank count a hundred times the average, so the tails are kept.
    const double cutoff = tol / 1000;
    const double step = step_for(0.6 * s.n + 1, digits);
    // Towards either end few products are on one side, so the grid stretches to save nodes.
    double rate = 0;
    for (int k = 0; k < s.n; k++) rate += s.w[k] * s.unit[k];
    const double early = 0.2 * s.n / rate, late = 2 * tau;
    // The grid starts where the chance of an earlier arrival is negligible.
    const double first = cutoff / (weight * own_rate), depth = std::log(early / first);
    const double ratio = std::exp(step);
    vec even = powers(ratio) * (depth > 1 ? early / (depth - std::log(depth)) : first);
    for (;; even *= even[LANES - 1] / even[0] * ratio) {
        const vec down = early / even, up = even * (1 / late);
        vec stretch, waiting, arrived;
        decay<SHORT>(down - if_above(up, 50, splat(50), up), stretch, arrived);
        const vec x = even * stretch, share = 1 / (1 + x * (1 / tau)), t = x * share;
        decay<SHORT>(t * s.w[own], waiting, arrived);
        const vec density = waiting * (own_rate * weight * step) * t * share * (1 + down + up);
        add_counts(s, t, density, cutoff / 10);
        if (!(weight * (1 - arrived[LANES - 1] * s.unit[own]) > cutoff)) break;
    }
}

// Many equal weights give the deadline's density an edge that is far sharper than its peak. So
// the step is tried on the density alone, which is cheap. Returns NaN if no step will do.
static double deadline_step(const State& s, double rest, double mode, double tol) {
    const double allowed = tol / 4;
    double step = step_for(std::min<double>(s.n + 1, 1.6 * mode * rest), 0.5 - std::log(tol));
    for (int pass = 0; pass < 8; pass++) {
        const double ripple =
            deadline_density(s.w, s.unit_at_mode, s.n, rest, mode, step / 3, allowed / 10).ripple;
        if (ripple < allowed) return step;
        // The error falls as exp(-c / step) or faster.
        step *= std::clamp(std::log(ripple) / std::log(allowed / 2), 0.5, 0.95);
    }
    return NAN;
}

// Sets the units for a deadline, and returns its density over that at the mode.
static double set_deadline(const State& s, double tau, double rest, double mode) {
    vec ratios = splat(1);
    for (int k = 0; k < s.n; k += LANES) {
        vec unused, arrived;
        decay<SHORT>(load(s.w + k) * tau, unused, arrived);
        store(s.unit + k, 1 / arrived);
        ratios *= arrived * load(s.unit_at_mode + k);
    }
    double density = tau / mode * std::exp(rest * (mode - tau));
    for (int lane = 0; lane < LANES; lane++) density *= ratios[lane];
    return density;
}

static void along_tau(const State& s, double rest, double tol) {
    const double mode = likeliest_deadline(s.w, s.n, rest, s.unit_at_mode);
    const double step = deadline_step(s, rest, mode, tol);
    for (int way = 1; way >= -1; way -= 2)
        for (int node = -(way < 0);; node += way) {
            const double tau = mode * std::exp(step * node);
            const double weight = set_deadline(s, tau, rest, mode);
            if (!(weight > tol / 10)) break;
            along_x(s, tau, weight, tol);
        }
}

static size_t scratch_bytes(const Job& job) { return sizeof(vec) * (7 * job.n + 4); }

static int64_t run(const Job& job, int64_t begin, int64_t end, void* scratch) {
    const int n = job.n;
    Arena arena{static_cast<vec*>(scratch)};
    State s;
    s.n = n;
    for (double** values : {&s.w, &s.unit, &s.unit_at_mode}) *values = arena.doubles(n);
    s.factors = reinterpret_cast<Factor*>(arena.vectors(2 * n));
    s.chances = arena.vectors(n + 4);
    s.sums = arena.vectors(n);

    int64_t failures = 0;
    for (int64_t banner = begin; banner < end; banner++) {
        const double* given = job.weights + banner * n;
        const double pace = std::max(given[job.product], job.rest[banner]);
        const double rest = job.rest[banner] / pace;
        rescale(given, n, pace, s.w);
        std::swap(s.w[job.product], s.w[n - 1]);
        std::fill(s.sums, s.sums + n, vec{});
        std::fill(s.unit, s.unit + n, 1.0);
        if (rest < 1 / FAR) along_x(s, INFINITY, 1, job.tol);
        else along_tau(s, rest, job.tol);
        double *out = job.out + banner * n, total = 0;
        for (int r = 0; r < n; r++) total += out[r] = std::max(sum_of(s.sums[r]), 0.0);
        for (int r = 0; r < n; r++) out[r] /= total;
        failures += !(total > 0 && total < INFINITY);
    }
    return failures;
}

}  // namespace row

// Marginals by the trapezoid rule, one grid node per vector lane.
//
// With t the arrival of product j and u the time from then until the first unshown candidate,
//
//     q(j, r) ~ integral of  w_j exp(-w_j t) exp(-rest (t + u))
//               * coefficient of z^r in the product over k != j of (z before_k + after_k),
//     before_k = 1 - exp(-w_k t),     after_k = exp(-w_k t) (1 - exp(-w_k u)).
//
// The grid is regular in log u and nearly so in log t. It grows from the mode until the integrand is
// negligible, and is refined until the grids of twice its step agree with it. At the top two ranks
// t integrates in closed form, and at the last rank, or with rest = 0, u does.

namespace quadrature {

constexpr double NEGLIGIBLE = 1e-13;  // of the integrand's peak
// The error falls as exp(-c / step) or faster, so halving the step at least squares it.
constexpr double AGREEMENT = 2e-7;
// From this tolerance down, only the rule above is used.
constexpr double EXACT = 1e-9;
constexpr int MAX_NODES = 2048;  // along one axis
// The length of a row of `columns`. A power of two would put all rows in one set of the cache.
constexpr int WIDTH = MAX_NODES + 8;

struct State {
    int n, rank, degree;
    double rest, t0, u0, t_step, u_step, peak;
    double t_shape, u_shape;   // along each axis the integrand is no sharper than a Gamma of this
    double stretch;            // how soon the rows spread out, towards t = 0
    double deadline, cutoff;   // the mode of t + u; the share of the peak that is negligible
    bool escaped;              // the integrand left the largest grid
    double *w, *unit;          // factor k is multiplied by unit[k], which keeps products in range
    double* spare;
    double *before, *waiting, *rate;  // of each product, at the t of one row
    vec lane_factors;          // the nodes of one vector, over its first
    vec *along_t, *prefix, *suffix;
    vec* sums;                 // [parity of the row][parity of the first lane's node][product]
    double* columns;           // [1 - exp(-w_k u) for each k, then the node's weight][node]
    int first_column, end_column;
};

// The factors at some nodes of t, where u drops out.
struct FactorsAlongT {
    const vec *counted, *other, *rates;

    CFD_ALWAYS_INLINE Factor operator[](int k) const { return {counted[k], other[k]}; }
    CFD_ALWAYS_INLINE vec rate(int k) const { return rates[k]; }
};

// The factors at one t and some nodes of u. Counting whichever side of the rank is shorter bounds
// the degree by n / 2.
template <bool COUNT_BEFORE>
struct FactorsAlongU {
    const double *before, *waiting, *rates, *columns;

    CFD_ALWAYS_INLINE Factor operator[](int k) const {
        const vec after = load(columns + k * WIDTH) * waiting[k];
        return COUNT_BEFORE ? Factor{splat(before[k]), after} : Factor{after, splat(before[k])};
    }
    CFD_ALWAYS_INLINE vec rate(int k) const { return splat(rates[k]); }
};

// Adds rate_j * scale * coefficient_j to sums[j], and returns the total over j.
// A DEGREE that is known when compiling keeps the coefficients in registers.
template <int DEGREE, class Factors>
static vec accumulate_at(const State& s, const Factors factors, vec scale, vec* sums) {
    constexpr int top = DEGREE, width = top + 1;
    const int n = s.n;
    vec *prefix = s.prefix, running[width];
    for (int c = 0; c <= top; c++) running[c] = c ? vec{} : scale;
    for (int k = 0; k < n; k++, prefix += width) {
        const Factor f = factors[k];
        for (int c = top; c > 0; c--) {
            prefix[c] = running[c];
            running[c] = running[c] * f.b + running[c - 1] * f.a;
        }
        prefix[0] = running[0];
        running[0] *= f.b;
    }
    for (int c = 0; c <= top; c++) running[c] = splat(c == 0);
    vec total = {};
    for (int j = n - 1; j >= 0; j--) {
        prefix -= width;
        const Factor f = factors[j];
        vec coefficient = prefix[top] * running[0];
        for (int c = top; c > 0; c--) {
            coefficient += prefix[top - c] * running[c];
            running[c] = running[c] * f.b + running[c - 1] * f.a;
        }
        running[0] *= f.b;
        const vec value = coefficient * factors.rate(j);
        sums[j] += value;
        total += value;
    }
    return total;
}

// The same for any degree, four factors at a step, which quarters the memory traffic. Before
// factor k only the coefficients low(k) to high(k) matter. A prefix row holds those, between zeros.
template <class Factors>
static vec accumulate_any(const State& s, const Factors factors, vec scale, vec* sums) {
    const int n = s.n, top = s.degree, last = (n - 1) / 4 * 4;
    auto low = [=](int k) { return std::max(k + top - n, 0); };
    auto high = [=](int k) { return std::min(k, top); };
    vec* row = s.prefix + 4;
    CFD_UNROLL for (int c = -4; c <= 4; c++) row[c] = c ? vec{} : scale;
    for (int k = 0; k < last; k += 4) {
        const Four f(factors, k, n);
        const vec* from = row + low(k + 4) - low(k);
        const int count = high(k + 4) - low(k + 4) + 1;
        row += high(k) - low(k) + 5;
        for (int c = 0; c < count; c++)
            row[c] = f.all[0] * from[c] + f.all[1] * from[c - 1] + f.all[2] * from[c - 2] +
                     f.all[3] * from[c - 3] + f.all[4] * from[c - 4];
        CFD_UNROLL for (int c = 0; c < 4; c++) row[count + c] = vec{};
    }
    // needed[c] is the suffix's coefficient that completes a prefix of degree c.
    vec *needed = s.suffix, total = {};
    std::fill(needed, needed + top + 5, vec{});
    needed[top] = splat(1);
    for (int k = last; k >= 0; k -= 4) {
        const Four f(factors, k, n);
        vec *own = needed + low(k), d[4] = {};  // d[i]: the rest, if i of the four are counted
        for (int c = 0, count = high(k) - low(k) + 1; c < count; c++) {
            const vec x0 = own[c], x1 = own[c + 1], x2 = own[c + 2], x3 = own[c + 3], p = row[c];
            d[0] += p * x0, d[1] += p * x1, d[2] += p * x2, d[3] += p * x3;
            own[c] = f.all[0] * x0 + f.all[1] * x1 + f.all[2] * x2 + f.all[3] * x3 + f.all[4] * own[c + 4];
        }
        CFD_UNROLL for (int i = 0; i < 4; i++) {
            if (k + i >= n) break;
            const vec* p = f.pair[1 - i / 2];
            const vec none = p[0] * d[0] + p[1] * d[1] + p[2] * d[2];
            const vec one = p[0] * d[1] + p[1] * d[2] + p[2] * d[3];
            const vec value = (f.b[i ^ 1] * none + f.a[i ^ 1] * one) * factors.rate(k + i);
            sums[k + i] += value;
            total += value;
        }
        if (k) row -= high(k - 4) - low(k - 4) + 5;
    }
    return total;
}

template <class Factors>
static vec accumulate(const State& s, const Factors& factors, vec scale, vec* sums) {
    switch (s.degree) {
        case 0: return accumulate_at<0>(s, factors, scale, sums);
        case 1: return accumulate_at<1>(s, factors, scale, sums);
        case 2: return accumulate_at<2>(s, factors, scale, sums);
        case 3: return accumulate_at<3>(s, factors, scale, sums);
        case 4: return accumulate_at<4>(s, factors, scale, sums);
        case 5: return accumulate_at<5>(s, factors, scale, sums);
        default: return accumulate_any(s, factors, scale, sums);
    }
}

CFD_INLINE vec nodes(const State& s, double centre, double step, int first) {
    return s.lane_factors * (centre * std::exp(step * first));
}

// The Jacobian of the logarithm, times this axis' share of exp(-rest (t + u)).
CFD_INLINE vec node_weight(const State& s, vec x, double centre) {
    vec weight, unused;
    decay(s.rest * (x - centre), weight, unused);
    return weight * x * (1 / centre);
}

static vec along_t(State& s, int first, vec* sums) {
    const vec t = nodes(s, s.t0, s.t_step, first);
    vec *before = s.along_t, *after = before + s.n, *rate = after + s.n;
    for (int k = 0; k < s.n; k++) {
        decay(t * s.w[k], after[k], before[k]);
        before[k] *= s.unit[k];
        rate[k] = after[k] * (s.w[k] * s.unit[k]);
    }
    if (s.degree != s.rank) std::swap(before, after);
    return accumulate(s, FactorsAlongT{before, after, rate}, node_weight(s, t, s.t0), sums);
}

static void set_row(State& s, double t) {
    for (int k = 0; k < s.n; k += LANES) {
        const vec w = load(s.w + k), unit = load(s.unit + k);
        vec waiting, arrived;
        decay(w * t, waiting, arrived);
        store(s.before + k, arrived * unit);
        store(s.waiting + k, waiting * unit);
        store(s.rate + k, waiting * unit * w);
    }
}

// The integral over t, as one row. At rank 1, product k comes first with a weight of
// w_k / (all the weight but w_k), which is summed from both ends so that nothing cancels.
static void set_only_row(State& s) {
    double others = s.rest;
    for (int k = 0; k < s.n; k++) {
        s.spare[k] = others;
        others += s.w[k];
    }
    others = 0;
    for (int k = s.n - 1; k >= 0; k--) {
        s.spare[k] += others;
        others += s.w[k];
    }
    for (int k = 0; k < s.n; k++) {
        s.waiting[k] = s.unit[k];
        s.rate[k] = s.unit[k] * s.w[k];
        s.before[k] = s.rate[k] / s.spare[k];
    }
}

static void add_columns(State& s, int first) {
    const vec u = nodes(s, s.u0, s.u_step, first);
    for (int k = 0; k < s.n; k++) {
        vec unused, arrived;
        decay(u * s.w[k], unused, arrived);
        store(s.columns + k * WIDTH + first, arrived);
    }
    store(s.columns + s.n * WIDTH + first, node_weight(s, u, s.u0));
}

// Rows share their columns, but each starts at the node that suits it.
static vec along_u(State& s, int first, double row_weight, vec* sums) {
    while (s.first_column > first) add_columns(s, s.first_column -= LANES);
    for (; s.end_column < first + LANES; s.end_column += LANES) add_columns(s, s.end_column);
    const double* columns = s.columns + first;
    const vec scale = load(columns + s.n * WIDTH) * row_weight;
    if (s.degree == s.rank)
        return accumulate(s, FactorsAlongU<true>{s.before, s.waiting, s.rate, columns}, scale, sums);
    return accumulate(s, FactorsAlongU<false>{s.before, s.waiting, s.rate, columns}, scale, sums);
}

CFD_INLINE bool u_drops_out(const State& s) { return s.rest == 0 || s.rank == s.n - 1; }

CFD_INLINE bool has_two_axes(const State& s) { return s.rank > 1 && !u_drops_out(s); }

// What may lie past a falling edge. A loose grid trusts the fall to go on, and checks its total.
CFD_INLINE double next(const State& s, double outer, double inner) {
    return s.cutoff > NEGLIGIBLE && outer < inner ? outer * (outer / inner) : outer;
}

CFD_INLINE bool goes_on(const State& s, double outer, double inner) {
    return outer > inner || next(s, outer, inner) > s.cutoff * s.peak;
}

struct Row {
    double largest;
    int start;  // the node at which the next row should start, to need the fewest vectors
};

// Walks both ways from where the last row points, while the integrand matters or still rises.
static Row sweep(State& s, Row inner, double row_weight, vec* sums) {
    sums += (inner.start & 1) * s.n;
    double buffer[MAX_NODES], *value = buffer + MAX_NODES / 2, largest = 0;
    int begin = inner.start, end = begin;
    for (;;) {
        const bool upwards = begin == end || goes_on(s, value[end - 1], value[end - 2]);
        if (!upwards && !goes_on(s, value[begin], value[begin + 1])) break;
        const int first = upwards ? (end += LANES) - LANES : begin -= LANES;
        if (begin < -MAX_NODES / 2 || end > MAX_NODES / 2) {
            s.escaped = true;
            return {0, 0};
        }
        const vec found =
            u_drops_out(s) ? along_t(s, first, sums) : along_u(s, first, row_weight, sums);
        store(value + first, found);
        largest = std::max(largest, largest_of(found));
        s.peak = std::max(s.peak, largest);
    }
    // The nodes that will matter if the rows keep falling, centred in whole vectors.
    const double fall = inner.largest > largest ? inner.largest / largest : 1;
    const double least = std::min(largest, s.cutoff * s.peak * fall);
    int below = 0, count = 0;
    for (int node = begin; node < end; node++) {
        count += value[node] >= least;
        below += count == 0;
    }
    return {largest, begin + below - (whole_vectors(count) - count) / 2};
}

static void integrate(State& s) {
    std::fill(s.sums, s.sums + 4 * s.n, vec{});
    s.peak = 0;
    s.first_column = s.end_column = 0;
    s.lane_factors = powers(std::exp(u_drops_out(s) ? s.t_step : s.u_step));
    if (!has_two_axes(s)) {
        if (!u_drops_out(s)) set_only_row(s);
        sweep(s, Row{}, 1, s.sums);
        return;
    }
    set_row(s, s.t0);
    const Row middle = sweep(s, Row{}, 1 + s.stretch, s.sums);
    for (int way = 1; way >= -1; way -= 2) {
        const double ratio = std::exp(way * s.t_step);
        double even = 1;
        Row inner = middle;
        for (int row = 1; !s.escaped; row++) {
            even *= ratio;
            const double shift = s.stretch / even, t = s.t0 * even * std::exp(s.stretch - shift);
            set_row(s, t);
            const double weight = t / s.t0 * (1 + shift) * std::exp(s.rest * (s.t0 - t));
            const Row outer = sweep(s, inner, weight, s.sums + (row & 1) * 2 * s.n);
            if (!(next(s, outer.largest, inner.largest) > s.cutoff * s.peak)) break;
            inner = outer;
            if (row >= MAX_NODES / 2) s.escaped = true;
        }
    }
}

// The weight of the rank's product if they came in order, or any weight where all are close.
static double typical_weight(State& s, const double* given) {
    double least = given[0], most = given[0];
    for (int k = 1; k < s.n; k++) {
        least = std::min(least, given[k]);
        most = std::max(most, given[k]);
    }
    if (most / least < 1e6) return least;
    std::copy(given, given + s.n, s.spare);
    std::nth_element(s.spare, s.spare + s.rank, s.spare + s.n, std::greater<double>());
    return s.spare[s.rank];
}

// Rescales the banner so that no weight that matters is out of range, and centres the grid.
static void prepare(State& s, const double* given, double rest) {
    const int n = s.n;
    const double pace = std::max(typical_weight(s, given), rest);
    rescale(given, n, pace, s.w);
    s.rest = rest / pace < 1 / FAR ? 0 : rest / pace;
    std::fill(s.unit, s.unit + n, 1.0);
    s.deadline = s.rest > 0 ? likeliest_deadline(s.w, n, s.rest, s.unit) : INFINITY;
    std::fill(s.unit + n, s.unit + whole_vectors(n), 0.0);

    // The expected number of arrivals is concave in t, so Newton's method climbs to rank + 1/2.
    s.t0 = 0;
    while (s.rank > 1 || u_drops_out(s)) {
        vec counts = {}, rates = {};
        for (int k = 0; k < n; k += LANES) {
            const vec w = load(s.w + k), unit = load(s.unit + k);
            vec waiting, arrived;
            decay(w * s.t0, waiting, arrived);
            counts += arrived * unit;
            rates += waiting * w * unit;
        }
        const double count = sum_of(counts);
        if (!(count < s.rank + 0.25)) break;
        s.t0 += (s.rank + 0.5 - count) / sum_of(rates);
    }
    s.u0 = s.deadline - s.t0;
    s.t_shape = s.rank + 1;
    // Before the heaviest product is likely to come, the integrand is a mere power of t.
    const double heaviest = *std::max_element(s.w, s.w + n) * s.t0;
    s.stretch = has_two_axes(s) ? std::min(0.35 / std::sqrt(s.t_shape), 0.5 / heaviest) : 0;
    s.u_shape = s.rest > 0 ? std::min<double>(n - s.rank, 3 * s.deadline * s.rest) : 0;
}

// The sums over the grid, left in `spare`, and how far the grids of twice its step differ.
struct Sums {
    double total = 0, largest = 0, lane_gap = 0, row_gap = 0;
};

static Sums add_up(State& s) {
    Sums sums;
    double cross_gap = 0;
    const vec signs = powers(-1);
    for (int j = 0; j < s.n; j++) {
        const vec* own = s.sums + j;
        const vec a = own[0], b = own[s.n], c = own[2 * s.n], d = own[3 * s.n];
        sums.total += s.spare[j] = sum_of(a + b + c + d);
        sums.largest = std::max(sums.largest, s.spare[j]);
        sums.lane_gap += std::abs(sum_of((a - b + c - d) * signs));
        if (!has_two_axes(s)) continue;
        sums.row_gap += std::abs(sum_of(a + b - c - d));
        cross_gap += std::abs(sum_of((a - b - c + d) * signs));
    }
    sums.lane_gap = std::max(sums.lane_gap, cross_gap) / sums.total;
    sums.row_gap = std::max(sums.row_gap, cross_gap) / sums.total;
    return sums;
}

static bool solve(State& s, int max_passes, double* out, int stride) {
    s.escaped = false;
    s.cutoff = NEGLIGIBLE;
    s.stretch = 0;
    // At twice these steps, the error just meets AGREEMENT.
    s.t_step = step_for(s.t_shape, 16.5) / 2, s.u_step = step_for(s.u_shape, 16.5) / 2;
    for (int pass = 0; pass < max_passes; pass++) {
        integrate(s);
        const Sums sums = add_up(s);
        if (s.escaped || !(sums.total > 0 && sums.total < INFINITY)) return false;
        if (std::max(sums.lane_gap, sums.row_gap) <= AGREEMENT) {
            for (int j = 0; j < s.n; j++) out[j * stride] = s.spare[j] / sums.total;
            return true;
        }
        if (sums.lane_gap > AGREEMENT) (u_drops_out(s) ? s.t_step : s.u_step) *= 0.7;
        if (sums.row_gap > AGREEMENT) s.t_step *= 0.7;
    }
    return false;
}

// What the sum over all products must come to, times the grid's cell: some product takes the
// rank, so it is the probability of the set. That is an integral over t + u alone.
static double known_total(const State& s, double digits, double finer) {
    if (s.rest == 0) return 1 / s.t0;
    const double shape = s.deadline * s.rest;
    const double step = finer * step_for(std::min<double>(s.n + 1, 2 * shape), digits + 3);
    const Density density = deadline_density(s.w, s.unit, s.n, s.rest, s.deadline, step, s.cutoff / 10);
    const double set = density.integral * s.deadline;
    if (u_drops_out(s)) return set * s.rest * std::exp(-s.rest * s.u0) / s.t0;
    if (has_two_axes(s)) return set / (s.t0 * s.u0);
    double all = s.rest;
    for (int k = 0; k < s.n; k++) all += s.w[k];
    return set * all / s.u0;
}

// A grid no finer than `tol` needs. Twice its step is then too coarse to vouch for it alone, so
// the known total must agree too. It aims at errors that add up to `tol` of the weight of all
// products but the likeliest, since a metric divides by that.
// Returns false if it cannot show that.
static bool solve_loosely(State& s, double tol, double* out, int stride) {
    double wanted = tol, t_finer = 1, u_finer = 1;
    s.escaped = false;
    for (int pass = 0; pass < 4 && wanted > EXACT / 10; pass++) {
        // The second term lets a bell pass the check on twice the step, below, at the first try.
        const double digits = std::max(0.3 - std::log(wanted), 3.1 - 0.81 * std::log(wanted));
        s.cutoff = 0.07 * wanted;
        s.t_step = t_finer * step_for(s.t_shape, digits) / (1 + s.stretch / 2);
        s.u_step = u_finer * step_for(s.u_shape, digits);
        integrate(s);
        const Sums sums = add_up(s);
        if (s.escaped || !(sums.total > 0 && sums.total < INFINITY)) return false;
        const double needed = tol * std::min(1.0, 2 * (1 - sums.largest / sums.total));
        const double cell = u_drops_out(s) ? s.t_step : has_two_axes(s) ? s.t_step * s.u_step : s.u_step;
        // A miss may be the known total's own, so its grid is refined too.
        const double known = known_total(s, digits, 1.0 / (pass + 1));
        const double missed = std::abs(sums.total * cell / known - 1);
        // Doubling the step takes the fourth root of a bell's error, most of which all products
        // share, and a lower root of a skewed integrand's. These constants were set against the
        // exact rule, on even and clustered weights.
        const double root = std::min(4.4, 3.7 + std::max(s.t_shape, s.u_shape) / 30);
        const double gap = std::max(sums.lane_gap, sums.row_gap), allowed = std::pow(needed, 1 / root);
        if (needed > wanted / 2 && missed < needed && gap < allowed) {
            for (int j = 0; j < s.n; j++) out[j * stride] = s.spare[j] / sums.total;
            return true;
        }
        // A gap falls as exp(-c / step) or faster. The coarser axis is refined in any case.
        auto refine = [&](double own) {
            const double factor = std::log(own) / std::log(allowed / 2);
            return std::clamp(factor, 0.5, own == gap ? 0.8 : 1.0);
        };
        if (needed > wanted / 2) {
            (u_drops_out(s) ? t_finer : u_finer) *= refine(sums.lane_gap);
            t_finer *= refine(sums.row_gap);
        }
        wanted = std::min(wanted, needed);
    }
    return false;
}

static int max_degree(const Job& job) {
    return job.rank < 0 ? job.n / 2 : std::min(job.rank, job.n - 1 - job.rank);
}

static size_t scratch_bytes(const Job& job) {
    const size_t n = job.n;
    return sizeof(vec) * (13 * n + (n + 1) * (max_degree(job) + 9 + WIDTH / LANES));
}

// A task is one rank of one banner.
static int64_t run(const Job& job, int64_t begin, int64_t end, void* scratch) {
    const int n = job.n, n_ranks = job.rank < 0 ? n : 1;
    Arena arena{static_cast<vec*>(scratch)};
    State s;
    s.n = n;
    for (double** values : {&s.w, &s.unit, &s.spare, &s.before, &s.waiting, &s.rate})
        *values = arena.doubles(n);
    s.along_t = arena.vectors(3 * n);
    s.sums = arena.vectors(4 * n);
    s.suffix = arena.vectors(max_degree(job) + 5);
    s.prefix = arena.vectors(size_t(n) * (max_degree(job) + 9));
    s.columns = arena.doubles(size_t(n + 1) * WIDTH) + MAX_NODES / 2;

    int64_t failures = 0;
    for (int64_t task = begin; task < end; task++) {
        const int64_t banner = task / n_ranks, column = task % n_ranks;
        s.rank = job.rank < 0 ? int(column) : job.rank;
        s.degree = std::min(s.rank, n - 1 - s.rank);
        prepare(s, job.weights + banner * n, job.rest[banner]);
        double* out = job.out + banner * n * n_ranks + column;
        if (job.tol > EXACT && solve_loosely(s, job.tol, out, n_ranks)) continue;
        failures += !solve(s, job.max_passes, out, n_ranks);
    }
    return failures;
}

}  // namespace quadrature

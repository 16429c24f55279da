// Marginals by the trapezoid rule, one grid node per vector lane. docs/methods.md derives it.
//
// With t the arrival of product j and u the time from then until the first unshown candidate,
//
//     q(j, r) ~ integral of  w_j exp(-w_j t) exp(-rest (t + u))
//               * coefficient of z^r in the product over k != j of (z before_k + after_k),
//     before_k = 1 - exp(-w_k t),     after_k = exp(-w_k t) (1 - exp(-w_k u)).
//
// The grid is regular in log t and log u. It grows from the mode until the integrand is
// negligible, and is refined until the grids of twice its step agree with it. At the top two ranks
// t integrates in closed form, and at the last rank, or with rest = 0, u does.

namespace quadrature {

constexpr double NEGLIGIBLE = 1e-13;  // of the integrand's peak
// The error falls as exp(-c / step) or faster, so halving the step at least squares it.
constexpr double AGREEMENT = 2e-7;
// A product this far from the pace of the wanted rank is surely before it, or surely after.
constexpr double FAR = 1e20;
constexpr int MAX_NODES = 2048;  // along one axis
constexpr int MAX_BLOCKS = MAX_NODES / LANES;

// exp(-z) and 1 - exp(-z) for z > -700, both to full relative precision.
CFD_INLINE void decay(vec z, vec& waiting, vec& arrived) {
    const ivec gone = z > splat(300);
    z = choose(gone, splat(300), z);
    constexpr double ROUND = 0x1.8p52;  // adding it leaves an integer in the low bits
    const vec shifted = ROUND - z * M_LOG2E, k = shifted - ROUND;
    const vec r = (-z - k * 0x1.62e42fee00000p-1) - k * 0x1.a39ef35793c76p-33;
    // (exp(r) - 1) / r, as its even and odd terms: two short chains are faster than a long one.
    vec even = {}, odd = {};
    double factorial = 87178291200;  // 14!
    CFD_UNROLL for (int term = 14; term > 0; term -= 2) {
        odd = term == 14 ? splat(1 / factorial) : odd * (r * r) + 1 / factorial;
        factorial /= term;
        even = term == 14 ? splat(1 / factorial) : even * (r * r) + 1 / factorial;
        factorial /= term - 1;
    }
    const vec series = even + odd * r;
    const vec power = (vec)((((ivec)shifted + 1023) & 2047) << 52), tail = power * series * r;
    waiting = choose(gone, vec{}, power + tail);
    arrived = (1 - power) - tail;
}

struct State {
    int n, rank, degree;
    double rest, t0, u0, t_step, u_step, peak;
    bool escaped;              // the integrand left the largest grid
    double *w, *unit;          // factor k is multiplied by unit[k], which keeps products in range
    double* spare;
    vec lane_factors;          // the nodes of block 0, over the centre of their axis
    vec *before, *after, *rate, *waiting, *prefix, *suffix;
    vec* sums;                 // [parity of the row][product]; lanes alternate in column parity
    vec* columns;              // [block][1 - exp(-w_k u) for each k, then the node's weight]
    int first_column, last_column;
};

// Adds rate_j * scale * coefficient_j to sums[j], and returns the total over j.
// A DEGREE that is known when compiling unrolls the short inner loops; -1 is any.
template <int DEGREE>
static vec accumulate_at(const State& s, vec scale, vec* sums) {
    // Counting whichever side of the rank is shorter bounds the degree by n / 2.
    const vec* counted = s.degree == s.rank ? s.before : s.after;
    const vec* other = s.degree == s.rank ? s.after : s.before;
    const int n = s.n, top = DEGREE < 0 ? s.degree : DEGREE, width = top + 1;
    vec in_registers[DEGREE < 0 ? 1 : DEGREE + 1];
    vec* running = DEGREE < 0 ? s.suffix : in_registers;
    for (int c = 0; c <= top; c++) running[c] = c ? vec{} : scale;
    for (int k = 0; k < n; k++) {
        const vec a = counted[k], b = other[k];
        vec* prefix = s.prefix + k * width;
        for (int c = top; c > 0; c--) {
            prefix[c] = running[c];
            running[c] = running[c] * b + running[c - 1] * a;
        }
        prefix[0] = running[0];
        running[0] *= b;
    }
    for (int c = 0; c <= top; c++) running[c] = splat(c == 0);
    vec total = {};
    for (int j = n - 1; j >= 0; j--) {
        const vec* prefix = s.prefix + j * width;
        const vec a = counted[j], b = other[j];
        vec even = prefix[top] * running[0], odd = {};
        for (int c = DEGREE < 0 ? std::min(top, n - j) : top; c > 0; c--) {
            const vec sum = even + prefix[top - c] * running[c];
            even = odd, odd = sum;  // two chains hide the latency
            running[c] = running[c] * b + running[c - 1] * a;
        }
        running[0] *= b;
        const vec value = (even + odd) * s.rate[j];
        sums[j] += value;
        total += value;
    }
    return total;
}

static vec accumulate(const State& s, vec scale, vec* sums) {
    switch (s.degree) {
        case 0: return accumulate_at<0>(s, scale, sums);
        case 1: return accumulate_at<1>(s, scale, sums);
        case 2: return accumulate_at<2>(s, scale, sums);
        case 3: return accumulate_at<3>(s, scale, sums);
        case 4: return accumulate_at<4>(s, scale, sums);
        case 5: return accumulate_at<5>(s, scale, sums);
        default: return accumulate_at<-1>(s, scale, sums);
    }
}

CFD_INLINE vec nodes(const State& s, double centre, double step, int block) {
    return s.lane_factors * (centre * std::exp(step * block * LANES));
}

// The Jacobian of the logarithm, times this axis' share of exp(-rest (t + u)).
CFD_INLINE vec node_weight(const State& s, vec x, double centre) {
    vec weight, unused;
    decay(s.rest * (x - centre), weight, unused);
    return weight * x * (1 / centre);
}

static vec along_t(State& s, int block, vec* sums) {
    const vec t = nodes(s, s.t0, s.t_step, block);
    for (int k = 0; k < s.n; k++) {
        decay(t * s.w[k], s.after[k], s.before[k]);
        s.before[k] *= s.unit[k];
        s.rate[k] = s.after[k] * (s.w[k] * s.unit[k]);
    }
    return accumulate(s, node_weight(s, t, s.t0), sums);
}

static void set_row(State& s, double t) {
    for (int k = 0; k < s.n; k++) {
        const double z = s.w[k] * t, waiting = z > 300 ? 0 : std::exp(-z) * s.unit[k];
        s.before[k] = splat(cfd::arrived(z) * s.unit[k]);
        s.waiting[k] = splat(waiting);
        s.rate[k] = splat(waiting * s.w[k]);
    }
}

// The integral over t, as one row. At rank 1, product k comes first with a weight of
// w_k / (all the weight but w_k), which is summed from both ends so that nothing cancels.
static void set_only_row(State& s) {
    double others = s.rest;
    for (int k = 0; k < s.n; k++) s.spare[k] = others, others += s.w[k];
    others = 0;
    for (int k = s.n - 1; k >= 0; k--) {
        s.waiting[k] = splat(s.unit[k]);
        s.rate[k] = splat(s.unit[k] * s.w[k]);
        s.before[k] = splat(s.unit[k] * s.w[k] / (s.spare[k] + others));
        others += s.w[k];
    }
}

static vec along_u(State& s, int block, double row_weight, vec* sums) {
    // Rows share their columns, which a single row need not keep.
    vec* column = s.columns + (s.rank > 1 ? size_t(block + MAX_BLOCKS / 2) * (s.n + 1) : 0);
    if (block < s.first_column || block > s.last_column) {
        const vec u = nodes(s, s.u0, s.u_step, block);
        vec unused;
        for (int k = 0; k < s.n; k++) decay(u * s.w[k], unused, column[k]);
        column[s.n] = node_weight(s, u, s.u0);
        s.first_column = std::min(s.first_column, block);
        s.last_column = std::max(s.last_column, block);
    }
    for (int k = 0; k < s.n; k++) s.after[k] = s.waiting[k] * column[k];
    return accumulate(s, column[s.n] * row_weight, sums);
}

CFD_INLINE bool u_drops_out(const State& s) { return s.rest == 0 || s.rank == s.n - 1; }

CFD_INLINE bool has_two_axes(const State& s) { return s.rank > 1 && !u_drops_out(s); }

// Walks both ways from block `start` while the integrand matters or still rises.
// Returns the largest value, and moves `start` to its block.
static double sweep(State& s, int& start, double row_weight, vec* sums) {
    double best = 0;
    const int origin = start;
    for (int way = 1; way >= -1; way -= 2) {
        for (int block = origin - (way < 0);; block += way) {
            if (std::abs(block) >= MAX_BLOCKS / 2) {
                s.escaped = true;
                return best;
            }
            const vec value =
                u_drops_out(s) ? along_t(s, block, sums) : along_u(s, block, row_weight, sums);
            for (int lane = 0; lane < LANES; lane++)
                if (value[lane] > best) best = value[lane], start = block;
            s.peak = std::max(s.peak, best);
            const double outer = value[way > 0 ? LANES - 1 : 0];
            const double inner = value[way > 0 ? LANES - 2 : 1];
            if (!(outer > NEGLIGIBLE * s.peak || outer > inner)) break;
        }
    }
    return best;
}

static void integrate(State& s) {
    for (int j = 0; j < 2 * s.n; j++) s.sums[j] = vec{};
    s.peak = 0;
    s.first_column = MAX_BLOCKS, s.last_column = -MAX_BLOCKS;
    const double step = u_drops_out(s) ? s.t_step : s.u_step;
    for (int lane = 0; lane < LANES; lane++)
        s.lane_factors[lane] = std::exp(step * (lane - LANES / 2));
    if (!has_two_axes(s)) {
        int start = 0;
        if (!u_drops_out(s)) set_only_row(s);
        sweep(s, start, 1, s.sums);
        return;
    }
    for (int way = 1; way >= -1; way -= 2) {
        int start = 0;
        for (int row = -(way < 0); !s.escaped; row += way) {
            const double t = s.t0 * std::exp(s.t_step * row);
            set_row(s, t);
            const double weight = t / s.t0 * std::exp(s.rest * (s.t0 - t));
            if (!(sweep(s, start, weight, s.sums + (row & 1) * s.n) > NEGLIGIBLE * s.peak)) break;
            if (std::abs(row) >= MAX_NODES / 2) s.escaped = true;
        }
    }
}

// The step at which the log of a Gamma(shape) variable just meets AGREEMENT.
CFD_INLINE double step_for(double shape) { return M_PI / std::sqrt(150 + 36 * shape); }

// Rescales the banner so that the wanted arrival comes near time 1, and centres the grid.
static void prepare(State& s, const double* given, double rest) {
    const int n = s.n;
    std::copy(given, given + n, s.spare);
    std::nth_element(s.spare, s.spare + s.rank, s.spare + n, std::greater<double>());
    const double pace = std::max(s.spare[s.rank], rest);
    for (int k = 0; k < n; k++) s.w[k] = std::clamp(given[k] / pace, 1 / FAR, FAR);
    s.rest = rest / pace < 1 / FAR ? 0 : rest / pace;

    double deadline = INFINITY, shape = 0;
    std::fill(s.unit, s.unit + n, 1.0);
    if (s.rest > 0) {
        for (int k = 0; k < n; k++) s.spare[k] = s.w[k] / s.rest;
        shape = deadline_mode(s.spare, n, s.unit).x;
        deadline = shape / s.rest;
        for (int k = 0; k < n; k++) s.unit[k] = 1 / s.unit[k];
    }

    // The expected number of arrivals is concave in t, so Newton's method climbs to rank + 1/2.
    s.t0 = 0;
    while (s.rank > 1 || u_drops_out(s)) {
        double count = 0, rate = 0;
        for (int k = 0; k < n; k++) {
            const double chance = cfd::arrived(s.w[k] * s.t0);
            count += chance * s.unit[k];
            rate += (1 - chance) * s.w[k] * s.unit[k];
        }
        if (!(count < s.rank + 0.25)) break;
        s.t0 += (s.rank + 0.5 - count) / rate;
    }
    s.u0 = deadline - s.t0;
    s.t_step = step_for(s.rank + 1);
    s.u_step = step_for(std::min<double>(n - s.rank, 3 * shape));
}

static bool solve(State& s, int max_passes, double* out, int stride) {
    s.escaped = false;
    for (int pass = 0; pass < max_passes && !s.escaped; pass++) {
        integrate(s);
        double total = 0, lane_gap = 0, row_gap = 0, cross_gap = 0;
        for (int j = 0; j < s.n; j++) {
            double part[2][2] = {};
            for (int lane = 0; lane < LANES; lane++) {
                part[0][lane & 1] += s.sums[j][lane];
                part[1][lane & 1] += s.sums[s.n + j][lane];
            }
            const double a = part[0][0], b = part[0][1], c = part[1][0], d = part[1][1];
            total += s.spare[j] = a + b + c + d;
            lane_gap += std::abs(a - b + c - d);
            row_gap += std::abs(a + b - c - d);
            cross_gap += std::abs(a - b - c + d);
        }
        if (s.escaped || !(total > 0 && total < INFINITY)) return false;
        const double allowed = AGREEMENT * total;
        const bool lanes_agree = lane_gap <= allowed && cross_gap <= allowed;
        const bool rows_agree = !has_two_axes(s) || std::max(row_gap, cross_gap) <= allowed;
        if (lanes_agree && rows_agree) {
            for (int j = 0; j < s.n; j++) out[j * stride] = s.spare[j] / total;
            return true;
        }
        if (!lanes_agree) (u_drops_out(s) ? s.t_step : s.u_step) *= 0.7;
        if (!rows_agree) s.t_step *= 0.7;
    }
    return false;
}

static int max_degree(const Job& job) {
    return job.rank < 0 ? job.n / 2 : std::min(job.rank, job.n - 1 - job.rank);
}

static size_t scratch_bytes(const Job& job) {
    const size_t n = job.n;
    return sizeof(vec) * (9 * n + (n + 1) * (max_degree(job) + 1 + MAX_BLOCKS));
}

// A task is one rank of one banner.
static int64_t run(const Job& job, int64_t begin, int64_t end, void* scratch) {
    const int n = job.n, n_ranks = job.rank < 0 ? n : 1;
    vec* base = static_cast<vec*>(scratch);
    State s;
    s.n = n;
    s.w = reinterpret_cast<double*>(base);
    s.unit = reinterpret_cast<double*>(base + n);
    s.spare = reinterpret_cast<double*>(base + 2 * n);
    s.before = base + 3 * n, s.after = base + 4 * n;
    s.rate = base + 5 * n, s.waiting = base + 6 * n;
    s.sums = base + 7 * n, s.prefix = base + 9 * n;
    s.suffix = s.prefix + size_t(n) * (max_degree(job) + 1);
    s.columns = s.suffix + max_degree(job) + 1;

    int64_t failures = 0;
    for (int64_t task = begin; task < end; task++) {
        const int64_t banner = task / n_ranks, column = task % n_ranks;
        s.rank = job.rank < 0 ? int(column) : job.rank;
        s.degree = std::min(s.rank, n - 1 - s.rank);
        prepare(s, job.weights + banner * n, job.rest[banner]);
        failures += !solve(s, job.max_passes, job.out + banner * n * n_ranks + column, n_ranks);
    }
    return failures;
}

}  // namespace quadrature

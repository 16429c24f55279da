// Checks the kernels against enumeration and closed forms without Python, for other CPUs.
#include <cstdio>
#include <numeric>
#include <random>
#include <vector>

#include "draft.h"
#include "marginals.h"
#include "noisy.h"
#include "sampler.h"

using Vector = std::vector<double>;

static int failures = 0;

static void expect(const char* what, const Vector& got, const Vector& wanted, double tolerance) {
    double worst = 0;
    for (size_t i = 0; i < wanted.size(); i++)
        if (!(std::abs(got[i] - wanted[i]) <= worst)) worst = std::abs(got[i] - wanted[i]);
    std::printf("%-36s error %.1e, allowed %.0e\n", what, worst, tolerance);
    failures += !(worst <= tolerance);
}

// q[product * n + rank]
static Vector enumerate(const Vector& w, double rest) {
    const int n = int(w.size());
    std::vector<int> order(n);
    std::iota(order.begin(), order.end(), 0);
    Vector q(n * n);
    double total = 0;
    do {
        double chance = 1, left = rest;
        for (int r = n - 1; r >= 0; r--) chance /= left += w[order[r]];
        for (int r = 0; r < n; r++) q[order[r] * n + r] += chance;
        total += chance;
    } while (std::next_permutation(order.begin(), order.end()));
    for (double& value : q) value /= total;
    return q;
}

static Vector run(int method, const Vector& w, double rest, double tol, int product = -1) {
    const int n = int(w.size());
    Vector q(n * n);
    const cfd::Job job{w.data(), &rest, q.data(), n, -1, product, tol, 8};
    const cfd::Kernel kernel = cfd::find_kernel(cfd::PORTABLE, method);
    Vector scratch(kernel.scratch_bytes(job) / 8 + 8);
    failures += int(kernel.run(job, 0, method == cfd::QUADRATURE ? n : 1, scratch.data()));
    return q;
}

int main() {
    std::mt19937 random(0);
    auto weights = [&](int n) {
        Vector w(n);
        for (double& value : w) value = std::exp(int(random() % 600) / 100.0);
        return w;
    };
    const Vector few = weights(7), some = weights(16), many = weights(48);
    for (double rest : {0.0, 300.0}) {
        const Vector q = enumerate(few, rest), exact = run(cfd::QUADRATURE, many, rest, 0);
        expect("DP", run(cfd::DP, few, rest, 0), q, 1e-12);
        expect("quadrature", run(cfd::QUADRATURE, few, rest, 0), q, 1e-11);
        expect("quadrature against the DP, 16", run(cfd::QUADRATURE, some, rest, 0),
               run(cfd::DP, some, rest, 0), 1e-11);
        expect("loose quadrature, 48", run(cfd::QUADRATURE, many, rest, 1e-6), exact, 1e-6);
        expect("one row, 48", run(cfd::ROW, many, rest, 1e-6, 0), Vector(&exact[0], &exact[48]), 1e-6);
    }

    Vector logs, shares(49);
    for (double w : few) logs.push_back(std::log(w));
    const int size = 40000;
    const double log_rest = std::log(300.0);
    std::vector<int64_t> draws(7 * size);
    double scratch[64];
    cfd::draw_orderings({logs.data(), &log_rest, draws.data(), 7, size, 1}, 0, size, scratch);
    for (int i = 0; i < 7 * size; i++) shares[draws[i] * 7 + i % 7] += 1.0 / size;
    expect("sampler", shares, enumerate(few, 300), 1e-2);

    // A hopeless unshown candidate leaves the closed form for two products.
    const double score[] = {1, 0, -20}, scale[] = {3, 4, 1}, first = std::erfc(-0.2 / std::sqrt(2)) / 2;
    const int64_t starts[] = {0, 3};
    Vector q(3);
    failures += int(cfd::noisy_marginals(score, scale, starts, 2, 0, -1, 0, 1, 0, q.data()));
    expect("noisy scores", q, {first, 1 - first}, 1e-6);

    // A ranks 0, 1, 2 and B ranks 0, 2, 1: the coin decides which comes second.
    const int64_t a[] = {0, 1, 2}, b[] = {0, 2, 1};
    cfd::Draft draft;
    q.assign(3, 0);
    failures += !draft.walk(a, b, 3, 3);
    draft.marginals(1, -1, q.data());
    expect("team draft", q, {0, 0.5, 0.5}, 1e-15);
    return failures != 0;
}

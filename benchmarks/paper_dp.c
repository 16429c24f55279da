/* The baseline: the O(n^2 2^n) DP of the paper's appendix (Lemmas 1 and 2), for one rank.
 *
 * Tables are allocated once, each set costs one division, only set bits are visited, Lemma 1
 * stops at the rank, and Lemma 2's inner loop is contiguous with a compile-time length (-DN=12),
 * so that the compiler unrolls and vectorises it. With -DN=n, one build serves
 * every size, as ours does.
 */
#include <stdlib.h>

void paper_dp(const double* weights, const double* rest, long banners, int n, int rank, double* out) {
    const unsigned all = (1u << N) - 1;
    double* unplaced = malloc(sizeof(double) << N); /* summed weight of a set */
    unsigned char* size = malloc(1u << N);
    /* P(first products = S) and P(first products = S, p at the rank), both over the weight
     * that remains after S, as the next step needs them. */
    double* prefix = malloc(sizeof(double) << N);
    double (*joint)[N] = malloc(sizeof(double[N]) << N);
    for (unsigned set = 0; set <= all; set++) size[set] = __builtin_popcount(set);

    for (long banner = 0; banner < banners; banner++) {
        const double* w = weights + banner * N;
        unplaced[0] = rest[banner];
        for (int p = 0; p < N; p++)
            for (unsigned set = 0; set < 1u << p; set++)
                unplaced[set + (1u << p)] = unplaced[set] + w[p];
        prefix[0] = 1 / unplaced[all];

        for (unsigned set = 1; set <= all; set++) {
            const double inverse = set == all ? 1 : 1 / unplaced[all ^ set];
            if (size[set] <= rank) {
                double sum = 0;
                for (unsigned bits = set; bits; bits &= bits - 1)
                    sum += prefix[set ^ (bits & -bits)] * w[__builtin_ctz(bits)];
                prefix[set] = sum * inverse;
            } else if (size[set] == rank + 1) {
                for (int p = 0; p < N; p++) joint[set][p] = 0;
                for (unsigned bits = set; bits; bits &= bits - 1) {
                    const int p = __builtin_ctz(bits);
                    joint[set][p] = prefix[set ^ (1u << p)] * w[p] * inverse;
                }
            } else {
                double sum[N];
                for (int p = 0; p < N; p++) sum[p] = 0;
                for (unsigned bits = set; bits; bits &= bits - 1) {
                    const double* from = joint[set ^ (bits & -bits)];
                    const double last = w[__builtin_ctz(bits)];
                    for (int p = 0; p < N; p++) sum[p] += from[p] * last;
                }
                for (int p = 0; p < N; p++) joint[set][p] = sum[p] * inverse;
            }
        }
        double total = 0;
        for (int p = 0; p < N; p++) total += joint[all][p];
        for (int p = 0; p < N; p++) out[banner * N + p] = joint[all][p] / total;
    }
    free(unplaced), free(size), free(prefix), free(joint);
}

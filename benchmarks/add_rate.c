/* This CPU's limit for the DP's main operation: vector additions from a table. */
#include <stdlib.h>
#include <string.h>

typedef double vec __attribute__((vector_size(8 * LANES)));

/* Makes `count` vector additions, reading a table of `size` vectors round and round. */
double add(long count, long size) {
    vec* table = aligned_alloc(64, size * sizeof(vec));
    memset(table, 0, size * sizeof(vec));
    __asm__ volatile("" : : "r"(table) : "memory"); /* hides the zeros from the optimiser */
    vec sum[8] = {0};
    for (long done = 0; done < count; done += size)
        for (long i = 0; i < size; i += 8)
            for (int k = 0; k < 8; k++) sum[k] += table[i + k];
    free(table);
    for (int k = 1; k < 8; k++) sum[0] += sum[k];
    return sum[0][0];
}

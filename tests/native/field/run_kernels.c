/* Runs the best variant on cases from stdin, for processors that Python is not built for here. */
#include <stdio.h>
#include <string.h>

#include "field_kernels.h"

enum { MOST_ROWS = 64, LONGEST = 2048 };

int main(void) {
    static uint8_t rows[MOST_ROWS][LONGEST], sums[MOST_ROWS][LONGEST], matrix[MOST_ROWS * MOST_ROWS];
    const uint8_t *sources[MOST_ROWS];
    uint8_t *targets[MOST_ROWS];
    Variant found[MAX_VARIANTS];
    find_variants(found);
    puts(found->name);
    for (int n = 0; n < MOST_ROWS; n++) sources[n] = rows[n], targets[n] = sums[n];
    for (size_t lines, count, size; scanf("%zu %zu %zu;", &lines, &count, &size) == 3;) {
        if (fread(matrix, 1, lines * count, stdin) != lines * count) return 1;
        for (size_t n = 0; n < count; n++)
            if (fread(rows[n], 1, size, stdin) != size) return 1;
        found->xor_rows(sums[0], sources, count, size);
        fwrite(sums[0], 1, size, stdout);
        memset(sums, 0, sizeof sums);
        found->multiply_add(targets, lines, sources, count, matrix, count, size);
        for (size_t n = 0; n < lines; n++) fwrite(sums[n], 1, size, stdout);
        uint32_t crc = found->crc32c(rows[0], size);
        fwrite(&crc, 4, 1, stdout);
    }
    return 0;
}

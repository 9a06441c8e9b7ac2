/* XOR, GF(256) multiply-accumulate and CRC-32C, in the best variant that the processor has. */
#ifndef NETFEC_FIELD_KERNELS_H
#define NETFEC_FIELD_KERNELS_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    const char *name;
    /* target = the XOR of `count` rows. The target may be one of them. */
    void (*xor_rows)(uint8_t *target, const uint8_t *const *rows, size_t count, size_t size);
    /* targets[t] ^= the sum over s of matrix[t * stride + s] * sources[s]. Nothing overlaps. */
    void (*multiply_add)(uint8_t *const *targets, size_t target_count,
                         const uint8_t *const *sources, size_t source_count,
                         const uint8_t *matrix, size_t stride, size_t size);
    uint32_t (*crc32c)(const uint8_t *data, size_t size);
} Variant;

enum { MAX_VARIANTS = 4 };

extern uint8_t gf_products[256][256];

/* Fills the tables, lists the variants that can run here, best first, and returns their count. */
int find_variants(Variant found[MAX_VARIANTS]);

#endif

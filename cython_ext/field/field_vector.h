/* The vector kernels, written once. field_kernels.c includes this for each instruction set, with
 * NAMED(name), TARGET, WIDTH, TABLE(address) and LOOK_UP(table, nibbles) defined. */

#ifndef NARROWER /* which takes rows shorter than a step */
#define NARROWER(name) name##_scalar
#endif

#define Vector NAMED(Vector)
typedef uint8_t Vector __attribute__((vector_size(WIDTH), aligned(1), may_alias));

/* Two vectors a step: each table that is loaded serves twice. */
#define STEP (2 * WIDTH)

TARGET INLINE void NAMED(xor_step)(uint8_t *out, const uint8_t *const *rows, size_t count,
                                   size_t at, const int vectors) {
    Vector sums[LONG_STEP] = {0};
    for (size_t r = 0; r < count; r++)
        for (int n = 0; n < vectors; n++) sums[n] ^= *(const Vector *)(rows[r] + at + n * WIDTH);
    for (int n = 0; n < vectors; n++) *(Vector *)(out + n * WIDTH) = sums[n];
}

/* A row's last step overlaps the one before it, so it is computed first and stored last. */
TARGET static void NAMED(xor_rows)(uint8_t *target, const uint8_t *const *rows, size_t count,
                                   size_t size) {
    if (size < STEP) return NARROWER(xor_rows)(target, rows, count, size);
    uint8_t last[STEP];
    size_t at = 0;
    NAMED(xor_step)(last, rows, count, size - STEP, 2);
    for (; at + LONG_STEP * WIDTH < size; at += LONG_STEP * WIDTH)
        NAMED(xor_step)(target + at, rows, count, at, LONG_STEP);
    for (; at + STEP < size; at += STEP) NAMED(xor_step)(target + at, rows, count, at, 2);
    memcpy(target + size - STEP, last, STEP);
}

TARGET INLINE void NAMED(multiply_step)(uint8_t *const *out, size_t out_at,
                                        uint8_t *const *targets, const int height,
                                        const uint8_t *const *sources, size_t count, size_t ahead,
                                        const Nibbles *tables, size_t at) {
    Vector left[PASS_TARGETS], right[PASS_TARGETS];
    for (int t = 0; t < height; t++) {
        left[t] = *(const Vector *)(targets[t] + at);
        right[t] = *(const Vector *)(targets[t] + at + WIDTH);
    }
    for (size_t s = 0; s < count; s++) {
        for (int line = 0; line < STEP && s < ahead; line += 64)
            __builtin_prefetch(sources[count + s] + at + line, 0, 2);
        Vector a = *(const Vector *)(sources[s] + at);
        Vector b = *(const Vector *)(sources[s] + at + WIDTH);
        Vector a_low = a & 15, a_high = a >> 4, b_low = b & 15, b_high = b >> 4;
        for (int t = 0; t < height; t++, tables++) {
            Vector low = (Vector)TABLE(tables->low), high = (Vector)TABLE(tables->high);
            left[t] ^= (Vector)LOOK_UP(low, a_low) ^ (Vector)LOOK_UP(high, a_high);
            right[t] ^= (Vector)LOOK_UP(low, b_low) ^ (Vector)LOOK_UP(high, b_high);
        }
    }
    for (int t = 0; t < height; t++) {
        *(Vector *)(out[t] + out_at) = left[t];
        *(Vector *)(out[t] + out_at + WIDTH) = right[t];
    }
}

/* `height` is a constant at each call, so that the sums stay in registers. A block has left the
 * cache by the time of its repair, so the next `ahead` sources are fetched meanwhile. */
TARGET INLINE void NAMED(multiply_pass)(uint8_t *const *targets, const int height,
                                        const uint8_t *const *sources, size_t count, size_t ahead,
                                        const uint8_t *matrix, size_t stride, size_t size) {
    Nibbles tables[PASS_SOURCES * PASS_TARGETS];
    uint8_t last[PASS_TARGETS][STEP], *last_rows[PASS_TARGETS];
    for (size_t s = 0; s < count; s++)
        for (int t = 0; t < height; t++) tables[s * height + t] = nibbles[matrix[t * stride + s]];
    for (int t = 0; t < height; t++) last_rows[t] = last[t];
    NAMED(multiply_step)(last_rows, 0, targets, height, sources, count, ahead, tables, size - STEP);
    for (size_t at = 0; at + STEP < size; at += STEP)
        NAMED(multiply_step)(targets, at, targets, height, sources, count, ahead, tables, at);
    for (int t = 0; t < height; t++) memcpy(targets[t] + size - STEP, last[t], STEP);
}

TARGET static void NAMED(multiply_add)(uint8_t *const *targets, size_t target_count,
                                       const uint8_t *const *sources, size_t source_count,
                                       const uint8_t *matrix, size_t stride, size_t size) {
    if (size < STEP)
        return NARROWER(multiply_add)(targets, target_count, sources, source_count, matrix, stride,
                                      size);
    for (size_t s = 0; s < source_count; s += PASS_SOURCES) {
        size_t count = source_count - s < PASS_SOURCES ? source_count - s : PASS_SOURCES;
        for (size_t t = 0; t < target_count; t += PASS_TARGETS) {
            size_t ahead = t ? 0 : source_count - s - count;
#define PASS(height)                                                                              \
    NAMED(multiply_pass)(targets + t, height, sources + s, count, ahead, matrix + t * stride + s, \
                         stride, size)
            switch (target_count - t) {
            case 1: PASS(1); break;
            case 2: PASS(2); break;
            case 3: PASS(3); break;
            default: PASS(PASS_TARGETS);
            }
#undef PASS
        }
    }
}

#undef Vector
#undef STEP
#undef NAMED
#undef NARROWER
#undef TARGET
#undef WIDTH
#undef TABLE
#undef LOOK_UP

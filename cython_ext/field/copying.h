#include <stddef.h>
#include <string.h>

/* Where it can bound a length, GCC copies in line, at half the speed of the library. */
static void *(*volatile library_copy)(void *, const void *, size_t) = memcpy;

/* Copies one symbol of many in a row. A batch outgrows the level-2 cache, so the next one's lines
   are asked for now, and arrive while this one is checked or sealed. */
static inline void copy_in_turn(void *target, const void *source, size_t size) {
    library_copy(target, source, size);
    for (size_t at = size; at < 2 * size && size <= 2048; at += 64) {
        __builtin_prefetch((const char *)source + at, 0, 2);
        __builtin_prefetch((char *)target + at, 1, 2);
    }
}

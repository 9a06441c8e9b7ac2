/* A byte times a constant is the XOR of two 16-entry look-ups, one for each nibble, and a byte
 * shuffle does a vector's worth of such look-ups at once. */
#include "field_kernels.h"

#include <string.h>

#define INLINE static inline __attribute__((always_inline))

enum {
    FIELD_POLYNOMIAL = 0x11D,
    PASS_TARGETS = 4,  /* eight sums and their operands fill x86's sixteen vector registers */
    PASS_SOURCES = 16, /* sixteen symbols and their tables stay in a 32 KiB level-1 cache */
    LONG_STEP = 10,    /* vectors of each row in turn: the processor fetches ahead of such runs */
};
static const uint32_t CRC32C_POLYNOMIAL = 0x82F63B78; /* reflected */

typedef struct { uint8_t low[16], high[16]; } Nibbles;

uint8_t gf_products[256][256];
static Nibbles nibbles[256];
static uint32_t crc_table[256];

static void fill_tables(void) {
    for (int a = 0; a < 256; a++) {
        uint8_t *row = gf_products[a];
        for (int b = 1; b < 256; b++) {
            int doubled = row[b / 2] << 1;
            row[b] = (doubled & 256 ? doubled ^ FIELD_POLYNOMIAL : doubled) ^ (b & 1 ? a : 0);
        }
        for (int n = 0; n < 16; n++) {
            nibbles[a].low[n] = row[n];
            nibbles[a].high[n] = row[n << 4];
        }
        uint32_t crc = a;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? CRC32C_POLYNOMIAL : 0);
        crc_table[a] = crc;
    }
}

INLINE uint64_t word_at(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, 8);
    return word;
}

static void xor_rows_scalar(uint8_t *target, const uint8_t *const *rows, size_t count,
                            size_t size) {
    size_t at = 0;
    for (; at + 8 <= size; at += 8) {
        uint64_t sum = 0;
        for (size_t r = 0; r < count; r++) sum ^= word_at(rows[r] + at);
        memcpy(target + at, &sum, 8);
    }
    for (; at < size; at++) {
        uint8_t sum = 0;
        for (size_t r = 0; r < count; r++) sum ^= rows[r][at];
        target[at] = sum;
    }
}

static void multiply_add_scalar(uint8_t *const *targets, size_t target_count,
                                const uint8_t *const *sources, size_t source_count,
                                const uint8_t *matrix, size_t stride, size_t size) {
    for (size_t t = 0; t < target_count; t++)
        for (size_t s = 0; s < source_count; s++) {
            const uint8_t *times = gf_products[matrix[t * stride + s]], *source = sources[s];
            uint8_t *target = targets[t];
            for (size_t at = 0; at < size; at++) target[at] ^= times[source[at]];
        }
}

static uint32_t crc32c_scalar(const uint8_t *data, size_t size) {
    uint32_t crc = ~0u;
    while (size--) crc = crc >> 8 ^ crc_table[(crc ^ *data++) & 255];
    return ~crc;
}

#if defined(__x86_64__)
#include <immintrin.h>

#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2")))
#define WIDTH 32
#define TABLE(address) _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)(address)))
#define LOOK_UP(table, nibbles) _mm256_shuffle_epi8((__m256i)(table), (__m256i)(nibbles))
#include "field_vector.h"

#define NAMED(name) name##_avx512
#define NARROWER(name) name##_avx2
#define TARGET __attribute__((target("avx512bw")))
#define WIDTH 64
#define TABLE(address) _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)(address)))
#define LOOK_UP(table, nibbles) _mm512_shuffle_epi8((__m512i)(table), (__m512i)(nibbles))
#include "field_vector.h"

#define NAMED(name) name##_ssse3
#define TARGET __attribute__((target("ssse3")))
#define WIDTH 16
#define TABLE(address) _mm_loadu_si128((const __m128i *)(address))
#define LOOK_UP(table, nibbles) _mm_shuffle_epi8((__m128i)(table), (__m128i)(nibbles))
#include "field_vector.h"

__attribute__((target("sse4.2"))) INLINE uint32_t crc_continued(uint64_t crc, const uint8_t *data,
                                                                size_t size) {
    for (; size >= 8; data += 8, size -= 8) crc = _mm_crc32_u64(crc, word_at(data));
    while (size--) crc = _mm_crc32_u8(crc, *data++);
    return ~crc;
}

__attribute__((target("sse4.2"))) static uint32_t crc32c_sse42(const uint8_t *data, size_t size) {
    return crc_continued(~0u, data, size);
}

/* The instruction takes three cycles, and one can start in each, so three lanes go side by side.
 * A carry-less product with crc_shifts[n] moves a lane's CRC past the n words that follow it. */
enum { LEAST_LANE = 4, LONGEST_LANE = 64 }; /* words: one round takes an Ethernet packet */
static uint32_t crc_shifts[2 * LONGEST_LANE + 1];

__attribute__((target("sse4.2"))) static void fill_crc_shifts(void) {
    crc_shifts[1] = 1; /* x^(64n - 33), reflected: the product and its reduction add x^33 */
    for (int n = 2; n <= 2 * LONGEST_LANE; n++) crc_shifts[n] = _mm_crc32_u64(crc_shifts[n - 1], 0);
}

__attribute__((target("pclmul"))) INLINE uint64_t crc_shifted(uint64_t crc, size_t words) {
    __m128i shift = _mm_cvtsi64_si128(crc_shifts[words]);
    return _mm_cvtsi128_si64(_mm_clmulepi64_si128(_mm_cvtsi64_si128(crc), shift, 0));
}

__attribute__((target("sse4.2,pclmul"))) static uint32_t crc32c_lanes(const uint8_t *data,
                                                                      size_t size) {
    uint64_t crc = ~0u;
    while (size >= 24 * LEAST_LANE) {
        size_t words = size / 24 < LONGEST_LANE ? size / 24 : LONGEST_LANE, lane = 8 * words;
        uint64_t second = 0, third = 0;
        for (size_t at = 0; at < lane; at += 8) {
            crc = _mm_crc32_u64(crc, word_at(data + at));
            second = _mm_crc32_u64(second, word_at(data + lane + at));
            third = _mm_crc32_u64(third, word_at(data + 2 * lane + at));
        }
        crc = third ^ _mm_crc32_u64(0, crc_shifted(crc, 2 * words) ^ crc_shifted(second, words));
        data += 3 * lane, size -= 3 * lane;
    }
    return crc_continued(crc, data, size);
}

static int find_vector_variants(Variant *found) {
    int count = 0;
    uint32_t (*crc32c)(const uint8_t *, size_t) = crc32c_scalar;
    if (__builtin_cpu_supports("sse4.2")) {
        fill_crc_shifts();
        crc32c = __builtin_cpu_supports("pclmul") ? crc32c_lanes : crc32c_sse42;
    }
    if (__builtin_cpu_supports("avx512bw"))
        found[count++] = (Variant){"avx512", xor_rows_avx512, multiply_add_avx512, crc32c};
    if (__builtin_cpu_supports("avx2"))
        found[count++] = (Variant){"avx2", xor_rows_avx2, multiply_add_avx2, crc32c};
    if (__builtin_cpu_supports("ssse3"))
        found[count++] = (Variant){"ssse3", xor_rows_ssse3, multiply_add_ssse3, crc32c};
    return count;
}

#elif defined(__aarch64__)
#include <arm_neon.h>

#define NAMED(name) name##_neon
#define TARGET
#define WIDTH 16
#define TABLE(address) vld1q_u8(address)
#define LOOK_UP(table, nibbles) vqtbl1q_u8((uint8x16_t)(table), (uint8x16_t)(nibbles))
#include "field_vector.h"

/* Assembly, because compilers disagree on how to enable the intrinsics for one function. */
static uint32_t crc32c_armv8(const uint8_t *data, size_t size) {
    uint32_t crc = ~0u;
    for (; size >= 8; data += 8, size -= 8)
        __asm__(".arch_extension crc\ncrc32cx %w0, %w0, %x1" : "+r"(crc) : "r"(word_at(data)));
    while (size--) __asm__(".arch_extension crc\ncrc32cb %w0, %w0, %w1" : "+r"(crc) : "r"(*data++));
    return ~crc;
}

#if defined(__linux__)
#include <sys/auxv.h>
#define HAS_CRC (getauxval(AT_HWCAP) & HWCAP_CRC32)
#elif defined(__ARM_FEATURE_CRC32)
#define HAS_CRC 1
#else
#define HAS_CRC 0
#endif

static int find_vector_variants(Variant *found) {
    *found = (Variant){"neon", xor_rows_neon, multiply_add_neon,
                       HAS_CRC ? crc32c_armv8 : crc32c_scalar};
    return 1;
}

#else
static int find_vector_variants(Variant *found) { return 0; }
#endif

int find_variants(Variant found[MAX_VARIANTS]) {
    fill_tables();
    int count = find_vector_variants(found);
    found[count] = (Variant){"scalar", xor_rows_scalar, multiply_add_scalar, crc32c_scalar};
    return count + 1;
}

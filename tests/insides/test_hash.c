/* The hash's distribution, and the comparison that it guards. */
#include "dice.h"
#include "parts/key.h"
#include "support.h"

enum { KEYS = 1 << 15, BUCKETS = 1 << 16, SEEDS = 8, LONGEST = 200 };

typedef struct {
    size_t len;
    size_t at; /* where the number stands; the rest is a common filler */
    uint64_t stride;
} pattern;

static key_seed random_seed(dice *d)
{
    key_seed seed;
    for (size_t i = 0; i < sizeof seed; i++)
        ((unsigned char *)&seed)[i] = (unsigned char)roll(d, 256);
    return seed;
}

/* The pairs of keys that share a bucket, as a multiple of what a random function would give. */
static double crowding(const key_seed *seed, pattern p, unsigned shift, size_t buckets)
{
    static size_t counts[BUCKETS];
    memset(counts, 0, sizeof counts);
    unsigned char key[LONGEST];
    memset(key, 'x', sizeof key);
    double pairs = 0;
    for (uint64_t i = 0; i < KEYS; i++) {
        for (size_t byte = 0; byte < 8; byte++)
            key[p.at + byte] = (unsigned char)(i * p.stride >> byte * 8);
        pairs += (double)counts[(key_hash(seed, key, p.len) >> shift) % buckets]++;
    }
    return pairs / ((double)KEYS * (KEYS - 1) / 2 / (double)buckets);
}

TEST(sequential_strided_and_long_prefixed_keys_spread_like_random_ones)
{
    const pattern patterns[] = {{8, 0, 1},
                                {8, 0, 8},
                                {8, 0, 4096},
                                {8, 0, UINT64_C(1) << 32U},
                                {8, 0, UINT64_C(1) << 48U},
                                {2, 0, 1},
                                {3, 0, 1},
                                {4, 0, 1},
                                {12, 4, 1},
                                {16, 8, 4096},
                                {32, 24, 1},
                                {60, 0, 1},
                                {60, 26, 1},
                                {60, 52, 1},
                                {200, 192, 1},
                                {200, 70, 1}};
    dice d = {.state = first_seed()};
    for (int round = 0; round < SEEDS; round++) {
        const key_seed seed = random_seed(&d);
        for (size_t i = 0; i < COUNT_OF(patterns); i++) {
            const double in_index = crowding(&seed, patterns[i], 0, BUCKETS);
            const double in_shards = crowding(&seed, patterns[i], 27, TELRU_MAX_SHARDS);
            if (in_index > 1.15 || in_shards > 1.01)
                fail_msg("pattern %d: crowding %f and %f", (int)i, in_index, in_shards);
        }
    }
}

TEST(every_byte_of_a_key_counts_in_its_hash_and_its_comparison)
{
    dice d = {.state = first_seed()};
    const key_seed seed = random_seed(&d);
    unsigned char a[LONGEST] = {0};
    unsigned char b[LONGEST] = {0};
    for (size_t len = 1; len <= LONGEST; len++) {
        assert_true(key_equal(a, b, len));
        for (size_t at = 0; at < len; at++) {
            b[at] = (unsigned char)(1 + roll(&d, 255));
            assert_false(key_equal(a, b, len));
            assert_int_not_equal(key_hash(&seed, a, len), key_hash(&seed, b, len));
            b[at] = 0;
        }
    }
}

TEST(the_wide_multiply_is_the_same_on_every_platform)
{
    assert_true(fold_multiply(UINT64_MAX, UINT64_MAX) == UINT64_MAX);
    assert_true(fold_multiply(UINT64_C(0x0123456789abcdef), UINT64_C(0xfedcba9876543210)) ==
                (UINT64_C(0x0121fa00ad77d742) ^ UINT64_C(0x2236d88fe5618cf0)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sequential_strided_and_long_prefixed_keys_spread_like_random_ones),
        cmocka_unit_test(every_byte_of_a_key_counts_in_its_hash_and_its_comparison),
        cmocka_unit_test(the_wide_multiply_is_the_same_on_every_platform),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

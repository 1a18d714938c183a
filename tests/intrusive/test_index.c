/* The intrusive cache's hashes and buckets: how much work a lookup is, and the extremes. */
static unsigned long buckets_read;
#define TELRU_ON_BUCKET_READ_() buckets_read++ /* NOLINT(bugprone-macro-parentheses) */
#include <telru/intrusive.h>

#include "dice.h"
#include "ledger.h"
#include "support.h"

#if defined(__AARCH64EL__) && !defined(TELRU_PORTABLE_) && !defined(TELRU_NEON_)
#error this platform is the one that tests NEON
#endif

/* So many objects load their buckets as much as any number does. With far fewer, even a perfect
 * hash would now and then crowd them by chance. */
enum { FULL = 4096 };

/* How many seeds each pattern gets. The 32-bit platforms run in slow emulators. */
enum { SEEDS = sizeof(void *) == 8 ? 6 : 1 };

typedef struct {
    telru_link link;
    uint64_t number;
    size_t word;
    char text[40];
} item;

#define NUMBER_OF(object) ((object)->number)
#define HIGH_BITS(number, seed) ((size_t)((number) >> 32U))
#define SAME(a, b) ((a) == (b))

TELRU_INTRUSIVE(numbers, item, link, uint64_t, number)
TELRU_INTRUSIVE(words, item, link, size_t, word)
TELRU_INTRUSIVE_STR(texts, item, link, text)
TELRU_INTRUSIVE_CUSTOM(heaps, item, link, uint64_t, NUMBER_OF, HIGH_BITS, SAME)

/* The seed comes from the cache's address, so each of these has its own. */
static union {
    numbers numbers;
    words words;
    texts texts;
} caches[64];

static item items[FULL + 1];
static telru_bucket buckets[TELRU_BUCKETS(FULL)];
static double worst;

/* Takes the reads of FULL lookups. */
static void check_reads(uint64_t start, uint64_t stride)
{
    const double average = (double)buckets_read / FULL;
    if (average < 1 || average > 1.5)
        fail_msg("%lu reads for %d keys from %.0f in steps of %.0f", buckets_read, FULL,
                 (double)start, (double)stride);
    worst = average > worst ? average : worst;
    buckets_read = 0;
}

static void set_number(item *object, uint64_t key)
{
    object->number = key;
}

static void set_word(item *object, uint64_t key)
{
    object->word = (size_t)key;
}

static void set_text(item *object, uint64_t key)
{
    (void)snprintf(object->text, sizeof object->text, "%s%lu", key % 2 ? "/usr/share/doc/" : "",
                   (unsigned long)key);
}

/* Defines a function that passes `count` evenly spaced keys through a full cache, and then checks
 * the lookups of those that it holds, and of as many that it lacks. */
#define DEFINE_CHURN(name, field)                                                                  \
    static void churn_##name(size_t seed, uint64_t start, uint64_t stride, uint64_t count)         \
    {                                                                                              \
        struct name *const cache = &caches[seed % COUNT_OF(caches)].name;                          \
        item *spare = items, sought;                                                               \
        name##_init_in(cache, FULL, buckets, COUNT_OF(buckets));                                   \
        for (uint64_t i = 0; i < count; i++) {                                                     \
            set_##field(spare, start + i * stride);                                                \
            assert_non_null(name##_put(cache, spare, &spare));                                     \
            spare = spare ? spare : &items[i + 1];                                                 \
        }                                                                                          \
        buckets_read = 0;                                                                          \
        for (uint64_t i = count - FULL; i < count + FULL; i++) {                                   \
            set_##field(&sought, start + i * stride);                                              \
            assert_true((name##_peek(cache, sought.field) != NULL) == (i < count));                \
            if ((count + FULL - 1 - i) % FULL == 0)                                                \
                check_reads(start, stride);                                                        \
        }                                                                                          \
    }

DEFINE_CHURN(numbers, number)
DEFINE_CHURN(words, word)
DEFINE_CHURN(texts, text)

static void print_worst(void)
{
    print_message("a lookup read %d hundredths of a bucket at worst\n", (int)(100 * worst));
    worst = 0;
}

TEST(a_lookup_reads_few_buckets_after_long_churn)
{
    for (size_t seed = 0; seed < SEEDS; seed++)
        churn_numbers(seed, seed, 1 + seed * UINT64_C(0x1234567890abcde), UINT64_C(100) * FULL);
    print_worst();
}

TEST(a_lookup_reads_few_buckets_with_multiples_of_a_power_of_two)
{
    for (size_t seed = 0; seed < SEEDS; seed++) {
        for (unsigned shift = 0; shift <= 50; shift++)
            churn_numbers(seed + shift, 0, UINT64_C(1) << shift, UINT64_C(2) * FULL);
    }
    print_worst();
}

TEST(a_lookup_reads_few_buckets_with_the_addresses_of_an_array)
{
    for (size_t seed = 0; seed < SEEDS; seed++) {
        for (size_t size = 8; size <= 512; size += 8)
            churn_words(seed + size / 8, (uintptr_t)items, size, UINT64_C(2) * FULL);
    }
    print_worst();
}

TEST(a_lookup_reads_few_buckets_with_numbered_names)
{
    for (size_t seed = 0; seed < (size_t)2 * SEEDS; seed++)
        churn_texts(seed, seed * 1000, seed % 2 ? 1 : 100, UINT64_C(2) * FULL);
    print_worst();
}

/* Each bucket in turn overflows into the other, and keeps one link that did. */
TEST(a_miss_ends_even_if_every_bucket_has_been_passed)
{
    heaps cache;
    heaps_init_in(&cache, 16, buckets, 2);
    for (uint64_t hash = 0; !buckets[0].passed || !buckets[1].passed; hash++) {
        const size_t home = heaps_hash_(&cache, hash << 32U) % 2;
        item *const group = &items[home * (TELRU_SLOTS_ + 1)];
        if (buckets[home].passed)
            continue;
        for (uint64_t i = 0; i <= TELRU_SLOTS_; i++) {
            group[i].number = hash << 32U | i;
            assert_non_null(heaps_put(&cache, &group[i], NULL));
        }
        heaps_pin(&cache, &group[TELRU_SLOTS_]);
        while (heaps_remove(&cache, heaps_oldest(&cache)))
            continue;
    }
    assert_null(heaps_peek(&cache, UINT64_MAX));
}

/* Filling the count by puts would take long, so it is set to just under its limit. */
TEST(a_count_of_passing_links_that_reaches_its_limit_stays_there)
{
    heaps cache;
    heaps_init_in(&cache, FULL, buckets, COUNT_OF(buckets));
    telru_bucket *const home = &buckets[heaps_hash_(&cache, 0) % COUNT_OF(buckets)];
    home->passed = TELRU_MOST_PASSED_ - 2;
    for (uint64_t i = 0; i < 20; i++) {
        items[i].number = i;
        assert_non_null(heaps_put(&cache, &items[i], NULL));
    }
    assert_int_equal(home->passed, TELRU_MOST_PASSED_);
    heaps_flush(&cache, NULL, NULL);
    assert_int_equal(home->passed, TELRU_MOST_PASSED_);
}

TEST(every_tag_matches_in_every_slot_and_nowhere_else)
{
    dice d = {.state = first_seed()};
    for (uint32_t round = 0; round < 20 * 256; round++) {
        const uint32_t tag = round % 256;
        const uint32_t near[] = {tag, tag ^ 1U, tag ^ 0x80U, tag + 1, tag - 1, 0, 0xff};
        telru_bucket bucket = {.passed = (uint16_t)(tag * 0x101)};
        for (size_t slot = 0; slot < TELRU_SLOTS_; slot++)
            bucket.tags[slot] = (unsigned char)near[roll(&d, COUNT_OF(near))];
        telru_slots_ slots = telru_match_(&bucket, tag);
        for (uint32_t slot = 0; slot < TELRU_SLOTS_; slot++) {
            if (bucket.tags[slot] == tag) {
                assert_true(slots != 0 && telru_first_slot_(slots) == slot);
                slots &= slots - 1;
            }
        }
        assert_true(slots == 0);
    }
}

TEST(the_number_of_buckets_is_a_constant_of_at_least_one)
{
    _Static_assert(TELRU_BUCKETS(0) == 1 && TELRU_BUCKETS(1) == 1, "");
    _Static_assert(TELRU_BUCKETS(100000000) <= TELRU_MOST_BUCKETS_, "");
    _Static_assert(sizeof(telru_link) <= 2 * sizeof(void *) + 8, "");
    for (size_t n = 1; n <= 100000000; n += 1 + n / 64) {
        const size_t count = TELRU_BUCKETS(n), room = count * TELRU_LOAD_;
        assert_true((count & (count - 1)) == 0 && room >= n && (count == 1 || room / 2 < n));
        assert_int_equal(TELRU_BUCKETS(room), count);
    }
}

TEST(a_full_cache_has_grown_no_more_buckets_than_it_needs)
{
    for (size_t count = 1; count <= FULL; count += 1 + count / 4) {
        for (int is_limited = 0; is_limited < 2; is_limited++) {
            ledger accounts = {0};
            const telru_allocator hooks = ledger_allocator(&accounts);
            numbers cache;
            numbers_init_with(&cache, is_limited ? count : TELRU_UNLIMITED, hooks.allocate,
                              hooks.deallocate, hooks.context);
            for (size_t i = 0; i < count; i++) {
                items[i].number = i;
                assert_non_null(numbers_put(&cache, &items[i], NULL));
            }
            assert_int_equal(accounts.bytes, telru_block_size_(TELRU_BUCKETS(count)));
            numbers_destroy(&cache);
        }
    }
}

/* Each key ends where its block does, so a sanitizer sees a read beyond it. */
TEST(a_hash_depends_on_each_bit_the_size_and_the_seed_but_not_on_the_address)
{
    static const unsigned char zeros[200];
    for (size_t size = 0; size < sizeof zeros; size++) {
        const size_t hash = telru_hash_bytes(zeros, size, 0), offset = 1 + size % 7;
        unsigned char *const block = malloc(offset + size), *const key = block + offset;
        memset(block, 0xff, offset);
        memset(key, 0, size);
        assert_int_equal(telru_hash_bytes(key, size, 0), hash);
        assert_int_not_equal(telru_hash_bytes(key, size, 1), hash);
        assert_int_not_equal(telru_hash_bytes(zeros, size + 1, 0), hash);
        for (size_t bit = 0; bit < 8 * size; bit++) {
            key[bit / 8] = (unsigned char)(1U << bit % 8);
            assert_int_not_equal(telru_hash_bytes(key, size, 0), hash);
            key[bit / 8] = 0;
        }
        free(block);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lookup_reads_few_buckets_after_long_churn),
        cmocka_unit_test(a_lookup_reads_few_buckets_with_multiples_of_a_power_of_two),
        cmocka_unit_test(a_lookup_reads_few_buckets_with_the_addresses_of_an_array),
        cmocka_unit_test(a_lookup_reads_few_buckets_with_numbered_names),
        cmocka_unit_test(a_miss_ends_even_if_every_bucket_has_been_passed),
        cmocka_unit_test(a_count_of_passing_links_that_reaches_its_limit_stays_there),
        cmocka_unit_test(every_tag_matches_in_every_slot_and_nowhere_else),
        cmocka_unit_test(the_number_of_buckets_is_a_constant_of_at_least_one),
        cmocka_unit_test(a_full_cache_has_grown_no_more_buckets_than_it_needs),
        cmocka_unit_test(a_hash_depends_on_each_bit_the_size_and_the_seed_but_not_on_the_address),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Threads mix every call, in many short rounds that each draw every option from a seed. TELRU_SEED
 * names the first round, and TELRU_ROUNDS asks for a longer or shorter run. */
#include "../model/guards.h"
#include "arena.h"
#include "gate.h"
#include "image.h"
#include "support.h"

/* This file is also built with the library's insides, to move entries as often as they may. */
#ifdef RESTLESS
#include "../model/insides.h"
enum { ROUNDS = 50, STEPS = 150, MOST_KEYS_USED = 256, ALWAYS_COMPACT = 1 };
#else
#define make_restless(cache) ((void)0)
#define broken_invariant(cache) NULL
#define count_stray_blocks(cache) 0
enum { ROUNDS = 300, STEPS = 500, MOST_KEYS_USED = MOST_KEYS, ALWAYS_COMPACT = 0 };
#endif

/* What the rounds have done between them, to show that they did some work. */
typedef struct {
    uint64_t hits;
    uint64_t evictions;
    uint64_t expirations;
    size_t deleted;
    size_t merges;
    size_t renewals;
    uint64_t evictions_in_buffers;
    uint64_t rejections;
} tally;

typedef struct {
    worker w;
    pthread_t thread;
    gate *start;
} runner;

/* A round is so short that the first thread could end before the last has begun. */
static void *start_together(void *arg)
{
    runner *const r = arg;
    gate_await(r->start, 1);
    return make_calls(&r->w);
}

static void run_threads(arena *a, dice *d)
{
    runner runners[MOST_THREADS];
    gate start = GATE_INIT;
    const size_t count = 2 + roll(d, MOST_THREADS - 1);
    for (size_t i = 0; i < count; i++) {
        runner *const r = &runners[i];
        r->w = (worker){.a = a, .dice = {.state = d->state + i}};
        r->w.owns_file = a->uses_files && i == 0;
        r->start = &start;
        assert_int_equal(pthread_create(&r->thread, NULL, start_together, r), 0);
    }
    gate_arrive(&start);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(pthread_join(runners[i].thread, NULL), 0);
}

static int check_survivor(const telru_item *item, void *a)
{
    check_item(a, item);
    return 0;
}

/* A thread cannot tell whether its loaded value was stored, so each load may be a rejection. */
static void check_final_stats(const arena *a, const telru_stats *stats)
{
    assert_int_equal(stats->loads, a->loads);
    assert_int_equal(stats->open_loads, 0);
    assert_in_range(stats->rejections, a->rejected, a->rejected + a->loads);
    if (a->options.count_bytes)
        assert_true(stats->evicted_weight >= stats->evictions * sizeof(uint64_t));
    assert_true(stats->evictions != 0 || stats->evicted_weight == 0);
    if (a->options.allocator.allocate)
        assert_int_equal(stats->memory, a->bytes);
}

static guarded_buffer open_in_buffer(arena *a, dice *d)
{
    static unsigned char space[GUARDED_SIZE(LARGEST_BUFFER)];
    draw_buffer(a, d);
    const guarded_buffer buffer = guard_buffer(space, a->buffer_size, roll(d, SHIFTS));
    assert_ok(telru_create_in(&a->cache, buffer.bytes, buffer.size, a->capacity, &a->options));
    return buffer;
}

static void run_round(uint64_t seed, tally *done)
{
    dice d = {.state = seed * UINT64_C(0x9e3779b97f4a7c15)};
    arena a = {.steps = STEPS};
    draw_options(&a, &d);
    a.options.compact |= ALWAYS_COMPACT;
    a.key_count = a.key_count < MOST_KEYS_USED ? a.key_count : MOST_KEYS_USED;
    guarded_buffer buffer = {NULL, 0};
    if (one_in(&d, 4))
        buffer = open_in_buffer(&a, &d);
    else
        a.cache = make_cache(a.capacity, &a.options);
    make_restless(a.cache);
    const size_t shards = telru_shard_count(a.cache);
    fill_cache(&(worker){.a = &a, .dice = d});
    run_threads(&a, &d);

    const char *const broken = broken_invariant(a.cache);
    assert_string_equal(broken ? broken : "", "");
    assert_int_equal(count_stray_blocks(a.cache), 0);
    assert_ok(telru_walk(a.cache, check_survivor, &a));
    const telru_stats stats = stats_of(a.cache);
    check_final_stats(&a, &stats);
    done->renewals += a.renewals;
    done->rejections += stats.rejections;
    done->hits += stats.hits;
    done->evictions += stats.evictions;
    done->evictions_in_buffers += buffer.bytes ? stats.evictions : 0;
    done->expirations += stats.expirations;
    done->merges += telru_shard_count(a.cache) < shards;
    telru_destroy(a.cache);
    done->deleted += a.deleted;
    assert_int_equal(a.faults, 0);
    assert_int_equal(a.freed, a.made);
    assert_int_equal(a.bytes, 0);
    assert_true(!buffer.bytes || guards_are_whole(buffer));
}

TEST(under_any_options_values_stay_whole_and_are_released_once_and_never_while_held)
{
    const char *const asked = getenv("TELRU_ROUNDS");
    const unsigned long rounds = asked ? strtoul(asked, NULL, 10) : ROUNDS;
    const uint64_t first = first_seed();
    tally done = {0};
    prepare_values();
    (void)scratch_path(); /* its first call is not thread-safe */
    (void)fputs("The last of these seeds is that of any round that fails:", stderr);
    for (uint64_t seed = first; seed != first + rounds; seed++) {
        (void)fprintf(stderr, " %lu", (unsigned long)seed);
        run_round(seed, &done);
    }
    (void)fputc('\n', stderr);
    assert_true(rounds != 0);
    if (rounds < ROUNDS)
        return;
    assert_true(done.hits > 1000 && done.evictions > 1000 && done.expirations != 0);
    assert_true(done.deleted > 1000 && done.merges != 0);
    assert_true(done.renewals > 20 && done.rejections > 100 && done.evictions_in_buffers > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            under_any_options_values_stay_whole_and_are_released_once_and_never_while_held),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

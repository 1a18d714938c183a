#include "trial.h"

#include "buffers.h"
#include "callbacks.h"
#include "calls.h"
#include "clocks.h"
#include "insides.h"
#include "system.h"

static const scenario *running;

/* Shards only ever merge, so keys that start in the same one stay together. */
static size_t first_shards[MOST_KEYS];

static void make_cache(void)
{
    draw_setup();
    if (running->adjust)
        running->adjust();
    settle_setup();
    if (setup.is_in_buffer)
        create_in_buffer();
    else
        CHECK(telru_create(&cache, setup.capacity, &setup.options) == TELRU_OK);
    if (setup.is_restless)
        make_restless(cache);
    for (unsigned key = 0; key < setup.keys; key++)
        first_shards[key] = shard_of_key(cache, KEY_ARGUMENTS(key));
}

static void check_at_rest(void)
{
    const char *const broken = broken_invariant(cache);
    if (broken)
        fail_schedule("an invariant is broken: %s", broken);
    CHECK(telru_size(cache) <= setup.keys);
    raw_entry entries[MOST_KEYS];
    const size_t count = list_raw(cache, entries);
    uint64_t weight = 0;
    for (size_t i = 0; i < count; i++) {
        CHECK(!record_of(identify_item(&entries[i].item))->is_released);
        weight += entries[i].weight;
    }
    CHECK(telru_size(cache) == count && telru_weight(cache) == weight);
    CHECK(telru_is_empty(cache) == (count == 0));
}

static void run_threads(void)
{
    unsigned listed = 2;
    while (listed < MOST_WORKERS && running->threads[listed])
        listed++;
    set_nested_call(running->in_callback);
    fail_allocations(setup.failure_odds);
    let_time_run(true);
    run_workers(running->threads, 2 + draw(listed - 1));
    let_time_run(false);
    fail_allocations(0);
    set_nested_call(NULL);
}

/* Returns the cache's last statistics. The walk adds what is left to the history. */
static telru_stats wind_up(void)
{
    telru_stats stats = TELRU_STATS_INIT;
    end_all_loads();
    release_all_handles();
    check_at_rest();
    for (unsigned key = 0; setup.has_lifetimes && key < setup.keys; key++)
        call_peek(key); /* which may read another clock than the walk does */
    call_walk();
    CHECK(telru_get_stats(cache, &stats) == TELRU_OK);
    check_loads(&stats);
    check_limits(&stats);
    check_rejections(&stats);
    CHECK(!setup.has_allocator || stats.memory == bytes_from_allocator());
    CHECK(count_stray_blocks(cache) == 0);
    attempt call;
    begin_attempt(&call, "destroy", CALL_THAT_CHANGES, NO_KEY);
    telru_destroy(cache);
    (void)end_attempt(&call, TELRU_OK, CAN(TELRU_OK));
    return stats;
}

static void check_history(bool has_evicted)
{
    for (size_t shard = 0; shard < setup.options.shards; shard++) {
        if (!is_linearizable(first_shards, shard, has_evicted)) {
            print_searched_steps();
            fail_schedule("no order of the steps above explains the results in shard %zu", shard);
        }
    }
}

static void play(void)
{
    reset_system();
    reset_clocks();
    reset_values();
    reset_history();
    reset_handles();
    reset_loads();
    set_nested_call(NULL);
    make_cache();
    reset_attempts();
    reset_cache_calls();
    choose_calls();
    if (running->prepare)
        running->prepare();
    check_at_rest();
    run_threads();
    check_at_rest();
    const telru_stats stats = wind_up();
    check_releases();
    CHECK(is_all_memory_back());
    if (setup.is_in_buffer)
        check_buffer();
    check_history(stats.evictions != 0);
}

schedule_result run_trial(const scenario *plan, uint64_t seed)
{
    running = plan;
    return run_schedule(seed, play);
}

void print_trial(void)
{
    print_setup();
    print_attempts();
}

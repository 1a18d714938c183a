/*
 * Workers are killed at random moments, 1,000 times or TELRU_KILLS times, beside two that live on.
 * mortals.h tells how they die, and what they check until then.
 */
#include "image.h"
#include "mortals.h"

#include <signal.h>
#include <sys/wait.h>

enum { KILLS_A_CACHE = 125 };

static const char *const ACTIVITY_NAMES[ACTIVITIES] = {
    "between calls", "put",   "get",   "update",      "remove", "flush",
    "statistics",    "wait",  "reset", "get-or-load", "loader", "wait for a load",
    "increment",     "touch", "walk",  "remove_if",   "purge",  "save and restore",
    "open"};

static size_t await_death(const pid_t *workers)
{
    siginfo_t death;
    assert_int_equal(waitid(P_ALL, 0, &death, WEXITED | WNOWAIT), 0);
    size_t place = SURVIVORS;
    while (place < WORKERS - 1 && workers[place] != death.si_pid)
        place++;
    expect_killed(death.si_pid);
    assert_int_equal(workers[place], death.si_pid);
    return place;
}

/* Adds to the tally of what the dead were doing, and returns the statistics at the end. */
static telru_stats run_trial(const telru_options *options, size_t *deaths)
{
    memset(board, 0, sizeof *board);
    settings = *options;
    if (path)
        assert_ok(telru_shm_open(&shm, path, options->shards * 256 * KIB, options));
    else
        shm = make_shm(options->shards * 256 * KIB, options);
    pid_t workers[WORKERS];
    for (size_t place = 0; place < WORKERS; place++)
        workers[place] = start_in_place(place);
    for (size_t left = KILLS_A_CACHE; left != 0; left--) {
        const size_t place = await_death(workers);
        deaths[board->doing[place]]++;
        workers[place] = left > WORKERS - SURVIVORS ? start_in_place(place) : 0;
    }
    board->is_over = true;
    for (size_t place = 0; place < SURVIVORS; place++) {
        expect_success(workers[place]);
        assert_true(board->hits[place] > 0);
    }
    const telru_stats stats = shm_stats(shm);
    assert_in_range(stats.resets, 1, KILLS_A_CACHE);
    assert_int_equal(stats.open_loads, 0);
    telru_shm_destroy(shm);
    assert_true(!path || remove(path) == 0);
    return stats;
}

TEST(no_survivor_hangs_crashes_or_reads_a_torn_wrong_or_removed_value)
{
    const char *const asked = getenv("TELRU_KILLS");
    const unsigned long wanted = asked ? strtoul(asked, NULL, 10) : 1000;
    chance.state = first_seed();
    board = shared_memory(sizeof *board);
    image file = image_begin(0, 1);
    image_add(&file, (image_record){KEY("long gone"), KEY("its value"), 1, 1});
    image_finish(&file, stale_file = scratch_path());
    size_t deaths[ACTIVITIES] = {0};
    unsigned long kills = 0;
    uint64_t resets = 0;
    uint64_t evictions = 0;
    for (unsigned trial = 0; kills < wanted; trial++, kills += KILLS_A_CACHE) {
        telru_options options = DEFAULTS;
        options.policy = trial % 2 ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
        options.shards = trial / 2 % 2 ? 4 : 1;
        options.wipe = trial / 4 % 2;
        options.default_ttl_ms = one_in(&chance, 2) ? 20 : 0;
        options.idle_ms = one_in(&chance, 2) ? 10 : 0;
        options.hash_seed = roll(&chance, 2);
        path = trial % 3 == 1 ? cache_path() : NULL;
        const telru_stats stats = run_trial(&options, deaths);
        resets += stats.resets;
        evictions += stats.evictions;
    }
    print_message("%lu kills, %lu resets, %lu evictions\n", kills, (unsigned long)resets,
                  (unsigned long)evictions);
    for (size_t what = 0; what < ACTIVITIES; what++)
        print_message("%s: %zu\n", ACTIVITY_NAMES[what], deaths[what]);
    const activity required[] = {PUT, GET, UPDATE, FLUSH, WAIT, RESET, LOADER, LOAD_WAIT, WALK};
    for (size_t i = 0; i < COUNT_OF(required); i++)
        assert_true(deaths[required[i]] > 0);
    assert_true(resets > deaths[RESET] && evictions > 0);
}

TEST(whenever_its_creators_are_killed_the_next_open_gets_a_sound_cache)
{
    path = cache_path();
    if (!path)
        skip();
    chance.state = first_seed();
    board = shared_memory(sizeof *board);
    size_t half_made = 0;
    for (int round = 0; round < 150; round++) {
        pid_t creators[2];
        for (size_t i = 0; i < COUNT_OF(creators); i++)
            creators[i] = start_creator();
        for (size_t i = 0; i < COUNT_OF(creators); i++)
            expect_killed(creators[i]);
        const telru_status status = telru_shm_open(&shm, path, 0, NULL);
        assert_true(status == TELRU_OK || status == TELRU_MISSING || status == TELRU_UNSUPPORTED);
        half_made += status == TELRU_UNSUPPORTED;
        if (status != TELRU_OK)
            assert_ok(telru_shm_open(&shm, path, MIB, NULL));
        assert_true(is_missing(shm, "a") || has_text(shm, "a", "whole"));
        assert_ok(put_text(shm, "b", "stored"));
        assert_in_range(count_by_walking(shm), 1, 2);
        telru_shm_destroy(shm);
    }
    assert_true(half_made > 0);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_survivor_hangs_crashes_or_reads_a_torn_wrong_or_removed_value),
        cmocka_unit_test(whenever_its_creators_are_killed_the_next_open_gets_a_sound_cache)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

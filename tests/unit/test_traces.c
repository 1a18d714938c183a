/* Hit counts on real workloads, from the directory that TELRU_TRACE_DIR names. */
#include "support.h"

static FILE *open_in_trace_dir(const char *name, const char *extension)
{
    char path[4096];
    (void)snprintf(path, sizeof path, "%s/%s.%s", getenv("TELRU_TRACE_DIR"), name, extension);
    FILE *const file = fopen(path, "r");
    if (!file)
        fail_msg("cannot read %s", path);
    return file;
}

typedef struct {
    uint64_t hits;
    uint64_t misses;
    uint64_t missed_bytes;
} outcome;

static outcome replay_with(const char *trace, size_t capacity, telru_options options)
{
    const bool by_weight = options.max_weight != 0;
    options.hash_seed = 1;
    telru_cache *const cache = make_cache(capacity, &options);
    FILE *const file = open_in_trace_dir(trace, "txt");
    outcome counts = {0, 0, 0};
    for (char line[128]; fgets(line, sizeof line, file);) {
        char *rest = NULL;
        const uint64_t key = strtoull(line, &rest, 10);
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.weight = strtoull(rest, NULL, 10);
        if (telru_ref(cache, &key, sizeof key, NULL) == TELRU_OK) {
            counts.hits++;
            continue;
        }
        counts.misses++;
        counts.missed_bytes += how.weight;
        if (by_weight)
            assert_int_equal(telru_put_with(cache, &key, sizeof key, NULL, &how), TELRU_OK);
        else
            assert_int_equal(telru_put(cache, &key, sizeof key, NULL), TELRU_OK);
    }
    (void)fclose(file);
    assert_int_equal(stats_of(cache).hits, counts.hits);
    telru_destroy(cache);
    return counts;
}

static uint64_t replay(const char *trace, bool by_weight, uint64_t limit, telru_policy policy,
                       size_t shards)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.policy = policy;
    options.thread_safe = shards > 1;
    options.shards = shards;
    options.max_weight = by_weight ? limit : 0;
    return replay_with(trace, by_weight ? TELRU_UNLIMITED : (size_t)limit, options).hits;
}

/* LRU must give each count, and the adaptive policy must beat it. */
static void check_rows(const char *kind, telru_policy policy)
{
    FILE *const table = open_in_trace_dir("expected", "tsv");
    int rows = 0;
    for (char trace[64], limit[16], amount[32], hits[32];
         fscanf(table, "%63s %15s %31s %31s", trace, limit, amount, hits) == 4;) {
        if (strcmp(limit, kind) != 0)
            continue;
        const uint64_t got =
            replay(trace, strcmp(kind, "weight") == 0, strtoull(amount, NULL, 10), policy, 1);
        const uint64_t published = strtoull(hits, NULL, 10);
        if (policy == TELRU_POLICY_LRU ? got != published : got <= published)
            fail_msg("%s at %s %s: %lu hits, against %s", trace, kind, amount, (unsigned long)got,
                     hits);
        rows++;
    }
    (void)fclose(table);
    print_message("%d rows agree\n", rows);
    assert_true(rows > 0);
}

TEST(every_published_count_under_an_entry_limit_is_reproduced)
{
    check_rows("entries", TELRU_POLICY_LRU);
}

TEST(every_published_count_under_a_weight_limit_is_reproduced)
{
    check_rows("weight", TELRU_POLICY_LRU);
}

TEST(the_adaptive_policy_beats_lru_under_every_weight_limit)
{
    check_rows("weight", TELRU_POLICY_ADAPTIVE);
}

TEST(the_adaptive_policy_cuts_misses_and_is_nowhere_far_below_lru)
{
    FILE *const table = open_in_trace_dir("policies", "tsv");
    double cuts = 0;
    int rows = 0;
    for (char trace[64], capacity[32], requests[32], hits[32];
         fscanf(table, "%63s %31s %31s %31s%*[^\n]", trace, capacity, requests, hits) == 4;) {
        if (strcmp(trace, "trace") == 0)
            continue;
        const double all = strtod(requests, NULL);
        const double lru = strtod(hits, NULL);
        const double got =
            (double)replay(trace, false, strtoull(capacity, NULL, 10), TELRU_POLICY_ADAPTIVE, 1);
        assert_true((lru - got) / all < 0.005);
        cuts += (got - lru) / (all - lru);
        rows++;
    }
    (void)fclose(table);
    print_message("a mean cut of %.2f%% over %d rows\n", 100 * cuts / rows, rows);
    assert_true(rows > 0 && cuts / rows >= 0.084);
}

/* The mean cut in LRU's misses, at budgets of 1, 3, 10 and 30% of the trace's unique bytes. */
static void check_cuts_with_prefer_small(const char *trace, double in_requests, double in_bytes)
{
    static const uint64_t percents[] = {1, 3, 10, 30};
    telru_options options = TELRU_OPTIONS_INIT;
    options.max_weight = UINT64_MAX;
    const uint64_t unique_bytes = replay_with(trace, TELRU_UNLIMITED, options).missed_bytes;
    double requests = 0;
    double bytes = 0;
    for (size_t i = 0; i < COUNT_OF(percents); i++) {
        options.max_weight = unique_bytes * percents[i] / 100;
        telru_options preferring = options;
        preferring.policy = TELRU_POLICY_ADAPTIVE;
        preferring.prefer_small = true;
        const outcome lru = replay_with(trace, TELRU_UNLIMITED, options);
        const outcome got = replay_with(trace, TELRU_UNLIMITED, preferring);
        requests += 25 * (1 - (double)got.misses / (double)lru.misses);
        bytes += 25 * (1 - (double)got.missed_bytes / (double)lru.missed_bytes);
    }
    print_message("%s: %.1f%% of requests and %.1f%% of bytes\n", trace, requests, bytes);
    assert_true(requests >= in_requests && bytes >= in_bytes);
}

TEST(prefer_small_cuts_missed_requests_and_still_misses_fewer_bytes_than_lru)
{
    check_cuts_with_prefer_small("cloudphysics", 9.5, 4);
    check_cuts_with_prefer_small("p3", 13.5, 1.5);
}

static double points_lost_to_shards(uint64_t capacity, telru_policy policy)
{
    const double one = (double)replay("oltp", false, capacity, policy, 1);
    const double lost = (one - (double)replay("oltp", false, capacity, policy, 16)) / 9141.45;
    print_message("%.2f points\n", lost);
    return lost;
}

TEST(sixteen_shards_cost_little_hit_ratio)
{
    assert_true(points_lost_to_shards(5000, TELRU_POLICY_LRU) < 0.5);
    assert_true(points_lost_to_shards(15000, TELRU_POLICY_LRU) < 0.5);
    assert_true(points_lost_to_shards(9344, TELRU_POLICY_ADAPTIVE) < 1);
}

int main(void)
{
    const char *const directory = getenv("TELRU_TRACE_DIR");
    if (!directory || !*directory) {
        print_message("skipped: set TELRU_TRACE_DIR to a directory of traces\n");
        return SKIPPED;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_published_count_under_an_entry_limit_is_reproduced),
        cmocka_unit_test(every_published_count_under_a_weight_limit_is_reproduced),
        cmocka_unit_test(the_adaptive_policy_beats_lru_under_every_weight_limit),
        cmocka_unit_test(the_adaptive_policy_cuts_misses_and_is_nowhere_far_below_lru),
        cmocka_unit_test(prefer_small_cuts_missed_requests_and_still_misses_fewer_bytes_than_lru),
        cmocka_unit_test(sixteen_shards_cost_little_hit_ratio),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

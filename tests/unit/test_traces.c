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

static uint64_t replay(const char *trace, bool by_weight, uint64_t limit, telru_policy policy,
                       size_t shards)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.policy = policy;
    options.hash_seed = 1;
    options.thread_safe = shards > 1;
    options.shards = shards;
    options.max_weight = by_weight ? limit : 0;
    telru_cache *const cache = make_cache(by_weight ? TELRU_UNLIMITED : (size_t)limit, &options);
    FILE *const file = open_in_trace_dir(trace, "txt");
    uint64_t hits = 0;
    for (char line[128]; fgets(line, sizeof line, file);) {
        char *rest = NULL;
        const uint64_t key = strtoull(line, &rest, 10);
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.weight = strtoull(rest, NULL, 10);
        if (telru_ref(cache, &key, sizeof key, NULL) == TELRU_OK)
            hits++;
        else if (by_weight)
            assert_int_equal(telru_put_with(cache, &key, sizeof key, NULL, &how), TELRU_OK);
        else
            assert_int_equal(telru_put(cache, &key, sizeof key, NULL), TELRU_OK);
    }
    (void)fclose(file);
    assert_int_equal(stats_of(cache).hits, hits);
    telru_destroy(cache);
    return hits;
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
        cmocka_unit_test(sixteen_shards_cost_little_hit_ratio),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "attempt.h"

#include "clocks.h"
#include "insides.h"
#include "scheduler.h"
#include "system.h"

#include <inttypes.h>
#include <stdio.h>

enum { MOST_LINES = 1024 };

typedef struct {
    const char *name;
    const char *result; /* NULL at the call's start */
    unsigned thread;
    unsigned depth;
    unsigned key;
    uint64_t ms;
} journal_line;

typedef struct {
    unsigned holds;
    unsigned held_until; /* the order of a moment */
    uint64_t heaviest;
} key_usage;

typedef struct {
    attempt *innermost[MOST_THREADS];
    unsigned ending_holds[MOST_THREADS][MOST_KEYS];
    key_usage keys[MOST_KEYS];
    size_t first_shards;
    size_t least_capacity;
    uint64_t least_max_weight;
    uint64_t lightest;
    uint64_t rejections;
    uint64_t possible_rejections;
    size_t lines;
} attempts_state;

telru_cache *cache;
static attempts_state known;
static journal_line journal[MOST_LINES];

void reset_attempts(void)
{
    known = (attempts_state){.first_shards = telru_shard_count(cache),
                             .least_capacity = TELRU_UNLIMITED,
                             .least_max_weight = UINT64_MAX,
                             .lightest = UINT64_MAX};
    note_limits(setup.capacity, setup.options.max_weight);
}

static void add_line(const attempt *call, const char *result)
{
    if (known.lines < MOST_LINES)
        journal[known.lines++] =
            (journal_line){call->name, result, this_thread(), call->depth, call->key, clock_ms()};
}

void print_attempts(void)
{
    for (const journal_line *line = journal; line != journal + known.lines; line++) {
        (void)fprintf(stderr, "%" PRIu64 " ms, thread %u: %*s%s", line->ms, line->thread,
                      (int)line->depth * 2, "", line->name);
        if (line->key != NO_KEY)
            (void)fprintf(stderr, " of key %u", line->key);
        (void)fprintf(stderr, "%s%s\n", line->result ? ": " : " begins",
                      line->result ? line->result : "");
    }
}

void begin_attempt(attempt *call, const char *name, call_kind kind, unsigned key)
{
    attempt *const outer = known.innermost[this_thread()];
    *call =
        (attempt){.outer = outer,
                  .name = name,
                  .kind = kind,
                  .key = key,
                  .depth = outer ? outer->depth + 1 : 0,
                  .began = next_moment(),
                  .is_under_lock = outer && (outer->is_under_lock || outer->is_in_locked_callback),
                  .failed_before = failed_allocations(this_thread())};
    known.innermost[this_thread()] = call;
    add_line(call, NULL);
}

attempt *current_attempt(void)
{
    return known.innermost[this_thread()];
}

/* A release from a callback may be put off until the call around it ends. */
static void end_holds(void)
{
    unsigned *const ending = known.ending_holds[this_thread()];
    for (unsigned key = 0; key < setup.keys; key++) {
        if (ending[key] != 0)
            known.keys[key].held_until = next_moment().order;
        known.keys[key].holds -= ending[key];
        ending[key] = 0;
    }
}

bool may_be_turned_away(const attempt *call)
{
    return call->is_under_lock && (call->kind != CALL_THAT_READS || known.first_shards > 1);
}

static bool sees_half_a_call(const attempt *call)
{
    while (call->is_under_lock)
        call = call->outer;
    return call->is_in_locked_callback && call->kind == CALL_THAT_CLEARS;
}

bool end_attempt(attempt *call, telru_status status, status_set allowed)
{
    add_line(call, telru_strerror(status));
    known.innermost[this_thread()] = call->outer;
    if (!call->outer)
        end_holds();
    if (status == TELRU_BUSY && may_be_turned_away(call))
        return false;
    if (call->is_under_lock && (call->kind == CALL_THAT_CHANGES || call->kind == CALL_THAT_CLEARS))
        allowed = 0;
    if (!(allowed & CAN(status)))
        fail_schedule("thread %u's %s has no cause for its result: %s", this_thread(), call->name,
                      telru_strerror(status));
    begin_step(call->name, call->began, next_moment());
    if (sees_half_a_call(call))
        ignore_step();
    return true;
}

status_set memory_failure(const attempt *call)
{
    return failed_allocations(this_thread()) != call->failed_before ? CAN(TELRU_NO_MEMORY) : 0;
}

status_set refusal(const attempt *call)
{
    return call->refusals != 0 ? CAN(TELRU_REFUSED) : 0;
}

status_set space_failures(const attempt *call)
{
    return memory_failure(call) | (setup.is_in_buffer ? refusal(call) : 0);
}

static status_set size_failure(value_id value)
{
    const value_record *const record = record_of(value);
    return setup.is_in_buffer && key_length(record->key) + record->size > setup.buffer_size / 8
               ? CAN(TELRU_TOO_LARGE)
               : 0;
}

status_set copy_failures(const attempt *call, value_id value)
{
    return setup.options.copy_values ? space_failures(call) | size_failure(value) : 0;
}

static uint64_t weight_of(value_id value)
{
    const value_record *const record = record_of(value);
    return record->how.weight + charge_for(cache, key_length(record->key), record->size);
}

bool may_have_been_held(const attempt *call, unsigned key)
{
    return known.keys[key].holds != 0 || known.keys[key].held_until > call->began.order;
}

bool holds_may_exceed(const attempt *call, size_t count, uint64_t weight)
{
    size_t held_count = 0;
    uint64_t held_weight = 0;
    for (unsigned key = 0; key < setup.keys; key++) {
        if (key != call->key && may_have_been_held(call, key)) {
            held_count++;
            held_weight += known.keys[key].heaviest;
        }
    }
    return setup.options.keep_held && (held_count > count || held_weight > weight);
}

static uint64_t least_entry_limit(void)
{
    const uint64_t asked = setup.options.max_entry_weight;
    if (asked == 0)
        return known.least_max_weight / known.first_shards;
    return asked < known.least_max_weight ? asked : known.least_max_weight;
}

status_set put_failures(const attempt *call, value_id value)
{
    const uint64_t weight = weight_of(value);
    const size_t other_count = known.least_capacity - (known.least_capacity != 0);
    const uint64_t other_weight =
        known.least_max_weight > weight ? known.least_max_weight - weight : 0;
    const bool is_crowded =
        !setup.options.soft_limits && holds_may_exceed(call, other_count, other_weight);
    return memory_failure(call) | refusal(call) | size_failure(value) |
           (is_crowded ? CAN(TELRU_BUSY) : 0) |
           (weight > least_entry_limit() ? CAN(TELRU_TOO_LARGE) : 0) |
           (known.least_capacity == 0 ? CAN(TELRU_DISABLED) : 0);
}

void note_limits(size_t capacity, uint64_t max_weight)
{
    if (capacity < known.least_capacity)
        known.least_capacity = capacity;
    if (max_weight != 0 && max_weight < known.least_max_weight)
        known.least_max_weight = max_weight;
}

void note_weight(value_id value)
{
    const uint64_t weight = weight_of(value);
    key_usage *const usage = &known.keys[record_of(value)->key];
    if (weight > usage->heaviest)
        usage->heaviest = weight;
    if (weight < known.lightest)
        known.lightest = weight;
}

void note_hold(unsigned key)
{
    known.keys[key].holds++;
    for (attempt *call = current_attempt()->outer; call; call = call->outer)
        call->nested_holds++;
}

void note_end_of_hold(unsigned key)
{
    known.ending_holds[this_thread()][key]++;
}

void note_put_result(telru_status status)
{
    known.rejections +=
        status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY || status == TELRU_BUSY;
}

void note_possible_rejection(void)
{
    known.possible_rejections++;
}

void check_rejections(const telru_stats *stats)
{
    uint64_t heaviest = 0;
    for (unsigned key = 0; key < setup.keys; key++)
        heaviest = known.keys[key].heaviest > heaviest ? known.keys[key].heaviest : heaviest;
    CHECK(stats->rejections >= known.rejections);
    CHECK(stats->rejections <= known.rejections + known.possible_rejections);
    CHECK(stats->evicted_weight >= stats->evictions * known.lightest);
    CHECK(stats->evicted_weight <= stats->evictions * heaviest);
}

/* Beside the entries, each running call may have claimed the room of all that it removes. */
bool limits_may_have_bound(void)
{
    uint64_t weight = 0;
    for (unsigned key = 0; key < setup.keys; key++)
        weight += known.keys[key].heaviest;
    return setup.is_in_buffer || (size_t)setup.keys * MOST_THREADS > known.least_capacity ||
           weight * MOST_THREADS > known.least_max_weight;
}

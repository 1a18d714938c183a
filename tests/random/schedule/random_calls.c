/* The table of the calls that are made at random. */
#include "calls.h"

#include "clocks.h"
#include "scheduler.h"

typedef enum { LOOKUPS, REMOVALS, ENDINGS, OTHERS, GROUPS } call_group;

typedef struct {
    void (*on_key)(unsigned key); /* one of these two is set */
    void (*on_cache)(void);
    call_group group;
    unsigned share; /* how often it is made, in a schedule that has chosen it */
} call_entry;

static const call_entry CALLS[] = {
    {call_get, NULL, LOOKUPS, 3},        {call_get_many, NULL, LOOKUPS, 2},
    {call_acquire, NULL, LOOKUPS, 3},    {call_get_or_load, NULL, LOOKUPS, 3},
    {call_load_begin, NULL, LOOKUPS, 3}, {call_touch, NULL, LOOKUPS, 1},
    {call_update, NULL, REMOVALS, 3},    {call_remove, NULL, REMOVALS, 2},
    {call_take, NULL, REMOVALS, 1},      {NULL, call_flush, REMOVALS, 2},
    {NULL, call_remove_if, REMOVALS, 1}, {NULL, call_iterate, REMOVALS, 2},
    {NULL, call_release, ENDINGS, 4},    {NULL, call_load_end, ENDINGS, 3},
    {NULL, call_load_renew, ENDINGS, 3}, {call_put, NULL, OTHERS, 4},
    {call_put_many, NULL, OTHERS, 1},    {call_put_acquire, NULL, OTHERS, 3},
    {call_restore, NULL, OTHERS, 1},     {call_peek, NULL, OTHERS, 1},
    {NULL, call_retain, OTHERS, 2},      {NULL, call_stop_waiting, OTHERS, 1},
    {NULL, call_walk, OTHERS, 1},        {NULL, call_list, OTHERS, 1},
    {NULL, call_evict, OTHERS, 1},       {NULL, call_purge, OTHERS, 1},
    {NULL, call_resize, OTHERS, 2},      {NULL, call_set_max_weight, OTHERS, 1},
    {NULL, call_reserve, OTHERS, 1},     {NULL, call_figures, OTHERS, 1},
    {NULL, call_save, OTHERS, 1},        {NULL, let_time_pass, OTHERS, 2}};

enum { CALL_COUNT = sizeof CALLS / sizeof *CALLS, MOST_SHARES = 256 };

static const call_entry *chosen[MOST_SHARES];
static unsigned chosen_count;

static void choose(const call_entry *call, unsigned share)
{
    for (unsigned i = 0; i < share; i++)
        chosen[chosen_count++] = call;
}

static void choose_any(void)
{
    const unsigned odds = 1 + draw(4);
    for (const call_entry *call = CALLS; call != CALLS + CALL_COUNT; call++) {
        if (call->on_key == call_put || chance(odds))
            choose(call, call->share);
    }
}

/* Every race so far has been between a removal and a call that uses an entry or lets go of it. */
static void choose_one_of_each_group(void)
{
    for (call_group group = LOOKUPS; group < GROUPS; group++) {
        const call_entry *call = &CALLS[draw(CALL_COUNT)];
        while (call->group != group)
            call = &CALLS[draw(CALL_COUNT)];
        choose(call, group == LOOKUPS ? 3 : group == OTHERS ? 1 : 2);
    }
    for (const call_entry *call = CALLS; call != CALLS + CALL_COUNT; call++)
        choose(call, call->on_key == call_put || call->on_cache == let_time_pass);
}

void choose_calls(void)
{
    chosen_count = 0;
    if (chance(2))
        choose_any();
    else
        choose_one_of_each_group();
}

unsigned draw_key(void)
{
    return draw(setup.keys);
}

unsigned key_after(unsigned key, size_t steps)
{
    return (unsigned)((key + steps) % setup.keys);
}

void make_random_call(void)
{
    const call_entry *const call = chosen[draw(chosen_count)];
    if (call->on_key)
        call->on_key(draw_key());
    else
        call->on_cache();
}

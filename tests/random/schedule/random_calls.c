/* The table of the calls that are made at random. */
#include "calls.h"

#include "clocks.h"
#include "scheduler.h"

typedef enum { LOOKUPS, REMOVALS, ENDINGS, OTHERS } call_group;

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

/* In some schedules each worker mostly keeps to one call, from a group of its own. */
static bool has_roles;
static const call_entry *roles[MOST_WORKERS];

static const call_entry *draw_from_group(call_group group)
{
    const call_entry *call = &CALLS[draw(CALL_COUNT)];
    while (call->group != group)
        call = &CALLS[draw(CALL_COUNT)];
    return call;
}

/* The first two workers always run. Races have mostly been between a removal, and a call that uses
 * an entry or lets go of it. */
static void draw_roles(void)
{
    const bool ends_first = chance(3);
    roles[0] = draw_from_group(REMOVALS);
    roles[1] = draw_from_group(ends_first ? ENDINGS : LOOKUPS);
    roles[2] = draw_from_group(ends_first ? LOOKUPS : ENDINGS);
    roles[3] = draw_from_group(OTHERS);
}

void choose_calls(void)
{
    const unsigned odds = 1 + draw(4);
    chosen_count = 0;
    for (const call_entry *call = CALLS; call != CALLS + CALL_COUNT; call++) {
        const bool is_chosen = call->on_key == call_put || chance(odds);
        for (unsigned i = 0; is_chosen && i < call->share; i++)
            chosen[chosen_count++] = call;
    }
    has_roles = setup.keys <= 3 ? !chance(4) : chance(4);
    draw_roles();
}

unsigned draw_key(void)
{
    return draw(setup.keys);
}

unsigned key_after(unsigned key, size_t steps)
{
    return (unsigned)((key + steps) % setup.keys);
}

static void make_call(const call_entry *call)
{
    if (call->on_key)
        call->on_key(draw_key());
    else
        call->on_cache();
}

void make_random_call(void)
{
    make_call(chosen[draw(chosen_count)]);
}

void look_up_in_any_way(void)
{
    make_call(draw_from_group(LOOKUPS));
}

void remove_in_any_way(void)
{
    make_call(draw_from_group(REMOVALS));
}

void make_random_calls(void)
{
    const bool plays_role = has_roles && this_thread() != 0;
    for (unsigned calls = 1 + draw(plays_role ? 3 : 8); calls != 0; calls--) {
        if (plays_role && !chance(8))
            make_call(roles[this_thread() - 1]);
        else
            make_random_call();
    }
}

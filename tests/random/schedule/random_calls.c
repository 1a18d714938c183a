/* The table of the calls that are made at random. */
#include "calls.h"

#include "scheduler.h"

typedef struct {
    void (*on_key)(unsigned key); /* one of these two is set */
    void (*on_cache)(void);
    unsigned share; /* how often it is made, in a schedule that has chosen it */
} call_entry;

static const call_entry CALLS[] = {
    {call_get, NULL, 3},         {call_peek, NULL, 1},     {call_get_many, NULL, 1},
    {call_acquire, NULL, 3},     {call_put, NULL, 4},      {call_put_many, NULL, 1},
    {call_put_acquire, NULL, 3}, {call_update, NULL, 3},   {call_touch, NULL, 1},
    {call_remove, NULL, 2},      {call_take, NULL, 1},     {call_get_or_load, NULL, 3},
    {call_load_begin, NULL, 3},  {NULL, call_load_end, 3}, {NULL, call_stop_waiting, 1},
    {NULL, call_release, 4},     {NULL, call_flush, 2},    {NULL, call_remove_if, 1},
    {NULL, call_walk, 1},        {NULL, call_iterate, 2},  {NULL, call_evict, 1},
    {NULL, call_purge, 1},       {NULL, call_resize, 2},   {NULL, call_set_max_weight, 1},
    {NULL, call_reserve, 1},     {NULL, call_figures, 1},  {NULL, call_save, 1},
    {NULL, let_time_pass, 2},    {NULL, call_retain, 2},   {NULL, call_load_renew, 3}};

enum { CALL_COUNT = sizeof CALLS / sizeof *CALLS, MOST_SHARES = 256 };

static const call_entry *chosen[MOST_SHARES];
static unsigned chosen_count;

void choose_calls(void)
{
    const unsigned odds = 1 + draw(4);
    chosen_count = 0;
    for (const call_entry *call = CALLS; call != CALLS + CALL_COUNT; call++) {
        const bool is_chosen = call->on_key == call_put || chance(odds);
        for (unsigned i = 0; is_chosen && i < call->share; i++)
            chosen[chosen_count++] = call;
    }
}

unsigned draw_key(void)
{
    return draw(setup.keys);
}

void make_random_call(void)
{
    const call_entry *const call = chosen[draw(chosen_count)];
    if (call->on_key)
        call->on_key(draw_key());
    else
        call->on_cache();
}

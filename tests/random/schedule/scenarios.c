/* A scenario fixes only what it needs. The seed draws every other option, and each call's terms. */
#include "scenarios.h"

#include "callbacks.h"
#include "calls.h"
#include "clocks.h"
#include "insides.h"

/* The key that the threads of a hand-over meet on. */
enum { CONTESTED = 0 };

static void put_every_key(void)
{
    for (unsigned key = 0; key < setup.keys; key++)
        call_put(key);
}

/* Mostly the threads meet entries of some age, of which a few are held or being refreshed. */
static void prepare_at_random(void)
{
    if (chance(4)) {
        make_random_calls();
        return;
    }
    put_every_key();
    for (unsigned key = 0; key < setup.keys && key < 3; key++) {
        if (chance(2))
            call_load_begin(key); /* which holds the entry, and may open a refresh */
    }
    if (!chance(4))
        let_entries_age();
    if (chance(4))
        make_random_calls();
}

static void of_any_kind(void)
{
    if (chance(2))
        draw_calm();
    else if (chance(4))
        draw_buffer();
    else if (chance(16))
        draw_crowd();
    else if (chance(16))
        draw_budget_of_light_entries();
}

const scenario RANDOM_CALLS = {
    .name = "random_calls_from_threads_and_callbacks_keep_every_promise",
    .adjust = of_any_kind,
    .prepare = prepare_at_random,
    .threads = {make_random_calls, make_random_calls, make_random_calls, make_random_calls},
    .in_callback = make_random_call};

/* ---- Setups ---- */

static void with_room_in_shards(void)
{
    setup.options.shards = 4;
    setup.options.max_weight = setup.options.max_entry_weight = 0;
    setup.capacity = 8;
    setup.keys = 6;
}

static void with_busy_callbacks(void)
{
    with_room_in_shards();
    setup.nesting_odds = 1;
}

/* Only with keep_held does a release need the entry's shard. */
static void with_counted_handles(void)
{
    with_busy_callbacks();
    setup.options.keep_held = !chance(8);
    setup.has_terms = false;
    setup.refusal_odds = 0;
}

static void with_watched_evictions(void)
{
    with_counted_handles();
    setup.options.before_remove = decide_removal;
}

static void with_refreshes(void)
{
    with_room_in_shards();
    setup.has_lifetimes = true;
    setup.options.default_ttl_ms = setup.options.refresh_ahead_ms = 20;
    setup.options.refresh_after_percent = chance(4) ? 20 : 0;
}

static void with_few_refreshes(void)
{
    with_refreshes();
    setup.keys = 1 + draw(2);
    setup.has_terms = false;
}

static void with_idle_entries(void)
{
    draw_calm();
    setup.options.idle_ms = 1000;
    setup.options.default_ttl_ms = setup.options.refresh_ahead_ms = 5000;
    setup.options.refresh_after_percent = 0;
    setup.most_leaps = 1;
    setup.has_terms = false;
}

static void with_full_shards(void)
{
    setup.options.shards = 4;
    setup.options.count_bytes = false;
    setup.options.max_weight = setup.options.max_entry_weight = 8;
    setup.capacity = 64;
    setup.keys = 8;
    setup.has_terms = true;
}

static void with_moving_entries(void)
{
    with_room_in_shards();
    setup.options.shards = chance(2) ? 1 : 4;
    setup.options.compact = setup.is_restless = true;
}

static void in_buffer_with_deleter(void)
{
    draw_buffer();
    setup.options.deleter = note_deletion;
    setup.keys = USUAL_KEYS;
    setup.nesting_odds = 2;
}

/* Held entries would be a cause for TELRU_BUSY, and so would hide one that has none. */
static void with_light_entries(void)
{
    draw_budget_of_light_entries();
    setup.options.keep_held = chance(8);
}

static void with_copies_of_one_size(void)
{
    setup.options.shards = 1U << draw(3);
    setup.options.max_weight = setup.options.max_entry_weight = 0;
    setup.options.copy_values = setup.has_one_size = true;
    setup.options.deleter = chance(4) ? note_deletion : NULL;
    setup.capacity = 4;
    setup.keys = 8;
}

/* ---- Threads ---- */

static void put_and_age(void)
{
    put_every_key();
    let_entries_age();
}

static void put_twice(void)
{
    call_put(draw_key());
    call_put(draw_key());
}

static void update_any(void)
{
    call_update(draw_key());
}

/* The put reuses the block of an entry that the update's step has let go. */
static void update_then_put(void)
{
    update_any();
    call_put(CONTESTED);
}

static void hold_any(void)
{
    call_acquire(draw_key());
}

static void hold_briefly(void)
{
    call_acquire(draw_key());
    call_get(draw_key());
    call_release();
}

static void displace_contested(void)
{
    if (chance(2))
        call_put(CONTESTED);
    else if (chance(2))
        call_remove(CONTESTED);
    else
        call_flush();
}

static void hold_contested_twice(void)
{
    call_put_acquire(CONTESTED);
    call_acquire(CONTESTED);
    if (!chance(4))
        call_remove(CONTESTED);
}

static void put_and_hold_some(void)
{
    put_every_key();
    call_acquire(CONTESTED);
    call_acquire(draw_key());
}

static void load_contested(void)
{
    call_get_or_load(CONTESTED);
    call_release();
}

static void load_any_of_two(void)
{
    call_get_or_load(draw(2));
}

static void begin_contested(void)
{
    call_load_begin(CONTESTED);
}

static void begin_refreshes(void)
{
    put_every_key();
    for (unsigned key = 0; key < setup.keys; key++)
        call_load_begin(key);
}

static void begin_and_end_contested(void)
{
    call_load_begin(CONTESTED);
    call_load_end();
}

static void join_and_stop(void)
{
    call_load_begin(CONTESTED);
    call_stop_waiting();
}

static void open_loads_beside_entries(void)
{
    for (unsigned key = 0; key < setup.keys; key++) {
        if (chance(2))
            call_put_acquire(key);
        else
            call_load_begin(key);
    }
}

static void merge_shards(void)
{
    call_resize_to(1 + draw(3));
}

static void go_through_shards(void)
{
    static const thread_body SWEEPS[] = {call_walk,    call_remove_if, call_flush,
                                         call_iterate, call_purge,     call_save};
    DRAW_FROM(SWEEPS)();
}

static void hold_one_and_merge(void)
{
    call_put_acquire(CONTESTED);
    call_resize_to(1);
}

static void hold_or_release(void)
{
    if (chance(2))
        hold_any();
    else
        call_release();
}

static void hold_many(void)
{
    for (unsigned key = 0; key < setup.keys; key++) {
        if (chance(2))
            call_put(key);
        else
            call_put_acquire(key);
    }
}

static void retain_and_release(void)
{
    call_retain();
    call_release();
    call_release();
}

static void pass_time_and_purge(void)
{
    let_time_pass();
    if (chance(2))
        call_purge();
    call_load_begin(draw_key());
}

static void renew_and_look(void)
{
    call_load_renew();
    call_load_renew();
    call_get(draw_key());
}

static void update_thrice(void)
{
    for (int i = 0; i < 3; i++)
        update_any();
}

static void update_and_weigh(void)
{
    update_thrice();
    call_figures();
}

static void put_or_change_limits(void)
{
    static const thread_body CHANGES[] = {put_twice, put_twice, call_set_max_weight, call_resize};
    DRAW_FROM(CHANGES)();
    call_figures();
}

static void load_and_release(void)
{
    for (int i = 0; i < 3; i++) {
        if (chance(4))
            call_load_begin(draw_key());
        else
            call_get_or_load(draw_key());
        call_release();
        call_load_end();
    }
}

/* Shards that have lost entries lately are the ones that starve. */
static void fill_unevenly(void)
{
    put_every_key();
    for (unsigned removals = draw(6); removals != 0; removals--)
        call_remove(draw_key());
    put_twice();
    put_twice();
}

static void store_in_several_ways(void)
{
    put_twice();
    put_twice();
    if (chance(2))
        update_any();
    else
        call_get_or_load(draw_key());
}

static void sweep_or_merge(void)
{
    if (chance(2))
        go_through_shards();
    else
        call_resize_to(2 + draw(14));
}

/* ---- A refresh that ends with the pointer that its key holds ---- */

/* To give that pointer after it has left would be the caller's fault. So the key is removed only
 * once the refresh is in its shard, which shows when it compares keys. It then stays there unless
 * it has to wait for the wide lock. */
static struct {
    value_id value;
    unsigned thread;
    bool has_entered;
} reload;

static bool compare_and_tell(const void *a, size_t a_len, const void *b, size_t b_len,
                             void *context)
{
    if (reload.thread != 0 && this_thread() == reload.thread) {
        reload.has_entered = true;
        wake_all(&reload);
    }
    return compare_keys(a, a_len, b, b_len, context);
}

static void with_a_heavy_reload(void)
{
    with_full_shards();
    telru_options *const options = &setup.options;
    reload.thread = 0;
    reload.has_entered = false;
    options->hash = hash_weakly;
    options->equal = compare_and_tell;
    options->deleter = note_deletion;
    options->copy_values = setup.has_terms = false;
    options->default_ttl_ms = options->refresh_ahead_ms = 2000;
    options->refresh_after_percent = 0;
    setup.has_lifetimes = true;
    setup.most_leaps = 0; /* the entry must not leave by expiring either */
}

static void begin_reload(void)
{
    put_every_key();
    call_load_begin(CONTESTED);
    call_release();
    reload.value =
        identify(CONTESTED, telru_handle_value(find_raw(cache, KEY_ARGUMENTS(CONTESTED))));
}

static void finish_reload(void)
{
    reload.thread = this_thread();
    call_load_finish_again(reload.value, setup.options.max_weight);
}

static void displace_during_reload(void)
{
    while (!reload.has_entered)
        (void)wait_on(&reload, false);
    displace_contested();
}

static telru_action dawdle(const telru_item *present, void **value, telru_put_options *how,
                           void *arg)
{
    (void)present, (void)value, (void)how, (void)arg;
    for (unsigned points = draw(64); points != 0; points--)
        switch_point();
    return TELRU_LEAVE;
}

/* An update takes the wide lock before its step, since one entry may weigh the whole budget. */
static void occupy_wide_lock(void)
{
    CHECK(telru_update(cache, KEY_ARGUMENTS(draw_key()), dawdle, NULL) == TELRU_OK);
}

const scenario HAND_OVERS[] = {
    {.name = "the_last_two_handles_may_go_at_once_from_a_thread_and_from_a_callback",
     .adjust = with_counted_handles,
     .prepare = hold_contested_twice,
     .threads = {call_release, update_then_put, displace_contested},
     .in_callback = call_release},
    {.name = "a_handle_may_go_while_its_entry_is_replaced_or_evicted",
     .adjust = with_room_in_shards,
     .prepare = put_and_hold_some,
     .threads = {call_release, displace_contested, call_evict, hold_briefly}},
    {.name = "an_eviction_looks_further_if_before_remove_holds_its_victim",
     .adjust = with_watched_evictions,
     .prepare = put_every_key,
     .threads = {merge_shards, put_twice, call_evict},
     .in_callback = hold_any},
    {.name = "callers_share_one_load_unless_a_change_overrules_it",
     .adjust = with_room_in_shards,
     .threads = {load_contested, load_contested, displace_contested, begin_and_end_contested}},
    {.name = "loaders_that_need_each_other_do_not_deadlock",
     .adjust = with_busy_callbacks,
     .threads = {load_any_of_two, load_any_of_two, load_any_of_two},
     .in_callback = load_any_of_two},
    {.name = "a_waiter_is_either_told_or_stopped",
     .adjust = with_room_in_shards,
     .prepare = begin_contested,
     .threads = {call_load_end, join_and_stop, call_stop_waiting, displace_contested},
     .in_callback = call_stop_waiting},
    {.name = "a_refresh_may_meet_readers_changes_and_the_deadline",
     .adjust = with_refreshes,
     .prepare = put_every_key,
     .threads = {load_contested, begin_and_end_contested, let_time_pass, displace_contested}},
    {.name = "a_removal_by_any_call_overrules_a_refresh",
     .adjust = with_refreshes,
     .prepare = begin_refreshes,
     .threads = {call_iterate, call_load_end, displace_contested, go_through_shards}},
    {.name = "a_removal_reads_no_entry_that_another_thread_has_released_since",
     .adjust = with_few_refreshes,
     .prepare = begin_refreshes,
     .threads = {remove_in_any_way, release_all_handles, call_load_end}},
    {.name = "a_removal_is_final_though_a_lookup_has_read_the_time_before_it",
     .adjust = with_idle_entries,
     .prepare = put_and_age,
     .threads = {look_up_in_any_way, remove_in_any_way, look_up_in_any_way}},
    {.name = "a_renewal_may_meet_the_deadline_a_purge_and_a_removal",
     .adjust = with_refreshes,
     .prepare = begin_refreshes,
     .threads = {renew_and_look, pass_time_and_purge, displace_contested, renew_and_look},
     .in_callback = call_release},
    {.name = "a_reloaded_pointer_is_released_once_if_its_key_goes_during_the_wait_for_room",
     .adjust = with_a_heavy_reload,
     .prepare = begin_reload,
     .threads = {finish_reload, displace_during_reload, occupy_wide_lock, occupy_wide_lock}},
    {.name = "a_handle_may_be_retained_while_its_entry_leaves",
     .adjust = with_counted_handles,
     .prepare = hold_contested_twice,
     .threads = {retain_and_release, retain_and_release, displace_contested, update_any},
     .in_callback = call_retain},
    {.name = "a_buffer_makes_space_while_handles_come_and_go",
     .adjust = in_buffer_with_deleter,
     .prepare = hold_many,
     .threads = {put_twice, hold_briefly, load_any_of_two, put_twice},
     .in_callback = hold_or_release},
    {.name = "a_merge_takes_along_open_loads_and_held_entries",
     .adjust = with_room_in_shards,
     .prepare = open_loads_beside_entries,
     .threads = {merge_shards, call_load_end, call_release, put_twice}},
    {.name = "a_merge_may_meet_a_call_that_goes_from_shard_to_shard",
     .adjust = with_room_in_shards,
     .prepare = put_and_hold_some,
     .threads = {merge_shards, go_through_shards, hold_briefly, merge_shards},
     .in_callback = make_random_call},
    {.name = "a_merged_cache_finds_room_while_another_call_has_every_shard",
     .adjust = with_room_in_shards,
     .prepare = hold_one_and_merge,
     .threads = {update_any, call_iterate, put_twice}},
    {.name = "heavy_puts_may_take_room_from_other_shards_at_once",
     .adjust = with_full_shards,
     .prepare = put_every_key,
     .threads = {put_twice, put_twice, update_any, load_contested}},
    {.name = "updates_under_a_budget_of_light_entries_find_room_and_keep_to_it",
     .adjust = with_light_entries,
     .prepare = put_every_key,
     .threads = {update_thrice, update_and_weigh, put_or_change_limits, put_or_change_limits}},
    {.name = "loads_of_copies_may_reuse_the_blocks_of_their_victims",
     .adjust = with_copies_of_one_size,
     .prepare = put_every_key,
     .threads = {load_and_release, load_and_release, hold_briefly, displace_contested},
     .in_callback = hold_or_release},
    {.name = "starving_shards_may_take_room_beside_each_other_a_sweep_and_a_merge",
     .adjust = draw_crowd,
     .prepare = fill_unevenly,
     .threads = {store_in_several_ways, store_in_several_ways, sweep_or_merge, sweep_or_merge},
     .in_callback = hold_or_release},
    {.name = "compaction_moves_no_entry_that_is_in_use",
     .adjust = with_moving_entries,
     .prepare = put_and_hold_some,
     .threads = {put_twice, hold_briefly, go_through_shards, load_contested},
     .in_callback = call_release},
    {.name = "compaction_may_meet_a_flush_and_a_merge",
     .adjust = with_moving_entries,
     .prepare = put_every_key,
     .threads = {put_twice, call_flush, merge_shards, put_twice}}};

const size_t HAND_OVER_COUNT = sizeof HAND_OVERS / sizeof *HAND_OVERS;

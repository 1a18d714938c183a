/* The calls that a thread makes, and what it may expect of each whatever the others do. */
#include "arena.h"
#include "image.h"

#include <sched.h>

enum { LOAD_ERROR = 1, DEEPEST_LOAD = 3, MOST_OPEN_LOADS = MOST_THREADS * (DEEPEST_LOAD + 1) };

/* Four keys get half of the calls, so that threads meet. */
static uint64_t pick_key(worker *w)
{
    if (one_in(&w->dice, 2))
        return roll(&w->dice, 4);
    const uint64_t low = roll(&w->dice, 16);
    return low + UINT64_C(16) * roll(&w->dice, w->a->key_count / 16);
}

static uint64_t pick_lifetime(worker *w)
{
    return w->a->has_lifetimes ? roll(&w->dice, 100) : 0;
}

static void pick_terms(worker *w, telru_put_options *how)
{
    how->weight = roll(&w->dice, 8);
    how->ttl_ms = pick_lifetime(w);
    how->if_absent = one_in(&w->dice, 4);
    how->keep_order = one_in(&w->dice, 4);
    how->keep_deadline = one_in(&w->dice, 4);
    how->or_remove = one_in(&w->dice, 4);
    if (one_in(&w->dice, 100)) /* more than its own shard can make room for */
        how->weight = w->a->options.max_weight * roll(&w->dice, 256) / 256;
}

/* In a buffer, other threads' handles, loads and deleters can leave no gap. */
static bool may_lack_memory(const arena *a)
{
    return a->failing_every != 0 || a->buffer_size != 0;
}

/* Whether the round's options give a call that changes the cache a reason for this result. */
static bool is_explained(const arena *a, telru_status status)
{
    const telru_options *const options = &a->options;
    return status == TELRU_OK || (status == TELRU_NO_MEMORY && may_lack_memory(a)) ||
           (status == TELRU_TOO_LARGE && values_may_be_too_large(a)) ||
           (status == TELRU_REFUSED && options->before_remove) ||
           (status == TELRU_BUSY && options->keep_held && !options->soft_limits);
}

/* It also counts the put if that was rejected. */
static bool is_explained_put(arena *a, telru_status status, bool if_absent)
{
    const telru_options *const options = &a->options;
    if (status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY || status == TELRU_BUSY)
        a->rejected++;
    return is_explained(a, status) || (status == TELRU_EXISTS && if_absent) ||
           (status == TELRU_DISABLED && options->allow_zero_capacity) ||
           (status == TELRU_TOO_LARGE && (options->max_weight || options->max_entry_weight));
}

/* ---- Loads ---- */

static void get_or_load(worker *w, uint64_t key);

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    worker *const w = arg;
    (void)key_len;
    w->a->loads++;
    if (w->depth < DEEPEST_LOAD && one_in(&w->dice, 2)) {
        w->depth++;
        get_or_load(w, roll(&w->dice, 4));
        w->depth--;
    }
    if (one_in(&w->dice, 16))
        sched_yield();
    if (one_in(&w->dice, 8))
        return LOAD_ERROR;
    pick_terms(w, how);
    how->no_store = one_in(&w->dice, 8);
    *value = make_value(w, key_number(key), &how->value_size);
    return 0;
}

static bool is_explained_load(const arena *a, telru_status status)
{
    return status == TELRU_OK || status == TELRU_LOAD_FAILED ||
           (status == TELRU_NO_MEMORY && may_lack_memory(a)) ||
           (a->buffer_size != 0 && status != TELRU_BUSY && is_explained(a, status));
}

static void get_or_load(worker *w, uint64_t key)
{
    const stress_key spelled = spell_key(w->a, key);
    telru_handle *handle = NULL;
    const telru_status status = telru_get_or_load(w->a->cache, SPELLED(spelled), load, w, &handle);
    EXPECT(w->a, is_explained_load(w->a, status) || (status == TELRU_BUSY && w->depth != 0));
    keep_handle(w, handle, key);
}

typedef struct {
    telru_waiter waiter;
    arena *a;
    uint64_t key;
} waiting;

static void release_at_once(telru_waiter *waiter, telru_status status, int error,
                            telru_handle *handle)
{
    waiting *const wait = waiter->arg;
    EXPECT(wait->a, is_explained_load(wait->a, status) && (status == TELRU_OK) == (handle != NULL));
    EXPECT(wait->a, status != TELRU_LOAD_FAILED || error == LOAD_ERROR);
    if (handle)
        check_value(wait->a, wait->key, telru_handle_value(handle));
    telru_release(wait->a->cache, handle);
    free(wait);
}

/* Returns false if the thread does not hold the key. */
static bool renew(worker *w, telru_load *opened, uint64_t key)
{
    const holding *held = w->held;
    while (held != w->held + HELD && !(held->handle && held->key == key))
        held++;
    if (held == w->held + HELD)
        return false;
    if (one_in(&w->dice, 4))
        sched_yield();
    w->a->loads++;
    w->a->renewals++;
    EXPECT(w->a, telru_load_renew(w->a->cache, opened, held->handle, pick_lifetime(w)) == TELRU_OK);
    return true;
}

static void begin_and_end(worker *w, uint64_t key)
{
    arena *const a = w->a;
    const stress_key spelled = spell_key(a, key);
    waiting *const wait = malloc(sizeof *wait);
    telru_handle *handle = NULL;
    telru_load *opened = NULL;
    if (!wait)
        abort();
    *wait = (waiting){{.done = release_at_once, .arg = wait}, a, key};
    if (telru_load_begin(a->cache, SPELLED(spelled), &wait->waiter, &handle, &opened) !=
        TELRU_PENDING)
        free(wait);
    keep_handle(w, handle, key);
    if (opened && one_in(&w->dice, 2) && renew(w, opened, key))
        return;
    void *value = NULL;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    if (opened && load(SPELLED(spelled), &value, &how, w) == 0)
        EXPECT(a, is_explained_load(a, telru_load_finish(a->cache, opened, value, &how)));
    else if (opened)
        EXPECT(a, telru_load_fail(a->cache, opened, LOAD_ERROR) == TELRU_OK);
}

/* ---- Calls on one key, or a few ---- */

static void acquire(worker *w, uint64_t key)
{
    const stress_key spelled = spell_key(w->a, key);
    telru_handle *handle = NULL;
    (void)telru_acquire(w->a->cache, SPELLED(spelled), &handle);
    keep_handle(w, handle, key);
}

static void retain(worker *w)
{
    const holding held = w->held[roll(&w->dice, HELD)];
    EXPECT(w->a,
           telru_retain(w->a->cache, held.handle) == (held.handle ? TELRU_OK : TELRU_INVALID));
    keep_handle(w, held.handle, held.key);
}

static void hold_more(worker *w, uint64_t key)
{
    acquire(w, key);
    if (one_in(&w->dice, 2))
        retain(w);
}

static void put_plainly(worker *w, uint64_t key)
{
    arena *const a = w->a;
    const stress_key spelled = spell_key(a, key);
    size_t size = 0;
    void *const value = make_value(w, key, &size);
    const telru_status status = a->options.copy_values
                                    ? telru_put_copy(a->cache, SPELLED(spelled), value, size, NULL)
                                    : telru_put(a->cache, SPELLED(spelled), value);
    EXPECT(a, is_explained_put(a, status, false));
    if (status != TELRU_OK)
        drop_value(a, value);
}

static void put_with_terms(worker *w, uint64_t key)
{
    arena *const a = w->a;
    const stress_key spelled = spell_key(a, key);
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    pick_terms(w, &how);
    how.new_reference = one_in(&w->dice, 4);
    void *const value = make_value(w, key, &how.value_size);
    telru_handle *handle = NULL;
    telru_status status;
    if (one_in(&w->dice, 4)) {
        how.no_store = one_in(&w->dice, 8);
        status = telru_put_acquire(a->cache, SPELLED(spelled), value, &how, &handle);
    } else if (a->options.copy_values) {
        status = telru_put_copy(a->cache, SPELLED(spelled), value, how.value_size, &how);
    } else {
        status = telru_put_with(a->cache, SPELLED(spelled), value, &how);
    }
    EXPECT(a, how.no_store ? is_explained(a, status) || status == TELRU_EXISTS
                           : is_explained_put(a, status, how.if_absent));
    if (status != TELRU_OK)
        drop_value(a, value);
    if (handle)
        keep_handle(w, handle, key);
}

typedef struct {
    worker *w;
    uint64_t key;
    telru_action action;
    bool if_absent;
    void *made;
} updating;

static telru_action choose_action(const telru_item *present, void **value, telru_put_options *how,
                                  void *arg)
{
    updating *const u = arg;
    if (present)
        check_item(u->w->a, present);
    u->action = (telru_action)roll(&u->w->dice, 3);
    pick_terms(u->w, how);
    u->if_absent = how->if_absent;
    if (u->action == TELRU_STORE && (!present || one_in(&u->w->dice, 2)))
        *value = u->made = make_value(u->w, u->key, &how->value_size);
    return u->action;
}

static void update(worker *w, uint64_t key)
{
    arena *const a = w->a;
    const stress_key spelled = spell_key(a, key);
    updating u = {.w = w, .key = key};
    telru_status status = telru_update(a->cache, SPELLED(spelled), choose_action, &u);
    EXPECT(a, is_explained_put(a, status, u.if_absent) ||
                  (status == TELRU_MISSING && u.action == TELRU_DROP));
    if (status != TELRU_OK && u.made)
        drop_value(a, u.made);
    status = telru_touch(a->cache, SPELLED(spelled), pick_lifetime(w));
    EXPECT(a, is_explained(a, status) || status == TELRU_MISSING);
}

static void batch(worker *w, uint64_t key)
{
    enum { COUNT = 3 };
    arena *const a = w->a;
    const stress_key keys[COUNT] = {spell_key(a, key), spell_key(a, pick_key(w)),
                                    spell_key(a, key)};
    telru_item items[COUNT];
    size_t size = 0;
    for (size_t i = 0; i < COUNT; i++)
        items[i] = (telru_item){SPELLED(keys[i]), make_value(w, keys[i].words[0], &size)};
    size_t stored = 0;
    if (!a->options.copy_values)
        EXPECT(a, is_explained_put(a, telru_put_many(a->cache, items, COUNT, &stored), false));
    for (size_t i = stored; i < COUNT; i++)
        drop_value(a, items[i].value);
    (void)telru_ref_many(a->cache, items, COUNT, NULL);
}

/* A borrowed value may be gone at once, unless it is a pointer that nobody frees. */
static void look_up(worker *w, uint64_t key)
{
    arena *const a = w->a;
    const stress_key spelled = spell_key(a, key);
    const void *const value = telru_get(a->cache, SPELLED(spelled));
    if (value && !a->options.copy_values && !owns_values(a))
        check_value(a, key, value);
    unsigned char copy[LONGEST_VALUE];
    size_t size = 0;
    if (a->options.copy_values &&
        telru_get_copy(a->cache, SPELLED(spelled), copy, sizeof copy, &size) == TELRU_OK)
        check_copy(a, key, copy, size);
    uint64_t left = 0;
    (void)telru_contains(a->cache, SPELLED(spelled));
    (void)telru_time_left(a->cache, SPELLED(spelled), &left);
}

static void remove_key(worker *w, uint64_t key)
{
    arena *const a = w->a;
    const stress_key spelled = spell_key(a, key);
    void *value = NULL;
    if (a->options.copy_values || one_in(&w->dice, 2)) {
        const telru_status status = telru_remove(a->cache, SPELLED(spelled));
        EXPECT(a, is_explained(a, status) || status == TELRU_MISSING);
    } else if (telru_take(a->cache, SPELLED(spelled), &value) == TELRU_OK) {
        check_value(a, key, value);
        drop_value(a, value);
    }
}

/* ---- Calls on the whole cache ---- */

static int visit(const telru_item *item, void *arg)
{
    worker *const w = arg;
    check_item(w->a, item);
    if (one_in(&w->dice, 16))
        hold_more(w, pick_key(w));
    return one_in(&w->dice, 100);
}

static void *step(const telru_item *item, void *state)
{
    (void)visit(item, state);
    return state;
}

static bool match(const telru_item *item, void *arg)
{
    return visit(item, arg) != 0;
}

static void traverse(worker *w)
{
    enum { SOME = 8 };
    telru_cache *const cache = w->a->cache;
    telru_item items[SOME];
    EXPECT(w->a, telru_walk(cache, visit, w) == TELRU_OK && telru_foldr(cache, step, w) == w);
    (void)telru_to_array(cache, items, SOME);
    telru_iter iter;
    telru_iter_init(&iter, cache, one_in(&w->dice, 2) ? TELRU_LRU_FIRST : TELRU_MRU_FIRST);
    for (int i = 0; i < SOME && telru_iter_next(&iter, NULL); i++) {
        if (one_in(&w->dice, 4))
            (void)telru_iter_remove(&iter);
    }
}

/* A little under the first limit. Where limits fall, it halves several times during the round. */
static uint64_t pick_limit(worker *w, uint64_t first)
{
    const uint64_t most = first >> (w->a->limits_fall ? 8 * w->step / w->a->steps : 0);
    return most == 0 ? 1 : most - most / 64 * roll(&w->dice, 8);
}

static void resize(worker *w)
{
    arena *const a = w->a;
    const size_t first = a->capacity == TELRU_UNLIMITED ? a->key_count * 2 : a->capacity;
    if (a->limits_fall && a->options.allow_zero_capacity && one_in(&w->dice, 4))
        EXPECT(a, is_explained(a, telru_resize(a->cache, 0)));
    EXPECT(a, is_explained(a, telru_resize(a->cache, (size_t)pick_limit(w, first))));
}

static void save_and_restore(arena *a)
{
    const telru_status status = telru_save(a->cache, scratch_path());
    EXPECT(a, is_explained(a, status));
    if (status == TELRU_OK)
        EXPECT(a, is_explained(a, telru_restore(a->cache, scratch_path())));
}

static void read_figures(arena *a)
{
    telru_stats stats = TELRU_STATS_INIT;
    EXPECT(a, telru_get_stats(a->cache, &stats) == TELRU_OK);
    EXPECT(a, stats.memory != 0 && stats.memory < UINT64_C(1) << 30U && stats.resets == 0);
    EXPECT(a, a->buffer_size == 0 || stats.memory <= a->buffer_size);
    EXPECT(a, stats.open_loads <= MOST_OPEN_LOADS && stats.loads <= a->loads);
    const uint64_t max_weight = telru_max_weight(a->cache);
    EXPECT(a, max_weight <= a->options.max_weight && !max_weight == !a->options.max_weight);
    if (a->options.soft_limits)
        return;
    EXPECT(a, telru_size(a->cache) <= a->capacity);
    EXPECT(a, a->options.max_weight == 0 || telru_weight(a->cache) <= a->options.max_weight);
}

static void on_whole_cache(worker *w, uint64_t key)
{
    arena *const a = w->a;
    uint64_t next_ms = 0;
    switch (roll(&w->dice, 30)) {
    case 0:
        EXPECT(a, is_explained(a, telru_flush(a->cache)));
        if (one_in(&w->dice, 4)) /* or a large cache would seldom be full */
            fill_cache(w);
        break;
    case 1:
        resize(w);
        break;
    case 2:
        if (a->options.max_weight != 0)
            EXPECT(a, is_explained(
                          a, telru_set_max_weight(a->cache, pick_limit(w, a->options.max_weight))));
        break;
    case 3:
        EXPECT(a, is_explained(a, telru_reserve(a->cache, (size_t)key)));
        break;
    case 4:
        (void)telru_purge_expired(a->cache);
        break;
    case 5:
        traverse(w);
        break;
    case 6:
        (void)telru_evict(a->cache);
        break;
    case 7:
        EXPECT(a, is_explained(a, telru_remove_if(a->cache, match, w, NULL)));
        break;
    case 8:
        EXPECT(a, telru_purge_some(a->cache, 3, &next_ms) <= 3);
        break;
    case 9:
        if (w->owns_file)
            save_and_restore(a);
        break;
    default:
        a->now++;
        read_figures(a);
    }
}

void fill_cache(worker *w)
{
    for (uint64_t key = 0; key < w->a->key_count; key++)
        put_plainly(w, key);
}

void *make_calls(void *arg)
{
    static void (*const calls[])(worker *, uint64_t) = {
        put_plainly, put_with_terms, put_with_terms, update,     batch,          look_up,
        hold_more,   get_or_load,    get_or_load,    remove_key, on_whole_cache, begin_and_end};
    worker *const w = arg;
    for (; w->step < w->a->steps; w->step++) {
        const uint64_t key = pick_key(w);
        calls[roll(&w->dice, sizeof calls / sizeof *calls)](w, key);
    }
    for (size_t i = 0; i < HELD; i++) {
        while (w->held[i].handle)
            keep_handle(w, NULL, 0);
    }
    return NULL;
}

/*
 * Iterators. The cache does not know of them: each remembers the cache's count of changes, and
 * follows its pointer only while that count stands. A step enters every shard, since a change in
 * any of them ends the iteration.
 */
#include "call/locking.h"
#include "core/ending.h"
#include "core/shard.h"

typedef struct {
    telru_cache *cache;
    cache_shard *shard;
    list_link *place; /* the next step starts here; NULL once the iteration has ended */
    uint64_t changes;
    telru_order order;
    telru_status status;
    bool has_item; /* `place` is the item last returned */
} cursor;

_Static_assert(sizeof(cursor) <= sizeof(telru_iter), "a cursor is kept in a telru_iter");

static cursor cursor_of(const telru_iter *iter)
{
    cursor at = {.status = TELRU_INVALID};
    if (iter)
        memcpy(&at, iter, sizeof at);
    return at;
}

static void keep_cursor(telru_iter *iter, const cursor *at)
{
    if (iter)
        memcpy(iter, at, sizeof *at);
}

static uint64_t count_changes(const telru_cache *cache)
{
    uint64_t changes = 0;
    for (size_t i = 0; i < shard_count(cache); i++)
        changes += cache->shards[i].changes;
    return changes;
}

/* Enters the cache if the cursor's pointer is still good. */
static telru_status resume(cache_call *call, cursor *at, call_intent intent)
{
    const telru_status status = telru_open_all(call, at->cache, intent);
    if (status != TELRU_OK || count_changes(at->cache) == at->changes)
        return status;
    telru_unlock(call);
    *at = (cursor){.status = TELRU_STALE};
    return TELRU_STALE;
}

static cache_shard *end_shard(telru_cache *cache, bool is_last)
{
    return &cache->shards[is_last ? shard_count(cache) - 1 : 0];
}

void telru_iter_init(telru_iter *iter, telru_cache *cache, telru_order order)
{
    cursor at = {.cache = cache, .order = order, .status = TELRU_INVALID};
    cache_call call;
    if (order == TELRU_MRU_FIRST || order == TELRU_LRU_FIRST)
        at.status = telru_open_all(&call, cache, CALL_READS);
    if (at.status == TELRU_OK) {
        at.shard = end_shard(cache, order == TELRU_LRU_FIRST);
        at.place = order_start(at.shard, order);
        at.changes = count_changes(cache);
        telru_unlock(&call);
    }
    keep_cursor(iter, &at);
}

static entry *advance(cache_call *call, cursor *at)
{
    const bool forwards = at->order == TELRU_MRU_FIRST;
    entry *e = telru_shard_step(call, at->shard, at->place, at->order);
    while (!e && at->shard != end_shard(at->cache, forwards)) {
        at->shard += forwards ? 1 : -1;
        e = telru_shard_step(call, at->shard, order_start(at->shard, at->order), at->order);
    }
    return e;
}

bool telru_iter_next(telru_iter *iter, telru_item *item)
{
    cursor at = cursor_of(iter);
    if (!at.place)
        return false;
    cache_call call;
    at.status = resume(&call, &at, CALL_READS);
    entry *const e = at.status == TELRU_OK ? advance(&call, &at) : NULL;
    if (e && item)
        *item = entry_item(e);
    telru_unlock(&call);
    at.place = e ? &e->node.link : NULL;
    at.has_item = e != NULL;
    keep_cursor(iter, &at);
    return at.has_item;
}

bool telru_iter_next_key(telru_iter *iter, const void **key, size_t *key_len)
{
    telru_item item;
    if (!telru_iter_next(iter, &item))
        return false;
    if (key)
        *key = item.key;
    if (key_len)
        *key_len = item.key_len;
    return true;
}

bool telru_iter_next_value(telru_iter *iter, void **value)
{
    telru_item item;
    if (!telru_iter_next(iter, &item))
        return false;
    if (value)
        *value = item.value;
    return true;
}

telru_status telru_iter_remove(telru_iter *iter)
{
    cursor at = cursor_of(iter);
    if (!at.has_item)
        return at.status == TELRU_OK ? TELRU_MISSING : at.status;
    cache_call call;
    telru_status status = resume(&call, &at, CALL_CHANGES);
    if (status != TELRU_OK) {
        keep_cursor(iter, &at);
        return status;
    }
    forbid_compaction(&call); /* which would end the iteration */
    list_link *const before =
        list_step(at.place, at.order == TELRU_MRU_FIRST ? TELRU_LRU_FIRST : TELRU_MRU_FIRST);
    entry *const e = entry_of_link(at.place);
    const hashed_key key = entry_key(e);
    status = telru_shard_remove_found(&call, at.shard, &key, e);
    if (status == TELRU_OK) {
        at.place = before;
        at.changes = count_changes(at.cache);
        at.has_item = false;
        keep_cursor(iter, &at); /* before the deleter runs, which may use this iterator */
    }
    telru_end_call(&call);
    return status;
}

telru_status telru_iter_status(const telru_iter *iter)
{
    return cursor_of(iter).status;
}

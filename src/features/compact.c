#include "features/compact.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "call/sizing.h"

/* The one way that an entry moves. If there is no memory for that, it stays. */
static void move_entry(const cache_call *call, entry *e)
{
    cache_shard *const shard = call->shard;
    const hashed_key key = entry_key(e);
    ASSERT(is_alone(call, call->shard) && entry_other_holders(e) == 0 &&
           shard == &call->cache->shards[shard_for(call->cache, key.hash)]);
    const size_t payload = telru_payload_of(call, e);
    entry *const moved = telru_memory_take(&call->cache->memory, payload, key.hash);
    if (!moved)
        return;
    moved->node = e->node;
    moved->position = e->position;
    entry_add_to_state(moved, entry_hits(e));
    memcpy(moved->key, e->key, payload);
    if (uses(call, USES_COPIES))
        moved->node.value = moved->key + copy_offset(key.len);

    const bucket_table *const table = index_table(&shard->index, key.hash, false);
    table_remove(table, e);
    table_add(table, shard->index.ends, moved, key.hash);
    list_insert(&e->node.link, &moved->node.link);
    list_remove(&e->node.link);
    if (entry_timer(e) != 0)
        timer_at(&shard->expiry, entry_timer(e))->owner = moved;
    shard->changes++; /* so that no iterator follows its pointer */
    telru_wipe_entry(call, e);
    telru_memory_free(&call->cache->memory, e);
}

/* Goes to whichever shard has the next entry, and lets other calls in after each. */
static void move_entries(telru_cache *cache, size_t effort)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    for (uint32_t hash = 0; effort != 0;) {
        (void)telru_enter_shard_for(&call, hash);
        entry *const e =
            telru_memory_next_to_move(&cache->memory, &hash, shard_count(cache), &effort);
        if (e)
            move_entry(&call, e);
        telru_unlock(&call);
    }
}

NEVER_INLINE void telru_compact_some(telru_cache *cache, size_t effort)
{
    move_entries(cache, cache->memory.is_restless ? MOST_EFFORT : effort);
}

/* In a cache of one shard the memory has no lock of its own, and the shard's lock guards it. */
static void trim_memory(telru_cache *cache, bool compacts_all)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    (void)telru_enter_shard(&call, 0);
    telru_memory_trim(&cache->memory, compacts_all);
    telru_unlock(&call);
}

void telru_give_memory_back(telru_cache *cache, bool compacts_all)
{
    enum { MOST_PASSES = 3 };
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    while (telru_next_shard(&call))
        telru_drop_spare_blocks(cache, call.shard);
    trim_memory(cache, compacts_all);
    for (int pass = 0; compacts_all && pass < MOST_PASSES && wants_compaction(&call); pass++) {
        move_entries(cache, cache->memory.is_restless ? MOST_EFFORT : SIZE_MAX);
        trim_memory(cache, compacts_all);
    }
}

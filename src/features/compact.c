#include "features/compact.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "call/sizing.h"

void telru_follow_move(const cache_call *call, const entry *from, entry *moved)
{
    cache_shard *const shard = call->shard;
    const hashed_key key = entry_key(moved);
    ASSERT(is_alone(call, shard) && entry_other_holders(moved) == 0 &&
           shard == &call->cache->shards[shard_for(call->cache, key.hash)]);
    if (uses(call, USES_COPIES))
        moved->node.value = moved->key + copy_offset(key.len);
    table_follow_move(index_table(&shard->index, key.hash, false), from, moved);
    moved->node.link.older->newer = &moved->node.link;
    moved->node.link.newer->older = &moved->node.link;
    if (entry_timer(moved) != 0)
        timer_at(&shard->expiry, entry_timer(moved))->owner = moved;
    shard->changes++; /* so that no iterator follows its pointer */
}

/* If there is no memory for that, the entry stays. */
static void move_entry(const cache_call *call, entry *e)
{
    const size_t payload = telru_payload_of(call, e);
    ASSERT(entry_other_holders(e) == 0);
    entry *const moved = telru_memory_take(&call->cache->memory, payload, node_hash(&e->node));
    if (!moved)
        return;
    moved->node = e->node;
    moved->position = e->position;
    entry_add_to_state(moved, entry_hits(e));
    memcpy(moved->key, e->key, payload);
    telru_follow_move(call, e, moved);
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

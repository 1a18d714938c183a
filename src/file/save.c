/*
 * Saving a cache.
 *
 * Each shard's live entries are listed and held under its lock, and written once it is unlocked. A
 * held copy never changes, so nothing else needs copying.
 */
#include "file/save.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "call/sizing.h"
#include "core/ending.h"
#include "core/held.h"
#include "core/shard.h"
#include "features/in_buffer.h"
#include "features/lifetime.h"
#include "file/refusal.h"
#include "file/snapshot.h"
#include "os/file.h"

#include <errno.h>

/* A copy that is in no cache, and is never read as anything but a key and a value. */
static entry *copy_into_listing(const cache_call *call, const entry *e, shard_listing *listing)
{
    const size_t size = sizeof(entry) + telru_payload_of(call, e);
    entry *const copy = memcpy(listing->next_copy, e, size);
    copy->node.value = copy->key + copy_offset(node_key_len(&e->node));
    listing->next_copy += block_size_for(size);
    return copy;
}

/* With keep_held a handle would keep the entry from eviction, so the save takes a copy instead. */
static entry *hold_for_save(const cache_call *call, entry *e)
{
    if (!uses(call, USES_KEEP_HELD))
        return telru_hold(call, e);
    const hashed_key key = entry_key(e);
    return telru_new_entry(call, &key, e->node.value, copy_size(e->node.value));
}

/* Under the adaptive policy the order says little: uses count, and then having reached the main
 * queue. */
static unsigned rank_of(const cache_call *call, const entry *e)
{
    const bool is_young = entry_queue(e) == QUEUE_WINDOW || entry_queue(e) == QUEUE_SMALL;
    return uses(call, USES_ADAPTIVE) ? (HITS_MASK - entry_hits(e)) / ONE_HIT * 2 + is_young : 0;
}

/* The listing has room for all the shard's entries. */
static bool list_entries(cache_call *call, shard_listing *listing)
{
    cache_shard *const shard = call->shard;
    if (shard->expiry.count != 0) /* the coarse clock would lengthen what is left */
        (void)telru_time_now(call, TIME_PRECISE);
    for (entry *e = telru_shard_step(call, call->shard, order_start(shard, TELRU_MRU_FIRST),
                                     TELRU_MRU_FIRST);
         e; e = telru_shard_step(call, call->shard, &e->node.link, TELRU_MRU_FIRST)) {
        entry *const held =
            listing->next_copy ? copy_into_listing(call, e, listing) : hold_for_save(call, e);
        if (!held)
            return false;
        listing->entries[listing->count++] = (listed_entry){
            held, telru_given_weight(call, e),
            telru_time_until(call, expiry_of(&shard->expiry, e).limit), rank_of(call, e)};
    }
    return true;
}

static bool list_shard(cache_call *call, shard_listing *listing)
{
    const size_t count = call->shard->used.count;
    if (count == 0)
        return true;
    listing->entries =
        telru_allocate_array(&call->cache->memory.source, count, sizeof(listed_entry));
    listing->size = count * sizeof(listed_entry);
    return listing->entries && list_entries(call, listing);
}

bool telru_list_copies(const telru_cache *cache, memory_source *source, shard_listing *listing)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    (void)telru_enter_shard(&call, 0);
    const size_t count = call.shard->used.count;
    listing->size = count * sizeof(listed_entry) + cache->buffer->heap->used;
    listing->entries = count != 0 ? telru_allocate(source, listing->size) : NULL;
    if (listing->entries) {
        listing->next_copy = (char *)(listing->entries + count);
        (void)list_entries(&call, listing);
    }
    telru_unlock(&call);
    return listing->entries || count == 0;
}

/* The listing that is least far along, so that every shard's newest come early in the file. */
static shard_listing *next_listing(shard_listing *listings, size_t shards)
{
    shard_listing *next = NULL;
    for (shard_listing *l = listings; l != listings + shards; l++) {
        if (l->written < l->count &&
            (!next || (uint64_t)l->written * next->count < (uint64_t)next->written * l->count))
            next = l;
    }
    return next;
}

static const listed_entry *next_entry(shard_listing *listing)
{
    enum { AHEAD = 8 };
    for (;; listing->next = 0, listing->rank++) {
        while (listing->next < listing->count) {
            const listed_entry *const listed = &listing->entries[listing->next++];
            if (listing->next + AHEAD < listing->count && listed[AHEAD].rank == listing->rank)
                prefetch_two_lines(listed[AHEAD].e);
            if (listed->rank == listing->rank) {
                listing->written++;
                return listed;
            }
        }
    }
}

bool telru_write_listings(const char *path, shard_listing *listings, size_t shards,
                          uint64_t saved_at, bool wipes)
{
    replacement_file file;
    snapshot_stream out;
    if (!telru_replacement_begin(&file, path))
        return false;
    uint64_t count = 0;
    for (size_t i = 0; i < shards; i++)
        count += listings[i].count;
    telru_snapshot_begin(&out, file.descriptor, saved_at, count);
    for (shard_listing *l;
         out.status == TELRU_OK && (l = next_listing(listings, shards)) != NULL;) {
        const listed_entry *const listed = next_entry(l);
        const telru_item item = entry_item(listed->e);
        const saved_record record = {item.key_len, copy_size(item.value), listed->weight,
                                     listed->time_left};
        telru_snapshot_write(&out, &record, item.key, item.value);
    }
    const bool is_whole = telru_snapshot_end(&out) == TELRU_OK;
    if (wipes)
        wipe_bytes(out.buffer, sizeof out.buffer);
    return telru_replacement_end(&file, path, is_whole);
}

/* The allocator is used only inside a shard, and any shard will do. */
static void release_listing(telru_cache *cache, const shard_listing *listing)
{
    for (size_t i = 0; !cache->options.keep_held && i < listing->count; i++)
        telru_release(cache, listing->entries[i].e);
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    (void)telru_enter_shard(&call, 0);
    for (size_t i = 0; cache->options.keep_held && i < listing->count; i++)
        telru_discard_entry(&call, listing->entries[i].e);
    telru_deallocate(&cache->memory.source, listing->entries, listing->size);
    telru_end_call(&call);
}

telru_status telru_save(const telru_cache *cache, const char *path)
{
    cache_call call;
    telru_status status = begin_file_call(&call, cache, path);
    if (status != TELRU_OK)
        return status;
    call.intent = CALL_READS;
    const uint64_t saved_at = telru_wall_clock_ms();
    shard_listing listings[TELRU_MAX_SHARDS] = {{0}};
    size_t shards = 0;
    while (status == TELRU_OK && telru_next_shard(&call))
        status = list_shard(&call, &listings[shards++]) ? TELRU_OK : TELRU_NO_MEMORY;
    telru_end_sweep(&call);

    const int cancellation = telru_suspend_cancellation();
    if (status == TELRU_OK &&
        !telru_write_listings(path, listings, shards, saved_at, cache->options.wipe))
        status = TELRU_IO_ERROR;
    const int cause = errno;
    telru_resume_cancellation(cancellation);
    for (size_t i = 0; i < shards; i++)
        release_listing(call.cache, &listings[i]);
    errno = cause;
    return status;
}

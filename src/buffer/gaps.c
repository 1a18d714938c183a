#include "buffer/gaps.h"

#include "call/blocks.h"
#include "call/callback.h"

static bool is_borrowed(const entry *e, const needed_entries *needed)
{
    bool found = false;
    for (size_t i = 0; i < MOST_BORROWED; i++)
        found = found || (uintptr_t)needed->arguments[i] - (uintptr_t)e < block_size(e);
    return found;
}

bool telru_can_be_cleared(const void *block, const needed_entries *needed)
{
    const entry *const e = block;
    return block_has(block, BLOCK_IS_FREE) ||
           (block_owner(block) == SPACE_FOR_ENTRY && !entry_has_left(e) &&
            entry_other_holders(e) == 0 && e != needed->spared && !is_borrowed(e, needed));
}

/* The space is needed now, so the deleter runs under the lock. */
char *telru_evict_for_space(cache_call *call, eviction chosen, const needed_entries *needed)
{
    entry *const last = call->last_to_delete;
    telru_drop_victim(call, call->shard, chosen);
    if (call->last_to_delete == last || is_borrowed(chosen.e, needed))
        return NULL;
    call->last_to_delete = last;
    if (last)
        entry_set_next(last, NULL);
    else
        call->first_to_delete = NULL;
    const telru_options *const options = &call->cache->options;
    if (options->deleter) {
        const telru_item item = entry_item(chosen.e);
        telru_callback_begin(call, call->shard);
        options->deleter(&item, chosen.reason, options->context);
        telru_callback_end(call, call->shard);
    }
    telru_wipe_entry(call, chosen.e);
    return telru_heap_free(call->cache->buffer->heap, chosen.e);
}

char *telru_slide_page_into(const cache_call *call, void *hole)
{
    expiry_set *const expiry = &call->shard->expiry;
    char *const behind = telru_heap_slide_into(call->cache->buffer->heap, hole, false);
    expiry->pages[*page_number_in(expiry, hole)] = hole;
    return behind;
}

bool telru_drop_spare_timers(const cache_call *call)
{
    expiry_set *const expiry = &call->shard->expiry;
    const uint32_t pages = expiry->page_count;
    const size_t wanted = expiry->count + expiry->count / 8 + PAGE_TIMERS / 2;
    if (uses(call, USES_DEADLINES) && pages > wanted / PAGE_TIMERS + 1)
        (void)telru_expiry_shrink(expiry, &call->cache->memory.source, wanted, 1);
    return expiry->page_count != pages;
}

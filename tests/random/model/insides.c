#include "insides.h"

#include "call/sizing.h"
#include "core/shard.h"
#include "features/in_buffer.h"

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return #condition;                                                                     \
    } while (0)

size_t shard_of_key(const telru_cache *cache, const void *key, size_t key_len)
{
    const cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    return shard_for(cache, telru_hash_key(&call, key, key_len).hash);
}

size_t list_raw(telru_cache *cache, raw_entry *list)
{
    size_t count = 0;
    for (cache_shard *shard = cache->shards; shard != cache->shards + shard_count(cache); shard++) {
        for (const entry *e = telru_order_step(shard, shard->queues, TELRU_MRU_FIRST); e;
             e = telru_order_step(shard, &e->node.link, TELRU_MRU_FIRST)) {
            const expiry_times times = expiry_of(&shard->expiry, e);
            list[count++] = (raw_entry){entry_item(e), e->node.weight, times.deadline, times.limit};
        }
    }
    return count;
}

telru_handle *find_raw(telru_cache *cache, const void *key, size_t key_len)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    const hashed_key hashed = telru_hash_key(&call, key, key_len);
    call.shard = &cache->shards[shard_for(cache, hashed.hash)];
    return telru_shard_find(&call, &hashed);
}

const void *raw_key(const telru_handle *e)
{
    return e->key;
}

void overwrite_value(telru_handle *e, void *value)
{
    e->node.value = value;
}

uint64_t charge_for(const telru_cache *cache, size_t key_len, size_t value_size)
{
    const cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    return telru_bytes_charged(&call, key_len, value_size);
}

void make_restless(telru_cache *cache)
{
    cache->memory.is_restless = true;
}

/* ---- Caches in buffers ---- */

struct space_arguments {
    cache_call *call;
    size_t size;
    space_use use;
    const needed_entries *needed;
    void **block;
};

static cache_buffer unwatched;
static telru_status (*space_watcher)(const space_request *request);

static telru_status take_watched_space(cache_call *call, size_t size, space_use use,
                                       const needed_entries *needed, void **block)
{
    struct space_arguments arguments = {call, size, use, needed, block};
    return space_watcher(&(space_request){block_size_for(size), use == SPACE_FOR_TIMERS,
                                          needed->spared, &arguments});
}

void watch_space(telru_cache *cache, telru_status (*watcher)(const space_request *request))
{
    unwatched = *cache->buffer;
    space_watcher = watcher;
    cache->buffer->take_space = take_watched_space;
}

telru_status grant_space(const space_request *request)
{
    const struct space_arguments *const a = request->arguments;
    return unwatched.take_space(a->call, a->size, a->use, a->needed, a->block);
}

static bool is_resident(const void *block)
{
    return !block_has(block, BLOCK_IS_FREE) && block_owner(block) == SPACE_FOR_ENTRY &&
           !entry_has_left(block);
}

static bool is_for_timers(const void *block)
{
    return !block_has(block, BLOCK_IS_FREE) && block_owner(block) == SPACE_FOR_TIMERS;
}

static bool is_needed(const entry *e, const needed_entries *needed)
{
    bool is_lent = false;
    for (size_t i = 0; i < MOST_BORROWED; i++)
        is_lent |= (uintptr_t)needed->arguments[i] - (uintptr_t)e < block_size(e);
    return is_lent || e == needed->spared || entry_other_holders(e) != 0;
}

/* Timers take up space, but they are not among the things that may cut a gap short. */
bool could_have_space(const space_request *request)
{
    const cache_buffer *const buffer = request->arguments->call->cache->buffer;
    size_t gap = 0;
    for (const char *block = buffer->first; block != buffer->end && gap < request->size;
         block += telru_heap_span(block)) {
        if (block_has(block, BLOCK_IS_FREE) ||
            (is_resident(block) && !is_needed((const void *)block, request->arguments->needed)))
            gap += telru_heap_span(block);
        else if (!is_for_timers(block))
            gap = 0;
    }
    return gap >= request->size;
}

size_t block_size_of_key(const void *key)
{
    return block_size((const char *)key - offsetof(entry, key));
}

size_t count_stray_blocks(const telru_cache *cache)
{
    const cache_buffer *const buffer = cache->buffer;
    size_t count = 0;
    for (const char *block = buffer ? buffer->first : NULL; buffer && block != buffer->end;
         block += telru_heap_span(block))
        count += !block_has(block, BLOCK_IS_FREE) && !is_resident(block) && !is_for_timers(block);
    return count;
}

/* A hole starts with the address of the next one in its bin. */
static const char *check_bins(const cache_buffer *buffer, size_t holes)
{
    const block_heap *const heap = buffer->heap;
    const size_t bins = (telru_heap_footprint(heap->mapped) - sizeof *heap) / sizeof(void *);
    for (size_t bin = 0; bin < bins; bin++) {
        REQUIRE((heap->filled_bins[bin / 64] >> bin % 64 & 1U) == (heap->bins[bin] != NULL));
        for (const char *hole = (void *)heap->bins[bin]; hole;
             memcpy(&hole, hole, sizeof(void *))) {
            REQUIRE(holes-- != 0 && hole >= buffer->first && hole < buffer->end);
            REQUIRE(block_has(hole, BLOCK_IS_FREE));
            REQUIRE(telru_heap_footprint(telru_heap_span(hole)) ==
                    sizeof *heap + (bin + 1) * sizeof(void *));
        }
    }
    REQUIRE(holes == 0);
    return NULL;
}

static const char *check_fixed_heap(const cache_buffer *buffer, const cache_shard *shard)
{
    size_t used = 0;
    size_t holes = 0;
    size_t residents = 0;
    size_t pages = 0;
    const char *hole_before = NULL;
    for (char *block = buffer->first; block != buffer->end; block += telru_heap_span(block)) {
        const size_t span = telru_heap_span(block);
        const bool is_hole = block_has(block, BLOCK_IS_FREE);
        size_t joined = 0;
        REQUIRE(span != 0 && span % 8 == 0 && span <= (size_t)(buffer->end - block));
        REQUIRE(block_has(block, BLOCK_IS_LAST) == (block + span == buffer->end));
        REQUIRE(block_has(block, BLOCK_FOLLOWS_HOLE) == (hole_before != NULL));
        REQUIRE(!hole_before ||
                (!is_hole && telru_heap_hole_around(block, &joined) == hole_before));
        hole_before = is_hole ? block : NULL;
        used += is_hole ? 0 : span;
        holes += is_hole;
        residents += is_resident(block);
        pages += is_for_timers(block);
    }
    REQUIRE(used == buffer->heap->used && residents == shard->used.count);
    REQUIRE(buffer->heap->mapped == (size_t)(buffer->end - buffer->first));
    REQUIRE(pages == shard->expiry.page_count && !shard->spares);
    for (size_t page = 0; page < pages; page++)
        REQUIRE(is_for_timers(shard->expiry.pages[page]));
    return check_bins(buffer, holes);
}

/* ---- Invariants ---- */

static const char *check_chains(const key_index *index, const bucket_table *table, size_t *nodes)
{
    const UT_hash_handle *const end = table->is_small ? &index->ends[AFTER_CHAIN] : NULL;
    for (unsigned i = 0; i < table->count; i++) {
        if (index_table(index, i, false) != table)
            continue;
        const UT_hash_bucket *const bucket = &table->buckets[i];
        const UT_hash_handle *previous = table->is_small ? &index->ends[BEFORE_CHAIN] : NULL;
        size_t length = 0;
        unsigned hashes = 0;
        for (const UT_hash_handle *h = bucket->hh_head; h != end; previous = h, h = h->hh_next) {
            REQUIRE(h->hh_prev == previous && table_bucket(table, h->hashv) == bucket);
            hashes ^= h->hashv;
            length++;
        }
        REQUIRE(length == bucket->count && (!table->is_small || hashes == bucket->expand_mult));
        *nodes += length;
    }
    return NULL;
}

static const char *check_index(const cache_shard *shard)
{
    size_t nodes = 0;
    const char *broken = check_chains(&shard->index, &shard->index.table, &nodes);
    broken = broken ? broken : check_chains(&shard->index, &shard->index.old, &nodes);
    REQUIRE(broken || nodes == shard->used.count + shard->listed_load_count);
    return broken;
}

static const char *check_expiry(const expiry_set *set, bool readers_may_have_raced)
{
    REQUIRE(!set->parked && set->page_count <= set->width);
    for (uint32_t page = 0; page < set->width; page++) {
        uint64_t soonest = TELRU_FOREVER;
        for (size_t i = 0; page < set->page_count && i < PAGE_TIMERS; i++) {
            const uint64_t deadline = set->pages[page][i].deadline;
            soonest = deadline < soonest ? deadline : soonest;
        }
        REQUIRE(set->tree[set->width + page] <= soonest && set->soonest <= soonest);
        REQUIRE(set->tree[set->width + page] == soonest || readers_may_have_raced);
    }
    for (size_t node = 1; node < set->width; node++) {
        const tree_node *const below = &set->tree[node * 2];
        REQUIRE(set->tree[node] == (below[0] < below[1] ? below[0] : below[1]));
    }
    return NULL;
}

static bool is_same_amount(amount a, amount b)
{
    return a.count == b.count && a.weight == b.weight;
}

static const char *check_queues(telru_cache *cache, const cache_shard *shard)
{
    amount used = {0, 0};
    amount young = {0, 0};
    amount held = {0, 0};
    size_t window = 0;
    size_t timers = 0;
    const bool is_held_known = cache->options.keep_held;
    for (const list_link *queue = shard->queues; queue != shard->queues + QUEUES; queue++) {
        for (list_link *link = list_newest(queue); link != queue; link = link->older) {
            const entry *const e = entry_of_link(link);
            const queue_name name = entry_queue(e);
            const size_t len = node_key_len(&e->node);
            REQUIRE(link->older->newer == link && link->newer->older == link);
            REQUIRE(queue == &shard->queues[name] && e->key[len] == 0);
            REQUIRE(shard == &cache->shards[shard_for(cache, node_hash(&e->node))]);
            REQUIRE(find_raw(cache, e->key, len) == e);
            REQUIRE(entry_timer(e) == 0 || timer_at(&shard->expiry, entry_timer(e))->owner == e);
            REQUIRE(!is_held_known || entry_timer(e) == 0 || entry_other_holders(e) == 0 ||
                    shard->expiry.held_tree[shard->expiry.width + entry_timer(e) / PAGE_TIMERS] <=
                        timer_deadline(&shard->expiry, entry_timer(e)));
            REQUIRE(name != QUEUE_HELD || !is_held_known || entry_other_holders(e) != 0);
            amount_add(&used, 1, e->node.weight);
            if (name == QUEUE_WINDOW || name == QUEUE_SMALL)
                amount_add(&young, 1, e->node.weight);
            if (entry_other_holders(e) != 0)
                amount_add(&held, 1, e->node.weight);
            window += name == QUEUE_WINDOW;
            timers += entry_timer(e) != 0;
        }
    }
    REQUIRE(is_same_amount(used, shard->used) && timers == shard->expiry.count);
    REQUIRE(is_same_amount(young, shard->young) && window == shard->window_count);
    REQUIRE(!is_held_known || is_same_amount(held, shard->held));
    REQUIRE(!shard->released_in_callback && !shard->handles_to_drop &&
            shard->callback_thread == 0 && shard->lock.taken == 0);
    return NULL;
}

static const char *check_shards(telru_cache *cache, bool is_serial)
{
    const char *broken = cache->buffer ? check_fixed_heap(cache->buffer, cache->shards) : NULL;
    for (size_t i = 0; !broken && i < cache->options.shards; i++) {
        const cache_shard *const shard = &cache->shards[i];
        const callback_group *const groups = (const void *)&cache->shards[cache->options.shards];
        REQUIRE(cache->options.shards == 1 || groups[i].shards == 0);
        broken = check_queues(cache, shard);
        broken = broken ? broken : check_index(shard);
        broken = broken ? broken : check_expiry(&shard->expiry, shard->slots && !is_serial);
    }
    REQUIRE((cache->options.shards > 1 || !(features_of(cache) & MAY_BE_NESTED)) &&
            cache->wide_lock.taken == 0 && cache->sweeps == 0);
    return broken;
}

const char *broken_invariant(telru_cache *cache)
{
    return check_shards(cache, false);
}

const char *broken_serial_invariant(telru_cache *cache)
{
    return check_shards(cache, true);
}

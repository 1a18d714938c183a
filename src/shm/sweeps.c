/* The shared cache's calls that go from shard to shard. */
#include "features/in_buffer.h"
#include "parts/growable.h"
#include "shm/shards.h"

/* What a sweep does after its work in a shard. */
typedef enum { ON_TO_NEXT, SAME_AGAIN, STOP_SWEEP } sweep_course;

static telru_status
sweep_shards(telru_shm *shm, shard_access access,
             sweep_course (*work)(telru_shm *shm, shared_shard *shard, void *state), void *state)
{
    const telru_status status = telru_may_enter(shm);
    sweep_course course = status == TELRU_OK ? ON_TO_NEXT : STOP_SWEEP;
    for (size_t i = 0; course != STOP_SWEEP && i < shared_shard_count(shm);
         i += course == ON_TO_NEXT) {
        shared_shard *const shard = &shm->shards[i];
        if (!telru_enter_shared_shard(shm, shard, access))
            return TELRU_BUSY;
        course = work(shm, shard, state);
        (void)leave_shard(shard, TELRU_OK);
    }
    return status;
}

/* ---- Walking ---- */

typedef struct {
    int (*visit)(const telru_item *item, void *arg);
    void *arg;
} shared_walk;

/* Unlike telru_walk(), an iterator writes nothing to its cache. */
static sweep_course walk_shard(telru_shm *shm, shared_shard *shard, void *state)
{
    const shared_walk *const walk = state;
    telru_iter iter;
    telru_iter_init(&iter, shard->cache, TELRU_MRU_FIRST);
    bool has_stopped = false;
    telru_mark_step(shm, shard, true);
    for (telru_item item; !has_stopped && telru_iter_next(&iter, &item);)
        has_stopped = walk->visit(&item, walk->arg) != 0;
    telru_mark_step(shm, shard, false);
    return has_stopped ? STOP_SWEEP : ON_TO_NEXT;
}

telru_status telru_shm_walk(telru_shm *shm, int (*visit)(const telru_item *item, void *arg),
                            void *arg)
{
    return visit ? sweep_shards(shm, TO_READ, walk_shard, &(shared_walk){visit, arg})
                 : TELRU_INVALID;
}

/* ---- Removing ---- */

typedef struct {
    bool (*match)(const telru_item *item, void *arg);
    void *arg;
    size_t removed;
} shared_removal;

static sweep_course remove_from_shard(telru_shm *shm, shared_shard *shard, void *state)
{
    shared_removal *const removal = state;
    size_t removed = 0;
    overrule_every_slot(&shard->loads);
    telru_mark_step(shm, shard, true);
    (void)telru_remove_if(shard->cache, removal->match, removal->arg, &removed);
    telru_mark_step(shm, shard, false);
    removal->removed += removed;
    return ON_TO_NEXT;
}

telru_status telru_shm_remove_if(telru_shm *shm, bool (*match)(const telru_item *item, void *arg),
                                 void *arg, size_t *removed)
{
    shared_removal removal = {match, arg, 0};
    const telru_status status =
        match ? sweep_shards(shm, TO_CHANGE, remove_from_shard, &removal) : TELRU_INVALID;
    if (removed)
        *removed = removal.removed;
    return status;
}

/* Other workers get in after each batch. */
static sweep_course purge_shard(telru_shm *shm, shared_shard *shard, void *removed)
{
    enum { PURGED_AT_ONCE = 1000 };
    (void)shm;
    const size_t count = telru_purge_some(shard->cache, PURGED_AT_ONCE, NULL);
    *(size_t *)removed += count;
    return count == PURGED_AT_ONCE ? SAME_AGAIN : ON_TO_NEXT;
}

size_t telru_shm_purge_expired(telru_shm *shm)
{
    size_t removed = 0;
    (void)sweep_shards(shm, TO_CHANGE, purge_shard, &removed);
    return removed;
}

/* A file keeps its pages: if tmpfs filled up meanwhile, using them again would raise SIGBUS. */
static sweep_course flush_shard(telru_shm *shm, shared_shard *shard, void *unused)
{
    (void)unused;
    overrule_every_slot(&shard->loads);
    (void)telru_flush(shard->cache);
    const cache_buffer *const buffer = shard->cache->buffer;
    for (char *block = buffer->first; !has_path(shm) && block != buffer->end;) {
        const size_t span = telru_heap_span(block);
        if (block_has(block, BLOCK_IS_FREE) && span > (size_t)2 * HOLE_MARGIN)
            telru_shared_discard(block + HOLE_MARGIN, span - (size_t)2 * HOLE_MARGIN);
        block += span;
    }
    return ON_TO_NEXT;
}

telru_status telru_shm_flush(telru_shm *shm)
{
    return sweep_shards(shm, TO_CHANGE, flush_shard, NULL);
}

/* ---- Counting ---- */

static sweep_course add_shard_size(telru_shm *shm, shared_shard *shard, void *size)
{
    (void)shm;
    *(size_t *)size += telru_size(shard->cache);
    return ON_TO_NEXT;
}

size_t telru_shm_size(telru_shm *shm)
{
    size_t size = 0;
    return sweep_shards(shm, TO_READ, add_shard_size, &size) == TELRU_OK ? size : 0;
}

static uint64_t *carried_count_in(telru_stats *stats, size_t count)
{
    static const uint8_t offsets[CARRIED_COUNTS] = {
        offsetof(telru_stats, hits),       offsetof(telru_stats, misses),
        offsetof(telru_stats, evictions),  offsetof(telru_stats, expirations),
        offsetof(telru_stats, rejections), offsetof(telru_stats, evicted_weight)};
    return (uint64_t *)(void *)((char *)stats + offsets[count]);
}

static sweep_course add_shard_counts(telru_shm *shm, shared_shard *shard, void *state)
{
    (void)shm;
    telru_stats *const sum = state;
    telru_stats since_reset = TELRU_STATS_INIT;
    (void)telru_get_stats(shard->cache, &since_reset);
    for (size_t i = 0; i < CARRIED_COUNTS; i++) {
        const uint64_t count = saturating_sum(LOAD_RELAXED(&shard->before_reset[i]),
                                              *carried_count_in(&since_reset, i));
        STORE_RELAXED(&shard->reported[i], count);
        *carried_count_in(sum, i) = saturating_sum(*carried_count_in(sum, i), count);
    }
    telru_slots_drop_dead(&shard->loads);
    for (uint32_t bits = shard->loads.open; bits != 0; bits &= bits - 1)
        sum->open_loads++;
    sum->loads += LOAD_RELAXED(&shard->ended_loads);
    sum->load_failures += LOAD_RELAXED(&shard->failed_loads);
    sum->resets += LOAD_RELAXED(&shard->resets);
    sum->memory += sizeof *shard + since_reset.memory;
    return ON_TO_NEXT;
}

telru_status telru_shm_get_stats(telru_shm *shm, telru_stats *stats)
{
    telru_stats sum = TELRU_STATS_INIT;
    const telru_status status = stats && growable_size(stats) != 0
                                    ? sweep_shards(shm, TO_READ, add_shard_counts, &sum)
                                    : TELRU_INVALID;
    if (status == TELRU_OK)
        growable_write(stats, &sum, sizeof sum);
    return status;
}

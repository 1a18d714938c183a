/*
 * The adaptive policy grows out of S3-FIFO (Yang et al., SOSP 2023), with a target that adapts as
 * in ARC (Megiddo and Modha, FAST 2003).
 *
 * A use only raises the entry's counter, up to 3. A new entry is young: it passes through a short
 * window, where a burst of uses counts for nothing, and then the small queue. If it is used there
 * it moves on to the main queue, where each use buys another round; if not it is evicted. So a scan
 * displaces only the young. A key that comes back while its ghost lasts may skip to the main queue,
 * and the ghost tells which side evicted too soon, which moves the young entries' share.
 *
 * That share is of whatever the shard holds now, so limits, resizing and shards need no handling.
 *
 * With prefer_small a light entry may get a round without a hit, and a heavy key that comes back
 * has to start again among the young.
 */
#include "features/adaptive.h"

enum {
    LEAST_YOUNG_SHARE = WHOLE_SHARE / 100,
    MOST_YOUNG_SHARE = WHOLE_SHARE / 4 * 3,
    WINDOW_PART = 8,     /* the window is this fraction of the young entries' share */
    TARGET_STEP = 3,     /* entries by which one ghost moves the target */
    ADMISSION_LOOKS = 2, /* at the main queue, for an entry that a returning key may displace */
    MOST_REQUEUES = 64   /* for one victim */
};

static size_t young_target(const cache_shard *shard)
{
    return (size_t)((uint64_t)shard->used.count * LOAD_RELAXED(&shard->young_share) / WHOLE_SHARE);
}

/* It multiplies in two halves, so that no weight overflows. */
static uint64_t young_part_of(const cache_shard *shard, uint64_t weight)
{
    const uint32_t share = LOAD_RELAXED(&shard->young_share);
    return weight / WHOLE_SHARE * share + weight % WHOLE_SHARE * share / WHOLE_SHARE;
}

/* Whether the young are over their share, or would be once an entry has joined `destination`. */
static bool young_are_over(const cache_shard *shard, queue_name destination, queue_measure measure)
{
    if (measure != BY_COUNT && shard->used.weight != 0)
        return shard->young.weight > young_part_of(shard, shard->used.weight);
    return shard->young.count + (destination != QUEUE_MAIN) > young_target(shard);
}

void telru_adaptive_count(cache_shard *shard, const entry *e, bool joins)
{
    const queue_name queue = entry_queue(e);
    const size_t count = queue == QUEUE_WINDOW || queue == QUEUE_SMALL;
    const size_t in_window = queue == QUEUE_WINDOW;
    if (joins)
        amount_add(&shard->young, count, e->node.weight * count);
    else
        amount_subtract(&shard->young, count, e->node.weight * count);
    shard->window_count += joins ? in_window : 0U - in_window;
}

/* A counter that is full is not written, so a hot entry's line stays shared between readers. */
void telru_adaptive_use(entry *e, bool beside_readers)
{
    uint32_t state = LOAD_RELAXED(&e->state);
    const bool can_rise = (state & HITS_MASK) != HITS_MASK;
    if (!beside_readers)
        entry_add_to_state(e, can_rise * (uint32_t)ONE_HIT);
    else if (can_rise) /* it does no harm if another reader wins the race */
        (void)COMPARE_AND_SWAP(&e->state, &state, state + ONE_HIT, relaxed);
}

/* Makes the entry the newest of the main queue. That costs it one hit, or all of them if it was
 * young. */
static void requeue(cache_shard *shard, entry *e)
{
    const queue_name from = entry_queue(e);
    const uint32_t hits = entry_hits(e);
    entry_add_to_state(e, 0U - (from == QUEUE_MAIN && hits != 0 ? ONE_HIT : hits));
    telru_adaptive_count(shard, e, false);
    list_remove(&e->node.link);
    list_insert(&shard->queues[QUEUE_MAIN], &e->node.link);
    entry_set_position(e, entry_timer(e), QUEUE_MAIN);
    prefetch_entry(entry_of_link(list_oldest(&shard->queues[from])->newer));
    shard->changes++;
}

static uint64_t mean_weight(const cache_shard *shard)
{
    return shard->used.count != 0 ? shard->used.weight / shard->used.count : UINT64_MAX;
}

/* An entry that weighs h times the mean gets a free round with a chance of 1 - h * h. The draw
 * comes from its hash and the shard's count of changes, so it needs no state and repeats with the
 * seed. */
static NEVER_INLINE bool wins_free_round(const cache_shard *shard, const entry *e)
{
    enum { ONE = 1 << 16 };
    const uint64_t mean = mean_weight(shard);
    if (e->node.weight >= mean)
        return false;
    const uint64_t h =
        mean < UINT64_MAX / ONE ? e->node.weight * ONE / mean : e->node.weight / (mean / ONE);
    const uint64_t draw =
        (node_hash(&e->node) ^ shard->changes) * UINT64_C(0x9e3779b97f4a7c15) >> 32U;
    return draw >= h * h;
}

/* A key that has only just been evicted moves the target once, however often it is looked up before
 * it is put. Readers may race here, and a step that is lost does no harm. */
static NEVER_INLINE void move_target(cache_shard *shard, uint32_t hash, unsigned slot)
{
    if (LOAD_RELAXED(&shard->last_ghost) == hash)
        return;
    const int64_t step = (int64_t)(WHOLE_SHARE / (uint32_t)(shard->used.count + 1)) * TARGET_STEP;
    int64_t share = LOAD_RELAXED(&shard->young_share) + (slot == MAIN_GHOST ? -step : step);
    share = share < LEAST_YOUNG_SHARE ? LEAST_YOUNG_SHARE : share;
    STORE_RELAXED(&shard->young_share,
                  (uint32_t)(share > MOST_YOUNG_SHARE ? MOST_YOUNG_SHARE : share));
    STORE_RELAXED(&shard->last_ghost, hash);
}

void telru_adaptive_miss(cache_shard *shard, uint32_t hash)
{
    const unsigned slot = ghosts_find_newest(&shard->ghosts, hash);
    if (UNLIKELY(slot != NO_GHOST))
        move_target(shard, hash, slot);
}

/* Called for a key whose ghost was in that slot. Returns whether it goes to the main queue. */
static NEVER_INLINE bool readmit(cache_shard *shard, const entry *returning, unsigned slot,
                                 queue_measure measure)
{
    const uint32_t hash = node_hash(&returning->node);
    if (slot == 0 || slot == MAIN_GHOST) {
        move_target(shard, hash, slot);
        STORE_RELAXED(&shard->last_ghost, ~hash);
    }
    if (slot == MAIN_GHOST ||
        (measure == BY_WEIGHT_PREFERRING_SMALL && returning->node.weight / 2 > mean_weight(shard)))
        return false;
    if (young_are_over(shard, QUEUE_MAIN, measure))
        return true;
    /* The main queue is at its share. In a loop, keeping what it has beats replacing it. */
    for (int look = 0; look < ADMISSION_LOOKS; look++) {
        entry *const e = queue_oldest(&shard->queues[QUEUE_MAIN], NULL);
        if (!e || entry_hits(e) == 0)
            return true;
        requeue(shard, e);
    }
    return false;
}

queue_name telru_adaptive_admit(cache_shard *shard, const entry *e, bool fits,
                                queue_measure measure)
{
    const unsigned slot = ghosts_take(&shard->ghosts, node_hash(&e->node));
    if (slot != NO_GHOST && readmit(shard, e, slot, measure))
        return QUEUE_MAIN;
    return fits && young_are_over(shard, QUEUE_WINDOW, measure) ? QUEUE_MAIN : QUEUE_WINDOW;
}

/* Moving two at most is enough for the window to follow its target. */
void telru_adaptive_trim_window(cache_shard *shard)
{
    const size_t most = young_target(shard) / WINDOW_PART;
    for (int moved = 0; moved < 2 && shard->window_count > most; moved++) {
        entry *const e = entry_of_link(list_oldest(&shard->queues[QUEUE_WINDOW]));
        ASSERT(entry_queue(e) == QUEUE_WINDOW);
        list_remove(&e->node.link);
        list_insert(&shard->queues[QUEUE_SMALL], &e->node.link);
        entry_set_position(e, entry_timer(e), QUEUE_SMALL);
        entry_add_to_state(e, 0U - entry_hits(e));
        shard->window_count--;
        prefetch_entry(entry_of_link(list_oldest(&shard->queues[QUEUE_WINDOW])->newer));
    }
}

static entry *less_used(entry *a, entry *b)
{
    return !a || (b && entry_hits(b) < entry_hits(a)) ? b : a;
}

entry *telru_adaptive_victim(cache_shard *shard, const entry *spared, queue_name destination,
                             queue_measure measure)
{
    entry *least_used = NULL; /* of those that were requeued from the main queue */
    for (int requeues = 0;; requeues++) {
        entry *const small = queue_oldest(&shard->queues[QUEUE_SMALL], spared);
        entry *const window = queue_oldest(&shard->queues[QUEUE_WINDOW], spared);
        entry *const old = queue_oldest(&shard->queues[QUEUE_MAIN], spared);
        entry *const young = small ? small : window;
        entry *const e =
            !old || (young && young_are_over(shard, destination, measure)) ? young : old;
        if (!e || e == window)
            return e;
        if (entry_hits(e) == 0 && (measure != BY_WEIGHT_PREFERRING_SMALL ||
                                   requeues == MOST_REQUEUES || !wins_free_round(shard, e)))
            return e;
        if (requeues ==
            MOST_REQUEUES) { /* all are in use, so an unproven entry goes if there is one */
            if (window && !(small && entry_hits(small) == 0))
                return window;
            return less_used(less_used(small, least_used), old);
        }
        requeue(shard, e);
        least_used = e == old ? less_used(least_used, e) : least_used;
    }
}

void telru_adaptive_evicted(cache_shard *shard, memory_source *source, queue_name queue,
                            uint32_t hash)
{
    if (UNLIKELY(ghosts_need_resizing(&shard->ghosts, shard->used.count + 1)))
        telru_ghosts_resize(&shard->ghosts, source, shard->used.count + 1);
    ghosts_add(&shard->ghosts, hash, queue == QUEUE_MAIN);
}

#include "core/adaptive.h"

enum {
    LEAST_YOUNG_SHARE = WHOLE_SHARE / 100,
    MOST_YOUNG_SHARE = WHOLE_SHARE / 4 * 3,
    TARGET_STEP = 3,     /* entries by which one ghost moves the target */
    ADMISSION_LOOKS = 2, /* at the main queue, for an entry that a returning key may displace */
    MOST_REQUEUES = 64   /* for one victim */
};

/* Makes the entry the newest of the main queue: one use poorer, or with none if it was young. */
static void requeue(cache_shard *shard, entry *e)
{
    entry_add_to_state(e, 0U - (entry_queue(e) == QUEUE_MAIN ? ONE_USE : entry_uses(e)));
    adaptive_count(shard, e, false);
    list_remove(&e->node.link);
    list_insert(&shard->queues[QUEUE_MAIN], &e->node.link);
    entry_set_position(e, entry_timer(e), QUEUE_MAIN);
    prefetch_two_lines(entry_of_link(list_oldest(&shard->queues[QUEUE_MAIN])->newer));
    shard->changes++;
}

static void move_target(cache_shard *shard, bool up)
{
    const int64_t step = (int64_t)(WHOLE_SHARE / (uint32_t)(shard->used.count + 1)) * TARGET_STEP;
    int64_t share = shard->young_share + (up ? step : -step);
    share = share < LEAST_YOUNG_SHARE ? LEAST_YOUNG_SHARE : share;
    shard->young_share = (uint32_t)(share > MOST_YOUNG_SHARE ? MOST_YOUNG_SHARE : share);
}

bool telru_adaptive_readmit(cache_shard *shard, unsigned slot, bool by_weight)
{
    if (slot == 0 || slot == MAIN_GHOST)
        move_target(shard, slot == 0);
    if (slot == MAIN_GHOST)
        return false;
    if (young_are_over(shard, QUEUE_MAIN, by_weight))
        return true;
    /* The main queue is at its share. In a loop, keeping what it has beats replacing it. */
    for (int look = 0; look < ADMISSION_LOOKS; look++) {
        entry *const e = queue_oldest(shard, QUEUE_MAIN, NULL);
        if (!e || entry_uses(e) == 0)
            return true;
        requeue(shard, e);
    }
    return false;
}

entry *telru_adaptive_search(cache_shard *shard, const entry *spared, queue_name coming,
                             bool by_weight)
{
    for (int requeues = 0;; requeues++) {
        entry *const small = queue_oldest(shard, QUEUE_SMALL, spared);
        entry *const window = queue_oldest(shard, QUEUE_WINDOW, spared);
        entry *const old = queue_oldest(shard, QUEUE_MAIN, spared);
        entry *const young = small ? small : window;
        entry *const e = !old || (young && young_are_over(shard, coming, by_weight)) ? young : old;
        if (!e || e == window || entry_uses(e) == 0)
            return e;
        if (requeues == MOST_REQUEUES) { /* all are in use, so an unproven entry goes instead */
            if (small && entry_uses(small) == 0)
                return small;
            return window ? window : e;
        }
        requeue(shard, e);
    }
}

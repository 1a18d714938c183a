/* Traversals that run to their end within one call: walk, the folds and to_array. */
#include "call/callback.h"
#include "call/locking.h"
#include "core/ending.h"
#include "core/shard.h"

typedef int (*visitor)(const telru_item *item, void *arg);

static telru_status traverse(const telru_cache *cache, telru_order order, visitor visit, void *arg)
{
    cache_call call;
    const telru_status status = telru_begin_call(&call, cache, CALL_READS, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    call.sweeps_backwards = order == TELRU_LRU_FIRST;
    bool stopped = false;
    while (!stopped && telru_next_shard(&call)) {
        telru_callback_begin(&call, call.shard);
        const entry *e = telru_shard_step(&call, call.shard, order_start(call.shard, order), order);
        for (; e && !stopped; e = telru_shard_step(&call, call.shard, &e->node.link, order)) {
            const telru_item item = entry_item(e);
            stopped = visit(&item, arg) != 0;
        }
        telru_callback_end(&call, call.shard);
    }
    telru_end_sweep(&call);
    telru_end_call(&call);
    return call.busy ? TELRU_BUSY : TELRU_OK;
}

telru_status telru_walk(const telru_cache *cache, visitor visit, void *arg)
{
    return visit ? traverse(cache, TELRU_MRU_FIRST, visit, arg) : TELRU_INVALID;
}

typedef struct {
    void *(*step)(const telru_item *item, void *state);
    void *state;
} folding;

static int fold_item(const telru_item *item, void *arg)
{
    folding *const fold = arg;
    fold->state = fold->step(item, fold->state);
    return 0;
}

static void *fold_cache(const telru_cache *cache, telru_order order, folding fold)
{
    if (fold.step)
        (void)traverse(cache, order, fold_item, &fold);
    return fold.state;
}

void *telru_fold(const telru_cache *cache, void *(*step)(const telru_item *item, void *state),
                 void *state)
{
    return fold_cache(cache, TELRU_MRU_FIRST, (folding){step, state});
}

void *telru_foldr(const telru_cache *cache, void *(*step)(const telru_item *item, void *state),
                  void *state)
{
    return fold_cache(cache, TELRU_LRU_FIRST, (folding){step, state});
}

typedef struct {
    telru_item *items;
    size_t length;
    size_t written;
} listing;

static int list_item(const telru_item *item, void *arg)
{
    listing *const list = arg;
    list->items[list->written++] = *item;
    return list->written == list->length;
}

size_t telru_to_array(const telru_cache *cache, telru_item *items, size_t length)
{
    listing list = {items, length, 0};
    if (items && length != 0)
        (void)traverse(cache, TELRU_MRU_FIRST, list_item, &list);
    return list.written;
}

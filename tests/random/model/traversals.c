/* A trial's random walks, folds and iterations. */
#include "trial.h"

typedef struct {
    trial *t;
    ref_entry list[KEYS];
    size_t count;
    size_t next;
} walker;

static const ref_entry *next_live(reference *r, const ref_entry *list, size_t count, size_t *next)
{
    const ref_entry *e = NULL;
    while (!e && *next < count)
        e = ref_peek(r, list[(*next)++].key);
    return e;
}

static void *step(const telru_item *item, void *state)
{
    walker *const w = state;
    trial *const t = w->t;
    const ref_entry *const e = next_live(&t->expected, w->list, w->count, &w->next);
    CHECK(e);
    check_item(t, item, e);
    call_from_callback(t, item, true);
    return w;
}

static int visit(const telru_item *item, void *arg)
{
    walker *const w = step(item, arg);
    const bool stops = one_in(&w->t->dice, 20);
    if (stops)
        w->next = w->count;
    return stops;
}

void traverse_at_random(trial *t)
{
    const telru_order order = one_in(&t->dice, 3) ? TELRU_LRU_FIRST : TELRU_MRU_FIRST;
    walker w = {.t = t};
    const size_t listed = ref_list(&t->expected, order, w.list);
    /* Counted now, because a deleter that runs as the traversal ends may change the reference. */
    for (size_t i = 0; i < listed; i++)
        w.count = ref_is_expired(&t->expected, &w.list[i]) ? w.count : i + 1;
    if (order == TELRU_LRU_FIRST)
        CHECK(telru_foldr(t->cache, step, &w) == &w);
    else if (one_in(&t->dice, 2))
        CHECK(telru_fold(t->cache, step, &w) == &w);
    else
        CHECK(telru_walk(t->cache, visit, &w) == TELRU_OK);
    CHECK(w.next == w.count);
}

static void start(trial *t, trial_iter *iter)
{
    const telru_order order = one_in(&t->dice, 2) ? TELRU_LRU_FIRST : TELRU_MRU_FIRST;
    *iter = (trial_iter){.open = true, .changes = t->expected.changes, .settled = t->settled};
    iter->count = ref_list(&t->expected, order, iter->list);
    telru_iter_init(&iter->real, t->cache, order);
}

/* With compact, or where the order is not promised, more than a lookup may move an entry without
 * that showing. */
static bool was_moved_unseen(const trial *t, const trial_iter *iter)
{
    if (!t->options.compact && (ref_has_exact_order(&t->expected) ||
                                (!t->options.keep_held && iter->settled == t->settled)))
        return false;
    telru_iter copy = iter->real;
    return !telru_iter_next(&copy, NULL) && telru_iter_status(&copy) == TELRU_STALE;
}

static void notice_changes(const trial *t, trial_iter *iter)
{
    if (!iter->ended && (iter->changes != t->expected.changes || was_moved_unseen(t, iter))) {
        iter->status = TELRU_STALE;
        iter->ended = true;
        iter->has_item = false;
    }
}

static void advance(trial *t, trial_iter *iter)
{
    notice_changes(t, iter);
    const ref_entry *const e =
        iter->ended ? NULL : next_live(&t->expected, iter->list, iter->count, &iter->next);
    iter->has_item = e != NULL;
    iter->ended = e == NULL;
    telru_item item;
    CHECK(telru_iter_next(&iter->real, &item) == iter->has_item);
    if (e)
        check_item(t, &item, e);
}

static void remove_item(trial *t, trial_iter *iter)
{
    if (iter->has_item)
        notice_changes(t, iter);
    telru_status expected = iter->status == TELRU_OK ? TELRU_MISSING : iter->status;
    if (iter->has_item)
        expected = ref_remove(&t->expected, iter->list[iter->next - 1].key);
    if (expected == TELRU_OK) {
        iter->has_item = false;
        iter->changes = t->expected.changes;
    }
    CHECK(telru_iter_remove(&iter->real) == expected);
}

/* One iterator lasts across the trial's other calls, which make it stale or not. */
void iterate_at_random(trial *t)
{
    trial_iter *const iter = &t->iter;
    if (!iter->open || (iter->ended && !one_in(&t->dice, 4)))
        start(t, iter);
    for (unsigned steps = roll(&t->dice, 12); steps != 0; steps--) {
        if (one_in(&t->dice, 5))
            remove_item(t, iter);
        else
            advance(t, iter);
        CHECK(telru_iter_status(&iter->real) == iter->status);
    }
}

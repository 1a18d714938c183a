#include "core/ending.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "core/held.h"
#include "features/compact.h"

/* No lock may be held. */
static void delete_values(cache_call *call, entry *first)
{
    const telru_options *const options = &call->cache->options;
    ASSERT(!call->outer && !call->is_sweeping);
    for (const entry *e = first; e && uses(call, USES_DELETER); e = entry_next(e)) {
        const telru_item item = entry_item(e);
        options->deleter(&item, e->reason, options->context);
    }
    if (uses(call, USES_LOCKS))
        telru_free_unlocked(call->cache, first);
    else
        telru_discard_chain(call, first);
}

void telru_step_outside(cache_call *call)
{
    telru_unlock(call);
    if (uses(call, USES_KEEP_HELD) && call->handles_to_drop) {
        call->first_to_delete =
            telru_drop_handles(call->cache, call->handles_to_drop, call->first_to_delete);
        call->handles_to_drop = NULL;
    }
}

void telru_end_call(cache_call *call)
{
    if (uses(call, FREES_AT_END) && !uses(call, USES_DELETER) && call->in_shard) {
        telru_discard_chain(call, call->first_to_delete);
        call->first_to_delete = NULL;
    }
    telru_step_outside(call);
    entry *const first = call->first_to_delete;
    call->first_to_delete = call->last_to_delete = NULL;
    if (first)
        delete_values(call, first);
    if (UNLIKELY(wants_compaction(call)) && call->effort != 0)
        telru_compact_some(call->cache, call->effort);
    call->effort = 0;
}

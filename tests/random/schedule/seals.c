/*
 * The library's hooks for blocks that nobody holds: see SEAL_CHAIN in os/compiler.h.
 *
 * Such a block may be a spare, or on its way to becoming one, so AddressSanitizer never sees it
 * freed. These functions contain no switch point.
 */
#include "memory/memory.h"
#include "setup.h"

bool telru_test_is_sealed(const void *block)
{
    return __asan_address_is_poisoned(block);
}

/* A cache in a buffer looks for space by reading the header of every block, so there those stay
 * open. */
void telru_test_seal_chain(void *first)
{
    for (entry *e = first; e && !telru_test_is_sealed(e); e = entry_next(e)) {
        POISON(e->key, block_payload(e));
        if (setup.is_in_buffer)
            continue;
        POISON(e, sizeof *e);
        UNPOISON(&e->node.link.older, sizeof(void *));
    }
}

/* Outside a buffer, the library itself opens the payload when it takes or frees the block. */
void telru_test_unseal(void *block)
{
    entry *const e = block;
    UNPOISON(e, sizeof *e);
    if (setup.is_in_buffer)
        UNPOISON(e->key, block_payload(e));
}

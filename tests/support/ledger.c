#include "ledger.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A block follows its size, which leaves it no better aligned than the contract demands. */
static void *allocate(size_t size, void *context)
{
    ledger *const accounts = context;
    accounts->requests++;
    if (accounts->requests == accounts->fail_at ||
        (accounts->for_good && accounts->fail_at != 0 && accounts->requests > accounts->fail_at)) {
        accounts->failures++;
        return NULL;
    }
    uint64_t *const header = malloc(sizeof *header + size);
    if (!header)
        abort();
    *header = size;
    accounts->bytes += size;
    return memset(header + 1, 0xa5, size);
}

static void deallocate(void *block, size_t size, void *context)
{
    ledger *const accounts = context;
    uint64_t *const header = (uint64_t *)block - 1;
    if (*header != size) {
        (void)fputs("a block came back with another size than it was given out with\n", stderr);
        abort();
    }
    accounts->bytes -= size;
    free(header);
}

telru_allocator ledger_allocator(ledger *accounts)
{
    return (telru_allocator){allocate, deallocate, accounts};
}

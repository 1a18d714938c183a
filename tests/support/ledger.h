/* An allocator that keeps accounts, checks the sizes it is given back, and fails on request. */
#ifndef TELRU_TEST_LEDGER_H
#define TELRU_TEST_LEDGER_H

#include <telru/telru.h>

typedef struct {
    size_t requests; /* so far, failed ones included */
    size_t failures;
    size_t bytes;   /* outstanding */
    size_t fail_at; /* the request that fails, counting from 1; or 0 */
    bool for_good;  /* every later one fails too */
} ledger;

telru_allocator ledger_allocator(ledger *accounts);

static inline void ledger_run_dry(ledger *accounts)
{
    accounts->fail_at = accounts->requests + 1;
    accounts->for_good = true;
}

#endif

/* The usual recipe: uthash keeps the order of insertion, so a hit deletes its entry and adds it
 * again, and the head is the oldest. */
#include "small_cache.h"

#include <stdlib.h>
#include <uthash.h>

typedef struct {
    uint32_t key;
    uint32_t value;
    UT_hash_handle hh;
} item;

static item *items;

/* Each macro is expanded once, which gives the least code. */
static item *find(uint32_t key)
{
    item *found = NULL;
    HASH_FIND(hh, items, &key, sizeof key, found);
    return found;
}

static void add(item *newest)
{
    HASH_ADD(hh, items, key, sizeof newest->key, newest);
}

static item *detach(item *present)
{
    HASH_DELETE(hh, items, present);
    return present;
}

bool small_open(void)
{
    return true;
}

bool small_put(uint32_t key, uint32_t value)
{
    item *const present = find(key);
    item *const newest = present ? detach(present) : malloc(sizeof *newest);
    if (!newest)
        return false;
    newest->key = key;
    newest->value = value;
    add(newest);
    if (HASH_COUNT(items) > SMALL_CAPACITY)
        free(detach(items));
    return true;
}

bool small_get(uint32_t key, uint32_t *value)
{
    item *const present = find(key);
    if (!present)
        return false;
    add(detach(present));
    *value = present->value;
    return true;
}

void small_close(void)
{
    while (items)
        free(detach(items));
}

/*
 * SQLite makes a page cache for each database, and calls it from one thread at a time.
 *
 * A page that SQLite has fetched is pinned until it says otherwise, and may be the only copy of a
 * change. Here a pin is a handle, and keep_held keeps such pages from eviction.
 * When SQLite insists on a page though all are pinned, the capacity grows for a while.
 */
#include "sqlite_cache.h"

#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    sqlite3_pcache_page theirs; /* first, so that SQLite's pointer is also ours */
    uint64_t number;
    telru_handle *pin; /* or NULL */
    _Alignas(8) char bytes[];
} page;

struct sqlite3_pcache {
    telru_cache *pages;
    size_t page_size;
    size_t extra_size;
    size_t wanted; /* the capacity, unless pinned pages need more */
    bool is_purgeable;
    uint64_t highest; /* no page has a higher number */
    page *lost;       /* a page that could not be renumbered; then no more are fetched */
};

static int start(void *policy)
{
    (void)policy;
    return SQLITE_OK;
}

static sqlite3_pcache *create(int page_size, int extra_size, int is_purgeable, telru_policy policy)
{
    sqlite3_pcache *const cache = malloc(sizeof *cache);
    if (!cache)
        return NULL;
    /* A database in memory has no other copy of its pages, so it has no limit. */
    *cache = (sqlite3_pcache){.page_size = (size_t)page_size,
                              .extra_size = (size_t)extra_size,
                              .wanted = is_purgeable ? 100 : TELRU_UNLIMITED,
                              .is_purgeable = is_purgeable != 0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = telru_free_value;
    options.keep_held = true;
    options.policy = policy;
    if (telru_create(&cache->pages, cache->wanted, &options) == TELRU_OK)
        return cache;
    free(cache);
    return NULL;
}

static sqlite3_pcache *create_lru(int page_size, int extra_size, int is_purgeable)
{
    return create(page_size, extra_size, is_purgeable, TELRU_POLICY_LRU);
}

static sqlite3_pcache *create_adaptive(int page_size, int extra_size, int is_purgeable)
{
    return create(page_size, extra_size, is_purgeable, TELRU_POLICY_ADAPTIVE);
}

/* Comes as near to the wanted capacity as the pinned pages allow. */
static void settle(const sqlite3_pcache *cache)
{
    if (telru_capacity(cache->pages) == cache->wanted)
        return;
    while (telru_size(cache->pages) > cache->wanted && telru_evict(cache->pages) == TELRU_OK)
        continue;
    const size_t size = telru_size(cache->pages);
    (void)telru_resize(cache->pages, size > cache->wanted ? size : cache->wanted); /* all fit */
}

static void set_size(sqlite3_pcache *cache, int pages)
{
    if (cache->is_purgeable)
        cache->wanted = pages > 1 ? (size_t)pages : 1;
    settle(cache);
}

static int count_pages(sqlite3_pcache *cache)
{
    return (int)telru_size(cache->pages);
}

/* If every page is pinned, SQLite first tries to write some out, and then insists. */
static bool add_page(sqlite3_pcache *cache, uint64_t number, bool insists)
{
    page *const p = malloc(sizeof *p + cache->page_size + cache->extra_size);
    if (!p)
        return false;
    *p = (page){{p->bytes, p->bytes + cache->page_size}, number, NULL};
    memset(p->theirs.pExtra, 0, cache->extra_size); /* by which SQLite knows that it is new */
    telru_status status = telru_put(cache->pages, &number, sizeof number, p);
    if (status == TELRU_BUSY && insists &&
        telru_resize(cache->pages, telru_capacity(cache->pages) + 1) == TELRU_OK)
        status = telru_put(cache->pages, &number, sizeof number, p);
    if (status != TELRU_OK)
        free(p);
    else if (number > cache->highest)
        cache->highest = number;
    return status == TELRU_OK;
}

/* One unpin undoes any number of fetches, so a page keeps one handle at most. */
static page *pin(const sqlite3_pcache *cache, uint64_t number)
{
    telru_handle *handle = NULL;
    if (telru_acquire(cache->pages, &number, sizeof number, &handle) != TELRU_OK)
        return NULL;
    page *const p = telru_handle_value(handle);
    telru_release(cache->pages, p->pin);
    p->pin = handle;
    return p;
}

static void release(const sqlite3_pcache *cache, page *p)
{
    telru_handle *const handle = p->pin;
    p->pin = NULL;
    telru_release(cache->pages, handle);
}

static sqlite3_pcache_page *fetch(sqlite3_pcache *cache, unsigned number, int effort)
{
    if (cache->lost)
        return NULL;
    page *p = pin(cache, number);
    if (!p && effort != 0 && add_page(cache, number, effort == 2))
        p = pin(cache, number);
    return p ? &p->theirs : NULL;
}

static void unpin(sqlite3_pcache *cache, sqlite3_pcache_page *theirs, int discards)
{
    page *const p = (page *)theirs;
    const uint64_t number = p->number;
    release(cache, p);
    if (discards)
        (void)telru_remove(cache->pages, &number, sizeof number); /* nothing can refuse it */
    settle(cache);
}

/* The put reuses the memory that the take has freed. SQLite has no way to hear of a failure. */
static void renumber(sqlite3_pcache *cache, sqlite3_pcache_page *theirs, unsigned from, unsigned to)
{
    page *const p = (page *)theirs;
    const uint64_t old = from;
    const bool was_pinned = p->pin != NULL;
    release(cache, p);
    if (telru_take(cache->pages, &old, sizeof old, NULL) != TELRU_OK)
        return;
    p->number = to;
    if (to > cache->highest)
        cache->highest = to;
    if (telru_put(cache->pages, &p->number, sizeof p->number, p) != TELRU_OK)
        cache->lost = p;
    else if (was_pinned)
        (void)pin(cache, to);
}

typedef struct {
    const sqlite3_pcache *cache;
    uint64_t first;
} truncation;

static bool is_beyond_end(const telru_item *item, void *arg)
{
    const truncation *const cut = arg;
    page *const p = item->value;
    if (p->number >= cut->first)
        release(cut->cache, p);
    return p->number >= cut->first;
}

static void discard(const sqlite3_pcache *cache, uint64_t number)
{
    void *p = NULL;
    if (telru_peek(cache->pages, &number, sizeof number, &p) != TELRU_OK)
        return;
    release(cache, p);
    (void)telru_remove(cache->pages, &number, sizeof number); /* nothing can refuse it */
}

/* Every commit and rollback calls this, mostly to cut off a few pages or none. */
static void truncate_at(sqlite3_pcache *cache, unsigned first)
{
    if (first > cache->highest)
        return;
    if (cache->highest - first < telru_size(cache->pages)) {
        for (uint64_t number = first; number <= cache->highest; number++)
            discard(cache, number);
    } else {
        (void)telru_remove_if(cache->pages, is_beyond_end, &(truncation){cache, first}, NULL);
    }
    cache->highest = first != 0 ? first - 1 : 0;
}

static void destroy(sqlite3_pcache *cache)
{
    truncate_at(cache, 0); /* every handle must be released first */
    telru_destroy(cache->pages);
    free(cache->lost);
    free(cache);
}

static void shrink(sqlite3_pcache *cache)
{
    while (cache->is_purgeable && telru_evict(cache->pages) == TELRU_OK)
        continue;
}

int use_telru_in_sqlite(telru_policy policy)
{
    const sqlite3_pcache_methods2 methods = {
        .iVersion = 1,
        .xInit = start,
        .xCreate = policy == TELRU_POLICY_ADAPTIVE ? create_adaptive : create_lru,
        .xCachesize = set_size,
        .xPagecount = count_pages,
        .xFetch = fetch,
        .xUnpin = unpin,
        .xRekey = renumber,
        .xTruncate = truncate_at,
        .xDestroy = destroy,
        .xShrink = shrink};
    return sqlite3_config(SQLITE_CONFIG_PCACHE2, &methods);
}

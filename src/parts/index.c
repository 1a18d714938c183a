#include "parts/index.h"

#include "os/system.h"

#define IS_CLEAR_OF(field, ours)                                                                   \
    (offsetof(UT_hash_handle, field) >=                                                            \
         offsetof(index_node, ours) + sizeof(((index_node *)0)->ours) ||                           \
     offsetof(UT_hash_handle, field) + sizeof(((UT_hash_handle *)0)->field) <=                     \
         offsetof(index_node, ours))
#define IS_UTHASHS(field)                                                                          \
    (IS_CLEAR_OF(field, value) && IS_CLEAR_OF(field, link) && IS_CLEAR_OF(field, weight))
/* NOLINTNEXTLINE(bugprone-sizeof-expression): the sizes of the pointers are meant */
_Static_assert(IS_UTHASHS(hh_prev) && IS_UTHASHS(hh_next) && IS_UTHASHS(keylen) &&
                   IS_UTHASHS(hashv),
               "this uthash lays out its handle in a way that index_node does not expect");
_Static_assert(TELRU_MAX_ENTRIES <= UINT_MAX / 2, "uthash's unsigned counters hold the table");

enum {
    BUCKETS_A_PAGE = 4096 / sizeof(UT_hash_bucket), /* of the smallest kind */
    GROUPS_A_STEP = PREFERS_SIZE ? 8 : 64,
    FEWEST_BUCKETS = PREFERS_SIZE ? 8 : HASH_INITIAL_NUM_BUCKETS
};

static size_t capacity_of(const key_index *index, unsigned buckets)
{
    if (!PREFERS_SIZE && buckets == FEWEST_BUCKETS)
        return buckets / 2;
    return buckets < index->density.sparse_below ? buckets / 4
                                                 : (size_t)(buckets / 8) * index->density.eighths;
}

static size_t size_of(const bucket_table *table)
{
    return table->count * sizeof *table->buckets;
}

static void free_table(bucket_table table, memory_source *source)
{
    telru_deallocate(source, table.buckets, size_of(&table));
}

static void clear_buckets(key_index *index, size_t first, size_t count)
{
    const UT_hash_bucket empty = {.hh_head =
                                      is_small(&index->table) ? &index->ends[AFTER_CHAIN] : NULL};
    for (size_t i = first; i < first + count; i++)
        index->table.buckets[i] = empty;
}

bool telru_index_init(key_index *index, memory_source *source, index_density density, size_t count)
{
    *index = (key_index){.density = density};
    if (!telru_index_resize(index, source, count))
        return false;
    index->ends[AFTER_CHAIN].keylen = UINT_MAX; /* which no key matches */
    clear_buckets(index, 0, index->table.count);
    return true;
}

void telru_index_destroy(const key_index *index, memory_source *source)
{
    free_table(index->table, source);
    free_table(index->old, source);
}

bool telru_index_resize(key_index *index, memory_source *source, size_t count)
{
    ASSERT(!index_is_resizing(index));
    bucket_table table = {.count = FEWEST_BUCKETS};
    while (capacity_of(index, table.count) < count)
        table.count *= 2;
    table.is_small = table.count < index->density.small_below;
    table.buckets = telru_allocate_array(source, table.count, sizeof *table.buckets);
    if (!table.buckets)
        return false;
    index->old = index->table;
    index->table = table;
    index->moved = 0;
    index->capacity = capacity_of(index, table.count);
    index->half_capacity = table.count > FEWEST_BUCKETS ? capacity_of(index, table.count / 2) : 0;
    STORE_RELAXED(&index->buckets_hint, (uintptr_t)table.buckets);
    STORE_RELAXED(&index->count_hint, table.count);
    return true;
}

static void move_chain(key_index *index, UT_hash_handle *handle)
{
    while (handle && handle != &index->ends[AFTER_CHAIN]) {
        entry *const e = entry_of_node((index_node *)(void *)handle);
        handle = handle->hh_next;
        table_add(&index->table, index->ends, e, node_hash(&e->node));
    }
}

/* A table that has asked for huge pages may or may not have got them. The move touches a huge
 * page's worth of buckets at once, so that what is resident is known either way. */
static size_t touched_at_once(const key_index *index, const memory_source *source)
{
    const size_t size = size_of(&index->table);
    return is_mapped(source, size) && size % HUGE_PAGE == 0
               ? smaller(index_groups(index), HUGE_PAGE / sizeof(UT_hash_bucket))
               : 1;
}

void telru_index_advance(key_index *index, memory_source *source)
{
    ASSERT(index_is_resizing(index));
    const unsigned groups = index_groups(index);
    const unsigned step = groups < GROUPS_A_STEP ? groups : GROUPS_A_STEP;
    const UT_hash_bucket *const old = index->old.buckets;
    const size_t ahead = touched_at_once(index, source);
    for (size_t first = index->moved; first < index->table.count; first += groups) {
        for (size_t i = BUCKETS_A_PAGE; index->moved % ahead == 0 && i < ahead; i += BUCKETS_A_PAGE)
            index->table.buckets[first + i].count = 0;
        clear_buckets(index, first, step);
    }
    for (size_t first = index->moved; first < index->old.count; first += groups) {
        UT_hash_handle *chains[GROUPS_A_STEP];
        size_t count = 0;
        for (size_t i = first; i < first + step; i++) {
            chains[count] = old[i].hh_head;
            count += old[i].count != 0; /* without a branch, which would often be mispredicted */
        }
        for (size_t i = 0; i < count; i++)
            PREFETCH(&chains[i]->hashv);
        for (size_t i = 0; i < count; i++)
            move_chain(index, chains[i]);
    }
    index->moved += step;
    if (index->moved == groups) {
        free_table(index->old, source);
        index->old = (bucket_table){0};
    }
}

size_t telru_index_untouched(const key_index *index, const memory_source *source)
{
    if (!index_is_resizing(index) || !is_mapped(source, size_of(&index->table)))
        return 0;
    const size_t groups = index_groups(index);
    const size_t touched =
        index->moved + (0U - (size_t)index->moved) % touched_at_once(index, source);
    return size_of(&index->table) / groups * (groups - touched);
}

/* The bucket at a cursor's position, or NULL if a resize has put it out of use. */
static const UT_hash_bucket *bucket_at(const key_index *index, size_t position)
{
    const bucket_table *const table = position < index->table.count ? &index->table : &index->old;
    const size_t bucket = position - (table == &index->old ? index->table.count : 0);
    return index_table(index, (uint32_t)bucket, false) == table ? &table->buckets[bucket] : NULL;
}

/* It follows many chains at once, so that their cache misses overlap. Whether a chain goes on is
 * too unpredictable to branch on. */
size_t telru_index_list(const key_index *index, index_cursor *cursor, entry **entries)
{
    const size_t end = (size_t)index->table.count + index->old.count;
    size_t count = cursor->chain_count;
    for (; count < LISTED_AT_ONCE && cursor->bucket < end; cursor->bucket++) {
        const UT_hash_bucket *const bucket = bucket_at(index, cursor->bucket);
        if (bucket) {
            cursor->chains[count] = bucket->hh_head;
            count += bucket->count != 0;
        }
    }
    for (size_t i = 0; i < count; i++) {
        entries[i] = entry_of_node((index_node *)(void *)cursor->chains[i]);
        prefetch_two_lines(entries[i]);
    }
    cursor->chain_count = 0;
    for (size_t i = 0; i < count; i++) {
        UT_hash_handle *const next = entries[i]->node.hh.hh_next;
        cursor->chains[cursor->chain_count] = next;
        cursor->chain_count += (size_t)(next != NULL) - (next == &index->ends[AFTER_CHAIN]);
    }
    return count;
}

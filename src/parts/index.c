#include "parts/index.h"

#define BEYOND_OWNERS_FIELDS(field)                                                                \
    (offsetof(UT_hash_handle, field) >= offsetof(index_node, link) + sizeof(list_link))
_Static_assert(BEYOND_OWNERS_FIELDS(hh_prev) && BEYOND_OWNERS_FIELDS(hh_next) &&
                   BEYOND_OWNERS_FIELDS(key) && BEYOND_OWNERS_FIELDS(keylen) &&
                   BEYOND_OWNERS_FIELDS(hashv),
               "this uthash lays out its handle in a way that index_node does not expect");
_Static_assert(TELRU_MAX_ENTRIES <= UINT_MAX / 2, "uthash's unsigned counters hold the table");

/* Short chains make lookups predictable; a lower load than this breaks the memory budget. */
static size_t room_in(unsigned buckets)
{
    return (size_t)(buckets / 8) * 5;
}

/* A table with no nodes yet, or with no buckets if memory ran out. */
static key_index make_table(const telru_allocator *allocator, size_t room)
{
    unsigned count = HASH_INITIAL_NUM_BUCKETS;
    while (room_in(count) < room)
        count *= 2;
    UT_hash_bucket *const buckets = telru_allocate_array(allocator, count, sizeof *buckets);
    if (buckets)
        memset(buckets, 0, count * sizeof *buckets);
    return (key_index){.buckets = buckets, .last_bucket = count - 1, .room = room_in(count)};
}

bool telru_index_init(key_index *index, const telru_allocator *allocator)
{
    *index = make_table(allocator, 0);
    return index->buckets != NULL;
}

void telru_index_destroy(const key_index *index, const telru_allocator *allocator)
{
    telru_deallocate(allocator, index->buckets, bucket_count(index) * sizeof *index->buckets);
}

bool telru_index_fit(key_index *index, const telru_allocator *allocator, size_t count)
{
    key_index fitted = make_table(allocator, count);
    if (!fitted.buckets)
        return false;
    for (unsigned i = 0; i < bucket_count(index); i++) {
        for (UT_hash_handle *handle = index->buckets[i].hh_head; handle;) {
            index_node *const node = (index_node *)handle;
            handle = handle->hh_next;
            index_add(&fitted, node, node->hh.hashv);
        }
    }
    telru_index_destroy(index, allocator);
    *index = fitted;
    return true;
}

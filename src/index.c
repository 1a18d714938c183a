#include "index.h"

#define BEYOND_OWNERS_FIELDS(field)                                                                \
    (offsetof(UT_hash_handle, field) >= offsetof(index_node, link) + sizeof(list_link))
_Static_assert(BEYOND_OWNERS_FIELDS(hh_prev) && BEYOND_OWNERS_FIELDS(hh_next) &&
                   BEYOND_OWNERS_FIELDS(key) && BEYOND_OWNERS_FIELDS(keylen) &&
                   BEYOND_OWNERS_FIELDS(hashv),
               "this uthash lays out its handle in a way that index_node does not expect");
_Static_assert(TELRU_MAX_ENTRIES <= UINT_MAX / 2, "uthash's unsigned counters hold the table");

/* Short chains make lookups predictable; a lower load than this breaks the memory budget. */
static size_t room_in(unsigned bucket_count)
{
    return (size_t)(bucket_count / 8) * 5;
}

bool telru_index_init(key_index *index, const telru_allocator *allocator)
{
    *index = (key_index){0};
    return telru_index_fit(index, allocator, 0);
}

void telru_index_destroy(key_index *index, const telru_allocator *allocator)
{
    telru_deallocate(allocator, index->buckets, index->bucket_count * sizeof *index->buckets);
}

bool telru_index_fit(key_index *index, const telru_allocator *allocator, size_t count)
{
    key_index fitted = {.bucket_count = HASH_INITIAL_NUM_BUCKETS, .count = index->count};
    while (room_in(fitted.bucket_count) < count)
        fitted.bucket_count *= 2;
    fitted.room = room_in(fitted.bucket_count);
    fitted.buckets = telru_allocate_array(allocator, fitted.bucket_count, sizeof *fitted.buckets);
    if (!fitted.buckets)
        return false;
    memset(fitted.buckets, 0, fitted.bucket_count * sizeof *fitted.buckets);
    for (unsigned i = 0; i < index->bucket_count; i++) {
        for (UT_hash_handle *handle = index->buckets[i].hh_head; handle;) {
            index_node *const node = (index_node *)handle;
            handle = handle->hh_next;
            index_chain(&fitted, node, node->hh.hashv);
        }
    }
    telru_index_destroy(index, allocator);
    *index = fitted;
    return true;
}

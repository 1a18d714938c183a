/*
 * Public structs that can grow. Each begins with the size that its caller was compiled with.
 *
 * A new field goes at the end, means "as before" when it is zero, and leaves no padding behind the
 * fields of the first release: padding may hold anything, and would look like an unknown field.
 * Spare bytes are a field whose name starts with `reserved`, which must be zero.
 */
#ifndef TELRU_GROWABLE_H
#define TELRU_GROWABLE_H

#include <telru/collection.h>

#include <string.h>

/* From the last field of the first release on, each struct's fields must fill it exactly. An enum
 * counts as an int: where it is shorter, as with -fshort-enums, the difference is harmless padding.
 */
#define FIELD_SIZE(type, field) sizeof(((type *)0)->field)
#define FILLS(type, first, size)                                                                   \
    (offsetof(type, first) + FIELD_SIZE(type, first) + (size) == sizeof(type))
_Static_assert(FILLS(telru_options, shards,
                     5 * sizeof(uint64_t) + sizeof(int) + 7 * sizeof(bool) + sizeof(uint8_t) +
                         FIELD_SIZE(telru_options, reserved) +
                         FIELD_SIZE(telru_options, reserved_too)),
               "telru_options has padding, or a field that is not counted here");
_Static_assert(FILLS(telru_put_options, ttl_ms,
                     sizeof(size_t) + 4 * sizeof(bool) + FIELD_SIZE(telru_put_options, reserved)),
               "telru_put_options has padding, or a field that is not counted here");
_Static_assert(FILLS(telru_stats, load_failures, 5 * sizeof(uint64_t)),
               "telru_stats has padding, or a field that is not counted here");
_Static_assert(FILLS(telru_collection_options, allocator, 0),
               "telru_collection_options has padding, or a field that is not counted here");

/* Each struct's released sizes, from this release's back to the first, and then 0. */
#define OPTIONS_SIZES                                                                              \
    ((const size_t[]){sizeof(telru_options), offsetof(telru_options, refresh_retry_ms),            \
                      offsetof(telru_options, max_entry_weight), 0})
#define PUT_OPTIONS_SIZES                                                                          \
    ((const size_t[]){sizeof(telru_put_options), offsetof(telru_put_options, value_size), 0})
#define COLLECTION_OPTIONS_SIZES ((const size_t[]){sizeof(telru_collection_options), 0})

static inline bool is_all_zero(const uint8_t *bytes, size_t size)
{
    uint8_t bits = 0;
    for (size_t i = 0; i < size; i++)
        bits |= bytes[i];
    return bits == 0;
}

/* The size that the struct declares, or 0 if no release could have that size. */
static inline size_t growable_size(const void *theirs)
{
    enum { LARGEST = 4096 };
    size_t size;
    memcpy(&size, theirs, sizeof size);
    return size <= LARGEST && size % sizeof size == 0 ? size : 0;
}

/* Whether the caller's struct can be used as it is. */
static inline bool growable_is_current(const void *theirs, size_t our_size)
{
    return memcmp(theirs, &our_size, sizeof our_size) == 0;
}

/* Copies the caller's struct over ours, which holds the defaults. Fails if it is malformed or sets
 * a field that this release does not know. NULL means the defaults. A release's fields come all
 * together, so a struct between two released sizes has only those of the earlier. */
static inline bool growable_read(void *ours, const size_t *released, const void *theirs)
{
    if (!theirs)
        return true;
    const size_t size = growable_size(theirs);
    while (released[0] > size && released[1] != 0)
        released++;
    const size_t known = *released;
    if (size > known && !is_all_zero((const uint8_t *)theirs + known, size - known))
        return false;
    memcpy(ours, theirs, size < known ? size : known);
    return size != 0;
}

/* Fills the caller's struct from ours, but for its size. Fields that we lack become zero. */
static inline void growable_write(void *theirs, const void *ours, size_t our_size)
{
    const size_t size = growable_size(theirs);
    memset(theirs, 0, size);
    memcpy(theirs, ours, size < our_size ? size : our_size);
    memcpy(theirs, &size, sizeof size);
}

#endif

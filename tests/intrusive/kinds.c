#include "kinds.h"

any_key key_for(unsigned id)
{
    static const char places[KEYS];
    any_key key = {.id = id,
                   .byte = (uint8_t)id,
                   .number = (uint64_t)(id / 16) << 60U | id % 16,
                   .address = id == 0 ? NULL : &places[id]};
    /* Texts have every length up to 85, and those of one length differ only at the end. */
    const size_t length = (id + 2) / 3;
    memset(key.text, 'k', length);
    if (length != 0)
        key.text[length - 1] = (char)('a' + id % 3);
    return key;
}

#define ID_OF(object) ((object)->key.id)
#define CONSTANT_HASH(id, seed) 7
#define POOR_HASH(id, seed) ((id) % 3)
#define SAME_ID(a, b) ((a) == (b))

static any_key key_of(item *object)
{
    return object->key;
}

static size_t hash_key(any_key key, size_t seed)
{
    return telru_hash_bytes(&key.number, sizeof key.number, seed);
}

/* Its result is nonzero only in bits that an int lacks. */
static uint64_t same_key(any_key a, any_key b)
{
    return (uint64_t)(a.number == b.number) << 40U;
}

TELRU_INTRUSIVE(bytes, item, link, uint8_t, key.byte)
TELRU_INTRUSIVE(numbers, item, link, uint64_t, key.number)
TELRU_INTRUSIVE(addresses, item, link, const void *, key.address)
TELRU_INTRUSIVE_STR(texts, item, link, key.text)
TELRU_INTRUSIVE_CUSTOM(structs, item, link, any_key, key_of, hash_key, same_key)
TELRU_INTRUSIVE_CUSTOM(heaped, item, link, unsigned, ID_OF, CONSTANT_HASH, SAME_ID)
TELRU_INTRUSIVE_CUSTOM(crowded, item, link, unsigned, ID_OF, POOR_HASH, SAME_ID)

/* clang-format off */
#define KIND(name, typed_key)                                                                      \
    static void init_##name(void *c, size_t n) { name##_init(c, n); }                              \
    static void init_with_##name(void *c, size_t n, void *(*allocate)(size_t, void *),             \
                                 void (*deallocate)(void *, size_t, void *), void *context)        \
        { name##_init_with(c, n, allocate, deallocate, context); }                                 \
    static void init_in_##name(void *c, size_t n, telru_bucket *buckets, size_t count)             \
        { name##_init_in(c, n, buckets, count); }                                                  \
    static void destroy_##name(void *c) { name##_destroy(c); }                                     \
    static size_t size_##name(const void *c) { return name##_size(c); }                            \
    static size_t capacity_##name(const void *c) { return name##_capacity(c); }                    \
    static item *ref_##name(void *c, const any_key *key) { return name##_ref(c, typed_key); }      \
    static item *peek_##name(const void *c, const any_key *key)                                    \
        { return name##_peek(c, typed_key); }                                                      \
    static item *put_##name(void *c, item *o, item **out) { return name##_put(c, o, out); }        \
    static item *remove_##name(void *c, item *o) { return name##_remove(c, o); }                   \
    static item *oldest_##name(const void *c) { return name##_oldest(c); }                         \
    static void pin_##name(void *c, item *o) { name##_pin(c, o); }                                 \
    static void unpin_##name(void *c, item *o) { name##_unpin(c, o); }                             \
    static void walk_##name(void *c, int (*visit)(item *, void *), void *arg)                      \
        { name##_walk(c, visit, arg); }                                                            \
    static void flush_##name(void *c, void (*release)(item *, void *), void *arg)                  \
        { name##_flush(c, release, arg); }                                                         \
    static const cache_kind kind_##name = {                                                        \
        init_##name, init_with_##name, init_in_##name, destroy_##name, size_##name,                \
        capacity_##name, ref_##name, peek_##name, put_##name, remove_##name, oldest_##name,        \
        pin_##name, unpin_##name, name##_is_pinned, walk_##name, flush_##name};
/* clang-format on */

KIND(bytes, key->byte)
KIND(numbers, key->number)
KIND(addresses, key->address)
KIND(texts, key->text)
KIND(structs, *key)
KIND(heaped, key->id)
KIND(crowded, key->id)

const cache_kind *const kinds[KINDS] = {&kind_bytes,   &kind_numbers, &kind_addresses, &kind_texts,
                                        &kind_structs, &kind_heaped,  &kind_crowded};

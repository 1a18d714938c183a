/*
 * A search for a secret in all the memory that a cache has, or has given back.
 *
 * It runs under many random settings, each with wipe and without it. The secret must be found
 * without wipe, which shows that the search can see the place.
 */
#ifndef TELRU_TEST_SECRET_SEARCH_H
#define TELRU_TEST_SECRET_SEARCH_H

#include "support.h"

/* A secret key and a secret value are this, over and over, from their first byte to their last. */
#define MARKER "S3cr3t!?"

enum { MARKER_SIZE = sizeof MARKER - 1, LONGEST_SECRET = 100000, BUDGET = 100000000 };
enum { SCENES = 60, SLOW_SCENES = 12 };

extern char secret[LONGEST_SECRET];

typedef struct {
    telru_cache *cache;
    telru_options options;
    bool uses_heap;
    size_t key_len;
    size_t value_size; /* 0 in a cache of pointers */
    uint64_t now;
    bool refuses; /* before_remove does */
} scene;

#define SECRET_KEY(s) secret, (s)->key_len

/* Makes a secret leave or move. Returns the number of markers that are rightly still there. */
typedef size_t (*way_out)(scene *s);

/* `adjust` changes a scene to what the way needs, or is NULL. */
void search_after(way_out way, void (*adjust)(scene *s), uint64_t scenes);
void ask_before_removals(scene *s);

/* Puts a value that is no secret. */
telru_status put_plain(scene *s, const void *key, size_t key_len, uint64_t weight);

telru_put_options secret_terms(const scene *s); /* it lives for 10 ms */
telru_status try_put_secret(scene *s, const telru_put_options *how);
void put_secret(scene *s);
size_t markers_of_an_entry(const scene *s);
void assert_whole(const scene *s, const void *key, const void *value);

#endif

/* What a seed draws before its threads start: the cache's options, and how hard it is tried. */
#ifndef TELRU_TEST_SETUP_H
#define TELRU_TEST_SETUP_H

#include <telru/telru.h>

/* A shard starves only beside many entries, so a few trials have more keys than is usual. */
enum { USUAL_KEYS = 12, MOST_KEYS = 32 };

typedef struct {
    telru_options options;
    size_t capacity;
    bool has_allocator;
    bool is_in_buffer;
    size_t buffer_size; /* the least to try; then that which the cache has */
    bool is_restless; /* every entry is in the heap, and with compact it moves as often as it may */
    unsigned keys;
    unsigned key_form;
    size_t largest_copy;
    bool has_one_size;     /* every copy is the largest */
    bool has_terms;        /* puts draw their settings */
    bool has_lifetimes;    /* those include a lifetime */
    unsigned clock_lag;    /* the most that the system's coarse clock is behind, in milliseconds */
    unsigned most_leaps;   /* how often time passes unasked while the threads run */
    unsigned leap_odds;    /* at one switch in so many */
    unsigned refusal_odds; /* this and the next two: one in so many, or 0 for never */
    unsigned failure_odds;
    unsigned nesting_odds;
} trial_setup;

/* That of the running schedule. */
extern trial_setup setup;

void draw_setup(void);

/* Puts the cache in a buffer, which its entries will mostly outgrow. */
void draw_buffer(void);

/* Gives a few keys all the room that they need, so that only time and removals end an entry. */
void draw_calm(void);

/* Gives the cache many shards, and so many keys that they fill it and some shards starve. */
void draw_crowd(void);

/* Gives it a budget that its keys exceed, and that is several times the heaviest entry. */
void draw_budget_of_light_entries(void);

/* Makes the options agree with each other, after a scenario has changed some. */
void settle_setup(void);

void print_setup(void);

/* Limits that the keys may or may not reach. */
size_t draw_capacity(void);
uint64_t draw_max_weight(bool counts_bytes);

uint64_t draw_ttl(void);

/* One of the lifetimes that an entry may have been given. */
uint64_t draw_lifetime_in_use(void);

#endif

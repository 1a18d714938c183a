/* Seeded calls on one cache after another, with all that they show written to the standard output.
 * Nothing is written that depends on an address, so two builds of the library must agree. */
#ifndef TELRU_TEST_TRANSCRIPT_H
#define TELRU_TEST_TRANSCRIPT_H

#include "dice.h"

#include <telru/telru.h>

enum { HANDLES = 4 };

typedef enum { WORD_KEYS, OTHER_KEYS, MIXED_KEYS, KEY_FORMS } key_form;

typedef struct {
    dice dice;
    telru_options options;
    telru_cache *cache;
    key_form keys;
    unsigned key_count;
    bool gives_lifetimes; /* in puts and touches */
    bool opens_loads;     /* that outlast a call */
    uint64_t now;
    unsigned last_value;
    telru_handle *handles[HANDLES];
    telru_load *load;
    telru_iter iter;
} script;

/* The callbacks that the options may name. Their context is the script. */
void note_deletion(const telru_item *item, telru_reason reason, void *context);
int decide_removal(const telru_item *item, telru_reason reason, void *context);

/* Makes random calls, and then destroys the cache. */
void transcribe(script *s, unsigned steps);

#endif

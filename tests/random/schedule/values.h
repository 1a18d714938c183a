/* Keys and values. Each value is put once, so its number tells which put a result came from. */
#ifndef TELRU_TEST_VALUES_H
#define TELRU_TEST_VALUES_H

#include <telru/telru.h>

enum { KEY_FORMS = 3, LARGEST_COPY = 140000 /* enough to start the library's heap */ };

/* Keys are numbered from 0, and values from 1. A load has the number of the value it will bring. */
typedef unsigned value_id;
enum { NO_VALUE = 0, MOST_VALUES = 512, SOME_VALUE = MOST_VALUES /* but it is not known which */ };

typedef struct {
    size_t size; /* of a copy */
    telru_put_options how;
    unsigned key;
    bool is_sticky;    /* before_remove keeps it */
    bool is_given;     /* to the cache, which must release it */
    bool may_be_given; /* by a restore */
    bool is_released;  /* by the deleter, or taken back */
    telru_reason reason;
    unsigned handles;
} value_record;

void reset_values(void);

/* A key is also a C string. */
const void *key_bytes(unsigned key);
size_t key_length(unsigned key);
#define KEY_ARGUMENTS(key) key_bytes(key), key_length(key)

/* Draws its size and the settings of its put. */
value_id new_value(unsigned key);

value_record *record_of(value_id value);

/* The pointer to put, or the bytes to copy. */
void *pointer_to(value_id value);

/* These name a value, and check that it is whole and belongs to its key. */
value_id identify_copy(unsigned key, const void *bytes, size_t size);
value_id identify(unsigned key, const void *value);
value_id identify_item(const telru_item *item);

/* For a value that another thread may have freed: a copy is not read, and gives SOME_VALUE. */
value_id identify_borrowed(const void *value);

void note_release(value_id value, telru_reason reason);

/* Once the cache is gone: each value that it was given has been released, and no other. */
void check_releases(void);

#endif

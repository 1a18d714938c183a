/* What every cmocka program shares. */
#ifndef TELRU_TEST_SUPPORT_H
#define TELRU_TEST_SUPPORT_H

#include "build.h"

#include <telru/telru.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

enum { SKIPPED = 77 }; /* the exit status that ctest reports as a skip */

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define TEST(name) static void name(void **cmocka_state __attribute__((unused)))

/* A string literal as the two arguments of a key. */
#define KEY(literal) literal, sizeof(literal) - 1

/* Skips the rest of the test unless the build has all of these features: see build.h. */
void needs(unsigned features);

/* In a build that leaves something out, an unexpected TELRU_UNSUPPORTED skips the rest of the test.
 * So needs() is only for a test that would not get that status. */
#define assert_status(call, expected) assert_string_equal(unexpected_status(call, expected), "")
#define assert_ok(call) assert_status(call, TELRU_OK)

/* This one never skips. */
#define assert_status_exactly(call, expected)                                                      \
    assert_string_equal(telru_strerror(call), telru_strerror(expected))

/* The text of a status that is not the expected one, or else "". */
const char *unexpected_status(telru_status status, telru_status expected);

static inline void *value_of(uintptr_t number)
{
    return (void *)number; /* NOLINT(performance-no-int-to-ptr) */
}

static inline uintptr_t number_of(const void *value)
{
    return (uintptr_t)value;
}

/* Words, separated by spaces. */
typedef struct {
    char text[512];
} transcript;

void note(transcript *log, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Compares, then clears. */
#define assert_log(log, expected)                                                                  \
    do {                                                                                           \
        assert_string_equal((log)->text, expected);                                                \
        (log)->text[0] = 0;                                                                        \
    } while (0)

const char *reason_name(telru_reason reason);

/* A cache whose callbacks the test can see and steer. */
typedef struct {
    telru_cache *cache;
    transcript released; /* "key:reason" for each run of the deleter */
    transcript asked;    /* the same for before_remove */
    const char *refused; /* the key that before_remove keeps */
    uint64_t now;
    size_t clock_reads;
} probe;

telru_options probe_options(probe *p); /* a deleter and a clock */
int probe_before_remove(const telru_item *item, telru_reason reason, void *context);
telru_cache *open_probe(probe *p, size_t capacity, const telru_options *options);

telru_cache *make_cache(size_t capacity, const telru_options *options);

/* One for each policy, without shards and with eight. A layout does without the adaptive policy or
 * the shards if the build lacks them. */
enum { LAYOUTS = 4 };
telru_options in_layout(telru_options options, int layout);

static const telru_options DEFAULTS = TELRU_OPTIONS_INIT;
static const telru_put_options PLAIN = TELRU_PUT_OPTIONS_INIT;

/* The state of a loader that gives what it is told to. */
typedef struct {
    void *value;
    telru_put_options how;
    int error;
    int runs;
} loader_script;

int load_by_script(const void *key, size_t key_len, void **value, telru_put_options *how,
                   void *arg);

telru_handle *hold_key(telru_cache *cache, const void *key, size_t key_len);

/* Opens the load of a key that is missing. */
telru_load *open_load(telru_cache *cache, const char *key);

/* Whether a hit on the key opens a refresh. If so, that refresh is ended as a failure. */
bool is_due_for_refresh(telru_cache *cache, const char *key);

/* Sets the clock to just before that moment, and then to it. */
void assert_falls_due_at(probe *p, const char *key, uint64_t moment);

/* How often some bytes occur in memory, which a sanitizer may have put off limits. */
size_t count_copies(const void *memory, size_t size, const void *wanted, size_t length);

/* Gets an 8-byte key, and puts it on a miss. Returns whether it was a hit. */
bool request(telru_cache *cache, uint64_t key);

/* A value that no earlier call has returned. */
void *fresh_value(void);

/* Puts each letter as a key, with a fresh value. */
void put_letters(telru_cache *cache, const char *letters);

/* Puts the 8-byte keys from `first` up to `end`, each with its number as the value. */
void put_numbers(telru_cache *cache, uint64_t first, uint64_t end);

/* Puts a fresh value. */
telru_status put_on_terms(telru_cache *cache, const char *key, uint64_t weight, uint64_t ttl_ms);

telru_stats stats_of(const telru_cache *cache);

transcript keys_of(const telru_cache *cache); /* most recently used first */
#define assert_keys(cache, expected)                                                               \
    do {                                                                                           \
        const transcript listed = keys_of(cache);                                                  \
        assert_string_equal(listed.text, expected);                                                \
    } while (0)

#endif

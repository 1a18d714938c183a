#include "values.h"

#include "scheduler.h"
#include "setup.h"

#include <string.h>

enum { LONGEST_KEY = 40 };

/* Each word holds its own position, and value n is the bytes from word n on. So a copy begins with
 * its number, and differs from every other value throughout. */
static uint16_t tape[MOST_VALUES + LARGEST_COPY / 2];
static unsigned char keys[MOST_KEYS][LONGEST_KEY + 1];
static value_record records[MOST_VALUES];
static value_id last_value;

void reset_values(void)
{
    const bool is_first_time = tape[1] == 0;
    for (size_t i = 0; is_first_time && i < sizeof tape / sizeof *tape; i++)
        tape[i] = (uint16_t)i;
    for (unsigned key = 0; key < MOST_KEYS; key++)
        memset(keys[key], 'a' + (int)key, LONGEST_KEY);
    last_value = NO_VALUE;
}

const void *key_bytes(unsigned key)
{
    return keys[key] + LONGEST_KEY - key_length(key);
}

/* The library has copies of its hot calls for keys of 8 bytes. */
size_t key_length(unsigned key)
{
    const size_t lengths[KEY_FORMS] = {8, 3, 1 + (size_t)key % USUAL_KEYS * 3};
    return lengths[setup.key_form];
}

static void draw_terms(telru_put_options *how)
{
    static const uint64_t WEIGHTS[] = {0, 1, 1, 1, 2, 3, 4, 7};
    how->weight = DRAW_FROM(WEIGHTS);
    how->ttl_ms = draw_ttl();
    how->if_absent = chance(6);
    how->keep_order = chance(6);
    how->keep_deadline = chance(6);
    how->or_remove = chance(6);
    how->new_reference = chance(6);
}

value_id new_value(unsigned key)
{
    CHECK(last_value + 1 < MOST_VALUES);
    value_record *const record = &records[++last_value];
    *record = (value_record){.key = key, .how = TELRU_PUT_OPTIONS_INIT};
    if (setup.options.copy_values)
        record->size = sizeof *tape + (setup.largest_copy - sizeof *tape) *
                                          (setup.has_one_size ? 15 : draw(16)) / 15;
    record->how.value_size = record->size;
    if (setup.has_terms)
        draw_terms(&record->how);
    record->is_sticky =
        setup.options.before_remove && setup.refusal_odds != 0 && chance(setup.refusal_odds);
    return last_value;
}

value_record *record_of(value_id value)
{
    CHECK(value != NO_VALUE && value <= last_value);
    return &records[value];
}

void *pointer_to(value_id value)
{
    return &tape[value];
}

value_id identify_copy(unsigned key, const void *bytes, size_t size)
{
    uint16_t value = NO_VALUE;
    CHECK(size >= sizeof value);
    memcpy(&value, bytes, sizeof value);
    CHECK(record_of(value)->key == key && record_of(value)->size == size);
    CHECK(memcmp(bytes, pointer_to(value), size) == 0);
    return value;
}

value_id identify_borrowed(const void *value)
{
    if (setup.options.copy_values)
        return SOME_VALUE;
    const uintptr_t number = ((uintptr_t)value - (uintptr_t)tape) / sizeof *tape;
    CHECK(number != NO_VALUE && number <= last_value);
    return (value_id)number;
}

value_id identify(unsigned key, const void *value)
{
    CHECK(value != NULL);
    if (!setup.options.copy_values) {
        CHECK(record_of(identify_borrowed(value))->key == key);
        return identify_borrowed(value);
    }
    const size_t size = telru_value_size(value);
    CHECK(((const char *)value)[size] == 0);
    return identify_copy(key, value, size);
}

value_id identify_item(const telru_item *item)
{
    const unsigned char *const bytes = item->key;
    const unsigned key = (unsigned)(bytes[0] - 'a');
    CHECK(key < setup.keys && item->key_len == key_length(key));
    CHECK(memcmp(bytes, keys[key], item->key_len) == 0 && bytes[item->key_len] == 0);
    return identify(key, item->value);
}

void note_release(value_id value, telru_reason reason)
{
    value_record *const record = record_of(value);
    if (record->is_released || record->handles != 0)
        fail_schedule("value %u is released %s", value,
                      record->is_released ? "twice" : "while a handle holds it");
    record->is_released = true;
    record->reason = reason;
}

void check_releases(void)
{
    for (value_id value = 1; setup.options.deleter && value <= last_value; value++) {
        if (!records[value].may_be_given && records[value].is_given != records[value].is_released)
            fail_schedule("value %u was %s", value,
                          records[value].is_given ? "never released" : "released but never given");
    }
}

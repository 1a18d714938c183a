/* A trial's random saves and restores. */
#include "trial.h"

#include "image.h"

#include <string.h>

enum { MOST_RECORDS = 24 };

/* Under LRU each shard's entries come in their order. How the shards take turns is not promised. */
static void check_saved(trial *t, const image *file)
{
    reference *const r = &t->expected;
    const ref_entry *previous[TELRU_MAX_SHARDS] = {NULL};
    size_t at = IMAGE_HEADER;
    size_t live = 0;
    for (size_t i = 0; i < r->size; i++)
        live += !ref_is_expired(r, &r->entries[i]);
    CHECK(image_number(file, 20, 8) == live);
    for (; live != 0; live--) {
        const image_record record = image_next(file, &at);
        const ref_entry *const e = ref_peek(r, key_number(record.key, record.key_len));
        CHECK(e && record.key_len == spell(t, e->key, e->spelling).len);
        CHECK(t->options.policy == TELRU_POLICY_ADAPTIVE || !previous[ref_shard_of(r, e->key)] ||
              previous[ref_shard_of(r, e->key)] < e);
        previous[ref_shard_of(r, e->key)] = e;
        unsigned char buffer[LONGEST_VALUE];
        CHECK(record.value_size == r->values[e->value].size);
        CHECK(memcmp(record.value, value_pointer(t, e->value, buffer), record.value_size) == 0);
        CHECK(record.weight == e->weight - e->charge);
        CHECK(record.time_left == ref_time_until(r, e->limit));
    }
    CHECK(at + IMAGE_CHECKSUM == file->size);
    CHECK(image_number(file, at, IMAGE_CHECKSUM) == image_checksum(file->bytes, at));
}

/* What a save or a restore gets from a cache that has no files; or TELRU_OK. */
static telru_status refusal_of_files(const trial *t)
{
    return !t->options.copy_values ? TELRU_INVALID : t->is_in_buffer ? TELRU_UNSUPPORTED : TELRU_OK;
}

void save_at_random(trial *t)
{
    const size_t failures = t->accounts.failures;
    const telru_status status = telru_save(t->cache, scratch_path());
    if (refusal_of_files(t) != TELRU_OK) {
        CHECK(status == refusal_of_files(t));
    } else if (status != TELRU_NO_MEMORY || t->accounts.failures == failures) {
        CHECK(status == TELRU_OK);
        const image file = image_read(scratch_path());
        check_saved(t, &file);
        free(file.bytes);
    }
}

/* Follows the records up to the one that memory did not suffice for. */
static void follow_restore(trial *t, const pick *picks, const image_record *records, size_t count,
                           bool starved)
{
    static reference before;
    reference *const r = &t->expected;
    look_inside(t);
    for (size_t i = 0; i < count; i++) {
        const ref_entry *const e = &picks[i].entry;
        if (starved)
            before = *r;
        const bool added = ref_restore(r, *e, records[i].weight, records[i].time_left);
        if (starved && ((added && t->seen.value_of[e->key] != e->value) ||
                        (before.questions == t->questions && r->questions != t->questions))) {
            *r = before;
            return;
        }
    }
}

void restore_at_random(trial *t)
{
    if (refusal_of_files(t) != TELRU_OK) {
        CHECK(telru_restore(t->cache, scratch_path()) == refusal_of_files(t));
        return;
    }
    pick picks[MOST_RECORDS];
    image_record records[MOST_RECORDS];
    const size_t count = roll(&t->dice, MOST_RECORDS);
    image file = image_begin(UINT64_MAX, count); /* in the future, so no time has passed */
    for (size_t i = 0; i < count; i++) {
        unsigned char buffer[LONGEST_VALUE];
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        pick *const p = &picks[i];
        *p = pick_key(t);
        pick_fresh_value(t, p);
        pick_put_options(t, &how);
        records[i] = (image_record){p->key.bytes,
                                    p->key.len,
                                    value_pointer(t, p->entry.value, buffer),
                                    t->expected.values[p->entry.value].size,
                                    how.weight,
                                    how.ttl_ms};
        image_add(&file, records[i]);
    }
    image_finish(&file, scratch_path());
    const size_t failures = t->accounts.failures;
    t->in_batch = true;
    const telru_status status = telru_restore(t->cache, scratch_path());
    t->in_batch = false;
    CHECK(status == TELRU_OK || (status == TELRU_NO_MEMORY && t->accounts.failures > failures));
    follow_restore(t, picks, records, count, status == TELRU_NO_MEMORY);
}

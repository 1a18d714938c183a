/* A trial's keys and values. */
#include "trial.h"

#include "insides.h"

#include <string.h>

#define PICK(t, array) (array)[roll(&(t)->dice, sizeof(array) / sizeof *(array))]

/* Key 0 is empty; the others start with their number. A spelling adds that many zero bytes. */
spelled_key spell(const trial *t, unsigned key, unsigned spelling)
{
    static const size_t lengths[] = {8, 8, 8, 8, 1, 5, 15, 16, 33, 64, 65, LONGEST_KEY - 1};
    spelled_key spelled = {.len = key == 0 ? 0 : lengths[key % 12]};
    memset(spelled.bytes, (int)key, spelled.len);
    spelled.len += t->options.equal ? spelling : 0;
    return spelled;
}

unsigned key_number(const void *key, size_t len)
{
    return len != 0 ? *(const unsigned char *)key : 0;
}

pick pick_key(trial *t)
{
    const reference *const r = &t->expected;
    unsigned key = roll(&t->dice, t->key_count);
    const ref_load *const load = &r->loads[roll(&t->dice, r->load_count)];
    if (load->is_listed && one_in(&t->dice, 2))
        key = load->key;
    else if (r->size != 0 && one_in(&t->dice, 3))
        key = r->entries[roll(&t->dice, r->size)].key;
    const unsigned spelling = t->options.equal ? roll(&t->dice, 2) : 0;
    return (pick){{.key = key, .spelling = spelling}, spell(t, key, spelling)};
}

void pick_fresh_value(trial *t, pick *p)
{
    static const uint16_t sizes[] = {2, 3, 8, 8, 15, 24, 24, 24, 40, 100, 300, LONGEST_VALUE};
    ref_value *const value = &t->expected.values[++t->last_value];
    value->key = (uint8_t)p->entry.key;
    value->stubborn = one_in(&t->dice, 16);
    value->size = t->options.copy_values ? PICK(t, sizes) : 0;
    p->entry.value = t->last_value;
    p->entry.charge = charge_for(t->cache, p->key.len, value->size);
}

void pick_put_options(trial *t, telru_put_options *how)
{
    static const uint64_t weights[] = {1, 1, 1, 0, 2, 7, 30, 200, UINT64_MAX / 2, UINT64_MAX};
    static const uint64_t ttls[] = {0, 0, 1, 5, 40, 150, 2000, TELRU_FOREVER - 1, TELRU_FOREVER};
    how->weight = PICK(t, weights);
    how->ttl_ms = PICK(t, ttls);
    how->if_absent = one_in(&t->dice, 5);
    how->keep_order = one_in(&t->dice, 3);
    how->keep_deadline = one_in(&t->dice, 3);
    how->or_remove = one_in(&t->dice, 4);
    how->new_reference = one_in(&t->dice, 3);
    how->no_store = one_in(&t->dice, 12);
}

/* A copied value is its number, then bytes that count up. As a pointer, value 1 is NULL. */
void *value_pointer(trial *t, unsigned value, unsigned char *buffer)
{
    if (!t->options.copy_values)
        return value == 1 ? NULL : &t->released[value];
    for (size_t i = 0; i < t->expected.values[value].size; i++)
        buffer[i] = (unsigned char)(i < 2 ? value >> 8 * i : i);
    return buffer;
}

unsigned value_number(const trial *t, const void *pointer)
{
    if (!t->options.copy_values)
        return pointer ? (unsigned)((const bool *)pointer - t->released) : 1;
    const unsigned char *const bytes = pointer;
    const size_t size = telru_value_size(pointer);
    CHECK(size >= 2 && (uintptr_t)pointer % _Alignof(void *) == 0);
    const unsigned value = bytes[0] + 256U * bytes[1];
    CHECK(value < VALUES && size == t->expected.values[value].size && bytes[size] == 0);
    CHECK(size == 2 || bytes[size - 1] == (unsigned char)(size - 1));
    return value;
}

/* Two gifts of one pointer could not be told apart, so the second is changed in the cache. */
void rename_value(trial *t, telru_handle *e, unsigned value)
{
    overwrite_value(e, value_pointer(t, value, telru_handle_value(e)));
}

void check_item(const trial *t, const telru_item *item, const ref_entry *expected)
{
    const spelled_key key = spell(t, expected->key, expected->spelling);
    CHECK(item->key_len == key.len && memcmp(item->key, key.bytes, key.len) == 0);
    CHECK(value_number(t, item->value) == expected->value);
}

void *pick_value(trial *t, change *c, unsigned char *buffer)
{
    const ref_entry *const old = ref_find(&t->expected, c->p.entry.key);
    pick_fresh_value(t, &c->p);
    ref_value *const fresh = &t->expected.values[c->p.entry.value];
    void *value = value_pointer(t, c->p.entry.value, buffer);
    if (old && one_in(&t->dice, 4)) {
        const telru_handle *const e = find_raw(t->cache, c->p.key.bytes, c->p.key.len);
        value = telru_handle_value(e);
        fresh->size = t->expected.values[old->value].size;
        c->p.entry.charge =
            c->how.new_reference ? charge_for(t->cache, c->p.key.len, fresh->size) : old->charge;
        if (c->how.new_reference)
            c->twin = e;
        else
            c->p.entry.value = old->value;
    }
    c->how.value_size = fresh->size;
    return value;
}

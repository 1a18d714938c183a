/* The bytes that an entry takes, and what count_bytes charges for them. */
#ifndef TELRU_SIZING_H
#define TELRU_SIZING_H

#include "call/call.h"

/* The payload that an entry needs: the bytes of its block that follow the header. */
size_t telru_payload_needed(const cache_call *call, size_t key_len, size_t value_size);
size_t telru_payload_of(const cache_call *call, const entry *e);

/* The size of its copy, or 0 in a cache of pointers. */
size_t telru_value_size_of(const cache_call *call, const entry *e);

/* What count_bytes adds to an entry's weight. */
uint64_t telru_bytes_charged(const cache_call *call, size_t key_len, size_t value_size);

/* The weight that its put gave. */
uint64_t telru_given_weight(const cache_call *call, const entry *e);

#endif

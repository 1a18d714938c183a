#include "parts/key.h"

/* Each part of a long key is mixed into the hash of those before it, so their order counts. */
NEVER_INLINE uint64_t telru_mix_long(const key_seed *seed, const unsigned char *key, size_t len)
{
    uint64_t mixed = 0;
    for (size_t at = 0; at < len; at += WINDOWED_MAX) {
        const size_t start = len - at < WINDOWED_MAX ? len - WINDOWED_MAX : at;
        mixed = fold_multiply(mixed ^ seed->words[0], seed->words[7] | 1U) ^
                mix_windows(seed, key + start, WINDOWED_MAX);
    }
    return mixed;
}

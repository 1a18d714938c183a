#include "parts/key.h"

#include "os/system.h"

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

void telru_choose_seed(key_seed *seed, uint64_t asked)
{
    if (asked == 0)
        telru_entropy(seed->words, SEED_WORDS);
    for (size_t i = 0; asked != 0 && i < SEED_WORDS; i++) {
        const uint64_t step =
            (asked + i * UINT64_C(0x9e3779b97f4a7c15)) ^ UINT64_C(0xa0761d6478bd642f);
        seed->words[i] = fold_multiply(step, UINT64_C(0xd1342543de82ef95));
    }
}

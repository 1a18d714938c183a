/* The least that firmware does with a cache in fixed buckets: an init, a ref and a put. With
 * NO_CACHE it is the empty program that footprint.sh compares this one with. */
#include <telru/intrusive.h>

#ifdef NO_CACHE
int main(void)
{
    return 0;
}
#else
struct block {
    telru_link link;
    uint32_t number;
};

TELRU_INTRUSIVE(blocks, struct block, link, uint32_t, number)

enum { CAPACITY = 32 };

/* These are external, so that the compiler can assume nothing about the cache or the keys. */
struct block *find_block(blocks *cache, uint32_t number);
struct block *store_block(blocks *cache, struct block *block, struct block **displaced);

__attribute__((noinline)) struct block *find_block(blocks *cache, uint32_t number)
{
    return blocks_ref(cache, number);
}

__attribute__((noinline)) struct block *store_block(blocks *cache, struct block *block,
                                                    struct block **displaced)
{
    return blocks_put(cache, block, displaced);
}

int main(void)
{
    static blocks cache;
    static telru_bucket buckets[TELRU_BUCKETS(CAPACITY)];
    static struct block block;
    blocks_init_in(&cache, CAPACITY, buckets, TELRU_BUCKETS(CAPACITY));
    return !store_block(&cache, &block, NULL) || find_block(&cache, 0) != &block;
}
#endif

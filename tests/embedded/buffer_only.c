/* A program that makes only a cache in a buffer. Once it is linked, it must not refer to malloc. */
#include <telru/telru.h>

typedef void (*any_function)(void);

/* The calls that the linker must keep, beside those that main() makes. */
static const volatile any_function kept[] = {
    (any_function)telru_acquire,     (any_function)telru_evict,
    (any_function)telru_flush,       (any_function)telru_fold,
    (any_function)telru_get,         (any_function)telru_get_or_load_err,
    (any_function)telru_get_stats,   (any_function)telru_iter_next,
    (any_function)telru_iter_remove, (any_function)telru_load_begin,
    (any_function)telru_load_fail,   (any_function)telru_load_finish,
    (any_function)telru_load_renew,  (any_function)telru_peek,
    (any_function)telru_purge_some,  (any_function)telru_put,
    (any_function)telru_put_acquire, (any_function)telru_put_many,
    (any_function)telru_ref_many,    (any_function)telru_release,
    (any_function)telru_remove,      (any_function)telru_remove_if,
    (any_function)telru_reserve,     (any_function)telru_resize,
    (any_function)telru_retain,      (any_function)telru_set_max_weight,
    (any_function)telru_take,        (any_function)telru_to_array,
    (any_function)telru_touch,       (any_function)telru_update,
    (any_function)telru_walk};

int main(void)
{
    static unsigned char buffer[16384];
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    telru_cache *cache = NULL;
    if (!kept[0] ||
        telru_create_in(&cache, buffer, sizeof buffer, TELRU_UNLIMITED, &options) != TELRU_OK)
        return 1;
    bool works = true;
    for (unsigned key = 0; works && key < 1000; key++) {
        unsigned value = 0;
        works = telru_put_copy(cache, &key, sizeof key, &key, sizeof key, NULL) == TELRU_OK &&
                telru_get_copy(cache, &key, sizeof key, &value, sizeof value, NULL) == TELRU_OK &&
                value == key;
    }
    telru_destroy(cache);
    return !works;
}

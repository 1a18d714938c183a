/*
 * A thread-safe cache of file contents, with a byte budget and a lifetime.
 *
 * usage: file_cache FILE...
 * Several threads each count the lines of every file. A file that fits the budget is read once.
 */
#include <telru/telru.h>

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { THREADS = 4, BUDGET = 8 * 1024 * 1024, LIFETIME_MS = 60 * 1000 };

typedef struct {
    telru_cache *cache;
    char **paths; /* ends with NULL */
    unsigned long lines;
    bool failed;
} job;

/* Runs outside any lock, and once however many threads miss the same path together. The cache
 * copies the bytes after it returns, so the caller frees them. */
static int load_file(const void *path, size_t path_len, void **value, telru_put_options *how,
                     void *bytes)
{
    (void)path_len;
    FILE *const file = fopen(path, "rb"); /* a stored key is followed by a zero byte */
    if (!file)
        return errno;
    const long size = fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    const bool fits =
        size >= 0 && size <= (long)TELRU_MAX_VALUE_LEN && fseek(file, 0, SEEK_SET) == 0;
    *value = *(void **)bytes = fits ? malloc((size_t)size + 1) : NULL;
    if (*value)
        how->value_size = fread(*value, 1, (size_t)size, file);
    const int error = !fits ? EFBIG : !*value ? ENOMEM : ferror(file) ? EIO : 0;
    (void)fclose(file);
    return error;
}

static void *count_lines(void *arg)
{
    job *const j = arg;
    for (char **path = j->paths; *path; path++) {
        telru_handle *handle = NULL;
        void *bytes = NULL;
        int error = 0; /* the loader's, whichever thread ran it */
        const telru_status status = telru_get_or_load_err(j->cache, *path, strlen(*path), load_file,
                                                          &bytes, &handle, &error);
        free(bytes);
        if (status != TELRU_OK) {
            (void)fprintf(stderr, "file_cache: %s: %s\n", *path,
                          error ? strerror(error) : telru_strerror(status));
            j->failed = true;
            continue;
        }
        /* The handle keeps this alive, even if it was too large to cache or is evicted now. */
        const char *const text = telru_handle_value(handle);
        for (size_t i = 0, size = telru_value_size(text); i < size; i++)
            j->lines += text[i] == '\n';
        telru_release(j->cache, handle);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    options.count_bytes = true;
    options.thread_safe = true;
    options.max_weight = BUDGET;
    options.default_ttl_ms = LIFETIME_MS; /* so a changed file is read again within a minute */
    telru_cache *cache = NULL;
    const telru_status status =
        argc > 1 ? telru_create(&cache, TELRU_UNLIMITED, &options) : TELRU_INVALID;
    if (status != TELRU_OK) {
        (void)fprintf(stderr, "file_cache: %s\nusage: file_cache FILE...\n",
                      telru_strerror(status));
        return EXIT_FAILURE;
    }

    job jobs[THREADS];
    pthread_t threads[THREADS];
    size_t started = 0;
    for (; started < THREADS; started++) {
        jobs[started] = (job){.cache = cache, .paths = argv + 1};
        if (pthread_create(&threads[started], NULL, count_lines, &jobs[started]) != 0)
            break;
    }
    bool failed = started != THREADS;
    for (size_t i = 0; i < started; i++) {
        failed = pthread_join(threads[i], NULL) != 0 || jobs[i].failed || failed;
        printf("%lu lines\n", jobs[i].lines);
    }
    telru_stats stats = TELRU_STATS_INIT;
    if (telru_get_stats(cache, &stats) == TELRU_OK)
        printf("%lu reads from disk, %lu files cached\n", (unsigned long)stats.loads,
               (unsigned long)telru_size(cache));
    telru_destroy(cache);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

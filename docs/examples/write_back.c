/*
 * A write-back cache of counters, each kept in a file of the current directory.
 *
 * Reads words from standard input, a line each, and adds one to the file WORD.count. A counter is
 * written only when it leaves the cache. If that fails it stays, so no count is lost.
 */
#include <telru/telru.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CAPACITY = 2, LONGEST_WORD = 64 };

typedef struct {
    unsigned long count;
    bool dirty;
    char path[LONGEST_WORD + sizeof ".count"];
} counter;

/* The old file is replaced only by a complete new one. */
static bool save(const counter *c)
{
    char temporary[sizeof c->path + sizeof ".new"];
    (void)snprintf(temporary, sizeof temporary, "%s.new", c->path);
    FILE *const file = fopen(temporary, "w");
    if (!file)
        return false;
    const bool written = fprintf(file, "%lu\n", c->count) > 0;
    return fclose(file) == 0 && written && rename(temporary, c->path) == 0;
}

/* Nonzero keeps the entry, and the call that wanted it gone returns TELRU_REFUSED. */
static int write_back(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason, (void)context;
    counter *const c = item->value;
    if (c->dirty && !save(c)) {
        (void)fprintf(stderr, "write_back: cannot write %s: %s\n", c->path, strerror(errno));
        return -1;
    }
    c->dirty = false;
    return 0;
}

static bool restore(counter *c)
{
    FILE *const file = fopen(c->path, "r");
    if (!file)
        return errno == ENOENT;
    char line[32];
    char *end = line;
    if (fgets(line, sizeof line, file))
        c->count = strtoul(line, &end, 10);
    return fclose(file) == 0 && end != line && *end == '\n';
}

static telru_status find_counter(telru_cache *cache, const char *word, counter **out)
{
    *out = telru_get_str(cache, word);
    if (*out)
        return TELRU_OK;
    counter *const c = calloc(1, sizeof *c);
    if (!c)
        return TELRU_NO_MEMORY;
    (void)snprintf(c->path, sizeof c->path, "%s.count", word);
    const telru_status status = restore(c) ? telru_put_str(cache, word, c) : TELRU_LOAD_FAILED;
    if (status == TELRU_OK)
        *out = c;
    else
        free(c); /* a failed put leaves the value with the caller */
    return status;
}

/* Reads a line. `word` is left empty unless it is a short run of letters and digits. */
static bool read_word(char word[LONGEST_WORD + 1])
{
    char line[LONGEST_WORD + sizeof "\r\n"];
    if (!fgets(line, sizeof line, stdin))
        return false;
    char rest = 0;
    const bool whole = strchr(line, '\n') || feof(stdin);
    if (!whole || sscanf(line, " %64[A-Za-z0-9] %c", word, &rest) != 1)
        *word = '\0';
    for (int c = 0; !whole && c != '\n' && c != EOF;)
        c = getchar();
    return true;
}

static bool always(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    return true;
}

int main(void)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.before_remove = write_back;
    options.deleter = telru_free_value;
    telru_cache *cache = NULL;
    if (telru_create(&cache, CAPACITY, &options) != TELRU_OK)
        return EXIT_FAILURE;
    for (char word[LONGEST_WORD + 1]; read_word(word); (void)fflush(stdout)) {
        counter *c = NULL;
        const telru_status status = *word ? find_counter(cache, word, &c) : TELRU_INVALID;
        if (status == TELRU_OK) {
            c->dirty = true;
            printf("%s: %lu\n", word, ++c->count);
        } else {
            printf("%s: not counted: %s\n", word, telru_strerror(status));
        }
    }
    /* Destroy does not ask before_remove, so each entry is removed first. One failed write does
     * not hold up the others, as it would in a flush. */
    const bool saved = telru_remove_if(cache, always, NULL, NULL) == TELRU_OK;
    telru_destroy(cache);
    return saved ? EXIT_SUCCESS : EXIT_FAILURE;
}

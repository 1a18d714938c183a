/* Sizes a cache: replays an access log, and prints the hit ratio at each capacity. */
#include <telru/telru.h>

#include "access_log.h"

#include <inttypes.h>

static const char USAGE[] =
    "usage: replay [--bytes] [FILE [CAPACITY...]]\n"
    "FILE has one key a line; - is standard input. With no FILE, a workload is generated.\n"
    "--bytes  each line ends in the object's size, after a space, tab or comma, and each\n"
    "         CAPACITY is in bytes; KiB, MiB or GiB (or K, M, G) may follow it\n";

typedef struct {
    uint64_t capacity;
    telru_cache *cache;
    uint64_t hits;
} candidate;

typedef struct {
    bool by_bytes;
    candidate *candidates;
    size_t count;
    uint64_t requests;
} replay;

/* Returns what follows the number, or NULL if there is none or it is too large. */
static const char *parse_number(const char *text, uint64_t *number)
{
    if (*text < '0' || *text > '9')
        return NULL;
    char *rest = NULL;
    errno = 0;
    *number = strtoull(text, &rest, 10);
    return errno == 0 ? rest : NULL;
}

static bool parse_capacity(const char *text, bool by_bytes, uint64_t *capacity)
{
    static const char units[] = "KMG";
    const char *const rest = parse_number(text, capacity);
    if (!rest || *capacity == 0)
        return false;
    if (*rest == '\0')
        return by_bytes || *capacity <= SIZE_MAX;
    const char *const unit = by_bytes ? strchr(units, *rest) : NULL;
    if (!unit || (rest[1] != '\0' && strcmp(rest + 1, "iB") != 0))
        return false;
    const unsigned shift = 10U * (unsigned)(unit - units + 1);
    const bool fits = *capacity <= UINT64_MAX >> shift;
    *capacity <<= shift;
    return fits;
}

static bool add_candidate(replay *r, const char *text)
{
    candidate *const c = &r->candidates[r->count];
    if (!parse_capacity(text, r->by_bytes, &c->capacity)) {
        (void)fprintf(stderr, "replay: bad capacity '%s': give a whole number above zero\n%s", text,
                      USAGE);
        return false;
    }
    telru_options options = TELRU_OPTIONS_INIT;
    options.max_weight = r->by_bytes ? c->capacity : 0;
    const telru_status status =
        telru_create(&c->cache, r->by_bytes ? TELRU_UNLIMITED : (size_t)c->capacity, &options);
    if (status != TELRU_OK) {
        (void)fprintf(stderr, "replay: %s\n", telru_strerror(status));
        return false;
    }
    r->count++;
    return true;
}

/* Gets the key from each cache, and puts it on a miss. Returns an error, or NULL. */
static const char *request(replay *r, const void *key, size_t key_len, uint64_t size)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.weight = r->by_bytes ? size : 1;
    r->requests++;
    for (candidate *c = r->candidates; c != r->candidates + r->count; c++) {
        telru_status status = telru_ref(c->cache, key, key_len, NULL);
        c->hits += status == TELRU_OK;
        if (status == TELRU_MISSING) /* an object larger than the whole cache stays a miss */
            status = how.weight > c->capacity ? TELRU_OK
                                              : telru_put_with(c->cache, key, key_len, NULL, &how);
        if (status != TELRU_OK)
            return telru_strerror(status);
    }
    return NULL;
}

static bool is_separator(char c)
{
    return is_blank(c) || c == ',';
}

/* Returns the length of the key before the size, or 0 if the line lacks either. */
static size_t split_size(const char *line, uint64_t *size)
{
    size_t length = strlen(line);
    while (length > 0 && !is_separator(line[length - 1]))
        length--;
    const char *const rest = parse_number(line + length, size);
    while (length > 0 && is_separator(line[length - 1]))
        length--;
    return rest && *rest == '\0' ? length : 0;
}

static bool replay_file(replay *r, const char *path)
{
    access_log log = {.file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb")};
    if (!log.file) {
        (void)fprintf(stderr, "replay: cannot open %s: %s\n", path, strerror(errno));
        return false;
    }
    bool all_have_sizes = true;
    for (const char *line; !log.error && (line = next_line(&log)) != NULL;) {
        uint64_t size = 0;
        const size_t key_len = split_size(line, &size);
        all_have_sizes = all_have_sizes && key_len != 0;
        if (r->by_bytes && key_len == 0)
            log.error = "expected a key and then its size, a whole number of bytes";
        else
            log.error = request(r, line, r->by_bytes ? key_len : strlen(line), size);
    }
    if (log.error)
        (void)fprintf(stderr, "replay: %s, line %lu: %s\n", path, log.line_number, log.error);
    else if (r->requests == 0)
        (void)fprintf(stderr, "replay: %s holds no keys\n", path);
    else if (all_have_sizes && !r->by_bytes)
        (void)fputs(
            "replay: each whole line was the key; if the last column is a size, use --bytes\n",
            stderr);
    free(log.buffer);
    if (log.file != stdin)
        (void)fclose(log.file);
    return !log.error && r->requests != 0;
}

/* Each doubling of the key range gets as many requests as the last, as in Zipf's law. */
static bool replay_generated(replay *r)
{
    puts("A generated workload. Give a FILE to replay your own.");
    uint64_t state = 1;
    for (int i = 0; i < 1000000; i++) {
        state = state * UINT64_C(6364136223846793005) + 1;
        const uint64_t key = state >> 44U >> (state >> 24U & 0xfffffU) % 20;
        const char *const error = request(r, &key, sizeof key, 512 * (1 + key % 64));
        if (error) {
            (void)fprintf(stderr, "replay: %s\n", error);
            return false;
        }
    }
    return true;
}

typedef struct {
    char text[32];
} numeral;

static numeral with_commas(uint64_t number)
{
    char digits[24];
    const int count = snprintf(digits, sizeof digits, "%" PRIu64, number);
    numeral out = {""};
    for (int from = 0, to = 0; from < count; from++) {
        if (from != 0 && (count - from) % 3 == 0)
            out.text[to++] = ',';
        out.text[to++] = digits[from];
    }
    return out;
}

static void print_table(const replay *r)
{
    printf("%s requests\n%18s %18s\n", with_commas(r->requests).text,
           r->by_bytes ? "capacity (bytes)" : "capacity (entries)", "result");
    for (const candidate *c = r->candidates; c != r->candidates + r->count; c++)
        printf("%18s %13s hits (%.2f%%)\n", with_commas(c->capacity).text,
               with_commas(c->hits).text, 100.0 * (double)c->hits / (double)r->requests);
}

int main(int argc, char **argv)
{
    enum { DEFAULTS = 5 };
    static const char *const defaults[2][DEFAULTS] = {{"10", "100", "1000", "10000", "100000"},
                                                      {"1M", "8M", "64M", "512M", "4G"}};
    replay r = {0};
    int operands = 0; /* they move to the front of argv */
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0)
            return fputs(USAGE, stdout) == EOF;
        if (strcmp(argv[i], "--bytes") == 0) {
            r.by_bytes = true;
        } else if (strncmp(argv[i], "--", 2) == 0) {
            (void)fprintf(stderr, "replay: unknown option %s\n%s", argv[i], USAGE);
            return EXIT_FAILURE;
        } else {
            argv[operands++] = argv[i];
        }
    }
    const size_t wanted = operands > 1 ? (size_t)operands - 1 : DEFAULTS;
    r.candidates = calloc(wanted, sizeof *r.candidates);
    bool ok = r.candidates != NULL;
    if (!ok)
        perror("replay");
    for (size_t i = 0; ok && i < wanted; i++)
        ok = add_candidate(&r, operands > 1 ? argv[i + 1] : defaults[r.by_bytes][i]);
    ok = ok && (operands > 0 ? replay_file(&r, argv[0]) : replay_generated(&r));
    if (ok)
        print_table(&r);
    for (size_t i = 0; i < r.count; i++)
        telru_destroy(r.candidates[i].cache);
    free(r.candidates);
    return ok && fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

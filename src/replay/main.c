/* telru-replay sizes a cache: it replays a log, and prints the hit ratio at each capacity. */
#include "arguments.h"
#include "chart.h"
#include "log/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#else
#include <unistd.h>
#endif

static bool succeeded(telru_status status)
{
    if (status != TELRU_OK)
        (void)fprintf(stderr, "telru-replay: %s\n", telru_strerror(status));
    return status == TELRU_OK;
}

static bool blame_file(const char *verb, const char *path)
{
    const char *const cause = strerror(errno);
    (void)fprintf(stderr, "telru-replay: cannot %s %s: %s\n", verb, printable(span_of(path)).text,
                  cause);
    return false;
}

typedef struct {
    bool is_wanted;
    bool is_shown;
    time_t last;
    long file_size; /* or 0, as for a pipe */
} progress;

static progress start_progress(FILE *file)
{
    progress p = {.is_wanted = isatty(fileno(stderr)) != 0, .last = time(NULL)};
    if (file != stdin && fseek(file, 0, SEEK_END) == 0) {
        p.file_size = ftell(file);
        rewind(file);
    }
    return p;
}

/* The cursor is left at the start of the line, so that any message overwrites the progress. */
static void show_progress(progress *p, const access_log *log)
{
    if (!p->is_wanted || log->requests % 4096 != 0 || time(NULL) == p->last)
        return;
    p->last = time(NULL);
    p->is_shown = true;
    (void)fprintf(stderr, "%s requests so far", with_commas(log->requests).text);
    if (p->file_size > 0)
        (void)fprintf(stderr, " (%.0f%%)",
                      100.0 * (double)log->rows.lines.bytes.position / (double)p->file_size);
    (void)fputc('\r', stderr);
}

/* A rotated log may well be empty, so that is a failure only if it has lines that hold no key. */
static bool replay_stream(simulation *s, FILE *file, const char *name, const arguments *a)
{
    progress p = start_progress(file);
    if (a->path_count > 1)
        (void)fprintf(stderr, "file:      %s\n", printable(span_of(name)).text);
    access_log *const log = log_open(file, name, a->wishes, stderr);
    telru_status status = log ? TELRU_OK : TELRU_NO_MEMORY;
    for (const log_request *r; status == TELRU_OK && (r = log_next(log)) != NULL;) {
        status = simulate(s, r->key, r->size, r->has_size);
        show_progress(&p, log);
    }
    if (p.is_shown)
        (void)fprintf(stderr, "%50s\r", "");
    bool is_whole = succeeded(status) && log && !log->has_failed;
    if (is_whole && log->requests == 0) {
        (void)fprintf(stderr, "telru-replay: %s %s\n", printable(span_of(name)).text,
                      log->left_out != 0 ? "has no line that passes --where and --count"
                                         : "holds no keys");
        is_whole = log->stray_lines == 0;
    } else if (is_whole) {
        log_describe(log);
    }
    log_close(log);
    return is_whole;
}

static const char *name_of(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

static bool replay_files(simulation *s, const arguments *a)
{
#ifdef _WIN32
    (void)_setmode(_fileno(stdin), _O_BINARY);
#endif
    for (size_t i = 0; i < a->path_count; i++) {
        FILE *const file = strcmp(a->paths[i], "-") == 0 ? stdin : fopen(a->paths[i], "rb");
        if (!file)
            return blame_file("open", a->paths[i]);
        const bool is_whole = replay_stream(s, file, name_of(a->paths[i]), a);
        if (file != stdin)
            (void)fclose(file);
        if (!is_whole)
            return false;
    }
    if (s->requests >= 10 && distinct_keys(s) > 0.9 * (double)s->requests)
        (void)fputs(
            "warning:   nearly every key is distinct; if the key is wrong, choose one with --key\n",
            stderr);
    return s->requests != 0;
}

/* Each doubling of the key range gets as many requests as the last, as in Zipf's law. */
static bool replay_generated(simulation *s, const arguments *a)
{
    (void)fputs("A generated workload. Give a FILE to replay your own.\n",
                a->as_csv ? stderr : stdout);
    telru_status status = TELRU_OK;
    uint64_t state = 1;
    for (int i = 0; i < 1000000 && status == TELRU_OK; i++) {
        state = state * UINT64_C(6364136223846793005) + 1;
        const uint64_t key = state >> 44U >> (state >> 24U & 0xfffffU) % 20;
        status = simulate(s, (span){(const char *)&key, sizeof key}, 512 * (1 + key % 64), true);
    }
    return succeeded(status);
}

static void print_table(const simulation *s)
{
    printf("%s requests\n%18s %27s %27s\n", with_commas(s->requests).text,
           s->by_bytes ? "capacity (bytes)" : "capacity (entries)", "LRU", "adaptive");
    for (const candidate *c = s->candidates; c != s->candidates + s->count; c++) {
        printf("%18s", with_commas(c->capacity).text);
        for (size_t policy = 0; policy < POLICIES; policy++) {
            const label cell = label_of("%s hits (%.2f%%)", with_commas(c->hits[policy]).text,
                                        hit_percent(s, c, policy));
            printf(" %27s", cell.text);
        }
        putchar('\n');
    }
}

static void print_csv(const simulation *s)
{
    static const char *const names[POLICIES] = {"lru", "adaptive"};
    puts("policy,capacity,requests,hits");
    for (const candidate *c = s->candidates; c != s->candidates + s->count; c++) {
        for (size_t policy = 0; policy < POLICIES; policy++)
            printf("%s,%" PRIu64 ",%" PRIu64 ",%" PRIu64 "\n", names[policy], c->capacity,
                   s->requests, c->hits[policy]);
    }
}

static bool run(const arguments *a)
{
    simulation s;
    bool ok = succeeded(simulation_begin(&s, a->capacities, a->capacity_count, a->wishes.by_bytes,
                                         a->prefers_small)) &&
              (a->path_count != 0 ? replay_files : replay_generated)(&s, a) &&
              succeeded(simulation_catch_up(&s));
    if (ok)
        (a->as_csv ? print_csv : print_table)(&s);
    const label title =
        label_of("%s%s", a->path_count != 0 ? name_of(a->paths[0]) : "a generated workload",
                 a->path_count > 1 ? " and others" : "");
    if (ok && a->plot && !write_chart(a->plot, title.text, &s))
        ok = blame_file("write", a->plot);
    simulation_end(&s);
    return ok;
}

int main(int argc, char **argv)
{
    arguments a;
    const arguments_result result = read_arguments(&a, argc, argv);
    bool ok = result == ARGUMENTS_READ ? run(&a) : result == ARGUMENTS_ANSWERED;
    free(a.capacities);
    if (fflush(stdout) != 0)
        ok = blame_file("write", "the result");
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}

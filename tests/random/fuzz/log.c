/* Reads the input as a log. A failure must be explained, and no message may carry a control. */
#include "target.h"

#include "log.h"

#include <stdlib.h>

static void check_messages(const char *text, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (((unsigned char)text[i] < ' ' && text[i] != '\n') || text[i] == 0x7f)
            abort();
    }
    if (size == 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static const column_wishes wishes[] = {
        {0},
        {.by_bytes = true},
        {.key = "2"},
        {.key = "Key", .size = "3", .by_bytes = true},
        {.key = "line", .by_bytes = true},
        {.key = "1+path"},
        {.key = "5", .delimiter = ' '},
        {.count = "4"},
        {.count = "line"},
        {.count = "op_count", .filters = {{{"op", 2}, {"get,gets", 8}}}, .filter_count = 1},
        {.key = "line",
         .filters = {{{"2", 1}, {"GET,/b,", 7}}, {{"size", 4}, {"500", 3}}},
         .filter_count = 2}};
    char *text = NULL;
    size_t text_size = 0;
    FILE *const file = size != 0 ? fmemopen((void *)bytes, size, "rb") : NULL;
    if (!file)
        return 0;
    FILE *const messages = open_memstream(&text, &text_size);
    access_log *const log = log_open(file, "input", wishes[size % COUNT_OF(wishes)], messages);
    for (const log_request *r; (r = log_next(log)) != NULL; log->repeats_left = 0) {
        if (r->key.len == 0 || hash_of(r->key) == hash_of(span_from(r->key, r->key.len)))
            abort();
    }
    if (!log->has_failed)
        log_describe(log);
    log_close(log);
    if (fclose(messages) != 0 || fclose(file) != 0)
        abort();
    check_messages(text, text_size);
    free(text);
    return 0;
}

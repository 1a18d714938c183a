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
    static const column_wishes wishes[] = {{NULL, NULL, false},
                                           {NULL, NULL, true},
                                           {"2", NULL, false},
                                           {"Key", "3", true},
                                           {"line", NULL, true}};
    char *text = NULL;
    size_t text_size = 0;
    FILE *const file = size != 0 ? fmemopen((void *)bytes, size, "rb") : NULL;
    if (!file)
        return 0;
    FILE *const messages = open_memstream(&text, &text_size);
    access_log *const log = log_open(file, "input", wishes[size % COUNT_OF(wishes)], messages);
    span key;
    for (uint64_t weight = 0; log_next(log, &key, &weight);) {
        if (key.len == 0 || hash_of(key) == hash_of(span_from(key, key.len)))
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

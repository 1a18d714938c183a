/* Logs with a key on each line, and perhaps its size. */
#include "formats.h"

static row_result read_key(access_log *log, span line)
{
    (void)line;
    log->cells[0] = log->line;
    log->cell_count = 1;
    return ROW_READ;
}

const log_format KEY_LIST = {"a key a line", read_key};

/* Where the last word starts. */
static size_t last_word(span s, bool ends_at_commas)
{
    while (s.len != 0 && !is_blank(s.at[s.len - 1]) && !(ends_at_commas && s.at[s.len - 1] == ','))
        s.len--;
    return s.len;
}

/* A key may have blanks and commas of its own, so the size is found from the end. */
static row_result read_sized_key(access_log *log, span line)
{
    uint64_t size = 0;
    line = log->line;
    span key = {line.at, last_word(line, false)};
    if (key.len == 0 || !read_number(span_from(line, key.len), false, &size)) {
        key.len = last_word(line, true);
        const size_t earlier = key.len != 0 ? last_word((span){key.at, key.len - 1}, true) : 0;
        if (earlier != 0 && line.len - key.len == 3 &&
            read_number(span_from(line, earlier), false, &size))
            return refuse_row(log,
                              "the size could be '%s' or its last three digits; put it in quotes",
                              printable(span_from(line, earlier)).text);
    }
    log->cells[1] = span_from(line, key.len);
    while (key.len != 0 && (is_blank(key.at[key.len - 1]) || key.at[key.len - 1] == ','))
        key.len--;
    log->cells[0] = key;
    log->cell_count = 2;
    if (key.len == 0 || !read_number(log->cells[1], false, &size))
        return refuse_row(log, "expected a key and then its size, a whole number of bytes");
    return ROW_READ;
}

const log_format SIZED_KEYS = {"a key and then a number on each line", read_sized_key};

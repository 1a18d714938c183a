/* JSON lines. Each string or number is a column, and a nested one has a name like request.uri. */
#include "formats.h"

#ifdef HAVE_JANSSON
#include <jansson.h>

enum { DEEPEST = 8, SAFE_DIGITS = 18, LONGEST_NUMBER = 32 };

/* Jansson refuses an integer beyond 63 bits, as a hash used for a key often is. So a line that
 * fails is tried again with the long ones in quotes. */
static span quote_long_integers(span line, char *out)
{
    size_t used = 0;
    bool is_in_string = false;
    while (line.len != 0) {
        const size_t digits = is_in_string ? 0 : leading_digits(line);
        const bool quotes = digits > SAFE_DIGITS && used != 0 && strchr(":[, \t", out[used - 1]);
        const size_t length = digits != 0                               ? digits
                              : starts_with(line, "\\") && line.len > 1 ? 2
                                                                        : 1;
        is_in_string = is_in_string != (*line.at == '"');
        if (quotes)
            out[used++] = '"';
        memcpy(out + used, line.at, length);
        used += length;
        if (quotes)
            out[used++] = '"';
        line = span_from(line, length);
    }
    return (span){out, used};
}

/* The sample adds columns as it meets them. Returns NO_COLUMN for any other. */
static size_t column_named(access_log *log, const char *name)
{
    for (size_t i = 0; i < log->column_count; i++) {
        if (strcmp(log->columns[i].name.text, name) == 0)
            return i;
    }
    if (!log->lines.is_sampling || log->column_count == MOST_COLUMNS)
        return NO_COLUMN;
    name_column(log, log->column_count, span_of(name));
    return log->column_count++;
}

/* Copies it to the scratch space, and returns how much of that it took. */
static size_t keep_value(access_log *log, const char *name, const json_t *value, char *out)
{
    const size_t column =
        json_is_string(value) || json_is_number(value) ? column_named(log, name) : NO_COLUMN;
    if (column == NO_COLUMN || log->cells[column].len != 0)
        return 0;
    size_t length = json_string_length(value);
    if (json_is_string(value))
        memcpy(out, json_string_value(value), length);
    else if (json_is_integer(value))
        length = (size_t)snprintf(out, LONGEST_NUMBER, "%" JSON_INTEGER_FORMAT,
                                  json_integer_value(value));
    else
        length = (size_t)snprintf(out, LONGEST_NUMBER, "%.17g", json_real_value(value));
    log->cells[column] = (span){out, length};
    return length;
}

static void keep_members(access_log *log, json_t *root)
{
    struct {
        json_t *object;
        void *member;
        size_t prefix; /* the length of the name so far */
    } levels[DEEPEST] = {{root, json_object_iter(root), 0}};
    label name;
    size_t used = 0;
    for (size_t depth = 1; depth != 0;) {
        void *const member = levels[depth - 1].member;
        const size_t prefix = levels[depth - 1].prefix;
        if (!member) {
            depth--;
            continue;
        }
        levels[depth - 1].member = json_object_iter_next(levels[depth - 1].object, member);
        json_t *const value = json_object_iter_value(member);
        const size_t length =
            prefix + (size_t)snprintf(name.text + prefix, sizeof name - prefix, "%s%s",
                                      depth > 1 ? "." : "", json_object_iter_key(member));
        if (length >= sizeof name)
            continue;
        if (json_is_object(value) && depth < DEEPEST) {
            levels[depth].object = value;
            levels[depth].member = json_object_iter(value);
            levels[depth++].prefix = length;
        }
        used += keep_value(log, name.text, value, log->scratch + used);
    }
}

static row_result read_object(access_log *log, span line)
{
    json_error_t error;
    json_t *root = json_loadb(line.at, line.len, JSON_ALLOW_NUL, &error);
    if (!root) {
        line = quote_long_integers(line, log->scratch);
        root = json_loadb(line.at, line.len, JSON_ALLOW_NUL, &error);
    }
    const bool is_object = json_is_object(root);
    for (size_t i = 0; i < (log->lines.is_sampling ? MOST_COLUMNS : log->column_count); i++)
        log->cells[i] = span_of("");
    if (is_object)
        keep_members(log, root);
    log->cell_count = log->column_count;
    json_decref(root);
    return is_object
               ? ROW_READ
               : refuse_row(log, "expected one JSON object on each line%s%s", root ? "" : ": ",
                            root ? "" : printable(span_of(error.text)).text);
}
#else
static row_result read_object(access_log *log, span line)
{
    (void)line;
    return refuse_row(log, "the file is JSON, and this build lacks Jansson; pipe its keys through "
                           "jq, and give - as the file");
}
#endif

const log_format JSON_LINES = {"JSON lines", read_object};

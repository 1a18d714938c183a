/* JSON lines. Each string or number is a column, and a nested one has a name like request.uri. */
#include "names.h"

#ifdef HAVE_JANSSON
#include <jansson.h>
#include <stdlib.h>

enum { DEEPEST = 8, SAFE_DIGITS = 18, LONGEST_NUMBER = SCRATCH_MARGIN / MOST_COLUMNS, GROWTH = 6 };

static bool is_surrogate(span s, uint32_t first)
{
    uint32_t code = 0;
    return take_prefix(&s, "\\u") && read_hex(s, 4, &code) && code / 0x400 == first / 0x400;
}

/* The length of the escape that `s` starts with, or 0 if JSON has no such escape. */
static size_t escape_length(span s)
{
    uint32_t code = 0;
    if (is_surrogate(s, 0xd800) && is_surrogate(span_from(s, 6), 0xdc00))
        return 12;
    if (starts_with(s, "\\u"))
        return read_hex(span_from(s, 2), 4, &code) && (code < 0xd800 || code >= 0xe000) ? 6 : 0;
    return s.len > 1 && contains(span_of("\"\\/bfnrt"), s.at[1]) ? 2 : 0;
}

/* Copies one character of a string. A byte that may not stand there, or that nginx has written as
 * \xNN, becomes the character with that number. Returns how much it has read. */
static size_t mend_character(span s, char **out)
{
    uint32_t code = 0;
    const size_t valid = *s.at == '\\'                ? escape_length(s)
                         : (unsigned char)*s.at < ' ' ? 0
                                                      : read_utf8(s, &code);
    if (valid != 0) {
        memcpy(*out, s.at, valid);
        *out += valid;
        return valid;
    }
    const bool is_hex = starts_with(s, "\\x") && read_hex(span_from(s, 2), 2, &code);
    *out += snprintf(*out, GROWTH + 1, "\\u%04x", is_hex ? (unsigned)code : (unsigned char)*s.at);
    return is_hex ? 4 : 1;
}

/* Jansson refuses an integer beyond 63 bits, as a hash used for a key often is. Servers also write
 * 000 or - for a number. Those are put in quotes. Returns how much it has read. */
static size_t mend_number(span s, char **out)
{
    size_t length = 1;
    while (length < s.len && (is_digit(s.at[length]) || contains(span_of(".eE+-"), s.at[length])))
        length++;
    const size_t digits = leading_digits(s);
    const bool quotes =
        (length == 1 && *s.at == '-') || digits > SAFE_DIGITS || (digits > 1 && *s.at == '0');
    *out += snprintf(*out, length + 3, quotes ? "\"%.*s\"" : "%.*s", (int)length, s.at);
    return length;
}

/* Python writes NaN and Infinity, which JSON lacks. They become null. Returns how much it has read,
 * which is 0 if `s` starts with neither. */
static size_t mend_non_finite(span s, char **out)
{
    span rest = s;
    (void)take_prefix(&rest, "-");
    if (!take_prefix(&rest, "NaN") && !take_prefix(&rest, "Infinity"))
        return 0;
    *out += snprintf(*out, sizeof "null", "null");
    return s.len - rest.len;
}

/* Parses a line that is nearly JSON. Servers write such lines because they fill in a template. */
static json_t *load_mended(span line, json_error_t *error)
{
    char *const mended = malloc(GROWTH * line.len + 1);
    char *out = mended;
    if (!mended)
        return NULL;
    for (bool is_in_string = false; line.len != 0;) {
        size_t length = !is_in_string     ? mend_non_finite(line, &out)
                        : *line.at != '"' ? mend_character(line, &out)
                                          : 0;
        if (length == 0 && (is_digit(*line.at) || *line.at == '-')) {
            length = mend_number(line, &out);
        } else if (length == 0) {
            is_in_string = is_in_string != ((*out++ = *line.at) == '"');
            length = 1;
        }
        line = span_from(line, length);
    }
    json_t *const root = json_loadb(mended, (size_t)(out - mended), JSON_ALLOW_NUL, error);
    free(mended);
    return root;
}

/* Only strings and numbers make columns. A message must still be able to say what another member
 * holds, if the user has asked for it, or if it is an array that may list the keys. */
static void note_odd_member(row_reader *rows, span name, const json_t *value)
{
    const bool is_list = json_array_size(value) != 0;
    const size_t column = is_list ? find_column(rows, name) : NO_COLUMN;
    if (column != NO_COLUMN)
        rows->cells[column] = span_of(ARRAY_CELL);
    if (!rows->lines.is_sampling || (rows->odd_member.text[0] != '\0' && !is_list))
        return;
    if (is_wished_name(&rows->wishes, name) || is_wished_name(&rows->wishes, last_part(name)) ||
        (is_list && !rows->wishes.key && !mentions(name, "header cookie")))
        rows->odd_member = label_of("'%s' is %s, not a string or a number", printable(name).text,
                                    json_is_array(value)    ? "an array"
                                    : json_is_object(value) ? "an object"
                                    : json_is_null(value)   ? "null"
                                                            : "true or false");
}

/* Copies the value to `out`, in the scratch space, and returns the number of bytes. */
static size_t keep_value(row_reader *rows, const char *name, const json_t *value, char *out)
{
    if (!json_is_string(value) && !json_is_number(value)) {
        note_odd_member(rows, span_of(name), value);
        return 0;
    }
    const size_t column = column_named(rows, span_of(name));
    if (column == NO_COLUMN || rows->cells[column].len != 0)
        return 0;
    size_t length = json_string_length(value);
    if (json_is_string(value))
        memcpy(out, json_string_value(value), length);
    else if (json_is_integer(value))
        length = (size_t)snprintf(out, LONGEST_NUMBER, "%" JSON_INTEGER_FORMAT,
                                  json_integer_value(value));
    else
        length = (size_t)snprintf(out, LONGEST_NUMBER, "%.17g", json_real_value(value));
    rows->cells[column] = (span){out, length};
    return length;
}

static void keep_members(row_reader *rows, json_t *root)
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
        used += keep_value(rows, name.text, value, rows->scratch + used);
    }
}

/* Whether the line ends before its object does. */
static bool is_cut_short(span line)
{
    size_t depth = 0;
    bool is_in_string = false;
    for (size_t i = 0; i < line.len; i += is_in_string && line.at[i] == '\\' ? 2 : 1) {
        is_in_string = is_in_string != (line.at[i] == '"');
        depth += !is_in_string && line.at[i] == '{';
        if (!is_in_string && line.at[i] == '}' && --depth == 0)
            return false;
    }
    return true;
}

static row_result read_object(row_reader *rows, span line)
{
    json_error_t error = {0};
    json_t *root = json_loadb(line.at, line.len, JSON_ALLOW_NUL, &error);
    root = root ? root : load_mended(line, &error);
    clear_cells(rows);
    if (!root) {
        (void)REFUSE_ROW(rows, "expected one JSON object on each line: %s",
                         printable(span_of(error.text)).text);
        return is_cut_short(line) ? ROW_CUT : ROW_FAILED;
    }
    keep_members(rows, root);
    json_decref(root);
    return ROW_READ;
}
#else
static row_result read_object(row_reader *rows, span line)
{
    (void)line;
    return REFUSE_ROW(rows, "the file is JSON, and this build lacks Jansson; pipe its keys through "
                            "jq, and give - as the file");
}
#endif

static bool starts_document(const row_reader *rows)
{
    const span rest = trim(span_from(rows->line, 1));
    return rows->row_number == 1 && (*rows->line.at == '{' || *rows->line.at == '[') &&
           (rest.len == 0 || starts_with(rest, "{\""));
}

/* A line that is not an object is skipped: servers print plain text as they start or fail. */
static row_result read_json_line(row_reader *rows, span line)
{
    if (starts_document(rows))
        return REFUSE_ROW(rows, "expected one JSON object on each line, not one document");
    return *rows->line.at == '{' ? read_object(rows, line) : ROW_STRAY;
}

static row_result skim_line(row_reader *rows, span line)
{
    line = rows->line;
    if (starts_document(rows))
        return ROW_FAILED;
    return take_prefix(&line, "{") && starts_with(trim(line), "\"") ? ROW_READ : ROW_STRAY;
}

/* A file that is one JSON document is recognised too, so that the error can say what is wrong with
 * it. */
static bool recognise_json(row_reader *rows)
{
    static const log_format skimmed = {.read_row = skim_line, .is_from_server = true};
    const log_format *const json = rows->format;
    size_t lines = 0;
    size_t objects = 0;
    bool is_document = false;
    rows->format = &skimmed;
    rewind_sample(rows);
    for (row_result result; next_sample(rows, &result); lines++) {
        objects += result == ROW_READ;
        is_document = is_document || result == ROW_FAILED;
    }
    rows->format = json;
    return is_document || (objects != 0 && objects * 4 >= lines);
}

const log_format JSON_LINES = {.name = "JSON lines",
                               .recognise = recognise_json,
                               .read_row = read_json_line,
                               .is_from_server = true,
                               .has_members = true};

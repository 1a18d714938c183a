/*
 * Lines that hold a quoted request among other fields, in any order.
 *
 * One rule finds the request. The other fields are named by their distance from it, since what
 * comes first on a line varies the most. Only in the common log format and its kin is it certain
 * which of them is the size:
 *
 *     [host] client - user [time] "METHOD path PROTOCOL" status bytes ["referrer" ...]
 */
#include "http.h"
#include "rows.h"

enum {
    CLIENT,
    TIME,
    METHOD,
    PATH,
    STATUS,
    BYTES,
    HOST,
    FIRST_AFTER,
    FIELDS_A_SIDE = 24,
    FIRST_BEFORE = FIRST_AFTER + FIELDS_A_SIDE,
    SERVER_COLUMNS = FIRST_BEFORE + FIELDS_A_SIDE
};

static void name_server_columns(row_reader *rows)
{
    static const char *const names[] = {"client", "time",  "method", "path",
                                        "status", "bytes", "host"};
    for (size_t i = 0; i < FIRST_AFTER; i++)
        name_column(rows, i, span_of(names[i]));
    for (size_t i = 0; i < FIELDS_A_SIDE; i++) {
        name_column(rows, FIRST_AFTER + i, span_of(label_of("after%zu", i + 1).text));
        name_column(rows, FIRST_BEFORE + i, span_of(label_of("before%zu", i + 1).text));
    }
    rows->column_count = SERVER_COLUMNS;
}

/* The position of the mark, or the length. A backslash escapes it. */
static size_t find_unescaped(span s, char mark)
{
    size_t end = 0;
    while (end < s.len && s.at[end] != mark)
        end += s.at[end] == '\\' ? 2 : 1;
    return end < s.len ? end : s.len;
}

static bool is_separator(char c)
{
    return is_blank(c) || c == '|' || c == ',' || c == ';';
}

/* Takes a word, or what stands in quotes or brackets. An IPv6 address in brackets keeps its
 * port. */
static span take_field(span *rest)
{
    while (rest->len != 0 && is_separator(*rest->at))
        *rest = span_from(*rest, 1);
    if (starts_with(*rest, "\"") || starts_with(*rest, "[")) {
        const span inside = span_from(*rest, 1);
        const size_t length = find_unescaped(inside, *rest->at == '[' ? ']' : '"');
        if (length != inside.len && !starts_with(span_from(inside, length), "]:")) {
            *rest = span_from(inside, length + 1);
            return (span){inside.at, length};
        }
    }
    span word = {rest->at, 0};
    while (word.len < rest->len && !is_separator(word.at[word.len]))
        word.len++;
    *rest = span_from(*rest, word.len);
    return word;
}

static bool is_count(span field)
{
    return field.len != 0 && leading_digits(field) == field.len;
}

static bool is_count_or_dash(span field)
{
    return is_count(field) || is_same(field, span_of("-"));
}

/* Splits the line around its request. One without a protocol counts only if a status follows. */
static bool find_request(span line, span *before, request_line *request, span *after)
{
    for (size_t open; (open = find_unescaped(*after = line, '"')) != line.len;) {
        const span inside = span_from(line, open + 1);
        const size_t length = find_unescaped(inside, '"');
        if (length == inside.len)
            return false;
        span rest = *after = span_from(inside, length + 1);
        before->len = (size_t)(line.at + open - before->at);
        if (read_request_line((span){inside.at, length}, request) &&
            (request->has_protocol ||
             (starts_like(trim(rest), "999") && take_field(&rest).len == 3)))
            return true;
        line = span_from(inside, length);
    }
    return false;
}

/* nginx's error log quotes the request too. */
static bool is_error_report(span before)
{
    const size_t length = strlen(", request: ");
    return before.len >= length &&
           starts_with(span_from(before, before.len - length), ", request: ");
}

static bool is_time(span field)
{
    return starts_like(field, "9999-99-99") || (starts_like(field, "99/") && contains(field, ':'));
}

/* Whether the field is a virtual host's name, and not the bare address of a proxy. */
static bool is_host_name(span field)
{
    const span name = take_until(&field, ':'); /* which leaves the port */
    bool has_letter = false;
    for (size_t i = 0; i < name.len; i++)
        has_letter = has_letter || is_letter(name.at[i]);
    return starts_with(name, "[") || (!contains(field, ':') && (has_letter || field.len != 0));
}

static void read_fields_before(span *cells, span before)
{
    enum { KEPT = FIELDS_A_SIDE, BEFORE_TIME_WITH_HOST = 4 };
    span last[KEPT];
    span first[3] = {{"", 0}, {"", 0}, {"", 0}};
    size_t count = 0;
    size_t time_at = 0;
    for (before = trim(before); before.len != 0; count++) {
        const span field = last[count % KEPT] = take_field(&before);
        if (count < COUNT_OF(first))
            first[count] = field;
        if (cells[TIME].len == 0 && is_time(field)) {
            cells[TIME] = field;
            time_at = count;
        }
    }
    for (size_t i = 0; i < count && i < KEPT; i++)
        cells[FIRST_BEFORE + i] = last[(count - 1 - i) % KEPT];
    const bool has_host = time_at == BEFORE_TIME_WITH_HOST && is_same(first[2], span_of("-")) &&
                          !is_same(first[1], span_of("-")) && is_host_name(first[0]);
    cells[HOST] = has_host ? first[0] : span_of("");
    cells[CLIENT] = first[has_host];
}

static row_result read_entry(row_reader *rows, span line)
{
    span *const cells = rows->cells;
    span before = line;
    span after;
    request_line request;
    if (!find_request(line, &before, &request, &after) || is_error_report(before))
        return ROW_STRAY;
    clear_cells(rows);
    cells[METHOD] = request.method;
    cells[PATH] = request.target;
    read_fields_before(cells, before);
    for (size_t i = 0; i < FIELDS_A_SIDE && after.len != 0; i++)
        cells[FIRST_AFTER + i] = take_field(&after);
    if (cells[FIRST_AFTER].len <= 3 && is_count_or_dash(cells[FIRST_AFTER])) {
        cells[STATUS] = cells[FIRST_AFTER];
        cells[BYTES] = cells[FIRST_AFTER + 1];
    }
    return rows->needs_status &&
                   (cells[STATUS].len == 0 || (!rows->doubts_size && cells[BYTES].len == 0))
               ? ROW_STRAY
               : ROW_READ;
}

/* Whether the line ends with the size, or goes on with a text in quotes, as the referrer is. */
static bool has_certain_size(const span *cells)
{
    const span next = cells[FIRST_AFTER + 2];
    return is_count_or_dash(cells[BYTES]) &&
           (next.len == 0 || (next.at[-1] == '"' && !is_count(next)));
}

typedef struct {
    size_t lines;
    size_t requests;
    size_t with_status;
    size_t common;    /* with a time in brackets, a status and a size */
    size_t uncertain; /* with a status and then something that may not be the size */
    size_t usual[2];  /* a usual status is the first, or the second, field after the request */
} request_survey;

/* Surveys the sample, and also names the columns and notes how far to trust the status and the
 * size. */
static request_survey survey_requests(row_reader *rows)
{
    request_survey s = {0};
    const span *const cells = rows->cells;
    name_server_columns(rows);
    rewind_sample(rows);
    for (row_result result; next_sample(rows, &result); s.lines++) {
        if (result != ROW_READ)
            continue;
        s.requests++;
        s.with_status += cells[STATUS].len != 0;
        s.common +=
            cells[STATUS].len == 3 && is_count_or_dash(cells[BYTES]) &&
            contains((span){rows->line.at, (size_t)(cells[METHOD].at - rows->line.at)}, ']');
        s.uncertain += cells[BYTES].len != 0 && !has_certain_size(cells);
        for (size_t i = 0; i < COUNT_OF(s.usual); i++)
            s.usual[i] +=
                is_listed(cells[FIRST_AFTER + i], "200 204 206 301 302 304 400 403 404 500");
    }
    rows->needs_status = is_most(s.with_status, s.requests) && s.usual[0] >= s.usual[1];
    rows->doubts_size = !rows->needs_status || s.uncertain * 50 > s.requests;
    return s;
}

static bool recognise_common_log(row_reader *rows)
{
    const request_survey s = survey_requests(rows);
    return s.common != 0 && s.common * 4 >= s.lines;
}

/* If --key is a number, the log is left to be read as a table, whose columns the user has
 * counted. */
static bool recognise_request_log(row_reader *rows)
{
    if (rows->wishes.key && is_digit(*rows->wishes.key))
        return false;
    const request_survey s = survey_requests(rows);
    rows->hides_numbers = true;
    return s.requests != 0 && (s.requests * 4 >= s.lines || rows->wrapper);
}

const log_format COMMON_LOG = {.name = "a web server's log",
                               .recognise = recognise_common_log,
                               .read_row = read_entry,
                               .is_from_server = true};
const log_format REQUEST_LOG = {.name = "a log with quoted requests",
                                .recognise = recognise_request_log,
                                .read_row = read_entry,
                                .is_from_server = true};

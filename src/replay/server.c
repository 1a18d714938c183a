/*
 * Apache's and nginx's common and combined logs, with any extra fields:
 *
 *     client - user [time] "METHOD path PROTOCOL" status bytes ...
 */
#include "formats.h"

enum { CLIENT, TIME, METHOD, PATH, STATUS, BYTES, SERVER_COLUMNS };

void name_server_columns(access_log *log)
{
    static const char *const names[] = {"client", "time", "method", "path", "status", "bytes"};
    for (size_t i = 0; i < SERVER_COLUMNS; i++)
        name_column(log, i, span_of(names[i]));
    log->column_count = SERVER_COLUMNS;
}

static span take_word(span *rest)
{
    *rest = trim(*rest);
    span word = {rest->at, 0};
    while (word.len < rest->len && !is_blank(word.at[word.len]))
        word.len++;
    *rest = span_from(*rest, word.len);
    return word;
}

/* Takes the next text that stands between these two marks. A backslash escapes the second. */
static bool take_between(span *rest, char open, char close, span *inside)
{
    const size_t start = position_of(*rest, open) + 1;
    size_t end = start;
    while (end < rest->len && rest->at[end] != close)
        end += rest->at[end] == '\\' ? 2 : 1;
    if (end >= rest->len)
        return false;
    *inside = (span){rest->at + start, end - start};
    *rest = span_from(*rest, end + 1);
    return true;
}

static bool is_method(span word)
{
    bool is_capitals = word.len != 0;
    for (size_t i = 0; i < word.len; i++)
        is_capitals =
            is_capitals && ((word.at[i] >= 'A' && word.at[i] <= 'Z') || word.at[i] == '-');
    return is_capitals;
}

/* `rest` is what follows the request's closing quote. */
static bool read_request_line(span *cells, span request, span rest)
{
    cells[METHOD] = take_word(&request);
    size_t last = request.len;
    while (last != 0 && request.at[last - 1] != ' ')
        last--;
    if (starts_with(span_from(request, last), "HTTP/"))
        request.len = last;
    cells[PATH] = trim(request);
    cells[STATUS] = take_word(&rest);
    cells[BYTES] = take_word(&rest);
    if (is_same(cells[BYTES], span_of("-")))
        cells[BYTES] = span_of("0");
    uint64_t bytes = 0;
    return is_method(cells[METHOD]) && cells[PATH].len != 0 && cells[STATUS].len == 3 &&
           leading_digits(cells[STATUS]) == 3 && read_number(cells[BYTES], false, &bytes);
}

static row_result read_entry(access_log *log, span line)
{
    span *const cells = log->cells;
    span rest = line;
    log->cell_count = SERVER_COLUMNS;
    cells[CLIENT] = take_word(&line);
    if (!take_between(&rest, '[', ']', &cells[TIME]))
        return ROW_STRAY;
    for (span request; take_between(&rest, '"', '"', &request);) {
        if (read_request_line(cells, request, rest))
            return ROW_READ;
    }
    return ROW_STRAY;
}

const log_format SERVER_LOG = {"a web server's log", read_entry};

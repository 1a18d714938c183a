#include "log.h"

#include "http.h"
#include "names.h"
#include "preview.h"

#include <inttypes.h>
#include <stdlib.h>

enum { PART_SEPARATOR = 0x1f };
enum { MOST_REPEATS = 100000000 }; /* a larger count is likelier a time or an id */

access_log *log_open(FILE *file, const char *path, column_wishes wishes, FILE *messages)
{
    access_log *const log = calloc(1, sizeof *log);
    if (log && rows_open(&log->rows, file, wishes))
        log->joined = malloc(2 * log->rows.lines.longest + SCRATCH_MARGIN);
    if (!log || !log->joined) {
        log_close(log);
        return NULL;
    }
    log->path = path;
    log->messages = messages;
    detect_format(&log->rows);
    log->has_failed = !choose_columns(&log->rows, &log->columns, path, messages);
    rewind_sample(&log->rows);
    lines_rewind(&log->rows.lines, false);
    return log;
}

void log_close(access_log *log)
{
    if (!log)
        return;
    rows_close(&log->rows);
    free(log->joined);
    free(log);
}

static void report_failure(access_log *log, uint64_t line, const label *problem)
{
    log->has_failed = true;
    if (log->requests != 0)
        log_describe(log);
    (void)fprintf(log->messages, "telru-replay: %s, line %" PRIu64 ": %s\n",
                  printable(span_of(log->path)).text, line, problem->text);
}

/* A server writes - for a value that it lacks. */
static span value_at(const row_reader *rows, size_t column)
{
    const span cell = cell_at(rows, column);
    return cell.len == 1 && *cell.at == '-' && rows->format->is_from_server ? span_of("") : cell;
}

static span key_part(const access_log *log, size_t part)
{
    const size_t column = log->columns.key[part];
    return column == WHOLE_LINE ? log->rows.line : target_of(value_at(&log->rows, column));
}

/* Joins the parts of the key. The result is empty if every part is, or if there is a query but no
 * path. */
static span join_key(const access_log *log)
{
    const column_choice *const columns = &log->columns;
    if (columns->key_parts == 1 ||
        (columns->joins_query && (key_part(log, 0).len == 0 || key_part(log, 1).len == 0)))
        return key_part(log, 0);
    const size_t room = 2 * log->rows.lines.longest + SCRATCH_MARGIN;
    size_t used = 0;
    for (size_t i = 0; i < columns->key_parts; i++) {
        const span part = key_part(log, i);
        if (part.len + MOST_KEY_PARTS > room - used) /* only if a column is named twice */
            break;
        if (i != 0 && !(columns->joins_query && starts_with(part, "?")))
            log->joined[used++] = columns->joins_query ? '?' : PART_SEPARATOR;
        memcpy(log->joined + used, part.at, part.len);
        used += part.len;
    }
    return (span){log->joined, used >= columns->key_parts ? used : 0};
}

static bool is_request(const access_log *log, span key)
{
    const row_reader *const rows = &log->rows;
    const column_choice *const columns = &log->columns;
    if (columns->path != NO_COLUMN && value_at(rows, columns->path).len == 0)
        return false;
    if (columns->has_request_lines && key.len == cell_at(rows, columns->key[0]).len)
        return false;
    return !columns->needs_status ||
           cell_at(rows, columns->status).len + cell_at(rows, columns->method).len != 0;
}

static row_result read_size(access_log *log, log_request *request)
{
    row_reader *const rows = &log->rows;
    const column_choice *const columns = &log->columns;
    const span cell = cell_at(rows, columns->size);
    const bool is_response = rows->format->is_from_server || columns->status != NO_COLUMN;
    request->has_size = !(is_response && (cell.len == 0 || is_same(cell, span_of("-")))) &&
                        !is_same(cell_at(rows, columns->status), span_of("304")) &&
                        !is_same(cell_at(rows, columns->method), span_of("HEAD"));
    if (!request->has_size)
        return ROW_READ;
    if (!read_number(starts_like(cell, "+9") && is_response ? span_from(cell, 1) : cell,
                     rows->delimiter == ';', &request->size))
        return REFUSE_ROW(rows, "the size, in %s, is '%s'; it must be a whole number of bytes",
                          column_title(rows, columns->size).text, printable(cell).text);
    if (log->marked_size.text[0] == '\0' && leading_digits(cell) != cell.len)
        log->marked_size = label_of("'%.64s' as %" PRIu64, printable(cell).text, request->size);
    return ROW_READ;
}

static row_result read_count(access_log *log)
{
    row_reader *const rows = &log->rows;
    const size_t column = log->columns.count;
    uint64_t count = 0;
    const bool is_number = read_number(cell_at(rows, column), rows->delimiter == ';', &count);
    if (!rows->wishes.count && is_number && count != 1)
        return REFUSE_ROW(rows,
                          "%.100s may be a count of repeats.\nGive --count %zu to replay each line "
                          "that often, or --count line to replay it once",
                          column_title(rows, column).text, column + 1);
    if (rows->wishes.count && (!is_number || count > MOST_REPEATS))
        return REFUSE_ROW(rows, "the count, in %s, is '%s'; it must be a whole number, 0 to 100M",
                          column_title(rows, column).text, printable(cell_at(rows, column)).text);
    rows->repeats *= is_number ? count : 1;
    log->left_out += rows->repeats == 0;
    return ROW_READ;
}

/* A key-value store has put and delete too, so they are HTTP's only by two signs, of which
 * capitals are one. */
static row_result check_operation(access_log *log, span key)
{
    const size_t column = log->columns.operation;
    const span cell = cell_at(&log->rows, column);
    const operation_kind kind = operation_of(cell);
    label *const first = kind == LOOKUP ? &log->first_lookup : &log->first_store;
    if (kind == NO_OPERATION || *first->text != '\0')
        return ROW_READ;
    const unsigned signs =
        log->columns.http_signs != 0 ? log->columns.http_signs : contains(key, '/');
    if (kind != STORE_OR_METHOD || signs + is_usual_method(cell) < 2)
        *first = printable(cell);
    if (*log->first_lookup.text == '\0' || *log->first_store.text == '\0')
        return ROW_READ;
    return REFUSE_ROW(&log->rows,
                      "%s has both '%s' and '%s', and a store after a miss would count as a hit."
                      "\nGive --where %zu=%s, and after commas any other operations to replay",
                      column_title(&log->rows, column).text, log->first_lookup.text,
                      log->first_store.text, column + 1, log->first_lookup.text);
}

/* A row without a key is an error in a table. It is only skipped in a server's log, and in a log
 * that the user has split at spaces, whose rows may differ in length. */
static row_result read_request(access_log *log, log_request *request)
{
    row_reader *const rows = &log->rows;
    for (size_t i = 0; rows->format->has_members && i < log->columns.key_parts; i++) {
        if (cell_at(rows, log->columns.key[i]).at == ARRAY_CELL)
            return REFUSE_ROW(rows,
                              "the key, in %.200s, is an array; give each key a line, or choose "
                              "another with --key",
                              column_title(rows, log->columns.key[i]).text);
    }
    *request = (log_request){join_key(log), 1, true};
    if (request->key.len == 0 && !rows->format->is_from_server && rows->wishes.delimiter != ' ')
        return REFUSE_ROW(rows, "there is no key in %.200s",
                          column_title(rows, log->columns.key[0]).text);
    if (request->key.len == 0 || !is_request(log, request->key))
        return ROW_STRAY;
    if (check_operation(log, request->key) != ROW_READ ||
        (log->columns.count != NO_COLUMN && read_count(log) != ROW_READ))
        return ROW_FAILED;
    return rows->wishes.by_bytes ? read_size(log, request) : ROW_READ;
}

static void note_request(access_log *log)
{
    if (log->requests == 0) {
        log->first_key = printable(log->last.key);
        for (char *mark;
             log->columns.key_parts > 1 && (mark = strstr(log->first_key.text, "\\x1f")) != NULL;) {
            *mark = ' ';
            memmove(mark + 1, mark + 4, strlen(mark + 4) + 1);
        }
    }
    const span host = cell_at(&log->rows, log->columns.host);
    if (host.len != 0 && !log->has_other_hosts) {
        log->first_host = log->first_host != 0 ? log->first_host : hash_of(host);
        log->has_other_hosts = hash_of(host) != log->first_host;
    }
    log->repeats_left = log->rows.repeats;
}

/* Reads on to the next request. A row that is cut short is an error unless it is the file's
 * last. */
static void find_request(access_log *log)
{
    row_reader *const rows = &log->rows;
    for (row_result result;
         !log->has_failed && log->repeats_left == 0 && (result = next_row(rows)) != ROW_EMPTY;) {
        const uint64_t line = rows->row_number;
        if (result == ROW_CUT) {
            const label problem = rows->problem;
            if (next_row(rows) != ROW_EMPTY || log->requests == 0)
                report_failure(log, line, &problem);
            result = ROW_STRAY;
        } else if (result == ROW_READ && is_header_again(rows)) {
            rows->header_lines++;
            continue;
        } else if (result == ROW_READ && !is_wanted(rows, &log->columns)) {
            log->left_out++;
            continue;
        } else if (result == ROW_READ) {
            result = read_request(log, &log->last);
        }
        if (result == ROW_READ)
            note_request(log);
        else if (result == ROW_FAILED)
            report_failure(log, line, &rows->problem);
        else if (log->stray_lines++ == 0)
            log->first_stray = line;
    }
}

const log_request *log_next(access_log *log)
{
    find_request(log);
    if (log->repeats_left == 0)
        return NULL;
    log->repeats_left--;
    log->requests++;
    log->sizeless += !log->last.has_size;
    return &log->last;
}

static void describe_columns(const access_log *log)
{
    FILE *const out = log->messages;
    const row_reader *const rows = &log->rows;
    (void)fputs("key:       ", out);
    for (size_t i = 0; i < log->columns.key_parts; i++)
        (void)fprintf(out, "%s%s", i != 0 ? " and " : "",
                      column_title(rows, log->columns.key[i]).text);
    (void)fputs(log->columns.has_request_lines ? ", without its method and protocol\n" : "\n", out);
    if (rows->wishes.by_bytes)
        (void)fprintf(out, "size:      %s%s%s\n", column_title(rows, log->columns.size).text,
                      log->marked_size.text[0] != '\0' ? ", reading " : "", log->marked_size.text);
    else if (rows->may_have_sizes)
        (void)fputs("size:      none; if the last column is a size, use --bytes\n", out);
    if (rows->wishes.count && log->columns.count != NO_COLUMN)
        (void)fprintf(out, "count:     %s\n", column_title(rows, log->columns.count).text);
    if (log->left_out != 0)
        (void)fprintf(out, "left out:  %s of the lines\n", with_commas(log->left_out).text);
    if (log->sizeless != 0)
        (void)fprintf(out, "no size:   %s of the requests, whose misses store nothing\n",
                      with_commas(log->sizeless).text);
}

void log_describe(const access_log *log)
{
    FILE *const out = log->messages;
    const row_reader *const rows = &log->rows;
    const size_t unit = rows->lines.unit;
    (void)fprintf(out, "format:    %s%s%s%s%s%s\n", rows->format->name,
                  rows->header_line != 0 ? ", with a header" : "", rows->wrapper ? ", inside " : "",
                  rows->wrapper ? rows->wrapper : "",
                  unit == 1   ? ""
                  : unit == 2 ? ", in UTF-16"
                              : ", in UTF-32",
                  rows->lines.bytes.is_gzipped ? ", gzipped" : "");
    describe_columns(log);
    (void)fprintf(out, "first key: %s\n", log->first_key.text);
    const uint64_t skipped = rows->header_lines + rows->empty_lines + log->stray_lines;
    (void)fprintf(out, "skipped:   %s line%s", with_commas(skipped).text, skipped == 1 ? "" : "s");
    if (skipped != 0)
        (void)fprintf(out, " (%s header or title, %s empty, %s without a request)",
                      with_commas(rows->header_lines).text, with_commas(rows->empty_lines).text,
                      with_commas(log->stray_lines).text);
    if (log->stray_lines != 0)
        (void)fprintf(out, "; the first of those is line %" PRIu64, log->first_stray);
    (void)fputc('\n', out);
    if (log->stray_lines > log->requests / 10 + 1)
        (void)fputs("warning:   many lines hold no request, so the result may mislead\n", out);
    if (log->has_other_hosts)
        (void)fputs("warning:   there are several hosts; to keep them apart, join the host to "
                    "--key with a +\n",
                    out);
}

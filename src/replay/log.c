#include "log.h"

#include "columns.h"
#include "detect.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

row_result refuse_row(access_log *log, const char *format, ...)
{
    if (log->lines.is_sampling || log->has_failed)
        return ROW_FAILED;
    log->has_failed = true;
    if (log->requests != 0)
        log_describe(log);
    (void)fprintf(log->messages, "telru-replay: %s, line %" PRIu64 ": ",
                  printable(span_of(log->path)).text, log->row_number);
    va_list arguments;
    va_start(arguments, format);
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above */
    (void)vfprintf(log->messages, format, arguments);
    va_end(arguments);
    (void)fputc('\n', log->messages);
    return ROW_FAILED;
}

void name_column(access_log *log, size_t column, span name)
{
    label *const kept = &log->columns[column].name;
    const size_t length = name.len < sizeof kept->text ? name.len : sizeof kept->text - 1;
    memcpy(kept->text, name.at, length);
    kept->text[length] = '\0';
}

row_result next_row(access_log *log)
{
    for (span line; next_line(&log->lines, &line);) {
        const bool counts = !log->lines.is_sampling;
        log->row_number = log->lines.number;
        log->line = trim(line);
        if (log->line.len != 0 && log->row_number <= log->header_line) {
            log->header_lines += counts;
            continue;
        }
        if (log->lines.has_zero)
            return log->format == &SERVER_LOG
                       ? ROW_STRAY
                       : refuse_row(log, "there is a zero byte, so this is not text");
        const row_result result = log->line.len != 0 ? log->format->read_row(log, line) : ROW_EMPTY;
        if (result != ROW_EMPTY)
            return result;
        log->empty_lines += counts;
    }
    log->row_number = log->lines.number;
    return log->lines.error ? refuse_row(log, "%s", log->lines.error) : ROW_EMPTY;
}

access_log *log_open(FILE *file, const char *path, column_wishes wishes, FILE *messages)
{
    access_log *const log = calloc(1, sizeof *log);
    if (!log)
        return NULL;
    log->path = path;
    log->messages = messages;
    log->wishes = wishes;
    log->key_column = log->size_column = NO_COLUMN;
    lines_open(&log->lines, file);
    detect_format(log);
    /* If no row can be read, the reason matters more than the columns. */
    log->has_failed = note_examples(log) && !choose_columns(log);
    lines_rewind(&log->lines, false);
    return log;
}

void log_close(access_log *log)
{
    if (log)
        bytes_close(&log->lines.bytes);
    free(log);
}

bool is_header_again(const access_log *log)
{
    bool same = log->header_line != 0 && log->column_count > 1;
    for (size_t i = 0; same && i < log->column_count; i++)
        same = is_same(cell_at(log, i), span_of(log->columns[i].name.text));
    return same;
}

static bool read_size(access_log *log, uint64_t *size)
{
    const span cell = cell_at(log, log->size_column);
    if (!read_number(cell, log->delimiter == ';', size)) {
        (void)refuse_row(log, "the size, in %s, is '%s'; it must be a whole number of bytes",
                         column_title(log, log->size_column).text, printable(cell).text);
        return false;
    }
    if (log->marked_size.text[0] == '\0' && leading_digits(cell) != cell.len)
        (void)snprintf(log->marked_size.text, sizeof(label), "'%.64s' as %" PRIu64,
                       printable(cell).text, *size);
    return true;
}

static bool read_request(access_log *log, span *key, uint64_t *size)
{
    *key = log->key_column == WHOLE_LINE ? log->line : cell_at(log, log->key_column);
    *size = 1;
    if (key->len == 0) {
        (void)refuse_row(log, "there is no key in %s", column_title(log, log->key_column).text);
        return false;
    }
    if (log->wishes.by_bytes && !read_size(log, size))
        return false;
    if (log->requests++ == 0)
        log->first_key = printable(*key);
    return true;
}

bool log_next(access_log *log, span *key, uint64_t *size)
{
    for (row_result result; !log->has_failed && (result = next_row(log)) != ROW_EMPTY;) {
        if (result == ROW_STRAY && log->stray_lines++ == 0)
            log->first_stray = log->row_number;
        if (result == ROW_READ && is_header_again(log))
            log->header_lines++;
        else if (result == ROW_READ)
            return read_request(log, key, size);
    }
    if (!log->has_failed && log->requests == 0) {
        (void)fprintf(log->messages, "telru-replay: %s holds no keys\n",
                      printable(span_of(log->path)).text);
        log->has_failed = true;
    }
    return false;
}

void log_describe(const access_log *log)
{
    FILE *const out = log->messages;
    const size_t unit = log->lines.unit;
    (void)fprintf(out, "format:    %s%s%s%s\n", log->format->name,
                  log->header_line != 0 ? ", with a header" : "",
                  unit == 1   ? ""
                  : unit == 2 ? ", in UTF-16"
                              : ", in UTF-32",
                  log->lines.bytes.is_gzipped ? ", gzipped" : "");
    (void)fprintf(out, "key:       %s\n", column_title(log, log->key_column).text);
    if (log->wishes.by_bytes)
        (void)fprintf(out, "size:      %s%s%s\n", column_title(log, log->size_column).text,
                      log->marked_size.text[0] != '\0' ? ", reading " : "", log->marked_size.text);
    else if (log->may_have_sizes)
        (void)fputs("size:      none; if the last column is a size, use --bytes\n", out);
    (void)fprintf(out, "first key: %s\n", log->first_key.text);
    const uint64_t skipped = log->header_lines + log->empty_lines + log->stray_lines;
    (void)fprintf(out, "skipped:   %s line%s", with_commas(skipped).text, skipped == 1 ? "" : "s");
    if (skipped != 0)
        (void)fprintf(out, " (%s header or title, %s empty, %s malformed)",
                      with_commas(log->header_lines).text, with_commas(log->empty_lines).text,
                      with_commas(log->stray_lines).text);
    if (log->stray_lines != 0)
        (void)fprintf(out, "; the first malformed one is line %" PRIu64, log->first_stray);
    (void)fputc('\n', out);
    if (log->stray_lines > log->requests / 10 + 1)
        (void)fputs("warning:   many lines are malformed, so the result may mislead\n", out);
}

#include "rows.h"

#include "wrappers.h"

#include <stdlib.h>

const char ARRAY_CELL[] = "[...]";

bool rows_open(row_reader *rows, FILE *file, column_wishes wishes)
{
    rows->wishes = wishes;
    if (!lines_open(&rows->lines, file))
        return false;
    rows->unwrapped = malloc(rows->lines.longest + 1);
    rows->scratch = malloc(2 * rows->lines.longest + SCRATCH_MARGIN);
    return rows->unwrapped && rows->scratch;
}

void rows_close(row_reader *rows)
{
    lines_close(&rows->lines);
    free(rows->unwrapped);
    free(rows->scratch);
}

void try_format(row_reader *rows, const log_format *format)
{
    for (size_t i = 0; i < MOST_COLUMNS && (i < rows->column_count || rows->columns[i].name[0]);
         i++)
        rows->columns[i].name[0] = '\0';
    rows->format = format;
    rows->delimiter = '\0';
    rows->header_line = rows->column_count = rows->field_count = 0;
    rows->doubts_size = rows->needs_status = rows->hides_numbers = rows->has_long_records = false;
    rows->wrapper = NULL;
}

void name_column(row_reader *rows, size_t column, span name)
{
    char *const kept = rows->columns[column].name;
    const size_t length =
        name.len < sizeof rows->columns->name ? name.len : sizeof rows->columns->name - 1;
    memcpy(kept, name.at, length);
    kept[length] = '\0';
}

size_t find_column(const row_reader *rows, span name)
{
    for (size_t i = 0; i < rows->column_count; i++) {
        if (is_same(name_at(rows, i), name))
            return i;
    }
    return NO_COLUMN;
}

size_t column_named(row_reader *rows, span name)
{
    const size_t known = find_column(rows, name);
    if (known != NO_COLUMN)
        return known;
    if (!rows->lines.is_sampling || rows->column_count == MOST_COLUMNS ||
        name.len >= sizeof rows->columns->name)
        return NO_COLUMN;
    name_column(rows, rows->column_count, name);
    rows->cells[rows->column_count] = span_of("");
    rows->cell_count = rows->column_count + 1;
    return rows->column_count++;
}

void clear_cells(row_reader *rows)
{
    rows->cell_count = rows->column_count;
    for (size_t i = 0; i < rows->cell_count; i++)
        rows->cells[i] = span_of("");
}

bool is_header_again(const row_reader *rows)
{
    bool same = rows->header_line != 0 && rows->column_count > 1;
    for (size_t i = 0; same && i < rows->column_count; i++)
        same = is_same(cell_at(rows, i), name_at(rows, i));
    return same;
}

/* With --key log the line stays wrapped, since the user is asking for Docker's own member. */
static span take_off_wrappers(row_reader *rows, span line)
{
    if (rows->wishes.key && is_same_but_for_case(span_of(rows->wishes.key), span_of("log")))
        return line;
    const unwrapped_line inner = unwrap(&rows->lines, line, rows->unwrapped);
    rows->wrapper = rows->wrapper ? rows->wrapper : inner.wrapper;
    rows->repeats = inner.repeats;
    return inner.text;
}

row_result next_row(row_reader *rows)
{
    for (span line; next_line(&rows->lines, &line);) {
        const bool counts = !rows->lines.is_sampling;
        rows->row_number = rows->lines.number;
        rows->repeats = 1;
        if (rows->lines.has_zero && rows->row_number > rows->header_line)
            return rows->format->is_from_server
                       ? ROW_STRAY
                       : REFUSE_ROW(rows, "there is a zero byte, so this is not text");
        if (rows->format->is_from_server)
            line = take_off_wrappers(rows, line);
        rows->line = trim(line);
        const row_result result = rows->line.len == 0 ? ROW_EMPTY
                                  : rows->row_number <= rows->header_line
                                      ? ROW_COMMENT
                                      : rows->format->read_row(rows, line);
        if (result != ROW_EMPTY && result != ROW_COMMENT)
            return result;
        *(result == ROW_EMPTY ? &rows->empty_lines : &rows->header_lines) += counts;
    }
    rows->row_number = rows->lines.number;
    return rows->lines.error ? REFUSE_ROW(rows, "%s", rows->lines.error) : ROW_EMPTY;
}

void rewind_sample(row_reader *rows)
{
    lines_rewind(&rows->lines, true);
    rows->field_count = 0;
}

bool next_sample(row_reader *rows, row_result *result)
{
    for (row_result found; (found = next_row(rows)) != ROW_EMPTY && !rows->lines.error;) {
        if (result)
            *result = found;
        if (result || found == ROW_READ)
            return true;
    }
    return false;
}

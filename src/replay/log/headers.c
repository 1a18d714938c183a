#include "headers.h"

#include "http.h"
#include "names.h"

static bool is_number(span cell)
{
    uint64_t number = 0;
    return read_number(cell, true, &number);
}

static bool is_time(span cell)
{
    const size_t digits = leading_digits(cell);
    if (digits == 4 && cell.len >= 10)
        return cell.at[4] == '-' && cell.at[7] == '-' && is_digit(cell.at[5]) &&
               is_digit(cell.at[9]);
    return (digits == 10 || digits == 13) && *cell.at == '1' &&
           (digits == cell.len || cell.at[digits] == '.');
}

static size_t count_numbers(const row_reader *rows)
{
    size_t count = 0;
    for (size_t i = 0; i < rows->cell_count; i++)
        count += is_number(rows->cells[i]) || is_time(rows->cells[i]);
    return count;
}

static bool has_time_of_day(span cell)
{
    for (size_t at = 0; at + 8 <= cell.len; at++) {
        if (starts_like(span_from(cell, at), "99:99:99") &&
            !starts_like(span_from(cell, at), "99:99:99:"))
            return at < 3 || cell.at[at - 1] != ':' ||
                   is_digit(cell.at[at - 3]); /* this rules out a MAC address */
    }
    return false;
}

static bool is_log_entry(const row_reader *rows)
{
    bool is_entry = false;
    for (size_t i = 0; !is_entry && rows->cell_count >= 3 && i < rows->cell_count; i++)
        is_entry = has_time_of_day(rows->cells[i]) ||
                   (rows->cell_count >= 4 && is_usual_method(rows->cells[i]) &&
                    contains(cell_at(rows, i + 1), '/'));
    return is_entry;
}

survey take_survey(row_reader *rows)
{
    survey s = {0};
    size_t widths[MOST_COLUMNS + 1] = {0};
    rewind_sample(rows);
    for (row_result result; next_sample(rows, &result); s.rows++) {
        const size_t width = rows->cell_count;
        if (result != ROW_READ)
            continue;
        s.readable++;
        s.split += width > 1 || contains(rows->line, rows->delimiter);
        if (++widths[width] > s.regular || (widths[width] == s.regular && width > s.width)) {
            s.regular = widths[width];
            s.width = width;
        }
        s.widest = width > s.widest ? width : s.widest;
        s.timed += width > 1 && is_time(rows->cells[0]);
        s.logged += is_log_entry(rows);
        s.numbered += count_numbers(rows) != 0;
        s.numerous += count_numbers(rows) >= 2;
        s.paired += width == 2 && is_number(rows->cells[1]);
        s.numeric += is_number(rows->line);
    }
    return s;
}

static void take_header(row_reader *rows)
{
    for (size_t i = 0; i < rows->cell_count; i++)
        name_column(rows, i, rows->cells[i]);
    rows->header_line = rows->lines.number;
}

/* The column that the row names as a key, or that the user asked for; or NO_COLUMN. */
static size_t named_column(const row_reader *rows)
{
    for (size_t i = 0; i < rows->cell_count; i++) {
        if (is_key_name(rows->cells[i]) || is_wished_name(&rows->wishes, rows->cells[i]))
            return i;
    }
    return NO_COLUMN;
}

static void forget_header(row_reader *rows)
{
    for (size_t i = 0; i < rows->column_count; i++)
        name_column(rows, i, span_of(""));
    rows->header_line = rows->column_count = 0;
}

/* Whether the column's name comes again among its values, and so was only data. */
static bool name_recurs(row_reader *rows, size_t column)
{
    size_t count = 0;
    size_t seen = 0;
    rewind_sample(rows);
    for (row_result result; next_sample(rows, &result); seen++)
        count += result == ROW_READ && !is_header_again(rows) &&
                 is_same(cell_at(rows, column), name_at(rows, column));
    return count != 0 &&
           (rows->column_count == 1 || count * 10 >= seen || (rows->delimiter == ' ' && count > 1));
}

/* A title may contain a key's name too, so if two rows in succession do, the later is the
 * header. */
bool find_named_header(row_reader *rows, size_t least_width, size_t most_rows)
{
    size_t column = NO_COLUMN;
    size_t width = 0;
    row_result result;
    rewind_sample(rows);
    for (size_t seen = 0; seen < most_rows && next_sample(rows, &result); seen++) {
        const bool may_be_header = result == ROW_READ && rows->cell_count >= least_width &&
                                   count_numbers(rows) * 2 < rows->cell_count;
        const size_t named = may_be_header ? named_column(rows) : NO_COLUMN;
        if (column != NO_COLUMN && (named == NO_COLUMN || count_numbers(rows) != 0))
            break;
        if (named != NO_COLUMN) {
            for (size_t i = rows->cell_count; i < width; i++)
                name_column(rows, i, span_of(""));
            column = named;
            width = rows->cell_count;
            take_header(rows);
        }
    }
    rows->column_count = width;
    if (column != NO_COLUMN && name_recurs(rows, column))
        forget_header(rows);
    return rows->header_line != 0;
}

/* Prose may have as many words as the table has columns, so one known name is not enough. */
bool find_comment_header(row_reader *rows, const survey *s)
{
    rewind_sample(rows);
    for (span line; next_line(&rows->lines, &line) && (line.len == 0 || *line.at == '#');) {
        const bool is_row =
            take_prefix(&line, "# ") && rows->format->read_row(rows, line) == ROW_READ;
        size_t known = 0;
        for (const span *c = rows->cells; is_row && c != rows->cells + rows->cell_count; c++) {
            known += meaning_of(*c) != NAMES_NOTHING || contains(*c, '_');
            known += is_wished_name(&rows->wishes, *c) ? 2 : 0;
        }
        if (known >= 2 && rows->cell_count >= s->width && rows->cell_count <= s->widest) {
            take_header(rows);
            rows->column_count = rows->cell_count;
        }
    }
    return rows->header_line != 0;
}

void find_other_header(row_reader *rows, size_t width)
{
    size_t seen = 0;
    uint64_t header = 0;
    row_result result;
    rewind_sample(rows);
    while (next_sample(rows, &result) && seen++ < MOST_TITLE_ROWS) {
        if (result != ROW_READ || rows->cell_count < width)
            continue;
        if (count_numbers(rows) == 0 && header == 0) {
            header = rows->lines.number;
            continue;
        }
        if (count_numbers(rows) == 0 || header == 0)
            return;
        rewind_sample(rows);
        for (bool has_more = true; has_more && rows->lines.number < header;)
            has_more = next_sample(rows, &result);
        take_header(rows);
        rows->column_count = rows->cell_count;
        if (name_recurs(rows, 0))
            forget_header(rows);
        return;
    }
}

/* Tables, with quotes as RFC 4180 has them. A quoted cell may run over several lines. */
#include "formats.h"

typedef struct {
    access_log *log;
    span rest;   /* of the line */
    size_t used; /* of the scratch space, to which every cell is copied */
} row_cursor;

static void keep(row_cursor *c, span text)
{
    memcpy(c->log->scratch + c->used, text.at, text.len);
    c->used += text.len;
}

static bool is_delimiter(const row_cursor *c, char character)
{
    return c->log->delimiter == ' ' ? is_blank(character) : character == c->log->delimiter;
}

/* The cursor is at the opening quote. */
static bool keep_quoted(row_cursor *c)
{
    c->rest = span_from(c->rest, 1);
    for (;;) {
        const size_t length = position_of(c->rest, '"');
        keep(c, (span){c->rest.at, length});
        if (length != c->rest.len) {
            c->rest = span_from(c->rest, length + 1);
            if (!starts_with(c->rest, "\""))
                return true;
            keep(c, span_of("\""));
            c->rest = span_from(c->rest, 1);
        } else if (c->used < LONGEST_LINE && next_line(&c->log->lines, &c->rest)) {
            keep(c, span_of("\n"));
            c->log->line = (span){c->log->scratch, c->used}; /* the first line's text may be gone */
        } else {
            return false;
        }
    }
}

static row_result keep_cell(row_cursor *c)
{
    while (c->rest.len != 0 && is_blank(*c->rest.at) &&
           (c->log->delimiter != '\t' || *c->rest.at == ' '))
        c->rest = span_from(c->rest, 1);
    const bool is_quoted = starts_with(c->rest, "\"");
    if (is_quoted && !keep_quoted(c))
        return refuse_row(c->log, "%s",
                          c->log->lines.error ? c->log->lines.error : "a quote is not closed");
    span plain = {c->rest.at, 0};
    while (plain.len < c->rest.len && !is_delimiter(c, plain.at[plain.len]))
        plain.len++;
    c->rest = span_from(c->rest, plain.len);
    if (is_quoted && trim(plain).len != 0)
        return refuse_row(c->log,
                          "'%s' follows a closing quote; a quote within a cell is written twice",
                          printable(plain).text);
    keep(c, plain);
    return ROW_READ;
}

static row_result read_cells(access_log *log, span line)
{
    row_cursor c = {log, line, 0};
    log->cell_count = 0; /* up to the last that is not empty */
    size_t column = 0;
    for (;; column++) {
        const size_t start = c.used;
        if (keep_cell(&c) != ROW_READ)
            return ROW_FAILED;
        const span cell = trim((span){log->scratch + start, c.used - start});
        if (column < MOST_COLUMNS) {
            log->cells[column] = cell;
            log->cell_count = cell.len != 0 ? column + 1 : log->cell_count;
        }
        if (c.rest.len == 0)
            break;
        c.rest = span_from(c.rest, 1);
    }
    /* A delimiter within a cell that has no quotes shifts the columns after it. */
    if (log->column_count != 0 && log->cell_count > log->column_count && log->delimiter != ' ')
        return refuse_row(
            log, "there are %zu cells for %zu columns; a cell that contains '%s' needs quotes",
            log->cell_count, log->column_count, printable((span){&log->delimiter, 1}).text);
    if (column == 0 && log->cell_count != 0 && log->header_line != 0 && log->column_count > 1)
        return refuse_row(log, "'%s' is not a row of the table", printable(log->cells[0]).text);
    return log->cell_count != 0 ? ROW_READ : ROW_EMPTY;
}

void read_as_table(access_log *log, char delimiter)
{
    static const char delimiters[] = ",;\t| ";
    static const log_format tables[] = {{"a table with commas", read_cells},
                                        {"a table with semicolons", read_cells},
                                        {"a table with tabs", read_cells},
                                        {"a table with bars", read_cells},
                                        {"a table with spaces", read_cells}};
    log->delimiter = delimiter;
    log->format = &tables[position_of(span_of(delimiters), delimiter)];
}

/* Tables, with quotes as RFC 4180 has them. A quoted cell may run over several lines. */
#include "keys.h"
#include "lists.h"
#include "names.h"

typedef struct {
    row_reader *rows;
    span rest;   /* of the line */
    size_t used; /* of the scratch space, to which every cell is copied */
} row_cursor;

static void keep(row_cursor *c, span text)
{
    memcpy(c->rows->scratch + c->used, text.at, text.len);
    c->used += text.len;
}

static bool is_delimiter(const row_cursor *c, char character)
{
    return c->rows->delimiter == ' ' ? is_blank(character) : character == c->rows->delimiter;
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
        } else if (c->used < c->rows->lines.longest && next_line(&c->rows->lines, &c->rest)) {
            keep(c, span_of("\n"));
            c->rows->line =
                (span){c->rows->scratch, c->used}; /* reading on may overwrite the first line */
        } else {
            return false;
        }
    }
}

/* Between spaces, a log is likelier to write \" for a quote than to double it. */
static bool keep_escaped(row_cursor *c)
{
    size_t end = 1;
    while (end < c->rest.len && c->rest.at[end] != '"')
        end += c->rest.at[end] == '\\' ? 2 : 1;
    if (end >= c->rest.len || (end + 1 < c->rest.len && !is_blank(c->rest.at[end + 1])))
        return false;
    keep(c, (span){c->rest.at + 1, end - 1});
    c->rest = span_from(c->rest, end + 1);
    return true;
}

static row_result keep_cell(row_cursor *c)
{
    while (c->rest.len != 0 && is_blank(*c->rest.at) &&
           (c->rows->delimiter != '\t' || *c->rest.at == ' '))
        c->rest = span_from(c->rest, 1);
    const bool is_quoted = starts_with(c->rest, "\"");
    if (is_quoted && !(c->rows->delimiter == ' ' && keep_escaped(c)) && !keep_quoted(c))
        return REFUSE_ROW(c->rows, "%s",
                          c->rows->lines.error ? c->rows->lines.error : "a quote is not closed");
    span plain = {c->rest.at, 0};
    while (plain.len < c->rest.len && !is_delimiter(c, plain.at[plain.len]))
        plain.len++;
    c->rest = span_from(c->rest, plain.len);
    if (is_quoted && trim(plain).len != 0)
        return REFUSE_ROW(c->rows,
                          "'%s' follows a closing quote; a quote within a cell is written twice",
                          printable(plain).text);
    keep(c, plain);
    return ROW_READ;
}

static row_result read_cells(row_reader *rows, span line)
{
    if (rows->delimiter == ' ' && starts_with(line, "# "))
        return ROW_COMMENT;
    row_cursor c = {rows, line, 0};
    rows->cell_count = 0; /* trailing empty cells are not counted */
    size_t column = 0;
    for (;; column++) {
        const size_t start = c.used;
        if (keep_cell(&c) != ROW_READ)
            return ROW_FAILED;
        const span cell = trim((span){rows->scratch + start, c.used - start});
        if (column < MOST_COLUMNS) {
            rows->cells[column] = cell;
            rows->cell_count = cell.len != 0 ? column + 1 : rows->cell_count;
        }
        if (c.rest.len == 0)
            break;
        c.rest = span_from(c.rest, 1);
    }
    /* A delimiter within a cell that has no quotes shifts the columns after it. */
    if (rows->column_count != 0 && rows->cell_count > rows->column_count && rows->delimiter != ' ')
        return REFUSE_ROW(
            rows, "there are %zu cells for %zu columns; a cell that contains '%s' needs quotes",
            rows->cell_count, rows->column_count, printable((span){&rows->delimiter, 1}).text);
    if (column == 0 && rows->cell_count != 0 && rows->header_line != 0 && rows->column_count > 1)
        return REFUSE_ROW(rows, "'%s' is not a row of the table", printable(rows->cells[0]).text);
    return rows->cell_count != 0 ? ROW_READ : ROW_EMPTY;
}

static void read_as_table(row_reader *rows, char delimiter)
{
    static const char delimiters[] = ",;\t| ";
    static const log_format tables[] = {{.name = "a table with commas", .read_row = read_cells},
                                        {.name = "a table with semicolons", .read_row = read_cells},
                                        {.name = "a table with tabs", .read_row = read_cells},
                                        {.name = "a table with bars", .read_row = read_cells},
                                        {.name = "a table with spaces", .read_row = read_cells},
                                        {.name = "a table", .read_row = read_cells}};
    try_format(rows, &tables[position_of(span_of(delimiters), delimiter)]);
    rows->delimiter = delimiter;
}

static bool has_named_header(row_reader *rows, size_t width)
{
    return (width > 2 && find_named_header(rows, width, MOST_TITLE_ROWS)) ||
           find_named_header(rows, 2, MOST_TITLE_ROWS);
}

static bool recognise_forced_table(row_reader *rows)
{
    const char delimiter = rows->wishes.delimiter;
    if (!delimiter)
        return false;
    read_as_table(rows, delimiter);
    const survey s = take_survey(rows);
    if (delimiter == ' ' || s.width < 2 ? find_named_header(rows, s.width, 1)
                                        : has_named_header(rows, s.width))
        return true;
    if (delimiter != ' ')
        find_other_header(rows, s.width);
    else
        (void)find_comment_header(rows, &s);
    rows->column_count = s.widest;
    return true;
}

static bool recognise_named_table(row_reader *rows)
{
    for (const char *delimiter = "\t;,|"; *delimiter; delimiter++) {
        read_as_table(rows, *delimiter);
        if (has_named_header(rows, take_survey(rows).width))
            return true;
    }
    /* Keys may be phrases, so with spaces it takes numbers as well to make a table. */
    read_as_table(rows, ' ');
    const survey s = take_survey(rows);
    const bool has_signs =
        rows->wishes.key || asks_for_columns(&rows->wishes) || s.numerous + s.paired != 0;
    return s.width > 1 && is_most(s.regular, s.rows) &&
           ((has_signs && find_named_header(rows, s.width, 1)) || find_comment_header(rows, &s));
}

static bool looks_like_table(const row_reader *rows, const survey *s)
{
    const bool is_asked = asks_for_columns(&rows->wishes);
    if (rows->delimiter == '|' && !is_asked) /* keys often have bars of their own */
        return is_most(s->timed, s->rows);
    return s->width > 1 && is_most(s->regular, s->rows) &&
           (s->numeric < s->rows || rows->wishes.by_bytes || is_asked); /* 1,234 is one number */
}

/* Keys contain blanks far more often than other delimiters, so this takes more evidence. */
static bool recognise_blank_table(row_reader *rows)
{
    try_format(rows, &KEY_LIST);
    const bool may_guess = !means_line(rows->wishes.key);
    const bool has_records = may_guess && has_long_records(rows);
    read_as_table(rows, ' ');
    const survey s = take_survey(rows);
    const bool is_table = is_most(s.timed, s.rows) || is_most(s.logged, s.rows) ||
                          (rows->wishes.by_bytes && s.width > 2 && is_most(s.numerous, s.rows)) ||
                          (may_guess && has_fields(rows, &s));
    if (!is_table && !has_records && !(asks_for_columns(&rows->wishes) && s.width > 1))
        return false;
    if (is_table && s.regular == s.rows && s.numbered + 1 == s.rows)
        find_other_header(rows, s.width);
    rows->column_count = s.widest;
    rows->has_long_records = has_records && !is_table;
    return true;
}

/* A separator that the header lacks is only text within cells, so the table's own is the one that
 * most rows have. Blanks are so common that they count only under a header. */
static bool recognise_other_table(row_reader *rows)
{
    size_t most_split = 0;
    for (const char *delimiter = "\t;,| "; *delimiter; delimiter++) {
        read_as_table(rows, *delimiter);
        const survey s = take_survey(rows);
        find_other_header(rows, s.width);
        if (s.split > most_split && looks_like_table(rows, &s) &&
            (*delimiter != ' ' || rows->header_line != 0))
            most_split = s.split;
    }
    for (const char *delimiter = "\t;,|"; *delimiter; delimiter++) {
        read_as_table(rows, *delimiter);
        const survey s = take_survey(rows);
        if (s.split < most_split || !looks_like_table(rows, &s))
            continue;
        find_other_header(rows, s.width);
        const bool may_be_pairs = rows->header_line == 0 && !is_most(s.timed, s.rows) &&
                                  !asks_for_columns(&rows->wishes) && s.width == 2 &&
                                  is_most(s.paired, s.rows) && !has_fields(rows, &s);
        /* If only some rows are pairs, a key may contain this delimiter, or its size may follow
         * another. The reader of key lists handles both. */
        if (may_be_pairs && s.paired != s.rows)
            continue;
        rows->column_count = s.widest;
        if (may_be_pairs)
            read_as_pairs(rows);
        return true;
    }
    return recognise_blank_table(rows);
}

const log_format FORCED_TABLE = {.recognise = recognise_forced_table};
const log_format NAMED_TABLE = {.recognise = recognise_named_table};
const log_format OTHER_TABLE = {.recognise = recognise_other_table};

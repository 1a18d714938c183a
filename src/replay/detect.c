#include "detect.h"

#include "columns.h"

enum { MOST_TITLE_ROWS = 20 };

/* What the sample looks like in one format. */
typedef struct {
    size_t rows;
    size_t readable;
    size_t width;   /* the commonest number of cells */
    size_t regular; /* the rows that have it */
    size_t widest;
    size_t timed;    /* rows that start with a date or a Unix time */
    size_t numerous; /* rows with two numbers or more */
    size_t paired;   /* rows of a cell and then a number */
    size_t numeric;  /* lines that are one number */
} survey;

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

static size_t count_numbers(const access_log *log)
{
    size_t count = 0;
    for (size_t i = 0; i < log->cell_count; i++)
        count += is_number(log->cells[i]) || is_time(log->cells[i]);
    return count;
}

static bool next_sample(access_log *log, row_result *result)
{
    *result = next_row(log);
    return *result != ROW_EMPTY && !log->lines.error;
}

static survey take_survey(access_log *log)
{
    survey s = {0};
    size_t widths[MOST_COLUMNS + 1] = {0};
    lines_rewind(&log->lines, true);
    for (row_result result; next_sample(log, &result); s.rows++) {
        const size_t width = log->cell_count;
        if (result != ROW_READ)
            continue;
        s.readable++;
        if (++widths[width] > s.regular || (widths[width] == s.regular && width > s.width)) {
            s.regular = widths[width];
            s.width = width;
        }
        s.widest = width > s.widest ? width : s.widest;
        s.timed += width > 1 && is_time(log->cells[0]);
        s.numerous += count_numbers(log) >= 2;
        s.paired += width == 2 && is_number(log->cells[1]);
        s.numeric += is_number(log->line);
    }
    return s;
}

static bool is_most(size_t part, size_t whole)
{
    return part != 0 && part * 5 >= whole * 3;
}

static bool is_json(access_log *log)
{
    size_t lines = 0;
    size_t objects = 0;
    lines_rewind(&log->lines, true);
    for (row_result result; next_sample(log, &result); lines++) {
        const span rest = trim(span_from(log->line, 1));
        const bool opens = starts_with(log->line, "{") || starts_with(log->line, "[");
        if (lines == 0 && opens && (rest.len == 0 || starts_with(rest, "{\"")))
            return true; /* one document, which is then refused with the reason */
        objects += starts_with(log->line, "{") && starts_with(rest, "\"");
    }
    return objects != 0 && objects * 2 >= lines;
}

static void take_header(access_log *log)
{
    for (size_t i = 0; i < log->cell_count; i++)
        name_column(log, i, log->cells[i]);
    log->header_line = log->lines.number;
}

/* The column that the row names as a key, or that the user asked for; or NO_COLUMN. */
static size_t named_column(const access_log *log)
{
    for (size_t i = 0; i < log->cell_count; i++) {
        if (is_key_name(log->cells[i]) || is_wished_name(&log->wishes, log->cells[i]))
            return i;
    }
    return NO_COLUMN;
}

static void forget_header(access_log *log)
{
    for (size_t i = 0; i < log->column_count; i++)
        name_column(log, i, span_of(""));
    log->header_line = log->column_count = 0;
}

/* Whether the column's name comes again among its values, and so was only data. */
static bool name_recurs(access_log *log, size_t column)
{
    size_t count = 0;
    size_t rows = 0;
    lines_rewind(&log->lines, true);
    for (row_result result; next_sample(log, &result); rows++)
        count += result == ROW_READ && !is_header_again(log) &&
                 is_same(cell_at(log, column), span_of(log->columns[column].name.text));
    return count != 0 && (log->column_count == 1 || count * 10 >= rows);
}

/* A header with a name that is known. A title may have one too, so of two in a row the later wins.
 */
static bool find_named_header(access_log *log, size_t least_width, size_t most_rows)
{
    size_t column = NO_COLUMN;
    size_t width = 0;
    row_result result;
    lines_rewind(&log->lines, true);
    for (size_t rows = 0; rows < most_rows && next_sample(log, &result); rows++) {
        const bool may_be_header = result == ROW_READ && log->cell_count >= least_width &&
                                   count_numbers(log) * 2 < log->cell_count;
        const size_t named = may_be_header ? named_column(log) : NO_COLUMN;
        if (column != NO_COLUMN && (named == NO_COLUMN || count_numbers(log) != 0))
            break;
        if (named != NO_COLUMN) {
            for (size_t i = log->cell_count; i < width; i++)
                name_column(log, i, span_of(""));
            column = named;
            width = log->cell_count;
            take_header(log);
        }
    }
    log->column_count = width;
    if (column != NO_COLUMN && name_recurs(log, column))
        forget_header(log);
    return log->header_line != 0;
}

/* Any other header is the last full row without numbers, above rows that have them. */
static void find_other_header(access_log *log, size_t width)
{
    size_t rows = 0;
    uint64_t header = 0;
    row_result result;
    lines_rewind(&log->lines, true);
    while (next_sample(log, &result) && rows++ < MOST_TITLE_ROWS) {
        if (result != ROW_READ || log->cell_count < width)
            continue;
        if (count_numbers(log) == 0 && header == 0) {
            header = log->lines.number;
            continue;
        }
        if (count_numbers(log) == 0)
            return;
        lines_rewind(&log->lines, true);
        for (bool has_more = true; has_more && log->lines.number < header;)
            has_more = next_sample(log, &result);
        if (header != 0)
            take_header(log);
        return;
    }
}

static bool detect_named_table(access_log *log)
{
    for (const char *delimiter = "\t;,|"; *delimiter; delimiter++) {
        read_as_table(log, *delimiter);
        const size_t width = take_survey(log).width;
        if ((width > 2 && find_named_header(log, width, MOST_TITLE_ROWS)) ||
            find_named_header(log, 2, MOST_TITLE_ROWS))
            return true;
    }
    /* Keys may be phrases, so with spaces it takes numbers as well to make a table. */
    read_as_table(log, ' ');
    const survey s = take_survey(log);
    return s.width > 1 && is_most(s.regular, s.rows) &&
           (log->wishes.key || s.numerous + s.paired != 0) && find_named_header(log, s.width, 1);
}

/* One column with a name above it, perhaps under a title and an empty line. */
static bool detect_named_list(access_log *log)
{
    size_t rows = 1;
    row_result result;
    log->format = &KEY_LIST;
    lines_rewind(&log->lines, true);
    for (uint64_t line = 0; line < 3 && next_sample(log, &result); line++)
        rows = line != 0 && rows == 1 && log->row_number > line + 1 ? (size_t)line + 1 : rows;
    return find_named_header(log, 1, rows);
}

/* Unless sizes are asked for, the number may be part of the key, as in "user 7". If it is a size
 * it goes with its key, and the whole line serves as well. */
static void name_pair(access_log *log)
{
    name_column(log, 0, span_of("key"));
    name_column(log, 1, span_of("size"));
    log->may_have_sizes = !log->wishes.by_bytes && !log->wishes.key;
    log->format = log->may_have_sizes ? &KEY_LIST : log->format;
    log->column_count = log->may_have_sizes ? 1 : 2;
}

static bool asks_for_columns(const column_wishes *wishes)
{
    return wishes->size || (wishes->key && !wishes_whole_line(wishes));
}

static bool looks_like_table(const access_log *log, const survey *s)
{
    const bool is_asked = asks_for_columns(&log->wishes);
    if (log->delimiter != ' ') /* but 1,234 is one number */
        return s->width > 1 && is_most(s->regular, s->rows) &&
               (s->numeric < s->rows || log->wishes.by_bytes || is_asked);
    /* Keys have blanks far more often than they have the other delimiters. */
    return is_most(s->timed, s->rows) || (is_asked && s->width > 1) ||
           (log->wishes.by_bytes && s->width > 2 && is_most(s->numerous, s->rows));
}

static bool detect_other_table(access_log *log)
{
    const bool is_asked = asks_for_columns(&log->wishes);
    for (const char *delimiter = is_asked ? "\t;,| " : "\t;, "; *delimiter; delimiter++) {
        read_as_table(log, *delimiter);
        const survey s = take_survey(log);
        if (!looks_like_table(log, &s))
            continue;
        if (*delimiter != ' ')
            find_other_header(log, s.width);
        const bool may_be_pairs = log->header_line == 0 && !is_most(s.timed, s.rows) && !is_asked &&
                                  s.width == 2 && is_most(s.paired, s.rows);
        if (may_be_pairs && s.paired != s.rows)
            continue; /* a key may have a delimiter of its own, and sizes may follow different ones
                       */
        log->column_count = s.widest;
        if (may_be_pairs)
            name_pair(log);
        return true;
    }
    return false;
}

void detect_format(access_log *log)
{
    log->format = &KEY_LIST;
    if (wishes_whole_line(&log->wishes) && !log->wishes.by_bytes)
        return;
    if (is_json(log)) {
        log->format = &JSON_LINES;
        return;
    }
    log->format = &SERVER_LOG;
    const survey as_server = take_survey(log);
    if (as_server.readable != 0 && as_server.readable * 4 >= as_server.rows) {
        name_server_columns(log);
        return;
    }
    if (detect_named_table(log) || detect_other_table(log) || detect_named_list(log))
        return;
    log->delimiter = '\0';
    log->format = &SIZED_KEYS;
    const survey s = take_survey(log);
    if (log->wishes.by_bytes || (s.readable == s.rows && s.numeric < s.rows)) {
        name_pair(log);
    } else {
        log->format = &KEY_LIST;
        log->column_count = 1;
    }
}

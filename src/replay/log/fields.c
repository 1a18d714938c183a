/*
 * Logs that name their columns in a comment: W3C's, which IIS and CloudFront write, and Zeek's.
 *
 * The comment comes again when the server restarts, perhaps with other columns.
 */
#include "rows.h"

/* Tabs separate the fields of a line that has any. Between spaces, a field may be in quotes. */
static span take_field(span *rest, bool has_tabs)
{
    if (has_tabs)
        return trim(take_until(rest, '\t'));
    *rest = trim(*rest);
    if (!starts_with(*rest, "\"") || !contains(span_from(*rest, 1), '"'))
        return take_word(rest);
    *rest = span_from(*rest, 1);
    return take_until(rest, '"');
}

static bool is_fields_comment(span line)
{
    const span directive = take_word(&line);
    return is_same_but_for_case(directive, span_of("#Fields:")) ||
           is_same(directive, span_of("#fields"));
}

static void read_names(row_reader *rows, span names)
{
    rows->field_count = 0;
    (void)take_word(&names);
    for (span name; rows->field_count < MOST_COLUMNS && (name = take_word(&names)).len != 0;)
        rows->column_of_field[rows->field_count++] = (uint16_t)column_named(rows, name);
}

static row_result read_fields(row_reader *rows, span line)
{
    if (starts_with(rows->line, "#")) {
        if (is_fields_comment(line))
            read_names(rows, line);
        return ROW_COMMENT;
    }
    const bool has_tabs = contains(line, '\t');
    size_t count = 0;
    clear_cells(rows);
    for (line = has_tabs ? line : rows->line; line.len != 0 && count < rows->field_count; count++) {
        const span field = take_field(&line, has_tabs);
        if (rows->column_of_field[count] != NO_COLUMN && !is_listed(field, "- (empty)"))
            rows->cells[rows->column_of_field[count]] = field;
    }
    return count == rows->field_count && trim(line).len == 0 ? ROW_READ : ROW_STRAY;
}

static bool recognise_fields(row_reader *rows)
{
    rewind_sample(rows);
    return next_sample(rows, NULL);
}

const log_format NAMED_FIELDS = {.name = "a log that names its fields",
                                 .recognise = recognise_fields,
                                 .read_row = read_fields,
                                 .is_from_server = true};

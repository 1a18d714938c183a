#include "preview.h"

enum { LINES_SHOWN = 12 };

label column_title(const row_reader *rows, size_t column)
{
    if (column >= MOST_COLUMNS)
        return label_of("the whole line");
    const label name = printable(name_at(rows, column));
    return rows->hides_numbers ? name
           : name.text[0]      ? label_of("column %zu (%s)", column + 1, name.text)
                               : label_of("column %zu", column + 1);
}

/* Rows have the same shape if they fill the same columns, and their cells start with the same kinds
 * of character. */
static uint64_t shape_of(const row_reader *rows)
{
    uint64_t shape = 0;
    for (size_t i = 0; i < rows->cell_count; i++) {
        const span cell = rows->cells[i];
        if (cell.len != 0)
            shape = shape * 1000003 + i * 3 +
                    (is_digit(*cell.at)    ? 1
                     : is_letter(*cell.at) ? 2
                                           : 3);
    }
    return shape;
}

/* The first row that has the commonest shape. A banner's lines may have that shape by chance, so in
 * a log that is split at blanks the search starts a quarter of the way into the sample. */
static size_t first_typical_row(row_reader *rows)
{
    uint64_t shapes[SAMPLE_LINES];
    size_t count = 0;
    for (rewind_sample(rows); count < SAMPLE_LINES && next_sample(rows, NULL); count++)
        shapes[count] = shape_of(rows);
    size_t typical = 0;
    size_t most = 0;
    for (size_t row = rows->delimiter == ' ' ? count / 4 : 0; row < count; row++) {
        size_t alike = 0;
        for (size_t i = row; i < count; i++)
            alike += shapes[i] == shapes[row];
        typical = alike > most ? row : typical;
        most = alike > most ? alike : most;
    }
    return typical;
}

/* The rows above the first typical one, such as a start-up banner, are left out. */
void show_columns(row_reader *rows, FILE *out)
{
    bool is_shown[MOST_COLUMNS] = {false};
    const size_t typical = first_typical_row(rows);
    rewind_sample(rows);
    if (rows->has_long_records) { /* their lines have no columns in common */
        (void)fputs(" Some of its lines:\n", out);
        for (size_t row = 0; row < typical + LINES_SHOWN && next_sample(rows, NULL); row++) {
            if (row >= typical)
                (void)fprintf(out, "  %s\n", printable(rows->line).text);
        }
        return;
    }
    (void)fputs(" The columns, with typical values:\n", out);
    for (size_t row = 0; next_sample(rows, NULL); row++) {
        for (size_t i = 0; row >= typical && i < rows->cell_count; i++) {
            if (!is_shown[i] && rows->cells[i].len != 0)
                (void)fprintf(out, "  %-30s %s\n", column_title(rows, i).text,
                              printable(rows->cells[i]).text);
            is_shown[i] = is_shown[i] || rows->cells[i].len != 0;
        }
    }
}

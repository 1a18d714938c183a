#include "keys.h"

#include "headers.h"

static row_result read_key(row_reader *rows, span line)
{
    (void)line;
    rows->cells[0] = rows->line;
    rows->cell_count = 1;
    return ROW_READ;
}

/* Where the last word starts. */
static size_t last_word(span s, bool ends_at_commas)
{
    while (s.len != 0 && !is_blank(s.at[s.len - 1]) && !(ends_at_commas && s.at[s.len - 1] == ','))
        s.len--;
    return s.len;
}

/* A key may have blanks and commas of its own, so the size is found from the end. */
static row_result read_sized_key(row_reader *rows, span line)
{
    uint64_t size = 0;
    line = rows->line;
    span key = {line.at, last_word(line, false)};
    if (key.len == 0 || !read_number(span_from(line, key.len), false, &size)) {
        key.len = last_word(line, true);
        const size_t earlier = key.len != 0 ? last_word((span){key.at, key.len - 1}, true) : 0;
        if (earlier != 0 && line.len - key.len == 3 &&
            read_number(span_from(line, earlier), false, &size))
            return REFUSE_ROW(rows,
                              "the size could be '%s' or its last three digits; put it in quotes",
                              printable(span_from(line, earlier)).text);
    }
    rows->cells[1] = span_from(line, key.len);
    while (key.len != 0 && (is_blank(key.at[key.len - 1]) || key.at[key.len - 1] == ','))
        key.len--;
    rows->cells[0] = key;
    rows->cell_count = 2;
    if (key.len == 0 || !read_number(rows->cells[1], false, &size))
        return REFUSE_ROW(rows, "expected a key and then its size, a whole number of bytes");
    return ROW_READ;
}

void read_as_pairs(row_reader *rows)
{
    name_column(rows, 0, span_of("key"));
    name_column(rows, 1, span_of("size"));
    rows->may_have_sizes = !rows->wishes.by_bytes && !rows->wishes.key;
    rows->format = rows->may_have_sizes ? &KEY_LIST : rows->format;
    rows->column_count = rows->may_have_sizes ? 1 : 2;
}

/* Looks for a header that names a single column, perhaps below a title and an empty line. */
static bool find_list_header(row_reader *rows)
{
    size_t most = 1;
    row_result result;
    rewind_sample(rows);
    for (uint64_t line = 0; line < 3 && next_sample(rows, &result); line++)
        most = line != 0 && most == 1 && rows->row_number > line + 1 ? (size_t)line + 1 : most;
    return find_named_header(rows, 1, most);
}

static bool recognise_keys(row_reader *rows)
{
    static const log_format sized_keys = {.name = "a key and then a number on each line",
                                          .read_row = read_sized_key};
    if (find_list_header(rows))
        return true;
    try_format(rows, &sized_keys);
    const survey s = take_survey(rows);
    if (rows->wishes.by_bytes || (s.readable == s.rows && s.numeric < s.rows)) {
        read_as_pairs(rows);
    } else {
        try_format(rows, &KEY_LIST);
        rows->column_count = 1;
    }
    return true;
}

const log_format KEY_LIST = {
    .name = "a key a line", .recognise = recognise_keys, .read_row = read_key};

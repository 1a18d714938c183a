#include "columns.h"

#include "formats.h"

#include <ctype.h>

/* Letters and digits only, in small letters. A name of an earlier rank wins over a later one, and
 * two of one rank leave the choice to the user. */
enum { RANKS = 3 };

typedef struct {
    const char *noun;
    const char *names[RANKS];
} column_role;

static const column_role KEY_ROLE = {"key",
                                     {" key keys cachekey objectkey ",
                                      " url uri path requesturl requesturi requestpath urlpath "
                                      "object objectid objid resource file filename filepath ",
                                      " id request page pageid item itemid block lba lbn "}};

static const column_role SIZE_ROLE = {
    "size",
    {" size bytes sizebytes sizeinbytes objectsize objsize valuesize filesize bodybytessent "
     "responsesize responsebytes ",
     " bytessent contentlength bodybytes ", " length len weight "}};

/* RANKS if the name is not a usual one. */
static size_t rank_of(const column_role *role, span name)
{
    char word[32] = " ";
    size_t length = 1;
    for (size_t i = 0; i < name.len && length < sizeof word - 2; i++) {
        const unsigned char c = (unsigned char)name.at[i];
        if (isalnum(c) || c >= 0x80)
            word[length++] = (char)tolower(c);
    }
    word[length] = ' ';
    size_t rank = 0;
    while (rank < RANKS && !strstr(role->names[rank], word))
        rank++;
    return rank;
}

/* A key such as /path or /key is no name. */
bool is_key_name(span name)
{
    return position_of(name, '/') == name.len && rank_of(&KEY_ROLE, name) < RANKS;
}

bool is_wished_name(const column_wishes *wishes, span name)
{
    return leading_digits(name) != name.len &&
           ((wishes->key && is_same_but_for_case(name, span_of(wishes->key))) ||
            (wishes->size && is_same_but_for_case(name, span_of(wishes->size))));
}

bool wishes_whole_line(const column_wishes *wishes)
{
    return wishes->key && is_same_but_for_case(span_of(wishes->key), span_of("line"));
}

bool note_examples(access_log *log)
{
    bool has_rows = false;
    lines_rewind(&log->lines, true);
    for (row_result result; !log->lines.error && (result = next_row(log)) != ROW_EMPTY;) {
        if (result == ROW_FAILED && !has_rows)
            return false;
        has_rows = has_rows || result == ROW_READ;
        for (size_t i = 0; result == ROW_READ && i < log->cell_count; i++) {
            if (log->columns[i].example.text[0] == '\0')
                log->columns[i].example = printable(log->cells[i]);
        }
    }
    return has_rows;
}

/* Lower is better: a nested JSON member counts by its last part, after those at the top. */
static size_t misfit(const access_log *log, const column_role *role, const char *wish,
                     size_t column)
{
    const char *const name = log->columns[column].name.text;
    const char *const dot = log->format == &JSON_LINES ? strrchr(name, '.') : NULL;
    const span last = span_of(dot ? dot + 1 : name);
    if (wish && is_same_but_for_case(span_of(name), span_of(wish)))
        return strcmp(name, wish) != 0;
    if (wish)
        return is_same_but_for_case(last, span_of(wish)) ? 2 : SIZE_MAX;
    const size_t rank = rank_of(role, last);
    return rank < RANKS ? rank * 2 + (dot != NULL) : SIZE_MAX;
}

/* `taken` has the other role. Returns NO_COLUMN unless exactly one fits best. */
static size_t find_column(const access_log *log, const column_role *role, const char *wish,
                          size_t taken)
{
    uint64_t number = 0;
    if (wish && read_number(span_of(wish), false, &number))
        return number >= 1 && number <= log->column_count ? (size_t)number - 1 : NO_COLUMN;
    size_t best = NO_COLUMN;
    size_t least = SIZE_MAX;
    size_t only = NO_COLUMN;
    size_t filled = 0;
    for (size_t i = 0; i < log->column_count; i++) {
        const size_t fit = wish || i != taken ? misfit(log, role, wish, i) : SIZE_MAX;
        best = fit < least ? i : fit == least ? NO_COLUMN : best;
        least = fit < least ? fit : least;
        if (i != taken && log->columns[i].example.text[0] != '\0' && filled++ == 0)
            only = i;
    }
    /* A named column may well be a lifetime, so it is never the size just for being the last. */
    const bool is_last_left =
        !wish && filled == 1 && (role == &KEY_ROLE || log->columns[only].name.text[0] == '\0');
    return least == SIZE_MAX && is_last_left ? only : best;
}

static bool ask_for_column(const access_log *log, const column_role *role, const char *wish)
{
    FILE *const out = log->messages;
    (void)fprintf(out, "telru-replay: %s reads as %s, but ", printable(span_of(log->path)).text,
                  log->format->name);
    if (wish)
        (void)fprintf(out, "no one column is '%s'.", printable(span_of(wish)).text);
    else
        (void)fprintf(out, "it is not clear which column is the %s.", role->noun);
    (void)fputs(" The columns, with their first values:\n", out);
    for (size_t i = 0; i < log->column_count; i++)
        (void)fprintf(out, "  %-30s %s\n", column_title(log, i).text, log->columns[i].example.text);
    (void)fprintf(out, "Give --%s with a number or a name%s.\n", role->noun,
                  role == &KEY_ROLE ? ", or --key line for the whole line" : "");
    return false;
}

bool choose_columns(access_log *log)
{
    const column_wishes *const wishes = &log->wishes;
    const bool is_whole = wishes_whole_line(wishes) || (log->format == &KEY_LIST && !wishes->key);
    const size_t sized = find_column(log, &SIZE_ROLE, wishes->size, NO_COLUMN);
    log->key_column =
        is_whole ? WHOLE_LINE
                 : find_column(log, &KEY_ROLE, wishes->key, wishes->size ? sized : NO_COLUMN);
    if (log->key_column == NO_COLUMN)
        return ask_for_column(log, &KEY_ROLE, wishes->key);
    log->size_column = find_column(log, &SIZE_ROLE, wishes->size, log->key_column);
    return !wishes->by_bytes || log->size_column != NO_COLUMN ||
           ask_for_column(log, &SIZE_ROLE, wishes->size);
}

label column_title(const access_log *log, size_t column)
{
    label title = {"the whole line"};
    if (column < MOST_COLUMNS) {
        const span name = span_of(log->columns[column].name.text);
        (void)snprintf(title.text, sizeof title, "column %zu%s%.200s%s", column + 1,
                       name.len != 0 ? " (" : "", printable(name).text, name.len != 0 ? ")" : "");
    }
    return title;
}

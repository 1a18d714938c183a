#include "columns.h"

#include "http.h"
#include "keys.h"
#include "names.h"

enum { TELLING_ROWS = 10 }; /* with fewer, the values say little about a column */

/* How many of a column's values in the sample are of each kind. */
typedef struct {
    size_t dashes; /* or lone question marks, which stand for no value too */
    size_t paths;
    size_t queries;
    size_t request_lines;
    size_t log_lines; /* with a request in quotes */
} value_counts;

typedef struct {
    row_reader *rows;
    const char *path;
    FILE *messages;
    name_meaning meanings[MOST_COLUMNS];
    value_counts values[MOST_COLUMNS];
} chooser;

label column_title(const row_reader *rows, size_t column)
{
    label title = {"the whole line"};
    if (column >= MOST_COLUMNS)
        return title;
    const label name = printable(span_of(rows->columns[column].name));
    if (rows->hides_numbers)
        return name;
    (void)snprintf(title.text, sizeof title, "column %zu%s%.200s%s", column + 1,
                   name.text[0] ? " (" : "", name.text, name.text[0] ? ")" : "");
    return title;
}

static void count_value(value_counts *counts, span value)
{
    counts->dashes += is_listed(value, "- ?");
    counts->paths += starts_with(value, "/");
    counts->queries += looks_like_query(value);
    counts->request_lines += target_of(value).len != value.len;
    counts->log_lines += quotes_request(value);
}

/* Whether `count` is most of the column's values. */
static bool is_usual(const chooser *c, size_t column, size_t count)
{
    return is_most(count, c->rows->columns[column].filled - c->values[column].dashes);
}

/* Returns whether any row could be read. A failure before the first matters more than the columns.
 */
static bool count_cells(chooser *c)
{
    row_reader *const rows = c->rows;
    bool has_rows = false;
    rewind_sample(rows);
    for (row_result result; next_sample(rows, &result);) {
        if (result == ROW_FAILED && !has_rows)
            return false;
        has_rows = has_rows || result == ROW_READ;
        for (size_t i = 0; result == ROW_READ && i < rows->cell_count; i++) {
            rows->columns[i].filled += rows->cells[i].len != 0;
            count_value(&c->values[i], rows->cells[i]);
        }
    }
    for (size_t i = 0; i < rows->column_count; i++) {
        const span name = span_of(rows->columns[i].name);
        c->meanings[i] = rows->format->has_members ? meaning_of_member(name) : meaning_of(name);
        if (rows->format->has_members && c->meanings[i] == NAMES_VAGUE_KEY &&
            is_usual(c, i, c->values[i].paths))
            c->meanings[i] = NAMES_PATH;
    }
    return has_rows;
}

static void show_columns(const chooser *c)
{
    row_reader *const rows = c->rows;
    bool is_shown[MOST_COLUMNS] = {false};
    (void)fputs(" The columns, with their first values:\n", c->messages);
    rewind_sample(rows);
    while (next_sample(rows, NULL)) {
        for (size_t i = 0; i < rows->cell_count; i++) {
            if (!is_shown[i] && rows->cells[i].len != 0)
                (void)fprintf(c->messages, "  %-30s %s\n", column_title(rows, i).text,
                              printable(rows->cells[i]).text);
            is_shown[i] = is_shown[i] || rows->cells[i].len != 0;
        }
    }
}

/* `option` is key or size. Returns false. */
static bool ask_for(const chooser *c, const char *option, const char *doubt)
{
    (void)fprintf(c->messages, "telru-replay: %s reads as %s, but %s.",
                  printable(span_of(c->path)).text, c->rows->format->name, doubt);
    show_columns(c);
    (void)fprintf(c->messages, "Give --%s with %s%s.\n", option,
                  c->rows->hides_numbers ? "a name" : "a number or a name",
                  strcmp(option, "key") == 0
                      ? ", with several as in --key host+path, or --key line for the whole line"
                      : "");
    return false;
}

static bool ask_again_for(const chooser *c, const char *option, span wish)
{
    label doubt;
    (void)snprintf(doubt.text, sizeof doubt, "no one column is '%.200s'", printable(wish).text);
    return ask_for(c, option, doubt.text);
}

/* Keeps the column with the lowest score, or NO_COLUMN if two share that. */
typedef struct {
    size_t column;
    size_t score;
} contest;

#define NO_WINNER ((contest){NO_COLUMN, SIZE_MAX})

static void compete(contest *best, size_t column, size_t score)
{
    if (score <= best->score && score != SIZE_MAX)
        *best = (contest){score < best->score ? column : NO_COLUMN, score};
}

/* By its number or its name; a nested member also by its last part. */
static size_t find_wished(const row_reader *rows, span wish)
{
    uint64_t number = 0;
    if (read_number(wish, false, &number))
        return number >= 1 && number <= rows->column_count ? (size_t)number - 1 : NO_COLUMN;
    contest best = NO_WINNER;
    for (size_t i = 0; wish.len != 0 && i < rows->column_count; i++) {
        const span name = span_of(rows->columns[i].name);
        if (is_same_but_for_case(name, wish))
            compete(&best, i, !is_same(name, wish));
        else if (rows->format->has_members && is_same_but_for_case(last_part(name), wish))
            compete(&best, i, 2);
    }
    return best.column;
}

static bool take_wished_key(const chooser *c, column_choice *choice)
{
    span wish = span_of(c->rows->wishes.key);
    choice->key[0] = find_wished(c->rows, wish);
    if (choice->key[0] != NO_COLUMN)
        return true;
    for (choice->key_parts = 0; wish.len != 0; choice->key_parts++) {
        const span part = take_key_part(&wish);
        const size_t column = find_wished(c->rows, part);
        if (choice->key_parts == MOST_KEY_PARTS)
            return ask_for(c, "key", "a key may have only eight parts");
        if (column == NO_COLUMN ||
            (c->rows->format->is_from_server && c->rows->columns[column].filled == 0 &&
             c->meanings[column] == NAMES_HOST))
            return ask_again_for(c, "key", part);
        choice->key[choice->key_parts] = column;
    }
    return true;
}

/* The column with that meaning which most rows have; or NO_COLUMN. */
static size_t fullest_with(const chooser *c, name_meaning meaning)
{
    size_t best = NO_COLUMN;
    for (size_t i = 0; i < c->rows->column_count; i++) {
        if (c->meanings[i] == meaning &&
            (best == NO_COLUMN || c->rows->columns[i].filled > c->rows->columns[best].filled))
            best = i;
    }
    return best;
}

/* The one column that has values, other than `taken`; or NO_COLUMN. */
static size_t last_left(const row_reader *rows, size_t taken)
{
    contest only = NO_WINNER;
    for (size_t i = 0; i < rows->column_count; i++)
        compete(&only, i, i != taken && rows->columns[i].filled != 0 ? 0 : SIZE_MAX);
    return only.column;
}

static bool holds_request_lines(const chooser *c, size_t column)
{
    return is_usual(c, column, c->values[column].request_lines);
}

/* Lower is better, and two of one score leave the choice to the user. In a table, a column that is
 * called the key is that. In JSON it may as well be a user's key, or a file may be the source's. */
static size_t key_score(const chooser *c, size_t column)
{
    const name_meaning meaning = c->meanings[column];
    if (!c->rows->format->has_members)
        return meaning == NAMES_KEY         ? 0
               : meaning < NAMES_VAGUE_KEY  ? 1
               : meaning == NAMES_VAGUE_KEY ? 2
                                            : SIZE_MAX;
    if (meaning == NAMES_KEY)
        return is_same_but_for_case(last_part(span_of(c->rows->columns[column].name)),
                                    span_of("key"))
                   ? 3
                   : 0;
    if (meaning == NAMES_WHOLE_TARGET || holds_request_lines(c, column))
        return 1 + holds_request_lines(c, column);
    return meaning < NAMES_VAGUE_KEY ? 3 : meaning == NAMES_VAGUE_KEY ? 4 : SIZE_MAX;
}

/* A member that few rows have belongs to other records, such as those of the start-up. */
static size_t guess_key(const chooser *c, size_t taken)
{
    const row_reader *const rows = c->rows;
    const size_t status = fullest_with(c, NAMES_STATUS);
    size_t most = status != NO_COLUMN ? rows->columns[status].filled : 0;
    for (size_t i = 0; i < rows->column_count; i++) {
        if (key_score(c, i) < 4 && rows->columns[i].filled > most)
            most = rows->columns[i].filled;
    }
    contest best = NO_WINNER;
    for (size_t i = 0; i < rows->column_count; i++) {
        if (i != taken && (!rows->format->has_members || rows->columns[i].filled * 2 >= most))
            compete(&best, i, key_score(c, i));
    }
    return best.score == SIZE_MAX ? last_left(rows, taken) : best.column;
}

/* What the sample says about a column that may be the key. */
typedef struct {
    size_t rows;
    size_t distinct;
    size_t with_query;
    size_t with_status; /* or with a method */
    bool spans_hosts;   /* one value comes with several */
} key_survey;

static key_survey survey_key(const chooser *c, const column_choice *choice)
{
    row_reader *const rows = c->rows;
    uint64_t keys[SAMPLE_LINES];
    uint64_t hosts[SAMPLE_LINES];
    key_survey s = {0};
    rewind_sample(rows);
    while (next_sample(rows, NULL) && s.distinct < SAMPLE_LINES) {
        const span key = target_of(cell_at(rows, choice->key[0]));
        const span host = cell_at(rows, choice->host);
        if (key.len == 0)
            continue;
        size_t i = 0;
        for (keys[s.distinct] = hash_of(key); keys[i] != keys[s.distinct];)
            i++;
        if (i == s.distinct || hosts[i] == 0)
            hosts[i] = host.len != 0 ? hash_of(host) : 0;
        s.distinct += i == s.distinct;
        s.spans_hosts = s.spans_hosts || (host.len != 0 && hosts[i] != hash_of(host));
        s.rows++;
        s.with_query += contains(key, '?');
        s.with_status += cell_at(rows, choice->status).len + cell_at(rows, choice->method).len != 0;
    }
    return s;
}

static bool has_query_in_parts(const row_reader *rows)
{
    for (size_t i = 0; rows->format->has_members && i < rows->column_count; i++) {
        const span name = span_of(rows->columns[i].name);
        const size_t length = name.len - last_part(name).len;
        if (length != 0 && meaning_of_member((span){name.at, length - 1}) == NAMES_QUERY)
            return true;
    }
    return false;
}

/* Under a name that is not a usual one for it. */
static bool may_hold_query(const chooser *c, size_t column)
{
    const span name = span_of(c->rows->columns[column].name);
    return (c->rows->format->has_members || c->rows->header_line != 0) && !is_header_name(name) &&
           is_usual(c, column, c->values[column].queries);
}

/* As when a shipper wraps each line in a record, and adds the path of the file that it read. */
static bool holds_log_lines(const chooser *c, size_t column)
{
    return is_usual(c, column, c->values[column].log_lines);
}

static bool any_column(const chooser *c, bool (*fits)(const chooser *, size_t))
{
    for (size_t i = 0; i < c->rows->column_count; i++) {
        if (fits(c, i))
            return true;
    }
    return false;
}

/* Checks a key that was guessed against the sample, and adds its query if that stands apart. */
static bool confirm_key(const chooser *c, column_choice *choice, const key_survey *s)
{
    const size_t key = choice->key[0];
    const name_meaning meaning = c->meanings[key];
    const bool is_vague = meaning >= NAMES_OBJECT && !choice->has_request_lines;
    if (c->rows->format->has_members && is_vague && last_left(c->rows, NO_COLUMN) == NO_COLUMN &&
        (choice->status != NO_COLUMN || choice->method != NO_COLUMN ||
         (s->rows >= TELLING_ROWS && (s->distinct == 1 || s->distinct == s->rows))))
        return ask_for(c, "key", "it is not clear which column is the key");
    if (meaning != NAMES_KEY && s->with_status == 0 && any_column(c, holds_log_lines))
        return ask_for(c, "key", "a column holds the lines of another log");
    if (s->spans_hosts && meaning != NAMES_KEY)
        return ask_for(c, "key",
                       "several hosts have the same path, which may be one object or several");
    if (meaning != NAMES_PATH || s->with_query != 0 || choice->has_request_lines)
        return true;
    if (has_query_in_parts(c->rows))
        return ask_for(c, "key", "the query is in parts of its own");
    choice->key[1] = fullest_with(c, NAMES_QUERY);
    choice->joins_query = choice->key[1] != NO_COLUMN;
    choice->key_parts += choice->joins_query;
    return choice->joins_query || !any_column(c, may_hold_query) ||
           ask_for(c, "key", "another column may hold the query");
}

static bool choose_key(const chooser *c, column_choice *choice)
{
    const row_reader *const rows = c->rows;
    const column_wishes *const wishes = &rows->wishes;
    choice->key[0] = WHOLE_LINE;
    if (wishes_whole_line(wishes) || (rows->format == &KEY_LIST && !wishes->key))
        return true;
    if (wishes->key && !take_wished_key(c, choice))
        return false;
    if (!wishes->key) {
        choice->key[0] =
            guess_key(c, wishes->size ? find_wished(rows, span_of(wishes->size)) : NO_COLUMN);
        choice->host = rows->format->is_from_server ? fullest_with(c, NAMES_HOST) : NO_COLUMN;
    }
    if (choice->key[0] == NO_COLUMN)
        return ask_for(c, "key", "it is not clear which column is the key");
    choice->has_request_lines = choice->key_parts == 1 && holds_request_lines(c, choice->key[0]);
    const key_survey s = survey_key(c, choice);
    choice->needs_status =
        rows->format->has_members && !wishes->key && is_most(s.with_status, s.rows);
    return wishes->key || confirm_key(c, choice, &s);
}

/* A named column may well be a lifetime, so it is never the size just for being the last left. */
static size_t guess_size(const chooser *c, size_t key)
{
    const row_reader *const rows = c->rows;
    contest best = NO_WINNER;
    for (size_t i = 0; i < rows->column_count; i++) {
        const bool is_rare = rows->format->has_members && key < MOST_COLUMNS &&
                             rows->columns[i].filled * 4 < rows->columns[key].filled;
        if (i != key && !is_rare && c->meanings[i] >= NAMES_SIZE &&
            c->meanings[i] <= NAMES_VAGUE_SIZE)
            compete(&best, i,
                    (size_t)c->meanings[i] * 2 + (rows->format->has_members &&
                                                  contains(span_of(rows->columns[i].name), '.')));
    }
    const size_t left = last_left(rows, key);
    return best.score == SIZE_MAX && left != NO_COLUMN && !rows->columns[left].name[0]
               ? left
               : best.column;
}

static bool has_only_dashes(const chooser *c, size_t column)
{
    return c->values[column].dashes != 0 &&
           c->values[column].dashes == c->rows->columns[column].filled;
}

static bool choose_size(const chooser *c, column_choice *choice)
{
    const row_reader *const rows = c->rows;
    if (rows->wishes.size) {
        choice->size = find_wished(rows, span_of(rows->wishes.size));
        return choice->size != NO_COLUMN || ask_again_for(c, "size", span_of(rows->wishes.size));
    }
    choice->size = rows->doubts_size ? NO_COLUMN : guess_size(c, choice->key[0]);
    return (choice->size != NO_COLUMN && !has_only_dashes(c, choice->size)) ||
           ask_for(c, "size", "it is not clear which column is the size");
}

choice_result choose_columns(row_reader *rows, column_choice *choice, const char *path,
                             FILE *messages)
{
    chooser c = {.rows = rows, .path = path, .messages = messages};
    *choice = (column_choice){.key = {NO_COLUMN},
                              .key_parts = 1,
                              .size = NO_COLUMN,
                              .host = NO_COLUMN,
                              .status = NO_COLUMN,
                              .method = NO_COLUMN};
    if (!count_cells(&c))
        return COLUMNS_UNREAD;
    choice->status = fullest_with(&c, NAMES_STATUS);
    choice->method = fullest_with(&c, NAMES_METHOD);
    return choose_key(&c, choice) && (!rows->wishes.by_bytes || choose_size(&c, choice))
               ? COLUMNS_CHOSEN
               : COLUMNS_IN_DOUBT;
}

#include "columns.h"

#include "http.h"
#include "keys.h"
#include "names.h"
#include "preview.h"

enum { TELLING_ROWS = 10 }; /* with fewer, the values say little about a column */

/* How many of a column's values in the sample are of each kind. */
typedef struct {
    size_t dashes; /* a lone dash or question mark, which means no value */
    size_t paths;
    size_t queries;
    size_t operations;
    size_t request_lines;
    size_t log_lines; /* with a request in quotes */
    uint64_t first;   /* the hash of the first value, or 0 */
    bool varies;
} value_counts;

typedef struct {
    row_reader *rows;
    const char *path;
    FILE *messages;
    name_meaning meanings[MOST_COLUMNS];
    value_counts values[MOST_COLUMNS];
} chooser;

static void count_value(value_counts *counts, span value)
{
    if (value.len == 0)
        return;
    counts->first = counts->first != 0 ? counts->first : hash_of(value);
    counts->varies = counts->varies || hash_of(value) != counts->first;
    counts->dashes += is_listed(value, "- ?");
    counts->paths +=
        starts_with(value, "/") || starts_with(value, "http:") || starts_with(value, "https:");
    counts->operations += operation_of(value) != NO_OPERATION;
    counts->queries += looks_like_query(value);
    counts->request_lines += target_of(value).len != value.len;
    counts->log_lines += quotes_request(value);
}

/* Whether `count` is most of the column's values. */
static bool is_usual(const chooser *c, size_t column, size_t count)
{
    return is_most(count, c->rows->columns[column].filled - c->values[column].dashes);
}

/* Counts the values of each column. Returns false if no row could be read, or one failed before any
 * was read, since that failure is then the thing to report. */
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
        const span name = name_at(rows, i);
        c->meanings[i] = rows->format->has_members ? meaning_of_member(name) : meaning_of(name);
        if (rows->format->has_members && c->meanings[i] == NAMES_VAGUE_KEY &&
            is_usual(c, i, c->values[i].paths))
            c->meanings[i] = NAMES_PATH;
    }
    return has_rows;
}

/* Shows the columns, the doubt and what to do about it. Returns false. */
static bool advise(const chooser *c, const char *doubt, const char *advice)
{
    (void)fprintf(c->messages, "telru-replay: %s reads as %s, but %s.",
                  printable(span_of(c->path)).text, c->rows->format->name, doubt);
    show_columns(c->rows, c->messages);
    (void)fprintf(c->messages, "%s.\n", advice);
    return false;
}

/* `option` is key, size, count or where. Returns false. */
static bool ask_for(const chooser *c, const char *option, const char *doubt)
{
    const row_reader *const rows = c->rows;
    const bool is_key = strcmp(option, "key") == 0;
    const bool is_bare = !rows->format->is_from_server && rows->header_line == 0;
    const label advice =
        label_of("Give --%s with %s%s%s", option,
                 is_bare               ? "a number"
                 : rows->hides_numbers ? "a name"
                                       : "a number or a name",
                 is_key ? ", or with several joined by a +" : "",
                 is_key && is_bare ? ". If each line is one key, give --key line.\nEvery line "
                                     "counts as a request, unless --where leaves it out"
                                   : "");
    return advise(c, doubt, advice.text);
}

static bool ask_which_key(const chooser *c)
{
    const char *const odd = c->rows->odd_member.text;
    return ask_for(
        c, "key",
        label_of("it is not clear which column is the key%s%s", *odd ? "; " : "", odd).text);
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

/* The column with that meaning which most rows have; or NO_COLUMN. A host that varies comes first,
 * since one that does not may be the machine that wrote the log. */
static size_t fullest_with(const chooser *c, name_meaning meaning)
{
    size_t best = NO_COLUMN;
    size_t most = 0;
    for (size_t i = 0; i < c->rows->column_count; i++) {
        const size_t count = c->rows->columns[i].filled +
                             (meaning == NAMES_HOST && c->values[i].varies ? SAMPLE_LINES : 0);
        if (c->meanings[i] == meaning && (best == NO_COLUMN || count > most)) {
            best = i;
            most = count;
        }
    }
    return best;
}

static bool is_path(name_meaning meaning)
{
    return meaning == NAMES_WHOLE_TARGET || meaning == NAMES_PATH;
}

/* How well a column's name fits the one that the user gave, from best to worst. */
typedef enum { EXACT, BUT_FOR_CASE, LAST_PART, SAME_MEANING, FOREIGN_PART, NO_FIT } name_fit;

/* In a server's log, host and path stand for the request's own, whatever the log calls them. They
 * fit better than a member of something else, such as upstream.host. A path whose query stands
 * apart is only half of what the user means, so it must be asked for by its own name. */
static name_fit fit_of(const chooser *c, size_t column, span wish)
{
    const row_reader *const rows = c->rows;
    const span name = name_at(rows, column);
    const name_meaning meaning = c->meanings[column];
    const bool wants_host = is_same_but_for_case(wish, span_of("host"));
    const bool wants_path = is_same_but_for_case(wish, span_of("path"));
    if (wants_host && meaning == NAMES_HOST && rows->format->is_from_server &&
        !c->values[column].varies && c->values[fullest_with(c, NAMES_HOST)].varies)
        return NO_FIT;
    if (is_called(name, wish))
        return is_same(name, wish) ? EXACT : BUT_FOR_CASE;
    if (rows->format->has_members && is_same_but_for_case(last_part(name), wish))
        return (wants_host || wants_path) && meaning == NAMES_NOTHING ? FOREIGN_PART : LAST_PART;
    const bool means_it =
        (wants_host && meaning == NAMES_HOST) || (wants_path && meaning == NAMES_WHOLE_TARGET) ||
        (wants_path && meaning == NAMES_PATH && fullest_with(c, NAMES_QUERY) == NO_COLUMN);
    return means_it && rows->format->is_from_server ? SAME_MEANING : NO_FIT;
}

/* Finds a column by its number or its name, or explains why it cannot and returns NO_COLUMN. Of the
 * columns that a name fits, those that few rows have are passed over. */
static size_t find_wished(const chooser *c, const char *option, span wish)
{
    const row_reader *const rows = c->rows;
    uint64_t number = 0;
    if (read_number(wish, false, &number) && number >= 1 && number <= rows->column_count)
        return (size_t)number - 1;
    size_t most = 0;
    for (size_t i = 0; i < rows->column_count; i++) {
        if (fit_of(c, i, wish) != NO_FIT && rows->columns[i].filled > most)
            most = rows->columns[i].filled;
    }
    contest best = NO_WINNER;
    for (size_t i = 0; leading_digits(wish) != wish.len && i < rows->column_count; i++) {
        const name_fit fit = fit_of(c, i, wish);
        if (fit != NO_FIT && rows->columns[i].filled * 4 >= most)
            compete(&best, i, fit);
    }
    /* A query may well be empty throughout the sample, but a host or a path may not. */
    const bool may_be_empty =
        best.column != NO_COLUMN && best.score <= LAST_PART &&
        (!rows->format->is_from_server ||
         (c->meanings[best.column] != NAMES_HOST && !is_path(c->meanings[best.column])));
    if (best.column != NO_COLUMN && (most != 0 || may_be_empty))
        return best.column;
    const label doubt = label_of("'%s' %s", printable(wish).text,
                                 best.score == SIZE_MAX ? "is not one of its columns"
                                 : most == 0            ? "has no values"
                                                        : "fits several columns");
    const bool is_odd = best.score == SIZE_MAX && rows->odd_member.text[0] != '\0';
    (void)ask_for(c, option, is_odd ? rows->odd_member.text : doubt.text);
    return NO_COLUMN;
}

static bool take_wished_key(const chooser *c, column_choice *choice)
{
    span wish = span_of(c->rows->wishes.key);
    bool is_one_name = false; /* a column's own name may contain a + */
    for (size_t i = 0; i < c->rows->column_count; i++)
        is_one_name = is_one_name || fit_of(c, i, wish) != NO_FIT;
    for (choice->key_parts = 0; wish.len != 0; choice->key_parts++) {
        if (choice->key_parts == MOST_KEY_PARTS)
            return ask_for(c, "key", "a key may have only eight parts");
        const size_t column = find_wished(c, "key", is_one_name ? wish : take_until(&wish, '+'));
        if (column == NO_COLUMN)
            return false;
        choice->key[choice->key_parts] = column;
        if (c->rows->format->is_from_server && is_path(c->meanings[column]) &&
            choice->path == NO_COLUMN)
            choice->path = column;
        wish.len = is_one_name ? 0 : wish.len;
    }
    return true;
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

/* Rates a column as the key. Lower is better, and a tie leaves the choice to the user. In a table,
 * a column called "key" is the key. In JSON it ranks lower, since it may be an API key, and so does
 * "file", which may name the source file that logged the line. */
static size_t key_score(const chooser *c, size_t column)
{
    const name_meaning meaning = c->meanings[column];
    if (!c->rows->format->has_members)
        return meaning == NAMES_KEY         ? 0
               : meaning < NAMES_VAGUE_KEY  ? 1
               : meaning == NAMES_VAGUE_KEY ? 2
                                            : SIZE_MAX;
    if (meaning == NAMES_KEY)
        return is_same_but_for_case(last_part(name_at(c->rows, column)), span_of("key")) ? 3 : 0;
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

bool is_wanted(const row_reader *rows, const column_choice *choice)
{
    bool matches = true;
    for (size_t i = 0; matches && i < rows->wishes.filter_count; i++) {
        span values = rows->wishes.filters[i].values;
        for (matches = false; !matches && values.len != 0;)
            matches = is_same_but_for_case(trim(cell_at(rows, choice->filtered[i])),
                                           trim(take_until(&values, ',')));
    }
    return matches;
}

/* What the sample says about a column that may be the key. */
typedef struct {
    size_t rows;
    size_t distinct;
    size_t with_query;
    size_t with_status; /* rows that have a status or a method */
    bool is_split;      /* some key appears with more than one value in the column beside it */
} key_survey;

static key_survey survey_key(const chooser *c, const column_choice *choice, size_t beside)
{
    row_reader *const rows = c->rows;
    uint64_t keys[SAMPLE_LINES];
    uint64_t others[SAMPLE_LINES];
    key_survey s = {0};
    rewind_sample(rows);
    while (next_sample(rows, NULL) && s.distinct < SAMPLE_LINES) {
        const span key = target_of(cell_at(rows, choice->key[0]));
        const span other = cell_at(rows, is_wanted(rows, choice) ? beside : NO_COLUMN);
        if (key.len == 0)
            continue;
        size_t i = 0;
        for (keys[s.distinct] = hash_of(key); keys[i] != keys[s.distinct];)
            i++;
        if (i == s.distinct || others[i] == 0)
            others[i] = other.len != 0 ? hash_of(other) : 0;
        s.distinct += i == s.distinct;
        s.is_split = s.is_split || (other.len != 0 && others[i] != hash_of(other));
        s.rows++;
        s.with_query += contains(key, '?');
        s.with_status += cell_at(rows, choice->status).len + cell_at(rows, choice->method).len != 0;
    }
    return s;
}

static bool is_part_of_query(const chooser *c, size_t column)
{
    const span name = name_at(c->rows, column);
    const size_t length = name.len - last_part(name).len;
    return c->rows->format->has_members && length != 0 &&
           meaning_of_member((span){name.at, length - 1}) == NAMES_QUERY;
}

/* Whether the column's values look like queries, whatever its name. */
static bool may_hold_query(const chooser *c, size_t column)
{
    return (c->rows->format->has_members || c->rows->header_line != 0) &&
           !mentions(name_at(c->rows, column), "header cookie") &&
           is_usual(c, column, c->values[column].queries);
}

/* Whether the column holds the lines of another log. A log shipper wraps each line so, and the path
 * that it adds is that of the log file, not of a request. */
static bool holds_log_lines(const chooser *c, size_t column)
{
    return is_usual(c, column, c->values[column].log_lines);
}

static bool holds_paths(const chooser *c, size_t column)
{
    return is_path(c->meanings[column]) || is_usual(c, column, c->values[column].paths);
}

static bool any_column(const chooser *c, bool (*fits)(const chooser *, size_t))
{
    for (size_t i = 0; i < c->rows->column_count; i++) {
        if (fits(c, i))
            return true;
    }
    return false;
}

/* Adds the query to a path that was guessed, if it stands in a column of its own. */
static bool add_query(const chooser *c, column_choice *choice)
{
    if (any_column(c, is_part_of_query))
        return ask_for(c, "key", "the query is in parts of its own");
    choice->key[1] = fullest_with(c, NAMES_QUERY);
    choice->joins_query = choice->key[1] != NO_COLUMN;
    choice->key_parts += choice->joins_query;
    return choice->joins_query || !any_column(c, may_hold_query) ||
           ask_for(c, "key", "another column may hold the query");
}

/* Spells out both choices with the log's own names. Returns false. */
static bool ask_about_hosts(const chooser *c, const column_choice *choice)
{
    const row_reader *const rows = c->rows;
    const label key = label_of(
        "%s%s%s", printable(name_at(rows, choice->key[0])).text, choice->joins_query ? "+" : "",
        choice->joins_query ? printable(name_at(rows, choice->key[1])).text : "");
    const label advice = label_of(
        "Give --key %s+%s to keep the hosts apart, or --key %s if they serve the same objects",
        printable(name_at(rows, choice->host)).text, key.text, key.text);
    return advise(c, "several hosts have the same path, which may be one object or several",
                  advice.text);
}

static bool is_block(const chooser *c, size_t column)
{
    return mentions(name_at(c->rows, column), "block lba lbn sector offset addr");
}

/* Another column is a likelier key than an id if its name or its paths suggest one. An id that
 * never repeats may number the requests, and then any column of unknown use is likelier. */
static bool is_likelier_key(const chooser *c, size_t column, size_t id, const key_survey *s)
{
    const span name = name_at(c->rows, column);
    const bool is_serial = s->rows >= TELLING_ROWS && s->distinct == s->rows && !is_block(c, id);
    return c->meanings[id] == NAMES_VAGUE_KEY && !holds_paths(c, id) &&
           !holds_request_lines(c, id) && c->meanings[column] >= NAMES_QUERY &&
           c->values[column].varies && !mentions(name, "size len bytes type time refer profile") &&
           (is_serial || mentions(name, "key url uri path obj file blob hash resource item") ||
            holds_paths(c, column));
}

/* Checks a key that was guessed against the sample. */
static bool confirm_key(const chooser *c, column_choice *choice, const key_survey *s)
{
    const name_meaning meaning = c->meanings[choice->key[0]];
    const bool is_vague = meaning >= NAMES_OBJECT && !choice->has_request_lines;
    if (is_vague && meaning != NAMES_OBJECT && c->rows->odd_member.text[0] != '\0')
        return ask_which_key(c);
    if (c->rows->format->has_members && is_vague && last_left(c->rows, NO_COLUMN) == NO_COLUMN &&
        (choice->status != NO_COLUMN || choice->method != NO_COLUMN ||
         (s->rows >= TELLING_ROWS && (s->distinct == 1 || s->distinct == s->rows))))
        return ask_which_key(c);
    if (meaning != NAMES_KEY && s->with_status == 0 && any_column(c, holds_log_lines))
        return ask_for(c, "key", "a column holds the lines of another log");
    /* In a server's log, an offset is a log shipper's or a parameter of the request. */
    const bool is_served = c->rows->format->is_from_server && s->with_status != 0;
    for (size_t i = 0; i < c->rows->column_count; i++) {
        if (is_likelier_key(c, i, choice->key[0], s))
            return ask_which_key(c);
        const bool is_place =
            c->meanings[i] == NAMES_PLACE || (c->meanings[i] == NAMES_VAGUE_KEY && is_block(c, i));
        if (is_place && !is_served && survey_key(c, choice, i).is_split)
            return ask_for(
                c, "key",
                label_of("%s may be part of the key", column_title(c->rows, i).text).text);
    }
    if (meaning == NAMES_PATH && s->with_query == 0 && !choice->has_request_lines &&
        !add_query(c, choice))
        return false;
    return !s->is_split || meaning == NAMES_KEY || ask_about_hosts(c, choice);
}

static bool choose_key(const chooser *c, column_choice *choice)
{
    const row_reader *const rows = c->rows;
    const column_wishes *const wishes = &rows->wishes;
    choice->key[0] = WHOLE_LINE;
    if (means_line(wishes->key) || (rows->format == &KEY_LIST && !wishes->key))
        return true;
    if (wishes->key && !take_wished_key(c, choice))
        return false;
    if (!wishes->key) {
        choice->key[0] = guess_key(c, choice->size != NO_COLUMN ? choice->size : choice->count);
        choice->host = rows->format->is_from_server ? fullest_with(c, NAMES_HOST) : NO_COLUMN;
    }
    if (choice->key[0] == NO_COLUMN)
        return ask_which_key(c);
    choice->has_request_lines = choice->key_parts == 1 && holds_request_lines(c, choice->key[0]);
    const key_survey s = survey_key(c, choice, choice->host);
    choice->needs_status =
        rows->format->has_members && !wishes->key && is_most(s.with_status, s.rows);
    return wishes->key || confirm_key(c, choice, &s);
}

/* If no name suggests a size, the only other column is taken, but not if it has a name: it may well
 * be a lifetime. */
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
                    (size_t)c->meanings[i] * 2 +
                        (rows->format->has_members && contains(name_at(rows, i), '.')));
    }
    const size_t left = last_left(rows, key);
    return best.score == SIZE_MAX && left != NO_COLUMN && !rows->columns[left].name[0]
               ? left
               : best.column;
}

static bool choose_size(const chooser *c, column_choice *choice)
{
    const size_t size = choice->size =
        c->rows->doubts_size ? NO_COLUMN : guess_size(c, choice->key[0]);
    const size_t dashes = size != NO_COLUMN ? c->values[size].dashes : 0;
    return (size != NO_COLUMN && size != choice->count &&
            (dashes == 0 || dashes != c->rows->columns[size].filled)) ||
           ask_for(c, "size", "it is not clear which column is the size");
}

/* Finds a count and operations among the columns that no option names. They are watched to the end
 * of the log, since the sample may show nothing amiss. A vague count may be a server's own figure,
 * or the blocks that a request spans. With all three signs of HTTP, any operation is a method. */
static void choose_watched(const chooser *c, column_choice *choice)
{
    const row_reader *const rows = c->rows;
    choice->http_signs = (unsigned)(choice->method != NO_COLUMN) + (choice->status != NO_COLUMN) +
                         any_column(c, holds_paths);
    const bool may_be_vague = choice->http_signs < 2 && !is_block(c, choice->key[0]);
    size_t most = 0;
    for (size_t i = 0; choice->key[0] != WHOLE_LINE && i < rows->column_count; i++) {
        bool is_free = i != choice->size;
        for (size_t part = 0; part < choice->key_parts; part++)
            is_free = is_free && i != choice->key[part];
        for (size_t filter = 0; filter < rows->wishes.filter_count; filter++)
            is_free = is_free && i != choice->filtered[filter];
        const bool is_count =
            c->meanings[i] == NAMES_COUNT || (c->meanings[i] == NAMES_VAGUE_COUNT && may_be_vague);
        if (is_free && is_count && !rows->wishes.count)
            choice->count = i;
        if (is_free && choice->http_signs < 3 && c->values[i].operations > most &&
            c->values[i].operations * 4 >= rows->columns[i].filled) {
            most = c->values[i].operations;
            choice->operation = i;
        }
    }
}

bool choose_columns(row_reader *rows, column_choice *choice, const char *path, FILE *messages)
{
    chooser c = {.rows = rows, .path = path, .messages = messages};
    *choice = (column_choice){.key = {NO_COLUMN},
                              .key_parts = 1,
                              .size = NO_COLUMN,
                              .count = NO_COLUMN,
                              .operation = NO_COLUMN,
                              .host = NO_COLUMN,
                              .path = NO_COLUMN,
                              .status = NO_COLUMN,
                              .method = NO_COLUMN};
    if (!count_cells(&c))
        return true;
    if (rows->has_long_records)
        return advise(&c, "each record seems to span several lines",
                      "Keep only the lines that hold the key, as grep does, and give --key with "
                      "its column. If each line is one key, give --key line");
    if (rows->wishes.size &&
        (choice->size = find_wished(&c, "size", span_of(rows->wishes.size))) == NO_COLUMN)
        return false;
    if (rows->wishes.count && !means_line(rows->wishes.count) &&
        (choice->count = find_wished(&c, "count", span_of(rows->wishes.count))) == NO_COLUMN)
        return false;
    for (size_t i = 0; i < rows->wishes.filter_count; i++) {
        choice->filtered[i] = find_wished(&c, "where", rows->wishes.filters[i].column);
        if (choice->filtered[i] == NO_COLUMN)
            return false;
    }
    choice->status = fullest_with(&c, NAMES_STATUS);
    choice->method = fullest_with(&c, NAMES_METHOD);
    if (!choose_key(&c, choice) ||
        (rows->wishes.by_bytes && !rows->wishes.size && !choose_size(&c, choice)))
        return false;
    choose_watched(&c, choice);
    return true;
}

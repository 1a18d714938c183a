#include "lists.h"

#include "http.h"
#include "names.h"

#include <ctype.h>

enum { FIELDS_SEEN = 16, FEWEST_LEAPS = 10, FEWEST_RECORDS = 3 };

/* A field of a log often has a form that no word of a phrase has. */
typedef enum { WORD, WHOLE_NUMBER, CODE, OPERATION, FORMS } cell_form;

/* A code is a hexadecimal or decimal number, an address, a time, or a name=value. */
static cell_form form_of(span cell, span next)
{
    span rest = cell;
    const span word = take_word(&rest);
    if (is_operation_name(word)) /* but the method in "GET /path" belongs to the key */
        return is_usual_method(word) && contains(rest.len != 0 ? rest : next, '/') ? WORD
                                                                                   : OPERATION;
    size_t digits = 0;
    size_t others = 0;
    for (size_t i = 0; i < cell.len; i++) {
        const unsigned char c = (unsigned char)cell.at[i];
        digits += is_digit(cell.at[i]);
        others += !isxdigit(c) && !ispunct(c) && !contains(span_of("xTZ"), cell.at[i]);
    }
    if (digits == cell.len)
        return WHOLE_NUMBER;
    const bool is_short_name = is_letter(*cell.at) && cell.len < 4; /* such as b2 or cab */
    const bool is_numeric = others == 0 && !is_short_name && (digits != 0 || is_letter(*cell.at));
    return is_numeric || (looks_like_query(cell) && !contains(cell, '?')) ? CODE : WORD;
}

/* A few lines may be a header or a banner. */
static bool is_throughout(size_t count, size_t rows)
{
    return count > 1 && is_most(count, rows) && (count + 1) * 5 >= rows * 4;
}

/* The position of the last hash before `end` that equals the one at `end`, or else `end`. */
static size_t previous_same(const uint64_t *hashes, size_t end)
{
    for (size_t i = end; i-- > 0;) {
        if (hashes[i] == hashes[end])
            return i;
    }
    return end;
}

/* In rows of a key and its size, a key that comes again usually has the same size. Nor are the keys
 * times: fractions, or numbers that only ever rise. Keys that are numbered in the order of their
 * first use rise too, but by one. So does a counter of the requests, but that never repeats while
 * the number beside it varies. */
static bool may_be_sizes(row_reader *rows)
{
    uint64_t keys[SAMPLE_LINES];
    uint64_t sizes[SAMPLE_LINES];
    size_t count = 0;
    size_t repeats = 0;
    size_t resized = 0;
    size_t fractions = 0;
    size_t leaps = 0;
    size_t size_changes = 0;
    bool rises = true;
    uint64_t last = 0;
    for (rewind_sample(rows); count < SAMPLE_LINES && next_sample(rows, NULL); count++) {
        const span key = cell_at(rows, 0);
        span decimals = span_from(key, leading_digits(key));
        fractions += take_prefix(&decimals, ".") && leading_digits(decimals) == decimals.len;
        uint64_t number = 0;
        rises = rises && read_number(key, false, &number) && number >= last;
        leaps += number - last > 1;
        last = number;
        keys[count] = hash_of(key);
        sizes[count] = hash_of(cell_at(rows, 1));
        const size_t earlier = previous_same(keys, count);
        repeats += earlier != count;
        resized += sizes[earlier] != sizes[count];
        size_changes += count != 0 && sizes[count] != sizes[count - 1];
    }
    const bool has_times = is_throughout(fractions, count) || (rises && leaps >= FEWEST_LEAPS);
    const bool has_counter = rises && repeats == 0 && size_changes >= FEWEST_LEAPS;
    return !has_times && !has_counter && !(is_most(resized, repeats) && repeats * 2 >= count);
}

bool has_fields(row_reader *rows, const survey *s)
{
    size_t forms[FIELDS_SEEN][FORMS] = {{0}};
    uint64_t last[FIELDS_SEEN] = {0};
    bool varies[FIELDS_SEEN] = {false};
    const size_t size_cells = rows->wishes.by_bytes ? 1 : 0;
    rewind_sample(rows);
    for (size_t row = 0; next_sample(rows, NULL); row++) {
        for (size_t i = 0; i < FIELDS_SEEN; i++) {
            const span cell = i + size_cells < rows->cell_count ? rows->cells[i] : span_of("");
            forms[i][cell.len != 0 ? form_of(cell, cell_at(rows, i + 1)) : WORD]++;
            varies[i] =
                varies[i] || (row > 1 && hash_of(cell) != last[i]); /* row 0 may be a title */
            last[i] = hash_of(cell);
        }
    }
    /* Phrases have whole numbers too, so a field of those is half the evidence of any other. */
    size_t evidence = 0;
    size_t varying = 0;
    for (size_t i = 0; i < FIELDS_SEEN; i++) {
        const size_t marked = s->readable - forms[i][WORD];
        if (is_throughout(marked, s->readable))
            evidence += is_throughout(forms[i][WHOLE_NUMBER], marked) ? 1 : 2;
        varying += varies[i];
    }
    /* Where one word alone varies, as in "user 7", the whole line gives the same counts as that. */
    if (evidence == 0 || s->width < 2 || (varying < 2 && evidence < 3) ||
        (s->numeric == s->rows && !rows->wishes.by_bytes && evidence < 3))
        return false;
    if (s->width == 2 && is_most(s->paired, s->rows))
        return is_throughout(forms[0][OPERATION], s->readable) ||
               (!rows->wishes.by_bytes && !may_be_sizes(rows));
    return s->width > 1 + size_cells && evidence >= (is_throughout(s->regular, s->rows) ? 1 : 2);
}

/* The first run of letters, which in a record says what the line is about. */
static span first_letters(span line)
{
    while (line.len != 0 && !is_letter(*line.at))
        line = span_from(line, 1);
    span name = {line.at, 0};
    while (name.len < line.len && is_letter(line.at[name.len]))
        name.len++;
    return name;
}

/* How often, among the first `count` hashes, `second` directly follows `first`. */
static size_t count_steps(const uint64_t *hashes, size_t count, uint64_t first, uint64_t second)
{
    size_t steps = 0;
    for (size_t i = 1; i < count; i++)
        steps += hashes[i - 1] == first && hashes[i] == second;
    return steps;
}

/* The lines of a record come in a fixed order: one label follows another again and again, and never
 * the other way round. A list of keys that loops has such an order too, but its later rounds bring
 * nothing new, whereas each record has its own values. */
bool has_long_records(row_reader *rows)
{
    uint64_t labels[SAMPLE_LINES];
    uint64_t lines[SAMPLE_LINES];
    size_t count = 0;
    size_t with_value = 0;
    for (rewind_sample(rows); count < SAMPLE_LINES && next_sample(rows, NULL); count++) {
        const span name = first_letters(rows->line);
        const span rest = span_from(rows->line, (size_t)(name.at - rows->line.at) + name.len);
        with_value += contains(rest, ' ') || contains(rest, '\t') || starts_with(rest, "=") ||
                      starts_with(rest, ">");
        labels[count] = hash_of(name) + starts_with(rows->line, "</"); /* a closing tag differs */
        lines[count] = hash_of(rows->line);
    }
    size_t steps = 0;
    size_t ordered = 0;
    size_t alternating = 0; /* records of two lines */
    size_t new_values = 0;
    bool has_repeated = false;
    for (size_t i = 1; i < count; i++) {
        const bool is_new = previous_same(lines, i) == i;
        new_values += has_repeated && is_new && previous_same(labels, i) != i;
        has_repeated = has_repeated || !is_new;
        if (labels[i] == labels[i - 1])
            continue;
        steps++;
        alternating += i > 1 && labels[i] == labels[i - 2];
        ordered += count_steps(labels, count, labels[i - 1], labels[i]) >= FEWEST_RECORDS &&
                   count_steps(labels, count, labels[i], labels[i - 1]) == 0;
    }
    return with_value * 2 >= count && (new_values >= 2 || !has_repeated) &&
           ((is_most(ordered, steps) && steps * 5 >= count) ||
            (count >= 12 && is_throughout(alternating, count)));
}

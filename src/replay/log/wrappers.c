#include "wrappers.h"

/* A container's runtime splits a long line into parts. */
typedef struct {
    span text;
    bool is_escaped;
    bool goes_on;
} line_part;

static bool is_timestamp(span word)
{
    return starts_like(word, "9999-99-99T99:99:99");
}

/* {"log":"text\n","stream":"stdout","time":"..."} */
static bool read_docker_part(span line, line_part *part)
{
    if (!take_prefix(&line, "{\"log\":"))
        return false;
    line = trim(line);
    if (!take_prefix(&line, "\""))
        return false;
    size_t end = 0;
    size_t last = 0;
    for (; end < line.len && line.at[end] != '"'; end += line.at[end] == '\\' ? 2 : 1)
        last = end;
    if (end >= line.len)
        return false;
    span rest = span_from(line, end);
    const bool is_ended = starts_with(span_from(line, last), "\\n");
    *part = (line_part){{line.at, is_ended ? last : end}, true, !is_ended && end >= 16000};
    return take_prefix(&rest, "\",") && starts_with(trim(rest), "\"stream\"");
}

/* 2024-01-01T00:00:00Z stdout F text */
static bool read_cri_part(span line, line_part *part)
{
    if (!is_timestamp(take_word(&line)) || !is_listed(take_word(&line), "stdout stderr"))
        return false;
    const span tag = take_word(&line);
    *part = (line_part){span_from(line, line.len != 0), false, is_same(tag, span_of("P"))};
    return is_listed(tag, "F P");
}

static char escaped_character(char letter)
{
    if (letter == 't')
        return '\t';
    if (letter == 'r' || letter == 'n')
        return ' ';
    return letter;
}

/* It never writes more than it reads. Returns the number of bytes. */
static size_t unescape(span text, char *out)
{
    size_t used = 0;
    while (text.len != 0) {
        uint32_t code = 0;
        if (starts_with(text, "\\u") && read_hex(span_from(text, 2), 4, &code)) {
            used += write_utf8(out + used, code);
            text = span_from(text, 6);
        } else if (*text.at == '\\' && text.len > 1) {
            out[used++] = escaped_character(text.at[1]);
            text = span_from(text, 2);
        } else {
            out[used++] = *text.at;
            text = span_from(text, 1);
        }
    }
    return used;
}

static span join_parts(line_reader *lines, line_part part, bool (*read_part)(span, line_part *),
                       char *room)
{
    size_t used = 0;
    for (span line; part.text.len <= lines->longest - used;) {
        if (part.is_escaped) {
            used += unescape(part.text, room + used);
        } else {
            memcpy(room + used, part.text.at, part.text.len);
            used += part.text.len;
        }
        if (!part.goes_on || !next_line(lines, &line) || !read_part(line, &part))
            break;
    }
    return (span){room, used};
}

static void skip_colours(span *s)
{
    while (starts_with(*s, "\033[") && contains(*s, 'm'))
        (void)take_until(s, 'm');
}

/* web-1  | text */
static bool take_compose_prefix(span *line)
{
    span rest = *line;
    skip_colours(&rest);
    const span name = take_word(&rest);
    rest = trim(rest);
    if (name.len == 0 || !is_letter(*name.at) || contains(name, ':') || !take_prefix(&rest, "|"))
        return false;
    skip_colours(&rest);
    if (!take_prefix(&rest, " "))
        return false;
    skip_colours(&rest);
    *line = rest;
    return true;
}

/* <134>1 2024-01-01T00:00:00Z host program 77 - - text, as in RFC 5424. */
static bool take_new_syslog_fields(span *rest)
{
    for (int field = 0; field < 5; field++)
        (void)take_word(rest);
    *rest = trim(*rest);
    while (starts_with(*rest, "[") && contains(*rest, ']'))
        (void)take_until(rest, ']');
    return take_prefix(rest, "- ") || take_prefix(rest, " ");
}

/* Jan  1 00:00:00 host program[77]: text; or the same with a timestamp. The host may be missing. */
static bool take_old_syslog_fields(span *rest)
{
    const span first = take_word(rest);
    if (!is_timestamp(first) &&
        !(first.len == 3 && is_letter(*first.at) && leading_digits(take_word(rest)) != 0 &&
          starts_like(take_word(rest), "99:99:99")))
        return false;
    for (int word = 0; word < 2; word++) {
        const span tag = take_word(rest);
        if (tag.len > 1 && tag.at[tag.len - 1] == ':' && position_of(tag, ':') == tag.len - 1)
            return take_prefix(rest, " ");
    }
    return false;
}

static bool take_syslog_prefix(span *line)
{
    span rest = *line;
    const bool has_priority = starts_like(rest, "<9") && contains(rest, '>');
    if (has_priority)
        (void)take_until(&rest, '>');
    const bool is_syslog = has_priority && take_prefix(&rest, "1 ") ? take_new_syslog_fields(&rest)
                                                                    : take_old_syslog_fields(&rest);
    if (is_syslog)
        *line = trim(rest);
    return is_syslog;
}

/* Removes the prefix that `docker logs --timestamps` adds to JSON or a comment. On any other line a
 * time does no harm, and may be the server's own. */
static bool take_timestamp(span *line)
{
    span rest = *line;
    const bool is_prefix =
        is_timestamp(take_word(&rest)) && (starts_with(rest, " {") || starts_with(rest, " #"));
    if (is_prefix)
        *line = trim(rest);
    return is_prefix;
}

/* message repeated 3 times: [ text] */
static uint64_t take_repeats(span *line)
{
    enum { MOST_DIGITS = 6 };
    span rest = *line;
    uint64_t repeats = 0;
    if (!take_prefix(&rest, "message repeated ") || leading_digits(rest) > MOST_DIGITS ||
        !read_number(take_word(&rest), false, &repeats) || repeats == 0 ||
        !take_prefix(&rest, " times: [") || rest.len == 0 || rest.at[rest.len - 1] != ']')
        return 1;
    *line = trim((span){rest.at, rest.len - 1});
    return repeats;
}

unwrapped_line unwrap(line_reader *lines, span line, char *room)
{
    static const struct {
        const char *name;
        bool (*take)(span *line);
    } prefixes[] = {{"syslog", take_syslog_prefix},
                    {"Compose's log", take_compose_prefix},
                    {"a container's log", take_timestamp}};
    unwrapped_line inner = {line, NULL, 1};
    line_part part;
    if (read_docker_part(line, &part))
        inner =
            (unwrapped_line){join_parts(lines, part, read_docker_part, room), "Docker's JSON", 1};
    else if (read_cri_part(line, &part))
        inner = (unwrapped_line){join_parts(lines, part, read_cri_part, room), "a CRI log", 1};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        if (prefixes[i].take(&inner.text) && !inner.wrapper)
            inner.wrapper = prefixes[i].name;
    }
    if (inner.wrapper)
        inner.repeats = take_repeats(&inner.text);
    return inner;
}

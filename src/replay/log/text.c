#include "text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

bool take_prefix(span *s, const char *prefix)
{
    const bool has_prefix = starts_with(*s, prefix);
    if (has_prefix)
        *s = span_from(*s, strlen(prefix));
    return has_prefix;
}

span take_word(span *s)
{
    while (s->len != 0 && is_blank(*s->at))
        *s = span_from(*s, 1);
    span word = {s->at, 0};
    while (word.len < s->len && !is_blank(word.at[word.len]))
        word.len++;
    *s = span_from(*s, word.len);
    return word;
}

span take_until(span *s, char mark)
{
    const span part = {s->at, position_of(*s, mark)};
    *s = span_from(*s, part.len + (part.len != s->len));
    return part;
}

bool starts_like(span s, const char *pattern)
{
    size_t i = 0;
    while (i < s.len && pattern[i] &&
           (pattern[i] == '9' ? is_digit(s.at[i]) : s.at[i] == pattern[i]))
        i++;
    return pattern[i] == '\0';
}

bool is_listed(span word, const char *list)
{
    span rest = span_of(list);
    for (span listed; (listed = take_word(&rest)).len != 0;) {
        if (is_same(listed, word))
            return true;
    }
    return false;
}

size_t write_utf8(char *out, uint32_t code)
{
    const unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    *out++ = (char)(more == 0 ? code : 0xff80U >> more | code >> 6 * more);
    for (unsigned i = more; i-- > 0;)
        *out++ = (char)(0x80U | (code >> 6 * i & 0x3fU));
    return more + 1;
}

size_t read_utf8(span s, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char lead = (unsigned char)*s.at;
    const size_t length = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (length > s.len || (lead >= 0x80 && lead < 0xc2) || lead > 0xf4)
        return 0;
    *code = length == 1 ? lead : lead & 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if (((unsigned char)s.at[i] & 0xc0U) != 0x80)
            return 0;
        *code = *code << 6U | ((unsigned char)s.at[i] & 0x3fU);
    }
    return *code < least[length] || (*code >= 0xd800 && *code < 0xe000) || *code > 0x10ffff
               ? 0
               : length;
}

bool read_hex(span s, size_t digits, uint32_t *number)
{
    *number = 0;
    for (size_t i = 0; i < digits; i++) {
        if (i == s.len || !isxdigit((unsigned char)s.at[i]))
            return false;
        *number = *number * 16 + (uint32_t)(is_digit(s.at[i])
                                                ? s.at[i] - '0'
                                                : tolower((unsigned char)s.at[i]) - 'a' + 10);
    }
    return true;
}

/* Little-endian everywhere, so that a log gives the same counts on every machine. */
static uint64_t four_bytes(const char *at)
{
    const unsigned char *const b = (const unsigned char *)at;
    return b[0] | (uint32_t)b[1] << 8U | (uint32_t)b[2] << 16U | (uint32_t)b[3] << 24U;
}

/* No two words mix to the same, and each bit reaches every other. */
static uint64_t mix(uint64_t word)
{
    word = (word ^ word >> 32U) * UINT64_C(0xd1342543de82ef95);
    word = (word ^ word >> 29U) * UINT64_C(0x9e3779b97f4a7c15);
    return word ^ word >> 32U;
}

uint64_t hash_of(span s)
{
    uint64_t hash = mix(s.len + 1);
    for (; s.len > 8; s = span_from(s, 8))
        hash = mix(hash ^ four_bytes(s.at) ^ four_bytes(s.at + 4) << 32U);
    uint64_t last = 0;
    if (s.len >= 4)
        last = four_bytes(s.at) | four_bytes(s.at + s.len - 4) << 32U;
    for (size_t i = 0; s.len < 4 && i < s.len; i++)
        last = last << 8U | (unsigned char)s.at[i];
    return mix(hash ^ last);
}

size_t leading_digits(span s)
{
    size_t count = 0;
    while (count < s.len && is_digit(s.at[count]))
        count++;
    return count;
}

bool is_same_but_for_case(span a, span b)
{
    bool same = a.len == b.len;
    for (size_t i = 0; same && i < a.len; i++)
        same = tolower((unsigned char)a.at[i]) == tolower((unsigned char)b.at[i]);
    return same;
}

/* Appends the digits that `s` starts with, and passes over them. */
static bool take_digits(span *s, uint64_t *number)
{
    for (; s->len != 0 && is_digit(*s->at); *s = span_from(*s, 1)) {
        const unsigned digit = (unsigned)(*s->at - '0');
        if (*number > (UINT64_MAX - digit) / 10)
            return false;
        *number = *number * 10 + digit;
    }
    return true;
}

static bool starts_with_group(span s, const char *mark)
{
    return starts_with(s, mark) && leading_digits(span_from(s, strlen(mark))) == 3;
}

/* Reads the rest of a number such as 1.25E+03, whose digits so far are in `number`. */
static bool read_exponent(span s, uint64_t *number)
{
    size_t decimals = 0;
    uint64_t exponent = 0;
    if (starts_with(s, ".") || starts_with(s, ",")) {
        s = span_from(s, 1);
        decimals = leading_digits(s);
    }
    if (!take_digits(&s, number) || !(starts_with(s, "E+") || starts_with(s, "e+")))
        return false;
    s = span_from(s, 2);
    bool is_whole = s.len != 0 && s.len <= 2 && take_digits(&s, &exponent) && s.len == 0;
    for (; is_whole && decimals > exponent; decimals--, *number /= 10)
        is_whole = *number % 10 == 0;
    for (; is_whole && decimals < exponent; decimals++)
        is_whole = take_digits(&(span){"0", 1}, number);
    return is_whole;
}

bool read_number(span s, bool points_mark_thousands, uint64_t *number)
{
    /* The last four are no-break spaces and a curly apostrophe. */
    static const char *const marks[] = {
        ",", ".", " ", "'", "\xa0", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x99"};
    const size_t first_digits = leading_digits(s);
    *number = 0;
    if (first_digits == 0 || !take_digits(&s, number))
        return false;
    if (s.len == 0)
        return true;
    if (position_of(s, '+') != s.len)
        return read_exponent(s, number);
    const char *mark = NULL;
    for (size_t i = 0; first_digits <= 3 && *number != 0 && i < COUNT_OF(marks); i++)
        mark = starts_with_group(s, marks[i]) ? marks[i] : mark;
    if (mark && *mark == '.' && s.len == 4 && !points_mark_thousands)
        return false;
    while (mark && starts_with_group(s, mark)) {
        s = span_from(s, strlen(mark));
        if (!take_digits(&s, number))
            return false;
    }
    if (s.len >= 2 && (*s.at == '.' || *s.at == ',') && !(mark && *mark == *s.at)) {
        do
            s = span_from(s, 1);
        while (starts_with(s, "0"));
    }
    return s.len == 0;
}

label label_of(const char *format, ...)
{
    label out;
    va_list arguments;
    va_start(arguments, format);
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above */
    (void)vsnprintf(out.text, sizeof out, format, arguments);
    va_end(arguments);
    return out;
}

label with_commas(uint64_t number)
{
    char digits[24];
    const int count = snprintf(digits, sizeof digits, "%" PRIu64, number);
    label out = {""};
    for (int from = 0, to = 0; from < count; from++) {
        if (from != 0 && (count - from) % 3 == 0)
            out.text[to++] = ',';
        out.text[to++] = digits[from];
    }
    return out;
}

/* The length of the character that `s` starts with, or 0 if it is malformed, is a control, or would
 * change the direction of the text around it. */
static size_t harmless_length(span s)
{
    uint32_t code = 0;
    const size_t length = read_utf8(s, &code);
    const bool is_control = code < 0x20 || (code >= 0x7f && code < 0xa0);
    const bool is_layout = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return is_control || is_layout || code == 0xfffe || code == 0xffff ? 0 : length;
}

label printable(span s)
{
    enum { MOST_SHOWN = 120 };
    label out = {""};
    size_t used = 0;
    while (s.len != 0 && used < MOST_SHOWN) {
        const size_t length = harmless_length(s);
        if (length != 0)
            memcpy(out.text + used, s.at, length);
        else
            (void)snprintf(out.text + used, sizeof "\\x00", "\\x%02x", (unsigned char)*s.at);
        used += length != 0 ? length : 4;
        s = span_from(s, length != 0 ? length : 1);
    }
    if (s.len != 0)
        memcpy(out.text + used, "...", sizeof "...");
    return out;
}

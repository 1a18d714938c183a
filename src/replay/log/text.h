/* Pieces of text: comparing them, reading numbers in them, and showing them safely. */
#ifndef REPLAY_TEXT_H
#define REPLAY_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

#ifdef __MINGW32__
#define PRINTS(text, first) __attribute__((format(gnu_printf, text, first)))
#elif defined(__GNUC__)
#define PRINTS(text, first) __attribute__((format(printf, text, first)))
#else
#define PRINTS(text, first)
#endif

typedef struct {
    const char *at;
    size_t len;
} span;

/* A short string that can be returned and printed within one expression. */
typedef struct {
    char text[320];
} label;

static inline span span_of(const char *text)
{
    return (span){text, strlen(text)};
}

static inline span span_from(span s, size_t start)
{
    return (span){s.at + start, s.len - start};
}

static inline bool starts_with(span s, const char *prefix)
{
    return s.len >= strlen(prefix) && memcmp(s.at, prefix, strlen(prefix)) == 0;
}

static inline bool is_same(span a, span b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.at, b.at, a.len) == 0);
}

static inline bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline span trim(span s)
{
    while (s.len != 0 && is_blank(s.at[s.len - 1]))
        s.len--;
    while (s.len != 0 && is_blank(*s.at))
        s = span_from(s, 1);
    return s;
}

/* The position of the first `c`, or the length. */
static inline size_t position_of(span s, char c)
{
    const char *const found = s.len != 0 ? memchr(s.at, c, s.len) : NULL;
    return found ? (size_t)(found - s.at) : s.len;
}

static inline bool is_letter(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

static inline bool contains(span s, char c)
{
    return position_of(s, c) != s.len;
}

/* Passes over the prefix, if `s` starts with it. */
bool take_prefix(span *s, const char *prefix);

/* Skips any blanks, and takes the word after them. */
span take_word(span *s);

/* Takes what stands before the first `mark`, and passes over the mark. */
span take_until(span *s, char mark);

/* Whether `s` starts with the pattern, in which 9 stands for any digit. */
bool starts_like(span s, const char *pattern);

/* Whether the word is among those in the list, which spaces separate. */
bool is_listed(span word, const char *list);

/* Returns the number of bytes, which is at most 4. */
size_t write_utf8(char *out, uint32_t code);

/* The length of the UTF-8 character that `s` starts with, or 0 if it is malformed. */
size_t read_utf8(span s, uint32_t *code);

/* Reads exactly that many hexadecimal digits. */
bool read_hex(span s, size_t digits, uint32_t *number);

uint64_t hash_of(span s);
size_t leading_digits(span s);
bool is_same_but_for_case(span a, span b);

/* Reads a whole number. It may have its thousands marked, an exponent, or decimals that are all
 * zero. A lone point before three digits could be either, and is read only if
 * `points_mark_thousands`. */
bool read_number(span s, bool points_mark_thousands, uint64_t *number);

/* Formats as printf does, and cuts what does not fit. */
PRINTS(1, 2) label label_of(const char *format, ...);

label with_commas(uint64_t number);

/* Makes text safe to print: control characters and invalid UTF-8 become \xNN, and long text is cut
 * short. */
label printable(span s);

#endif

/* Reads the lines of a text log, however it was saved, or says why it cannot. */
#ifndef ACCESS_LOG_H
#define ACCESS_LOG_H

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    FILE *file;
    unsigned long line_number;
    const char *error; /* why reading stopped early, or NULL */
    char *buffer;      /* the caller frees it */
    size_t room;
} access_log;

static bool starts_with(const char *text, size_t length, const char *prefix)
{
    return length >= strlen(prefix) && memcmp(text, prefix, strlen(prefix)) == 0;
}

static const char *why_not_text(const char *start, size_t length)
{
    static const char *const compressed[] = {"\037\213" /* gzip */,
                                             "\037\235" /* compress */,
                                             "\3757zXZ" /* xz */,
                                             "(\265/\375" /* zstd */,
                                             "PK\003\004" /* zip */,
                                             "\004\"M\030" /* lz4 */,
                                             "7z\274\257" /* 7-Zip */};
    bool is_compressed = starts_with(start, length, "BZh") && length > 4 &&
                         starts_with(start + 4, length - 4, "1AY&SY");
    for (size_t i = 0; i < sizeof compressed / sizeof *compressed; i++)
        is_compressed = is_compressed || starts_with(start, length, compressed[i]);
    if (is_compressed)
        return "the file is compressed; unpack it into a pipe, and give - as the file";
    if (starts_with(start, length, "\377\376") || starts_with(start, length, "\376\377"))
        return "the file is UTF-16 or UTF-32; convert it to UTF-8, for example with iconv";
    return NULL;
}

static bool grow_buffer(access_log *log)
{
    const size_t room = log->room * 2 + 256;
    char *const buffer = realloc(log->buffer, room);
    if (!buffer) {
        log->error = "out of memory";
        return false;
    }
    log->buffer = buffer;
    log->room = room;
    return true;
}

/* Reads up to LF, CRLF or CR, leaving room for one more byte. False at the end, or on an error. */
static bool read_raw_line(access_log *log, size_t *length)
{
    int c = getc(log->file);
    const bool at_end = c == EOF;
    for (*length = 0;; c = getc(log->file)) {
        if (*length == log->room && !grow_buffer(log))
            return false;
        if (c == EOF || c == '\n' || c == '\r')
            break;
        log->buffer[(*length)++] = (char)c;
    }
    if (c == '\r') {
        c = getc(log->file);
        if (c != '\n')
            (void)ungetc(c, log->file);
    }
    if (ferror(log->file))
        log->error = strerror(errno);
    else if (++log->line_number == 1)
        log->error = why_not_text(log->buffer, *length);
    if (!log->error && memchr(log->buffer, 0, *length))
        log->error = "there is a zero byte, so this is UTF-16 or binary; convert it to UTF-8 text";
    return !at_end && !log->error;
}

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

/* The next line that is not blank, trimmed; NULL at the end or on an error. */
static char *next_line(access_log *log)
{
    for (size_t length = 0; read_raw_line(log, &length);) {
        size_t start = starts_with(log->buffer, length, "\357\273\277") ? 3 : 0; /* a UTF-8 mark */
        while (start < length && is_blank(log->buffer[start]))
            start++;
        while (length > start && is_blank(log->buffer[length - 1]))
            length--;
        log->buffer[length] = '\0';
        if (length > start)
            return log->buffer + start;
    }
    return NULL;
}

#endif

#include "lines.h"

#include <stdlib.h>

static void append_character(line_reader *in, uint32_t code)
{
    in->end += write_utf8(in->text + in->end, code);
}

/* An unpaired surrogate is kept as a character of its own, so that different keys stay
 * different. */
static void append_unit(line_reader *in, uint32_t code)
{
    const uint32_t first = in->surrogate;
    in->surrogate = code / 0x400 == 0xd800 / 0x400 ? code : 0;
    if (first != 0 && code / 0x400 == 0xdc00 / 0x400)
        code = 0x10000 + first % 0x400 * 0x400 + code % 0x400;
    else if (first != 0)
        append_character(in, first);
    if (in->surrogate == 0)
        append_character(in, code);
}

static void append_units(line_reader *in, size_t size)
{
    for (size_t at = 0; at + in->unit <= size; at += in->unit) {
        uint32_t code = 0;
        for (size_t i = 0; i < in->unit; i++)
            code = code << 8U |
                   (unsigned char)in->chunk[at + (in->is_big_endian ? i : in->unit - 1 - i)];
        append_unit(in, code);
    }
    if (size % in->unit != 0 && !in->bytes.error)
        in->bytes.error = "the file is UTF-16 or UTF-32, and ends within a character";
}

/* A zero byte follows the text, for strcspn. */
static void append_chunk(line_reader *in, size_t size)
{
    if (in->unit == 1) {
        memcpy(in->text + in->end, in->chunk, size);
        in->end += size;
    } else {
        append_units(in, size);
    }
    in->text[in->end] = '\0';
}

/* Without a byte-order mark, UTF-16 is recognised by its zero bytes, which are nearly all at even
 * offsets or nearly all at odd ones. */
static void detect_encoding(line_reader *in, span start)
{
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < start.len; i++)
        zeros[i % 2] += start.at[i] == 0;
    const span four = {start.at, start.len < 4 ? start.len : 4};
    const bool is_wide_big = is_same(four, (span){"\0\0\376\377", 4});
    const bool is_wide = is_wide_big || is_same(four, (span){"\377\376\0\0", 4});
    const bool is_big =
        starts_with(start, "\376\377") || (zeros[0] > start.len / 8 && zeros[0] / 8 >= zeros[1]);
    const bool is_little =
        starts_with(start, "\377\376") || (zeros[1] > start.len / 8 && zeros[1] / 8 >= zeros[0]);
    in->unit = is_wide ? 4 : is_big || is_little ? 2 : 1;
    in->is_big_endian = is_wide ? is_wide_big : is_big;
}

/* A file that ends within its first chunk gets only the room that it needs. */
bool lines_open(line_reader *in, FILE *file)
{
    bytes_open(&in->bytes, file);
    const size_t size = bytes_read(&in->bytes, in->chunk, CHUNK);
    in->longest = size < CHUNK ? 2 * size + 1 : LONGEST_LINE;
    in->text = malloc(size < CHUNK ? in->longest : SAMPLE_BYTES + LONGEST_LINE + 4 * CHUNK);
    if (!in->text)
        return false;
    detect_encoding(in, (span){in->chunk, size});
    append_chunk(in, size);
    in->is_sampling = true;
    in->is_whole = size < CHUNK;
    return true;
}

void lines_close(line_reader *in)
{
    bytes_close(&in->bytes);
    free(in->text);
}

void lines_rewind(line_reader *in, bool is_sampling)
{
    in->is_sampling = is_sampling;
    in->is_after_return = false;
    in->error = NULL;
    in->number = 0;
    in->next = 0;
}

static bool read_more(line_reader *in)
{
    if (in->is_whole)
        return false;
    if (!in->is_sampling && in->next != 0) {
        memmove(in->text, in->text + in->next, in->end - in->next);
        in->end -= in->next;
        in->next = 0;
    }
    const size_t size = bytes_read(&in->bytes, in->chunk, CHUNK);
    append_chunk(in, size);
    return size != 0;
}

/* The length of the line at `next`. It may read on to find the end. */
static size_t measure_line(line_reader *in)
{
    size_t length = 0;
    in->has_zero = false;
    do {
        const char *const start = in->text + in->next;
        while ((length += strcspn(start + length, "\r\n")) < in->end - in->next) {
            if (start[length] != '\0')
                return length;
            in->has_zero = true;
            length++;
        }
    } while (length <= LONGEST_LINE && read_more(in));
    in->error = in->bytes.error;
    return length;
}

bool next_line(line_reader *in, span *line)
{
    if (in->error || (in->is_sampling && (in->number >= SAMPLE_LINES || in->next >= SAMPLE_BYTES)))
        return false;
    if (in->is_after_return && (in->next != in->end || read_more(in)))
        in->next += in->next != in->end && in->text[in->next] == '\n';
    const size_t length = measure_line(in);
    if (length > LONGEST_LINE)
        in->error = in->has_zero ? "the file is not text" : "the line is longer than 4 MiB";
    in->number += in->error || in->next != in->end;
    if (in->error || in->next == in->end)
        return false;
    *line = (span){in->text + in->next, length};
    in->next += length;
    in->is_after_return = in->next != in->end && in->text[in->next++] == '\r';
    if (starts_with(*line, "\357\273\277")) /* a byte-order mark, which joined files have again */
        *line = span_from(*line, 3);
    if (is_same(*line, span_of("\032"))) /* the end of a DOS file */
        line->len = 0;
    return true;
}

#include "bytes.h"

#include <errno.h>

static bool refill(byte_reader *in)
{
    if (in->unread.len == 0 && !in->error) {
        in->unread = (span){in->raw, fread(in->raw, 1, sizeof in->raw, in->file)};
        in->position += in->unread.len;
        if (ferror(in->file))
            in->error = strerror(errno);
    }
    return in->unread.len != 0 && !in->error;
}

#ifdef HAVE_ZLIB
static const char *start_unpacking(byte_reader *in)
{
    return inflateInit2(&in->zip, 16 + MAX_WBITS) == Z_OK ? NULL : "out of memory";
}

/* Rotated logs are often joined, so one member may follow another. Zeros may pad a member. */
static size_t unpack(byte_reader *in, char *out, size_t room)
{
    z_stream *const zip = &in->zip;
    zip->next_out = (Bytef *)out;
    zip->avail_out = (uInt)room;
    while (zip->avail_out != 0 && (refill(in) || in->is_in_member) && !in->error) {
        if (!in->is_in_member && *in->unread.at == '\0') {
            in->unread = span_from(in->unread, 1);
            continue;
        }
        zip->next_in = (const Bytef *)in->unread.at;
        zip->avail_in = (uInt)in->unread.len;
        const int result = inflate(zip, Z_NO_FLUSH);
        in->unread = span_from(in->unread, in->unread.len - zip->avail_in);
        in->is_in_member = result != Z_STREAM_END;
        if (result == Z_STREAM_END)
            (void)inflateReset(zip);
        else if (result != Z_OK)
            in->error =
                result == Z_BUF_ERROR ? "the gzip data is cut short" : "the gzip data is damaged";
    }
    return room - zip->avail_out;
}
#else
static const char *start_unpacking(const byte_reader *in)
{
    (void)in;
    return "the file is gzipped, and this build lacks zlib; pipe it through zcat, and give - as "
           "the file";
}
#endif

static bool is_packed_otherwise(span start)
{
    static const char *const marks[] = {"\037\235" /* compress */, "\3757zXZ" /* xz */,
                                        "(\265/\375" /* zstd */,   "PK\003\004" /* zip */,
                                        "\004\"M\030" /* lz4 */,   "7z\274\257" /* 7-Zip */};
    bool is_packed =
        starts_with(start, "BZh") && start.len > 4 && starts_with(span_from(start, 4), "1AY&SY");
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        is_packed = is_packed || starts_with(start, marks[i]);
    return is_packed;
}

void bytes_open(byte_reader *in, FILE *file)
{
    in->file = file;
    if (!refill(in))
        return;
    in->is_gzipped = starts_with(in->unread, "\037\213");
    if (in->is_gzipped)
        in->error = start_unpacking(in);
    else if (is_packed_otherwise(in->unread))
        in->error = "the file is compressed, but not by gzip; unpack it into a pipe and give - as "
                    "the file, or save a workbook as CSV";
}

void bytes_close(byte_reader *in)
{
#ifdef HAVE_ZLIB
    if (in->is_gzipped)
        (void)inflateEnd(&in->zip);
#endif
    in->is_gzipped = false;
}

size_t bytes_read(byte_reader *in, char *out, size_t room)
{
#ifdef HAVE_ZLIB
    if (in->is_gzipped)
        return unpack(in, out, room);
#endif
    size_t done = 0;
    while (done < room && refill(in)) {
        const size_t part = room - done < in->unread.len ? room - done : in->unread.len;
        memcpy(out + done, in->unread.at, part);
        in->unread = span_from(in->unread, part);
        done += part;
    }
    return done;
}

#include "file/snapshot.h"

#include "os/file.h"

#include <string.h>

enum { FORMAT_VERSION = 1, FILE_HEADER = 28, RECORD_HEADER = 24, CHECKSUM = 4 };

static const unsigned char MAGIC[8] = {0x89, 't', 'e', 'l', 'r', 'u', '\r', '\n'};

static uint64_t decode(const unsigned char *bytes, size_t size)
{
    uint64_t number = 0;
    for (size_t i = 0; i < size; i++)
        number |= (uint64_t)bytes[i] << 8 * i;
    return number;
}

static void encode(unsigned char *bytes, size_t size, uint64_t number)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (unsigned char)(number >> 8 * i);
}

/* Table i advances the CRC over one byte and then i zeros, so eight bytes take one step. */
static void start_stream(snapshot_stream *stream, int descriptor)
{
    *stream = (snapshot_stream){.descriptor = descriptor, .is_summing = true, .crc = UINT32_MAX};
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1U ^ (crc % 2 ? 0xedb88320U : 0);
        stream->crc_tables[0][byte] = crc;
    }
    for (size_t table = 1; table < CRC_TABLES; table++) {
        for (size_t byte = 0; byte < 256; byte++) {
            const uint32_t crc = stream->crc_tables[table - 1][byte];
            stream->crc_tables[table][byte] = crc >> 8U ^ stream->crc_tables[0][crc % 256];
        }
    }
}

/* Adds the part of the buffer that has been written or read. */
static void sum_buffer(snapshot_stream *stream)
{
    uint32_t crc = stream->crc;
    size_t at = 0;
    for (; at + CRC_TABLES <= stream->next; at += CRC_TABLES) {
        const uint64_t word = decode(stream->buffer + at, CRC_TABLES) ^ crc;
        crc = 0;
        for (size_t i = 0; i < CRC_TABLES; i++)
            crc ^= stream->crc_tables[CRC_TABLES - 1 - i][word >> 8 * i & 0xffU];
    }
    for (; at < stream->next; at++)
        crc = crc >> 8U ^ stream->crc_tables[0][(crc ^ stream->buffer[at]) % 256];
    stream->crc = crc;
}

static void flush_buffer(snapshot_stream *out)
{
    sum_buffer(out);
    if (out->status == TELRU_OK && !telru_file_write(out->descriptor, out->buffer, out->next))
        out->status = TELRU_IO_ERROR;
    out->next = 0;
}

static void write_bytes(snapshot_stream *out, const unsigned char *bytes, size_t size)
{
    while (size != 0 && out->status == TELRU_OK) {
        const size_t part = size < STREAM_BUFFER - out->next ? size : STREAM_BUFFER - out->next;
        memcpy(out->buffer + out->next, bytes, part);
        bytes += part;
        size -= part;
        out->next += part;
        if (out->next == STREAM_BUFFER)
            flush_buffer(out);
    }
}

void telru_snapshot_begin(snapshot_stream *out, int descriptor, uint64_t saved_at, uint64_t count)
{
    unsigned char header[FILE_HEADER];
    memcpy(header, MAGIC, sizeof MAGIC);
    encode(header + 8, 4, FORMAT_VERSION);
    encode(header + 12, 8, saved_at);
    encode(header + 20, 8, count);
    start_stream(out, descriptor);
    write_bytes(out, header, sizeof header);
}

void telru_snapshot_write(snapshot_stream *out, const saved_record *record, const void *key,
                          const void *value)
{
    unsigned char header[RECORD_HEADER];
    encode(header, 4, record->key_len);
    encode(header + 4, 4, record->value_size);
    encode(header + 8, 8, record->weight);
    encode(header + 16, 8, record->time_left);
    write_bytes(out, header, sizeof header);
    write_bytes(out, key, record->key_len);
    write_bytes(out, value, record->value_size);
}

telru_status telru_snapshot_end(snapshot_stream *out)
{
    flush_buffer(out);
    encode(out->buffer, CHECKSUM, ~out->crc);
    out->next = CHECKSUM;
    flush_buffer(out);
    return out->status;
}

/* Drops what has been read, and fills the buffer from there. */
static void refill_buffer(snapshot_stream *in)
{
    if (in->is_summing)
        sum_buffer(in);
    in->offset += in->next;
    in->next = 0;
    in->end = telru_file_read(in->descriptor, in->offset, in->buffer, STREAM_BUFFER);
    if (in->end == 0 || in->end == SIZE_MAX)
        in->status = in->end == 0 ? TELRU_BAD_FILE : TELRU_IO_ERROR;
}

static telru_status read_bytes(snapshot_stream *in, unsigned char *bytes, size_t size)
{
    for (size_t done = 0; done < size && in->status == TELRU_OK;) {
        const size_t part = size - done < in->end - in->next ? size - done : in->end - in->next;
        if (bytes)
            memcpy(bytes + done, in->buffer + in->next, part);
        done += part;
        in->next += part;
        if (done < size)
            refill_buffer(in);
    }
    return in->status;
}

telru_status telru_snapshot_next(snapshot_stream *in, saved_record *record)
{
    unsigned char header[RECORD_HEADER] = {0};
    const telru_status status = read_bytes(in, header, sizeof header);
    *record = (saved_record){(size_t)decode(header, 4), (size_t)decode(header + 4, 4),
                             decode(header + 8, 8), decode(header + 16, 8)};
    return status == TELRU_OK &&
                   (record->key_len > TELRU_MAX_KEY_LEN || record->value_size > TELRU_MAX_VALUE_LEN)
               ? TELRU_BAD_FILE
               : status;
}

telru_status telru_snapshot_read(snapshot_stream *in, void *bytes, size_t size)
{
    return read_bytes(in, bytes, size);
}

static telru_status check_records(snapshot_stream *in, snapshot_summary *summary)
{
    telru_status status = TELRU_OK;
    for (uint64_t i = 0; i < summary->count && status == TELRU_OK; i++) {
        saved_record record;
        status = telru_snapshot_next(in, &record);
        summary->has_lifetimes |= record.time_left != TELRU_FOREVER;
        if (status == TELRU_OK)
            status = read_bytes(in, NULL, record.key_len + record.value_size);
    }
    return status;
}

telru_status telru_snapshot_open(snapshot_stream *in, int descriptor, uint64_t size,
                                 snapshot_summary *summary)
{
    unsigned char header[FILE_HEADER] = {0};
    start_stream(in, descriptor);
    if (read_bytes(in, header, sizeof header) != TELRU_OK)
        return in->status;
    if (memcmp(header, MAGIC, sizeof MAGIC) != 0 || decode(header + 8, 4) != FORMAT_VERSION)
        return TELRU_BAD_FILE;
    *summary = (snapshot_summary){decode(header + 12, 8), decode(header + 20, 8), false};
    const telru_status status = check_records(in, summary);
    if (status != TELRU_OK)
        return status;
    sum_buffer(in);
    in->is_summing = false;
    unsigned char checksum[CHECKSUM] = {0};
    if (read_bytes(in, checksum, sizeof checksum) != TELRU_OK)
        return in->status;
    if (decode(checksum, CHECKSUM) != (uint32_t)~in->crc || in->offset + in->next != size)
        return TELRU_BAD_FILE;
    in->offset = FILE_HEADER;
    in->next = in->end = 0;
    return TELRU_OK;
}

/*
 * A shared cache at a path: whether the file there can be joined, and making it anew.
 *
 * The file starts with its magic as soon as it has any bytes, and gets its seal last. So whenever a
 * creator is killed, the next opener knows the file for a half-made cache.
 */
#include "call/cache.h"
#include "os/tmpfs.h"
#include "shm/create.h"

enum { PATH_HEADER_SIZE = 4096, SMALLEST_WITH_PATH = 16 * 1024 };

static const unsigned char SHARED_MAGIC[8] = {0x8a, 't', 'e', 'l', 'r', 'u', 's', '\n'};

#ifdef __GLIBC__ /* each C library has locks of its own kind */
#define C_LIBRARY 1
#else
#define C_LIBRARY 0
#endif

/* Builds that agree on both of these lay a cache out alike. */
static const char THIS_RELEASE[16] = TELRU_VERSION;
static const uint32_t THIS_LAYOUT[] = {OMITTED_FEATURES,     C_LIBRARY,
                                       sizeof(shared_shard), sizeof(telru_cache),
                                       sizeof(cache_shard),  sizeof(entry)};

/* Only the magic has the same place in every release. */
typedef struct {
    unsigned char magic[sizeof SHARED_MAGIC];
    char release[sizeof THIS_RELEASE];
    unsigned char layout[sizeof THIS_LAYOUT];
    tmpfs_surroundings surroundings;
    char boot_id[BOOT_ID_SIZE];
    shared_settings settings;
    key_seed seed;
    void *address;
    uint64_t reserved;      /* see tmpfs_file */
    uint64_t seal;          /* of the bytes before it */
    uint64_t pid_namespace; /* of its users, since a lock knows its holder by a thread id */
} path_header;

_Static_assert(sizeof(path_header) <= PATH_HEADER_SIZE, "the shards come after the header");

static uint64_t seal_of(const path_header *header)
{
    key_seed seed;
    telru_choose_seed(&seed, 1);
    return telru_mix_long(&seed, (const void *)header, offsetof(path_header, seal)) | 1U;
}

static bool is_of_this_boot(const path_header *header, const tmpfs_file *file)
{
    return header->boot_id[0] == '\0' || file->boot_id[0] == '\0' ||
           memcmp(header->boot_id, file->boot_id, BOOT_ID_SIZE) == 0;
}

static bool is_usable_here(const path_header *header, const tmpfs_file *file)
{
    return memcmp(header->release, THIS_RELEASE, sizeof THIS_RELEASE) == 0 &&
           memcmp(header->layout, THIS_LAYOUT, sizeof THIS_LAYOUT) == 0 &&
           header->seal == seal_of(header) && is_of_this_boot(header, file) &&
           memcmp(&header->surroundings, &file->surroundings, sizeof file->surroundings) == 0 &&
           file->reserved >= header->reserved &&
           (file->is_unused || header->pid_namespace == file->pid_namespace);
}

/* `address` may be NULL, as for telru_tmpfs_map(). */
static telru_status map_shards(telru_shm *shm, const tmpfs_file *file, void *address)
{
    const telru_status status = telru_tmpfs_map(file, &address, telru_mapping_size(shm));
    if (status == TELRU_OK)
        shm->shards = (void *)((char *)address + PATH_HEADER_SIZE);
    return status;
}

static path_header *mapped_header(const telru_shm *shm)
{
    return (void *)((char *)shm->shards - PATH_HEADER_SIZE);
}

/* If it fails for a caller that has given a size, that caller's settings stand. */
static telru_status join_cache(telru_shm *shm, const tmpfs_file *file, const path_header *header)
{
    if (!is_usable_here(header, file))
        return TELRU_UNSUPPORTED;
    if (shm->settings.bytes != 0 &&
        memcmp(&shm->settings, &header->settings, sizeof shm->settings) != 0)
        return TELRU_EXISTS;
    shm->settings = header->settings;
    shm->seed = header->seed;
    const telru_status status = file->size == telru_mapping_size(shm)
                                    ? map_shards(shm, file, header->address)
                                    : TELRU_UNSUPPORTED;
    if (status != TELRU_OK || !file->is_unused)
        return status;
    if (!telru_revive_shards(shm)) {
        telru_unmap_shards(shm);
        return TELRU_UNSUPPORTED;
    }
    mapped_header(shm)->pid_namespace = file->pid_namespace;
    return TELRU_OK;
}

static void write_path_header(const telru_shm *shm, const tmpfs_file *file)
{
    path_header *const header = mapped_header(shm);
    memcpy(header->release, THIS_RELEASE, sizeof THIS_RELEASE);
    memcpy(header->layout, THIS_LAYOUT, sizeof THIS_LAYOUT);
    header->surroundings = file->surroundings;
    memcpy(header->boot_id, file->boot_id, BOOT_ID_SIZE);
    header->settings = shm->settings;
    header->seed = shm->seed;
    header->address = header;
    /* Huge pages may round the reservation up, and the kernel may take that part back. */
    header->reserved = smaller((size_t)file->reserved, (size_t)file->size + telru_page_size());
    header->pid_namespace = file->pid_namespace;
    KEEP_WRITES_IN_ORDER();
    header->seal = seal_of(header);
}

/* The cache that is there is given up only once the new one is likely to succeed. */
static telru_status make_cache_anew(telru_shm *shm, tmpfs_file *file)
{
    const size_t size = telru_mapping_size(shm);
    telru_status status = shm->settings.bytes >= SMALLEST_WITH_PATH && size <= file->most
                              ? map_shards(shm, file, NULL)
                              : TELRU_NO_MEMORY;
    if (status != TELRU_OK && file->size != 0)
        return status;
    if (status == TELRU_OK)
        status = telru_tmpfs_refill(file, SHARED_MAGIC, sizeof SHARED_MAGIC, size);
    if (status == TELRU_OK)
        status = telru_start_shards(shm);
    if (status == TELRU_OK)
        write_path_header(shm, file);
    else
        telru_tmpfs_remove(file);
    return status;
}

static telru_status join_or_make(telru_shm *shm, tmpfs_file *file)
{
    const bool may_make = shm->settings.bytes != 0;
    path_header header = {0};
    if (!telru_tmpfs_read(file, &header, sizeof header))
        return TELRU_IO_ERROR;
    if (memcmp(header.magic, SHARED_MAGIC, smaller((size_t)file->size, sizeof SHARED_MAGIC)) != 0)
        return TELRU_BAD_FILE;
    /* An empty file's creator may be just about to take its turn. */
    const telru_status status =
        file->size == 0 && file->is_unused ? TELRU_MISSING : join_cache(shm, file, &header);
    if (status == TELRU_OK || status == TELRU_NO_MEMORY || !file->is_unused || !may_make)
        return status;
    return make_cache_anew(shm, file);
}

telru_status telru_shm_open(telru_shm **out, const char *path, size_t bytes,
                            const telru_options *options)
{
    if (out)
        *out = NULL;
    telru_status status =
        out && path ? telru_begin_shared(out, bytes, options, PATH_HEADER_SIZE) : TELRU_INVALID;
    if (status != TELRU_OK)
        return status;
    const int cancellation = telru_suspend_cancellation();
    tmpfs_file file;
    status = telru_tmpfs_open(&file, path, bytes != 0);
    if (status == TELRU_OK)
        status = join_or_make(*out, &file);
    telru_tmpfs_close(&file, status == TELRU_OK);
    telru_resume_cancellation(cancellation);
    return telru_finish_shared(out, status);
}

/* A file in tmpfs that unrelated processes map at one address. Only 64-bit Linux has these. */
#ifndef TELRU_TMPFS_H
#define TELRU_TMPFS_H

#include <telru/telru.h>

/* Outside these surroundings, the file's pointers, locks and deadlines mean nothing. */
typedef struct {
    uint64_t device;
    uint64_t inode;
    char clock_offsets[88]; /* of the time namespace, as text */
} tmpfs_surroundings;

enum { BOOT_ID_SIZE = 40 };

/* A file that this thread is opening. No other can open it meanwhile. */
typedef struct {
    const char *path;
    int descriptor;
    bool is_unused; /* no process has it mapped */
    uint64_t size;
    uint64_t reserved; /* the bytes that it takes of its file system */
    uint64_t most;     /* that it could take */
    uint64_t pid_namespace;
    tmpfs_surroundings surroundings;
    char boot_id[BOOT_ID_SIZE]; /* empty if the system hides it */
} tmpfs_file;

/* Opens the file, or with `creates` makes an empty one, and waits for any other opener to finish.
 * telru_tmpfs_close() must follow, whatever the result. */
telru_status telru_tmpfs_open(tmpfs_file *file, const char *path, bool creates);

/* With `is_mapped`, the file counts as used until this process and its children have unmapped it.
 * It keeps errno. */
void telru_tmpfs_close(const tmpfs_file *file, bool is_mapped);

/* Reads the file's first bytes, as far as it has them. */
bool telru_tmpfs_read(const tmpfs_file *file, void *bytes, size_t size);

/* Makes an unused file hold these first bytes and then zeros, and reserves all its pages. It also
 * reserves one beyond the end. A file that has been cut or copied lacks that, whatever its size. */
telru_status telru_tmpfs_refill(tmpfs_file *file, const void *first, size_t first_size,
                                size_t size);

/* Gives up an unused file and its memory. It keeps errno. */
void telru_tmpfs_remove(const tmpfs_file *file);

/* Maps the file at `*address`, or if that is NULL at one that other processes are unlikely to use.
 * TELRU_BUSY if this process has something there already. */
telru_status telru_tmpfs_map(const tmpfs_file *file, void **address, size_t size);

#endif

/*
 * Two of the file's bytes serve as locks. An opener holds the first alone, and every user shares
 * the second. These locks belong to the open file, which lives as long as any mapping of it does.
 * So a user needs no descriptor, its children are users too, and its death ends its use.
 */
#include "os/tmpfs.h"

#include "os/compiler.h"
#include "os/system.h"

#if HAS_SHARING && defined(__linux__) && UINTPTR_MAX > UINT32_MAX

#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

/* These are the kernel's numbers. glibc names them only with _GNU_SOURCE, or not at all. */
enum { TRY_FILE_LOCK = 37, AWAIT_FILE_LOCK = 38, KEEPS_SIZE = 1, TMPFS_TYPE = 0x01021994 };

enum { OPENERS_BYTE, USERS_BYTE };

static bool set_file_lock(const tmpfs_file *file, int command, short type, off_t byte)
{
    struct flock range = {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    int result = fcntl(file->descriptor, command, &range);
    while (result != 0 && errno == EINTR)
        result = fcntl(file->descriptor, command, &range);
    return result == 0;
}

/* The text stays as it is if the system has no such file. */
static void read_system_text(const char *path, char *text, size_t size)
{
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return;
    if (read(descriptor, text, size) < 0)
        text[0] = '\0';
    (void)close(descriptor);
}

/* /proc/self is the first thread, which shows no offsets once it has exited. So they are read from
 * /proc/TID, which every thread has. */
static void read_clock_offsets(tmpfs_surroundings *surroundings)
{
    static const char name[] = "/timens_offsets";
    char thread[32] = ""; /* PID/task/TID */
    char path[sizeof "/proc" + sizeof thread + sizeof name] = "/proc";
    const char *const id =
        readlink("/proc/thread-self", thread, sizeof thread - 1) > 0 ? strrchr(thread, '/') : NULL;
    if (!id)
        return;
    memcpy(path + strlen(path), id, strlen(id) + 1);
    memcpy(path + strlen(path), name, sizeof name);
    read_system_text(path, surroundings->clock_offsets, sizeof surroundings->clock_offsets);
}

/* False without /proc. */
static bool learn_about_process(tmpfs_file *file)
{
    struct stat facts;
    if (stat("/proc/self/ns/pid", &facts) != 0)
        return false;
    file->pid_namespace = facts.st_ino;
    read_system_text("/proc/sys/kernel/random/boot_id", file->boot_id, sizeof file->boot_id);
    read_clock_offsets(&file->surroundings);
    return true;
}

/* Asks before a file is made, so that none is left on a disk. */
static telru_status check_directory_of(const char *path)
{
    char directory[LONGEST_PATH] = ".";
    const char *const slash = strrchr(path, '/');
    if (slash && slash - path < LONGEST_PATH - 1) /* open() has refused any longer path */
        memcpy(directory, path, (size_t)(slash - path) + 1);
    struct statfs system;
    if (statfs(directory, &system) != 0)
        return TELRU_IO_ERROR;
    return system.f_type == TMPFS_TYPE ? TELRU_OK : TELRU_UNSUPPORTED;
}

static telru_status open_or_create(tmpfs_file *file, bool creates)
{
    const int flags = O_RDWR | O_NOFOLLOW | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    file->descriptor = open(file->path, flags);
    if (file->descriptor < 0 && errno == ENOENT) {
        const telru_status status = check_directory_of(file->path);
        if (status != TELRU_UNSUPPORTED && !creates)
            return TELRU_MISSING;
        if (status != TELRU_OK)
            return status;
        file->descriptor = open(file->path, flags | O_CREAT, S_IRUSR | S_IWUSR);
    }
    return file->descriptor >= 0 ? TELRU_OK : TELRU_IO_ERROR;
}

/* Whoever can write to the file decides what this process's pointers are. */
static bool is_trusted(const tmpfs_file *file)
{
    struct stat facts;
    if (fstat(file->descriptor, &facts) != 0)
        return false;
    errno = S_ISREG(facts.st_mode) ? EACCES : ESPIPE;
    return S_ISREG(facts.st_mode) && facts.st_uid == geteuid() &&
           (facts.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

static telru_status learn_about_file(tmpfs_file *file)
{
    struct stat facts;
    struct statfs system;
    if (fstat(file->descriptor, &facts) != 0 || fstatfs(file->descriptor, &system) != 0)
        return TELRU_IO_ERROR;
    file->size = (uint64_t)facts.st_size;
    file->reserved = (uint64_t)facts.st_blocks * 512;
    file->most = system.f_blocks == 0 /* it has no limit */
                     ? UINT64_MAX
                     : file->reserved + (uint64_t)system.f_bavail * (uint64_t)system.f_bsize;
    file->surroundings.device = facts.st_dev;
    file->surroundings.inode = facts.st_ino;
    return system.f_type != TMPFS_TYPE ? TELRU_UNSUPPORTED
           : facts.st_nlink == 0       ? TELRU_STALE
                                       : TELRU_OK;
}

/* TELRU_STALE if the file was removed before this opener's turn came. */
static telru_status take_openers_turn(tmpfs_file *file, bool creates)
{
    telru_status status = open_or_create(file, creates);
    if (status == TELRU_OK)
        status = is_trusted(file) ? learn_about_file(file) : TELRU_IO_ERROR;
    if (status != TELRU_OK)
        return status;
    if (!set_file_lock(file, AWAIT_FILE_LOCK, F_WRLCK, OPENERS_BYTE))
        return TELRU_IO_ERROR;
    file->is_unused = set_file_lock(file, TRY_FILE_LOCK, F_WRLCK, USERS_BYTE);
    return set_file_lock(file, TRY_FILE_LOCK, F_RDLCK, USERS_BYTE) ? learn_about_file(file)
                                                                   : TELRU_IO_ERROR;
}

telru_status telru_tmpfs_open(tmpfs_file *file, const char *path, bool creates)
{
    *file = (tmpfs_file){.path = path, .descriptor = -1};
    telru_status status = learn_about_process(file) ? TELRU_STALE : TELRU_UNSUPPORTED;
    while (status == TELRU_STALE) {
        const uint64_t removed = file->surroundings.inode;
        telru_tmpfs_close(file, false);
        status = take_openers_turn(file, creates);
        /* A path that is a mount point goes on naming its file after that has been removed. */
        if (status == TELRU_STALE && file->surroundings.inode == removed) {
            errno = ENOENT;
            status = TELRU_IO_ERROR;
        }
    }
    return status;
}

/* Closing would not end the locks while a mapping or a forked child has the file open. */
void telru_tmpfs_close(const tmpfs_file *file, bool is_mapped)
{
    if (file->descriptor < 0)
        return;
    const int cause = errno;
    if (!is_mapped)
        (void)set_file_lock(file, TRY_FILE_LOCK, F_UNLCK, USERS_BYTE);
    (void)set_file_lock(file, TRY_FILE_LOCK, F_UNLCK, OPENERS_BYTE);
    (void)close(file->descriptor);
    errno = cause;
}

bool telru_tmpfs_read(const tmpfs_file *file, void *bytes, size_t size)
{
    return pread(file->descriptor, bytes, size, 0) >= 0;
}

/* A signal undoes the whole of a reservation, so a large one at once might never finish. */
static bool reserve_pages(const tmpfs_file *file, size_t size)
{
    for (size_t done = 0; done < size;) {
        const size_t part = size - done < HUGE_PAGE ? size - done : HUGE_PAGE;
        errno = posix_fallocate(file->descriptor, (off_t)done, (off_t)part);
        if (errno != 0 && errno != EINTR)
            return false;
        done += errno == 0 ? part : 0;
    }
    (void)syscall(SYS_fallocate, (long)file->descriptor, (long)KEEPS_SIZE, size, telru_page_size());
    return true;
}

telru_status telru_tmpfs_refill(tmpfs_file *file, const void *first, size_t first_size, size_t size)
{
    errno = ENOSPC; /* which a short write does not set */
    if (ftruncate(file->descriptor, 0) != 0 || fchmod(file->descriptor, S_IRUSR | S_IWUSR) != 0 ||
        pwrite(file->descriptor, first, first_size, 0) != (ssize_t)first_size ||
        !reserve_pages(file, size))
        return errno == ENOSPC || errno == ENOMEM || errno == EDQUOT || errno == EFBIG
                   ? TELRU_NO_MEMORY
                   : TELRU_IO_ERROR;
    return learn_about_file(file) == TELRU_IO_ERROR ? TELRU_IO_ERROR : TELRU_OK;
}

void telru_tmpfs_remove(const tmpfs_file *file)
{
    const int cause = errno;
    struct stat facts;
    if (ftruncate(file->descriptor, 0) == 0 && fstat(file->descriptor, &facts) == 0 &&
        facts.st_nlink != 0) /* or else the path may name a newer file by now */
        (void)unlink(file->path);
    errno = cause;
}

/* The first thread's stack shows where the address space ends. In a space of 47 bits or more, the
 * range is just below the kernel's own choices, where the sanitizers allow mappings too. In a
 * smaller one it is below the program. */
static void *quiet_address(void)
{
    uint64_t chance = 0;
    telru_entropy(&chance, 1);
    const uint64_t end = UINT64_C(2) << highest_bit(getauxval(AT_RANDOM) | UINT32_MAX);
    const uint64_t part = end / 2048;
    const uint64_t address =
        end >> 47U != 0 ? end - 24 * part + chance % (7 * part) : end / 4 + chance % (end / 4);
    return (void *)(address - address % HUGE_PAGE); /* NOLINT(performance-no-int-to-ptr) */
}

/* The kernel takes an address as a hint, and follows that unless something is in the way. */
telru_status telru_tmpfs_map(const tmpfs_file *file, void **address, size_t size)
{
    enum { MOST_TRIES = 16 };
    for (int tries = 1;; tries++) {
        void *const hint = *address ? *address : quiet_address();
        void *const pages =
            mmap(hint, size, PROT_READ | PROT_WRITE, MAP_SHARED, file->descriptor, 0);
        if (pages == MAP_FAILED)
            return TELRU_NO_MEMORY;
        if (pages == hint || tries == MOST_TRIES) {
            *address = pages;
            return TELRU_OK;
        }
        (void)munmap(pages, size);
        if (*address)
            return TELRU_BUSY;
    }
}

#else /* No file can be opened, so only the first two are ever run. */

telru_status telru_tmpfs_open(tmpfs_file *file, const char *path, bool creates)
{
    (void)creates;
    *file = (tmpfs_file){.path = path, .descriptor = -1};
    return TELRU_UNSUPPORTED;
}

void telru_tmpfs_close(const tmpfs_file *file, bool is_mapped)
{
    (void)file, (void)is_mapped;
}

bool telru_tmpfs_read(const tmpfs_file *file, void *bytes, size_t size)
{
    (void)file, (void)bytes, (void)size;
    return false;
}

telru_status telru_tmpfs_refill(tmpfs_file *file, const void *first, size_t first_size, size_t size)
{
    (void)file, (void)first, (void)first_size, (void)size;
    return TELRU_UNSUPPORTED;
}

void telru_tmpfs_remove(const tmpfs_file *file)
{
    (void)file;
}

telru_status telru_tmpfs_map(const tmpfs_file *file, void **address, size_t size)
{
    (void)file, (void)address, (void)size;
    return TELRU_UNSUPPORTED;
}

#endif

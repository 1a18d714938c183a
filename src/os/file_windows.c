/* Files on Windows. Paths are in the process's code page, as for fopen(). */
#include "os/file.h"

#if HAS_FILES && IS_WINDOWS

#include <errno.h>
#include <fcntl.h>
#include <io.h>
#include <stdio.h>
#include <windows.h>

static bool fail_with_last_error(void)
{
    switch (GetLastError()) {
    case ERROR_FILE_NOT_FOUND:
    case ERROR_PATH_NOT_FOUND:
        errno = ENOENT;
        break;
    case ERROR_ACCESS_DENIED:
    case ERROR_SHARING_VIOLATION:
        errno = EACCES;
        break;
    case ERROR_DISK_FULL:
        errno = ENOSPC;
        break;
    default:
        errno = EIO;
    }
    return false;
}

static int descriptor_for(HANDLE handle)
{
    if (handle == INVALID_HANDLE_VALUE) {
        (void)fail_with_last_error();
        return -1;
    }
    const int descriptor = _open_osfhandle((intptr_t)handle, _O_BINARY | _O_NOINHERIT);
    if (descriptor < 0)
        (void)CloseHandle(handle);
    return descriptor;
}

typedef struct {
    SECURITY_DESCRIPTOR descriptor;
    union {
        TOKEN_USER user;
        char user_room[sizeof(TOKEN_USER) + SECURITY_MAX_SID_SIZE];
    };
    union {
        ACL list;
        char list_room[sizeof(ACL) + sizeof(ACCESS_ALLOWED_ACE) + SECURITY_MAX_SID_SIZE];
        DWORD alignment;
    };
} private_access;

/* For the process's user alone, with nothing inherited from the directory. */
static bool make_private(private_access *access)
{
    HANDLE token = NULL;
    DWORD size = 0;
    if (!OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &token))
        return false;
    const bool is_known =
        GetTokenInformation(token, TokenUser, &access->user, sizeof access->user_room, &size);
    (void)CloseHandle(token);
    return is_known && InitializeAcl(&access->list, sizeof access->list_room, ACL_REVISION) &&
           AddAccessAllowedAce(&access->list, ACL_REVISION, FILE_ALL_ACCESS,
                               access->user.User.Sid) &&
           InitializeSecurityDescriptor(&access->descriptor, SECURITY_DESCRIPTOR_REVISION) &&
           SetSecurityDescriptorDacl(&access->descriptor, TRUE, &access->list, FALSE) &&
           SetSecurityDescriptorControl(&access->descriptor, SE_DACL_PROTECTED, SE_DACL_PROTECTED);
}

bool telru_replacement_begin(replacement_file *file, const char *target)
{
    private_access access;
    SECURITY_ATTRIBUTES security = {sizeof security, &access.descriptor, FALSE};
    if (!telru_name_replacement(file, target, "/\\:"))
        return false;
    if (!make_private(&access))
        return fail_with_last_error();
    file->descriptor = descriptor_for(CreateFileA(file->path, GENERIC_WRITE, 0, &security,
                                                  CREATE_NEW, FILE_ATTRIBUTE_NORMAL, NULL));
    return file->descriptor >= 0;
}

bool telru_replacement_end(replacement_file *file, const char *target, bool is_whole)
{
    is_whole = is_whole && _commit(file->descriptor) == 0;
    telru_file_close(file->descriptor);
    if (is_whole &&
        (MoveFileExA(file->path, target, MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH) ||
         fail_with_last_error()))
        return true;
    (void)DeleteFileA(file->path);
    return false;
}

bool telru_file_write(int descriptor, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        const int count = _write(descriptor, (const char *)bytes + done, (unsigned)(size - done));
        if (count <= 0)
            return false;
        done += (size_t)count;
    }
    return true;
}

int telru_file_open(const char *path, uint64_t *size)
{
    const int descriptor =
        descriptor_for(CreateFileA(path, GENERIC_READ, FILE_SHARE_READ | FILE_SHARE_DELETE, NULL,
                                   OPEN_EXISTING, FILE_ATTRIBUTE_NORMAL, NULL));
    if (descriptor < 0)
        return -1;
    const int64_t length = _filelengthi64(descriptor);
    if (length < 0) {
        telru_file_close(descriptor);
        return -1;
    }
    *size = (uint64_t)length;
    return descriptor;
}

size_t telru_file_read(int descriptor, uint64_t offset, void *bytes, size_t size)
{
    if (_lseeki64(descriptor, (int64_t)offset, SEEK_SET) < 0)
        return SIZE_MAX;
    size_t done = 0;
    for (int count = 1; done < size && count != 0; done += (size_t)count) {
        count = _read(descriptor, (char *)bytes + done, (unsigned)(size - done));
        if (count < 0)
            return SIZE_MAX;
    }
    return done;
}

void telru_file_close(int descriptor)
{
    const int cause = errno;
    (void)_close(descriptor);
    errno = cause;
}

#endif

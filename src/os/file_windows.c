/* Files on Windows. Paths are in the process's code page, as for fopen(). */
#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <io.h>
#include <stdio.h>
#include <windows.h>

#include <sddl.h>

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

bool telru_replacement_begin(replacement_file *file, const char *target)
{
    static const char owner_only[] = "D:P(A;;FA;;;OW)";
    SECURITY_ATTRIBUTES security = {sizeof security, NULL, FALSE};
    if (!telru_name_replacement(file, target, "/\\:"))
        return false;
    if (!ConvertStringSecurityDescriptorToSecurityDescriptorA(owner_only, SDDL_REVISION_1,
                                                              &security.lpSecurityDescriptor, NULL))
        return fail_with_last_error();
    file->descriptor = descriptor_for(CreateFileA(file->path, GENERIC_WRITE, 0, &security,
                                                  CREATE_NEW, FILE_ATTRIBUTE_NORMAL, NULL));
    (void)LocalFree(security.lpSecurityDescriptor);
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

/* The calls that need no cache: the version, messages and default settings. */
#include "parts/growable.h"

const char *telru_version(void)
{
    return TELRU_VERSION;
}

const char *telru_strerror(telru_status status)
{
    switch (status) {
    case TELRU_OK:
        return "success";
    case TELRU_MISSING:
        return "no such entry";
    case TELRU_EXISTS:
        return "the key is already present";
    case TELRU_DISABLED:
        return "the cache is disabled";
    case TELRU_REFUSED:
        return "before_remove refused to let an entry go";
    case TELRU_TOO_LARGE:
        return "the key, the value or the weight is too large";
    case TELRU_BUSY:
        return "the cache or the entry is busy";
    case TELRU_STALE:
        return "the iterator or node is out of date";
    case TELRU_LOAD_FAILED:
        return "the loader failed";
    case TELRU_NO_MEMORY:
        return "out of memory";
    case TELRU_INVALID:
        return "invalid argument";
    case TELRU_IO_ERROR:
        return "the file could not be read or written";
    case TELRU_BAD_FILE:
        return "the file is cut, damaged or too new";
    case TELRU_PENDING:
        return "the value is being loaded";
    case TELRU_UNSUPPORTED:
        return "this build, platform or kind of cache does not support that";
    }
    return "unknown status";
}

static telru_status init_struct(void *theirs, size_t size, const void *defaults,
                                const size_t *released)
{
    const size_t our_size = released[0];
    while (released[1] != 0)
        released++;
    if (!theirs || size < *released || growable_size(&size) == 0)
        return TELRU_INVALID;
    memcpy(theirs, &size, sizeof size);
    growable_write(theirs, defaults, our_size);
    return TELRU_OK;
}

telru_status telru_options_init(telru_options *options, size_t size)
{
    static const telru_options defaults = TELRU_OPTIONS_INIT;
    return init_struct(options, size, &defaults, OPTIONS_SIZES);
}

telru_status telru_put_options_init(telru_put_options *how, size_t size)
{
    static const telru_put_options defaults = TELRU_PUT_OPTIONS_INIT;
    return init_struct(how, size, &defaults, PUT_OPTIONS_SIZES);
}

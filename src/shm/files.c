/* Saving and restoring a shared cache. No lock is held while a file is read or written. */
#include "file/restore.h"
#include "file/save.h"
#include "shm/shards.h"

#include <errno.h>

static telru_status may_use_file(telru_shm *shm, const char *path)
{
    if (!shm || !path)
        return TELRU_INVALID;
    return HAS_FILES ? telru_may_enter(shm) : TELRU_UNSUPPORTED;
}

static memory_source private_memory(void)
{
    return telru_source_for(&(telru_allocator){NULL, NULL, NULL});
}

/* It keeps errno. */
static void free_private(const telru_shm *shm, memory_source *source, void *block, size_t size)
{
    const int cause = errno;
    if (block && shm->settings.wipe)
        wipe_bytes(block, size);
    telru_deallocate(source, block, size);
    errno = cause;
}

/* A worker that died with a handle would never release it, so the save takes copies. */
telru_status telru_shm_save(telru_shm *shm, const char *path)
{
    telru_status status = may_use_file(shm, path);
    if (status != TELRU_OK)
        return status;
    const uint64_t saved_at = telru_wall_clock_ms();
    const size_t count = shared_shard_count(shm);
    memory_source source = private_memory();
    shard_listing listings[TELRU_MAX_SHARDS] = {{0}};
    for (size_t i = 0; status == TELRU_OK && i < count; i++) {
        shared_shard *const shard = &shm->shards[i];
        if (!telru_enter_shared_shard(shm, shard, TO_READ))
            status = TELRU_BUSY;
        else
            status = leave_shard(shard, telru_list_copies(shard->cache, &source, &listings[i])
                                            ? TELRU_OK
                                            : TELRU_NO_MEMORY);
    }
    const int cancellation = telru_suspend_cancellation();
    if (status == TELRU_OK &&
        !telru_write_listings(path, listings, count, saved_at, shm->settings.wipe != 0))
        status = TELRU_IO_ERROR;
    telru_resume_cancellation(cancellation);
    for (size_t i = 0; i < count; i++)
        free_private(shm, &source, listings[i].entries, listings[i].size);
    return status;
}

/* A key that is loading is about to get a newer value. */
static telru_status share_record(telru_shm *shm, restoration *r, const saved_record *record,
                                 const unsigned char *bytes)
{
    shared_shard *shard;
    const telru_status status = telru_enter_for_key(shm, bytes, record->key_len, TO_CHANGE, &shard);
    if (status != TELRU_OK)
        return status;
    load_slots *const loads = &shard->loads;
    telru_slots_drop_dead(loads);
    const uint64_t fingerprint = telru_fingerprint(shm, bytes, record->key_len);
    const bool is_loading = telru_slots_find(loads, loads->listed, fingerprint) != NO_LOAD_SLOT;
    return leave_shard(shard, is_loading ? TELRU_OK
                                         : telru_restore_record(r, shard->cache, record, bytes));
}

/* A record goes only into free space, so the expired entries must give theirs up first. */
static telru_status share_records(restoration *r, snapshot_stream *in, uint64_t count, void *shm)
{
    (void)telru_shm_purge_expired(shm);
    const size_t largest = telru_largest_shared_entry(shm);
    memory_source source = private_memory();
    unsigned char *const bytes = telru_allocate(&source, largest);
    telru_status status = bytes ? TELRU_OK : TELRU_NO_MEMORY;
    for (; count != 0 && status == TELRU_OK; count--) {
        saved_record record;
        status = telru_snapshot_next(in, &record);
        const size_t size = record.key_len + record.value_size;
        if (status == TELRU_OK)
            status = telru_snapshot_read(in, size <= largest ? bytes : NULL, size);
        if (status == TELRU_OK && size <= largest)
            status = share_record(shm, r, &record, bytes);
    }
    free_private(shm, &source, bytes, largest);
    return status;
}

telru_status telru_shm_restore(telru_shm *shm, const char *path)
{
    const telru_status status = may_use_file(shm, path);
    return status == TELRU_OK
               ? telru_restore_file(path, shm->settings.wipe != 0, share_records, shm)
               : status;
}

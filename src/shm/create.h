/* The steps that telru_shm_create() and telru_shm_open() have in common. */
#ifndef TELRU_SHM_CREATE_H
#define TELRU_SHM_CREATE_H

#include "shm/shards.h"

/* Checks the options, and makes this process's part of a cache, which has no mapping yet. */
telru_status telru_begin_shared(telru_shm **out, size_t bytes, const telru_options *options,
                                size_t header_size);

/* Unless `status` is TELRU_OK, destroys what has been begun. It keeps errno. */
telru_status telru_finish_shared(telru_shm **out, telru_status status);

void telru_unmap_shards(telru_shm *shm);

#endif

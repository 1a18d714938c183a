// Makes telru the block cache of LevelDB: set Options::block_cache to the result.
#ifndef LEVELDB_CACHE_H
#define LEVELDB_CACHE_H

#include <telru/telru.h>

#include <leveldb/cache.h>

// As leveldb::NewLRUCache(): the caller deletes it, and a capacity of 0 caches nothing. Without
// memory, this and Insert() throw std::bad_alloc, or abort if built with -fno-exceptions.
//
// If your LevelDB was built with -fno-rtti, as it is by default, build leveldb_cache.cc with that
// flag too, or it will not link.
leveldb::Cache *NewTelruCache(size_t capacity, telru_policy policy);

#endif

// Makes telru the block cache of LevelDB: set Options::block_cache to the result.
#ifndef LEVELDB_CACHE_H
#define LEVELDB_CACHE_H

#include <telru/telru.h>

#include <leveldb/cache.h>

// As leveldb::NewLRUCache(): the caller deletes it, and a capacity of 0 caches nothing. Without
// memory, this and Insert() throw std::bad_alloc.
leveldb::Cache *NewTelruCache(size_t capacity, telru_policy policy);

#endif

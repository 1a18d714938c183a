/**
 * @file
 * @brief A bounded recency list without keys, for programs that bring their own index.
 *
 * Adding data returns a node, which the program keeps in its index and later uses to read, promote
 * or remove the data. A full collection drops its oldest element. Calls take constant time on
 * average unless their comment says otherwise.
 *
 * An add that returns TELRU_OK gives the data to the collection, and the deleter runs exactly once
 * for it, unless telru_collection_add_return_erased() hands it back. A failed call changes nothing.
 * A NULL collection or a malformed argument gives TELRU_INVALID (or 0, or the first state). Out
 * parameters for nodes and data may be NULL.
 *
 * A collection takes no lock: one thread may use it at a time, reads included.
 */
#ifndef TELRU_COLLECTION_H
#define TELRU_COLLECTION_H

#include "telru.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A collection. */
typedef struct telru_collection telru_collection;

/** Names an element. Copy it freely. Once the element has left, or if zeroed, it is stale. */
typedef struct telru_node {
    uint64_t private_id;   /**< Private. */
    uint64_t private_slot; /**< Private. */
} telru_node;

/** Settings for telru_collection_create(). Start from TELRU_COLLECTION_OPTIONS_INIT. */
typedef struct telru_collection_options {
    /** Set by TELRU_COLLECTION_OPTIONS_INIT, so that the struct can grow. */
    size_t struct_size;
    /** Releases data that has left. It may call anything but telru_collection_destroy(). */
    void (*deleter)(void *data, telru_reason reason, void *context);
    /** Passed to the deleter. */
    void *context;
    /** Supplies every byte that the collection uses. */
    telru_allocator allocator;
} telru_collection_options;

/** The default options. */
/* clang-format off */
#define TELRU_COLLECTION_OPTIONS_INIT                                                              \
    {sizeof(telru_collection_options), NULL, NULL, {NULL, NULL, NULL}}
/* clang-format on */

/**
 * @brief Makes an empty collection.
 *
 * Memory follows the most elements held since the last clear, never the capacity.
 *
 * @param out Receives the collection, or NULL on failure.
 * @param capacity The most elements to hold, or TELRU_UNLIMITED. 0 is invalid.
 * @param options The settings, which are copied, or NULL for the defaults.
 * @return TELRU_OK, TELRU_NO_MEMORY or TELRU_INVALID.
 */
TELRU_API telru_status telru_collection_create(telru_collection **out, size_t capacity,
                                               const telru_collection_options *options);

/**
 * @brief Releases all data and frees the collection.
 *
 * The deleter gets TELRU_DESTROYED, newest first, and an add from it gets TELRU_BUSY. Takes linear
 * time.
 *
 * @param collection The collection, or NULL.
 */
TELRU_API void telru_collection_destroy(telru_collection *collection);

/**
 * @brief Reads the capacity.
 * @param collection The collection.
 * @return The number given to telru_collection_create().
 */
TELRU_API size_t telru_collection_capacity(const telru_collection *collection);

/**
 * @brief Counts the elements.
 * @param collection The collection.
 * @return The count.
 */
TELRU_API size_t telru_collection_length(const telru_collection *collection);

/**
 * @brief Adds data as the newest element.
 *
 * A full collection drops its oldest element, which the deleter gets as TELRU_EVICTED.
 *
 * @param collection The collection.
 * @param data Any pointer.
 * @param node Receives the new element's node.
 * @return TELRU_OK, TELRU_BUSY, TELRU_NO_MEMORY or TELRU_INVALID.
 */
TELRU_API telru_status telru_collection_add(telru_collection *collection, void *data,
                                            telru_node *node);

/**
 * @brief Adds data, and hands back what it displaces.
 *
 * The deleter does not run: the dropped data is the caller's again.
 *
 * @param collection The collection.
 * @param data Any pointer.
 * @param node Receives the new element's node.
 * @param erased Receives the dropped data, or NULL if there was room.
 * @param was_erased Receives whether an element was dropped; may be NULL.
 * @return As telru_collection_add().
 */
TELRU_API telru_status telru_collection_add_return_erased(telru_collection *collection, void *data,
                                                          telru_node *node, void **erased,
                                                          bool *was_erased);

/**
 * @brief Adds several pointers in order: all of them, or on failure none.
 *
 * If there are more than the capacity, the first ones are dropped at once, as TELRU_EVICTED.
 *
 * @param collection The collection.
 * @param data The pointers.
 * @param count Their number.
 * @param nodes Receives the nodes of those that stay, oldest first: count or the capacity,
 * whichever is less.
 * @return As telru_collection_add().
 */
TELRU_API telru_status telru_collection_add_array(telru_collection *collection, void *const *data,
                                                  size_t count, telru_node *nodes);

/**
 * @brief Reads an element's data without promoting it.
 * @param collection The collection.
 * @param node The element.
 * @param data Receives the borrowed data on success only.
 * @return TELRU_OK, TELRU_STALE or TELRU_INVALID.
 */
TELRU_API telru_status telru_collection_data(const telru_collection *collection, telru_node node,
                                             void **data);

/**
 * @brief Removes an element, which the deleter gets as TELRU_REMOVED.
 * @param collection The collection.
 * @param node The element.
 * @return TELRU_OK, TELRU_STALE, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_collection_remove(telru_collection *collection, telru_node node);

/**
 * @brief Makes an element the newest. Its node stays the same.
 * @param collection The collection.
 * @param node The element.
 * @return TELRU_OK, TELRU_STALE, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_collection_promote(telru_collection *collection, telru_node node);

/**
 * @brief Records that an element was read, which promotes it.
 * @param collection The collection.
 * @param node The element.
 * @return As telru_collection_promote().
 */
TELRU_API telru_status telru_collection_promote_read(telru_collection *collection, telru_node node);

/**
 * @brief Records that an element was written, which promotes it.
 * @param collection The collection.
 * @param node The element.
 * @return As telru_collection_promote().
 */
TELRU_API telru_status telru_collection_promote_write(telru_collection *collection,
                                                      telru_node node);

/**
 * @brief Removes every element and gives the memory back.
 *
 * The deleter gets TELRU_FLUSHED, newest first, and anything that it adds stays. Takes linear time.
 *
 * @param collection The collection.
 * @return TELRU_OK, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_collection_clear(telru_collection *collection);

/**
 * @brief Folds the elements, newest first, in linear time.
 * @param collection The collection.
 * @param step Returns the next state. It may read the collection; a change gets TELRU_BUSY.
 * @param state The first state.
 * @return The last state.
 */
TELRU_API void *telru_collection_fold(const telru_collection *collection,
                                      void *(*step)(telru_node node, void *data, void *state),
                                      void *state);

/**
 * @brief Folds the elements, oldest first, in linear time.
 * @param collection The collection.
 * @param step Returns the next state. It may read the collection; a change gets TELRU_BUSY.
 * @param state The first state.
 * @return The last state.
 */
TELRU_API void *telru_collection_fold_oldest_first(const telru_collection *collection,
                                                   void *(*step)(telru_node node, void *data,
                                                                 void *state),
                                                   void *state);

/**
 * @brief Lists the nodes, oldest first, in linear time.
 * @param collection The collection.
 * @param nodes Receives the nodes.
 * @param room The length of nodes.
 * @return The number written.
 */
TELRU_API size_t telru_collection_elements(const telru_collection *collection, telru_node *nodes,
                                           size_t room);

/**
 * @brief Lists the data, oldest first, in linear time.
 * @param collection The collection.
 * @param data Receives the borrowed data.
 * @param room The length of data.
 * @return The number written.
 */
TELRU_API size_t telru_collection_elements_data(const telru_collection *collection, void **data,
                                                size_t room);

#ifdef __cplusplus
}
#endif

#endif

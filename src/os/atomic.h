/*
 * Atomic objects. In a build without threads they are plain ones, so that it has no atomic
 * instruction and needs no helper library for them.
 *
 * An `order` is the last word of one of C's memory orders: relaxed, release, acq_rel or seq_cst.
 */
#ifndef TELRU_ATOMIC_H
#define TELRU_ATOMIC_H

#include "os/config.h"

#include <stdbool.h>

#if HAS_THREADS
#include <stdatomic.h>

#define ATOMIC _Atomic
/* For an atomic that orders nothing else: a lock does that, or any value will do. */
#define LOAD_RELAXED(object) atomic_load_explicit(object, memory_order_relaxed)
#define STORE_RELAXED(object, value) atomic_store_explicit(object, value, memory_order_relaxed)
#define LOAD_ACQUIRE(object) atomic_load_explicit(object, memory_order_acquire)
#define FETCH_ADD(object, amount, order)                                                           \
    atomic_fetch_add_explicit(object, amount, memory_order_##order)
#define FETCH_SUB(object, amount, order)                                                           \
    atomic_fetch_sub_explicit(object, amount, memory_order_##order)
/* Keeps the compiler from moving a write across it, for memory that outlives a kill. */
#define KEEP_WRITES_IN_ORDER() atomic_signal_fence(memory_order_seq_cst)
/* If the object does not have the expected value, `*expected` receives the one that it has. */
#define COMPARE_AND_SWAP(object, expected, value, order)                                           \
    atomic_compare_exchange_strong_explicit(object, expected, value, memory_order_##order,         \
                                            memory_order_relaxed)
#else
#define ATOMIC
#define LOAD_RELAXED(object) (*(object))
#define KEEP_WRITES_IN_ORDER() ((void)0)
#define STORE_RELAXED(object, value) ((void)(*(object) = (value)))
#define LOAD_ACQUIRE(object) (*(object))
#define FETCH_ADD(object, amount, order) ((*(object) += (amount)) - (amount))
#define FETCH_SUB(object, amount, order) ((*(object) -= (amount)) + (amount))
#define COMPARE_AND_SWAP(object, expected, value, order)                                           \
    (*(object) == *(expected) ? (*(object) = (value), true) : (*(expected) = *(object), false))
#endif

#endif

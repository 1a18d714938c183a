/*
 * The functions that gcc calls for atomics under -fno-inline-atomics.
 *
 * Another thread may run both before and after each. Without the second switch, the plain accesses
 * that follow an unlock or a release would always come before whatever that lets others do.
 *
 * The compiler keeps these names for its built-ins, so each function gets its own by an asm label.
 * The memory orders that gcc passes as further arguments are not needed.
 */
#include "scheduler.h"

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and names */
#define ATOMIC(result, name, size, ...)                                                            \
    result name##_##size(__VA_ARGS__) __asm__("__atomic_" #name "_" #size);                        \
    result name##_##size(__VA_ARGS__)

#define READ_AND_CHANGE(type, name, size, changed, event)                                          \
    ATOMIC(type, name, size, type *object, type operand)                                           \
    {                                                                                              \
        switch_point();                                                                            \
        const type old = *object;                                                                  \
        *object = (type)(changed);                                                                 \
        switch_after(event);                                                                       \
        return old;                                                                                \
    }

#define ATOMICS_OF(type, size)                                                                     \
    ATOMIC(type, load, size, const type *object)                                                   \
    {                                                                                              \
        switch_point();                                                                            \
        const type value = *object;                                                                \
        switch_point();                                                                            \
        return value;                                                                              \
    }                                                                                              \
    ATOMIC(void, store, size, type *object, type value)                                            \
    {                                                                                              \
        switch_point();                                                                            \
        *object = value;                                                                           \
        switch_after(HAS_STORED);                                                                  \
    }                                                                                              \
    ATOMIC(bool, compare_exchange, size, type *object, type *expected, type wanted)                \
    {                                                                                              \
        switch_point();                                                                            \
        const bool matches = *object == *expected;                                                 \
        *expected = *object;                                                                       \
        if (matches)                                                                               \
            *object = wanted;                                                                      \
        switch_after(HAS_CHANGED);                                                                 \
        return matches;                                                                            \
    }                                                                                              \
    READ_AND_CHANGE(type, exchange, size, operand, HAS_CHANGED)                                    \
    READ_AND_CHANGE(type, fetch_add, size, (old + operand), HAS_CHANGED)                           \
    READ_AND_CHANGE(type, fetch_sub, size, (old - operand), HAS_SUBTRACTED)                        \
    READ_AND_CHANGE(type, fetch_and, size, (old & operand), HAS_CHANGED)                           \
    READ_AND_CHANGE(type, fetch_or, size, (old | operand), HAS_CHANGED)                            \
    READ_AND_CHANGE(type, fetch_xor, size, (old ^ operand), HAS_CHANGED)
/* NOLINTEND(bugprone-macro-parentheses) */

ATOMICS_OF(uint8_t, 1)
ATOMICS_OF(uint16_t, 2)
ATOMICS_OF(uint32_t, 4)
ATOMICS_OF(uint64_t, 8)

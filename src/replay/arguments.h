/* The command line. */
#ifndef REPLAY_ARGUMENTS_H
#define REPLAY_ARGUMENTS_H

#include "log.h"

typedef struct {
    const char *path; /* NULL for a generated workload */
    column_wishes wishes;
    bool as_csv;
    const char *plot; /* or NULL */
    uint64_t *capacities;
    size_t capacity_count;
} arguments;

typedef enum { ARGUMENTS_READ, ARGUMENTS_ANSWERED, ARGUMENTS_BAD } arguments_result;

/* It answers --help and --version itself, and explains what is bad. The caller frees the
 * capacities. */
arguments_result read_arguments(arguments *a, int argc, char **argv);

#endif

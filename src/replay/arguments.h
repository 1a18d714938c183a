/* The command line. */
#ifndef REPLAY_ARGUMENTS_H
#define REPLAY_ARGUMENTS_H

#include "log/rows.h"

typedef struct {
    char **paths; /* none for a generated workload */
    size_t path_count;
    const char *delimiter;   /* as it was given, or NULL */
    const char *filter;      /* the last --where, likewise */
    const char *file_option; /* an option that is about the FILE, or NULL */
    column_wishes wishes;
    bool prefers_small;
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

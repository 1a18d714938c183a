/* A log inside another: Docker's JSON, and the prefixes of Compose, CRI and syslog. */
#ifndef REPLAY_WRAPPERS_H
#define REPLAY_WRAPPERS_H

#include "lines.h"

typedef struct {
    span text;
    const char *wrapper; /* the name of the outermost, or NULL */
    uint64_t repeats;    /* the times that the line was logged */
} unwrapped_line;

/* Reads on if the line was split into parts. `room` must take the reader's longest line. */
unwrapped_line unwrap(line_reader *lines, span line, char *room);

#endif

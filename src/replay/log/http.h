/* The parts of HTTP that logs show. */
#ifndef REPLAY_HTTP_H
#define REPLAY_HTTP_H

#include "text.h"

typedef struct {
    span method;
    span target;
    bool has_protocol;
} request_line;

/* Reads such as GET /path HTTP/1.1. The protocol may be missing, and the target may have blanks. */
bool read_request_line(span text, request_line *request);

/* The target, if the text is a request line with its protocol; or else the text. */
span target_of(span text);

/* Whether the first thing in quotes is a request line. */
bool quotes_request(span text);

bool looks_like_query(span text);
bool is_usual_method(span word);

#endif

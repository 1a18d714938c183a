/* Telling a log's format from a sample of its lines. */
#ifndef REPLAY_DETECT_H
#define REPLAY_DETECT_H

#include "formats.h"

/* Sets the format, and the header and the columns if it has them. */
void detect_format(access_log *log);

#endif

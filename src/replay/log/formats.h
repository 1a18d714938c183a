/* The formats that a log may have. A new one is a file, and a line in the table in formats.c. */
#ifndef REPLAY_FORMATS_H
#define REPLAY_FORMATS_H

#include "rows.h"

/* Tells the format from the sample, and sets the header and the columns if it has them. */
void detect_format(row_reader *rows);

#endif

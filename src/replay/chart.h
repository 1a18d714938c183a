/* Hit ratio against capacity, as SVG. */
#ifndef REPLAY_CHART_H
#define REPLAY_CHART_H

#include "simulation.h"

/* Sorts the candidates by capacity. On failure it sets errno. */
bool write_chart(const char *path, const char *title, simulation *s);

#endif

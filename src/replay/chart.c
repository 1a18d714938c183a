#include "chart.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { WIDTH = 720, HEIGHT = 420, LEFT = 70, RIGHT = 660, TOP = 60, BOTTOM = 360, LABEL_ROOM = 70 };

static int by_capacity(const void *a, const void *b)
{
    const uint64_t first = ((const candidate *)a)->capacity;
    const uint64_t second = ((const candidate *)b)->capacity;
    return (first > second) - (first < second);
}

static double x_of(const simulation *s, const candidate *c)
{
    const double least = log((double)s->candidates[0].capacity);
    const double range = log((double)s->candidates[s->count - 1].capacity) - least;
    return LEFT + (RIGHT - LEFT) * (range > 0 ? (log((double)c->capacity) - least) / range : 0.5);
}

static double y_of(double percent)
{
    return BOTTOM - (BOTTOM - TOP) * percent / 100;
}

static void write_escaped(FILE *out, const char *text)
{
    const label shown = printable(span_of(text));
    for (const char *c = shown.text; *c; c++) {
        const char *const entity = *c == '<'   ? "&lt;"
                                   : *c == '>' ? "&gt;"
                                   : *c == '&' ? "&amp;"
                                               : NULL;
        (void)(entity ? fputs(entity, out) : fputc(*c, out));
    }
}

static label capacity_label(uint64_t capacity, bool by_bytes)
{
    static const char *const units[] = {"", " KiB", " MiB", " GiB", " TiB"};
    size_t unit = 0;
    for (; by_bytes && capacity % 1024 == 0 && unit + 1 < COUNT_OF(units); unit++)
        capacity /= 1024;
    return label_of("%s%s", with_commas(capacity).text, units[unit]);
}

static void write_axes(FILE *out, const simulation *s)
{
    for (int percent = 0; percent <= 100; percent += 20)
        (void)fprintf(out,
                      "<path d=\"M%d %.0fH%d\" stroke=\"#ddd\"/>"
                      "<text x=\"%d\" y=\"%.0f\" text-anchor=\"end\">%d%%</text>\n",
                      LEFT, y_of(percent), RIGHT, LEFT - 10, y_of(percent) + 4, percent);
    double free_from = 0;
    for (const candidate *c = s->candidates; c != s->candidates + s->count; c++) {
        if (x_of(s, c) < free_from)
            continue;
        free_from = x_of(s, c) + LABEL_ROOM;
        (void)fprintf(out, "<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%s</text>\n",
                      x_of(s, c), BOTTOM + 20, capacity_label(c->capacity, s->by_bytes).text);
    }
    (void)fprintf(
        out,
        "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">capacity in %s, on a log scale</text>\n",
        (LEFT + RIGHT) / 2, BOTTOM + 45, s->by_bytes ? "bytes" : "entries");
}

static void write_curve(FILE *out, const simulation *s, size_t policy)
{
    static const char *const names[] = {"LRU", "adaptive"};
    static const char *const colours[] = {"#d55e00", "#0072b2"};
    const candidate *const end = s->candidates + s->count;
    (void)fprintf(out, "<g fill=\"%s\"><text x=\"%zu\" y=\"%d\">&#9679; %s</text>\n",
                  colours[policy], LEFT + 70 * policy, TOP - 12, names[policy]);
    (void)fprintf(out, "<polyline fill=\"none\" stroke=\"%s\" stroke-width=\"2\" points=\"",
                  colours[policy]);
    for (const candidate *c = s->candidates; c != end; c++)
        (void)fprintf(out, "%.1f,%.1f ", x_of(s, c), y_of(hit_percent(s, c, policy)));
    (void)fputs("\"/>\n", out);
    for (const candidate *c = s->candidates; c != end; c++)
        (void)fprintf(out,
                      "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3.5\"><title>%.2f%%</title></circle>\n",
                      x_of(s, c), y_of(hit_percent(s, c, policy)), hit_percent(s, c, policy));
    (void)fputs("</g>\n", out);
}

bool write_chart(const char *path, const char *title, simulation *s)
{
    FILE *const out = fopen(path, "w");
    if (!out)
        return false;
    qsort(s->candidates, s->count, sizeof *s->candidates, by_capacity);
    (void)fprintf(out,
                  "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
                  "font-family=\"sans-serif\" font-size=\"13\">\n"
                  "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n"
                  "<text x=\"%d\" y=\"24\" font-size=\"16\">Hit ratio: ",
                  WIDTH, HEIGHT, LEFT);
    write_escaped(out, title);
    (void)fputs("</text>\n", out);
    write_axes(out, s);
    for (size_t policy = 0; policy < POLICIES; policy++)
        write_curve(out, s, policy);
    const bool is_whole = fputs("</svg>\n", out) != EOF && !ferror(out);
    return fclose(out) == 0 && is_whole;
}

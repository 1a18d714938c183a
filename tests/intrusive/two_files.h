/* Caches that two source files share. All three files are both C89 and C++. */
#ifndef TELRU_TEST_TWO_FILES_H
#define TELRU_TEST_TWO_FILES_H

#include <telru/intrusive.h>

/* A program may have taken these names, and the macros must not hide them. */
extern int cache, object, key, capacity, visit, arg;

enum colour { RED, GREEN };
typedef void callback(void);
typedef struct {
    short x, y;
} point;

struct thing {
    char label[6];
    const char *path;
    uint64_t number;
    signed char small;
    enum colour colour;
    struct thing *owner;
    callback *function;
    point place;
    telru_link by_label, by_path, by_number, by_small, by_colour, by_owner, by_function, by_place;
    telru_link by_nothing;
};

#define PLACE_OF(thing) (thing)->place
#define HASH_PLACE(place, seed) telru_hash_bytes(&(place), sizeof(place), seed)
#define SAME_PLACE(a, b) ((a).x == (b).x && (a).y == (b).y)

/* These use none of their arguments. */
#define NO_KEY(thing) 0
#define NO_HASH(key, seed) 0
#define ALWAYS_SAME(a, b) 1

TELRU_INTRUSIVE_STR(labels, struct thing, by_label, label)
TELRU_INTRUSIVE_STR(paths, struct thing, by_path, path)
TELRU_INTRUSIVE(numbers, struct thing, by_number, uint64_t, number)
TELRU_INTRUSIVE(smalls, struct thing, by_small, signed char, small)
TELRU_INTRUSIVE(colours, struct thing, by_colour, enum colour, colour)
TELRU_INTRUSIVE(owners, struct thing, by_owner, const struct thing *, owner)
TELRU_INTRUSIVE(functions, struct thing, by_function, callback *, function)
TELRU_INTRUSIVE_CUSTOM(places, struct thing, by_place, point, PLACE_OF, HASH_PLACE, SAME_PLACE)
TELRU_INTRUSIVE_CUSTOM(singles, struct thing, by_nothing, int, NO_KEY, NO_HASH, ALWAYS_SAME)

struct caches {
    labels by_label;
    struct paths by_path;
    numbers by_number;
    smalls by_small;
    colours by_colour;
    owners by_owner;
    functions by_function;
    places by_place;
    singles by_nothing;
};

void open_caches(struct caches *all);
int put_in_all(struct caches *all, struct thing *thing);

#endif

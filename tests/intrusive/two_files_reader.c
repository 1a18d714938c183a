/* Finds what the other file has put, and exits with 0 if all is well. */
#include "two_files.h"

/* These are external, since gcc optimises less, and so warns of less, in what only main calls. */
int a_local_cache_holds_allocated_objects(void);
int a_link_need_not_be_initialised(void);
int a_short_array_can_be_hashed(size_t size);

static void nothing(void) {}

static int is_found_in_all(struct caches *all, struct thing *thing)
{
    const char label[] = "one";
    return labels_ref(&all->by_label, label) == thing && !labels_ref(&all->by_label, "") &&
           paths_ref(&all->by_path, "/a/path/of/several/words") == thing &&
           numbers_ref(&all->by_number, 7) == thing && smalls_ref(&all->by_small, -7) == thing &&
           colours_ref(&all->by_colour, GREEN) == thing && !colours_ref(&all->by_colour, RED) &&
           owners_ref(&all->by_owner, thing) == thing && !owners_ref(&all->by_owner, NULL) &&
           functions_ref(&all->by_function, nothing) == thing &&
           places_ref(&all->by_place, thing->place) == thing &&
           singles_ref(&all->by_nothing, 1) == thing;
}

static int one_object_is_in_nine_caches(void)
{
    static struct thing thing;
    struct caches all;
    int is_right;
    memcpy(thing.label, "one", 4);
    thing.path = "/a/path/of/several/words";
    thing.number = 7;
    thing.small = -7;
    thing.colour = GREEN;
    thing.owner = &thing;
    thing.function = nothing;
    open_caches(&all);
    is_right = put_in_all(&all, &thing) && is_found_in_all(&all, &thing);
    labels_destroy(&all.by_label);
    paths_destroy(&all.by_path);
    numbers_destroy(&all.by_number);
    smalls_destroy(&all.by_small);
    colours_destroy(&all.by_colour);
    owners_destroy(&all.by_owner);
    functions_destroy(&all.by_function);
    places_destroy(&all.by_place);
    singles_destroy(&all.by_nothing);
    return is_right;
}

static int add_up(struct thing *thing, void *total)
{
    *(int *)total += thing->small;
    return 0;
}

static void release(struct thing *thing, void *unused)
{
    (void)unused;
    free(thing);
}

/* An optimiser sees the whole life of this cache, which is when it warns of the most. */
int a_local_cache_holds_allocated_objects(void)
{
    labels local;
    int i, total = 0;
    labels_init(&local, 3);
    for (i = 0; i < 5; i++) {
        struct thing *old, *const thing = (struct thing *)calloc(1, sizeof *thing);
        if (!thing)
            break;
        thing->label[0] = (char)('a' + i);
        thing->small = (signed char)i;
        if (!labels_put(&local, thing, &old))
            free(thing);
        else if (i == 0)
            labels_pin(&local, thing);
        free(old);
    }
    free(labels_remove(&local, labels_oldest(&local)));
    labels_walk(&local, add_up, &total);
    labels_flush(&local, release, NULL);
    labels_destroy(&local);
    return total == 4;
}

struct word {
    telru_link link;
    char text[3];
};

TELRU_INTRUSIVE_STR(words, struct word, link, text)

int a_link_need_not_be_initialised(void)
{
    words local;
    struct word one, other, *old;
    int is_right;
    memcpy(one.text, "a", 2);
    memcpy(other.text, "b", 2);
    words_init(&local, 1);
    is_right = words_put(&local, &one, &old) && words_put(&local, &other, &old) && old == &one;
    words_destroy(&local);
    return is_right;
}

int a_short_array_can_be_hashed(size_t size)
{
    const char bytes[3] = {1, 2, 3};
    return telru_hash_bytes(bytes, size, 0) == telru_hash_bytes(bytes, sizeof bytes, 0);
}

int main(void)
{
    return !(one_object_is_in_nine_caches() && a_local_cache_holds_allocated_objects() &&
             a_link_need_not_be_initialised() && a_short_array_can_be_hashed(3));
}

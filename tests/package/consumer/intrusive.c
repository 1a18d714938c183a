/* A user's program that links no library. It is valid as C99 and as C++11. */
#include <telru/intrusive.h>

#include <stdio.h>

typedef struct {
    int number;
    telru_link link;
} page;

TELRU_INTRUSIVE(pages, page, link, int, number)

int main(void)
{
    static pages cache;
    static page first;
    static page second;
    second.number = 2;
    pages_init(&cache, 1);
    page *displaced = NULL;
    const int works = pages_put(&cache, &first, NULL) && pages_put(&cache, &second, &displaced) &&
                      displaced == &first && pages_ref(&cache, 2) == &second;
    pages_destroy(&cache);
    return works && puts("the intrusive cache works") >= 0 ? 0 : 1;
}

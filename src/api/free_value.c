/* The ready deleter. It is alone in its file, so that firmware links free() only by naming it. */
#include <telru/telru.h>

#include <stdlib.h>

void telru_free_value(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason;
    (void)context;
    if (item)
        free(item->value);
}

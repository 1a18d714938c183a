#include "buffers.h"

#include "attempt.h"
#include "guards.h"
#include "insides.h"
#include "scheduler.h"
#include "support.h"
#include "system.h"

enum { ALWAYS_ENOUGH = 16384, SIZE_STEP = 251, TELLING_LENGTH = 8 };

static guarded_buffer buffer;

/* Other threads can only release memory while this one has the lock. So unless its own callbacks
 * take handles, a gap that could be had at the start can be had throughout. */
static telru_status watch(const space_request *request)
{
    attempt *const call = current_attempt();
    const bool must_find_space = could_have_space(request);
    const unsigned holds = call->nested_holds;
    call->is_making_space = true;
    const telru_status status = grant_space(request);
    call->is_making_space = false;
    if (status == TELRU_NO_MEMORY) {
        CHECK(!must_find_space || call->nested_holds != holds);
        count_failed_allocation();
    }
    return status;
}

void create_in_buffer(void)
{
    static unsigned char space[GUARDED_SIZE(ALWAYS_ENOUGH + SIZE_STEP)];
    const size_t shift = draw(SHIFTS);
    for (;; setup.buffer_size += SIZE_STEP) {
        buffer = guard_buffer(space, setup.buffer_size, shift);
        const telru_status status =
            telru_create_in(&cache, buffer.bytes, buffer.size, setup.capacity, &setup.options);
        if (status == TELRU_OK)
            break;
        CHECK(status == TELRU_NO_MEMORY && buffer.size < ALWAYS_ENOUGH && guards_are_whole(buffer));
    }
    setup.largest_copy = buffer.size / 8 + (chance(4) ? 100 : 0) - key_length(USUAL_KEYS - 1);
    watch_space(cache, watch);
}

/* A shorter key could appear by chance, in a hash or a seed. */
void check_buffer(void)
{
    CHECK(guards_are_whole(buffer));
    for (unsigned key = 0; setup.options.wipe && key < setup.keys; key++)
        CHECK(key_length(key) < TELLING_LENGTH ||
              count_copies(buffer.bytes, buffer.size, KEY_ARGUMENTS(key)) == 0);
}

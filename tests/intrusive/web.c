/* The model's trials for Emscripten, which has no cmocka. */
#include "model.h"

int main(void)
{
    dice choices = {.state = first_seed()};
    for (size_t round = 0; round < 250; round++) {
        ledger accounts = {.fail_at = round % 4};
        run_intrusive_trial(&choices, 800, &accounts);
    }
    return events[EVICTED] == 0 || events[REFUSED_FOR_MEMORY] == 0 || puts("passed") == EOF;
}

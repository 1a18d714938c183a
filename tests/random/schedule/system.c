#include "system.h"

#include "ledger.h"
#include "scheduler.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>

typedef struct {
    bool yields_are_heeded;
    unsigned failure_odds;
    unsigned failures[MOST_THREADS];
    size_t blocks;
    size_t mapped_bytes;
    ledger accounts;
    bool is_in_ledger;
    bool is_unwatched;
    bool allocator_is_shared;
    unsigned threads_in_allocator;
} system_state;

static system_state fake;

void reset_system(void)
{
    fake = (system_state){.yields_are_heeded = !chance(4)};
}

void fail_allocations(unsigned odds)
{
    fake.failure_odds = odds;
}

void watch_memory(bool watches)
{
    fake.is_unwatched = !watches;
}

unsigned failed_allocations(unsigned thread)
{
    return fake.failures[thread];
}

void count_failed_allocation(void)
{
    fake.failures[this_thread()]++;
}

size_t bytes_from_allocator(void)
{
    return fake.accounts.bytes;
}

bool is_all_memory_back(void)
{
    return fake.blocks == 0 && fake.mapped_bytes == 0 && fake.accounts.bytes == 0;
}

static bool allocation_fails(void)
{
    if (fake.failure_odds == 0 || fake.is_in_ledger || !chance(fake.failure_odds))
        return false;
    count_failed_allocation();
    errno = ENOMEM;
    return true;
}

static void pause_in_allocator(void)
{
    CHECK(fake.allocator_is_shared || fake.threads_in_allocator == 0);
    fake.threads_in_allocator++;
    switch_point();
    fake.threads_in_allocator--;
}

static void *allocate(size_t size, void *context)
{
    pause_in_allocator();
    if (allocation_fails())
        return NULL;
    fake.is_in_ledger = true; /* whose own malloc must succeed */
    void *const block = ledger_allocator(context).allocate(size, context);
    fake.is_in_ledger = false;
    return block;
}

static void deallocate(void *block, size_t size, void *context)
{
    pause_in_allocator();
    ledger_allocator(context).deallocate(block, size, context);
}

telru_allocator custom_allocator(bool is_shared)
{
    fake.allocator_is_shared = is_shared;
    return (telru_allocator){allocate, deallocate, &fake.accounts};
}

/* No real thread ever locks the mutex, so its first byte is free to name its owner. */
static unsigned char *owner_of(pthread_mutex_t *mutex)
{
    return (unsigned char *)mutex;
}

static void take_mutex(pthread_mutex_t *mutex)
{
    while (*owner_of(mutex) != 0)
        (void)wait_on(mutex, false);
    *owner_of(mutex) = (unsigned char)(this_thread() + 1);
}

static void give_mutex(pthread_mutex_t *mutex)
{
    CHECK(*owner_of(mutex) == this_thread() + 1);
    *owner_of(mutex) = 0;
    wake_all(mutex);
}

static bool await_condition(pthread_cond_t *condition, pthread_mutex_t *mutex, bool may_time_out)
{
    switch_point();
    give_mutex(mutex);
    const bool was_woken = wait_on(condition, may_time_out);
    take_mutex(mutex);
    return was_woken;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names */
void *__real_malloc(size_t size);
void __real_free(void *block);
void *__real_mmap64(void *at, size_t size, int protection, int flags, int file, off_t offset);
int __real_munmap(void *pages, size_t size);

void *__wrap_malloc(size_t size)
{
    if (fake.is_unwatched)
        return __real_malloc(size);
    void *const block = allocation_fails() ? NULL : __real_malloc(size);
    fake.blocks += block != NULL;
    return block;
}

void __wrap_free(void *block)
{
    fake.blocks -= block && !fake.is_unwatched;
    __real_free(block);
}

void *__wrap_mmap64(void *at, size_t size, int protection, int flags, int file, off_t offset)
{
    void *const pages =
        allocation_fails() ? MAP_FAILED : __real_mmap64(at, size, protection, flags, file, offset);
    fake.mapped_bytes += pages != MAP_FAILED ? size : 0;
    return pages;
}

int __wrap_munmap(void *pages, size_t size)
{
    fake.mapped_bytes -= size;
    return __real_munmap(pages, size);
}

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex)
{
    switch_point();
    take_mutex(mutex);
    switch_point();
    return 0;
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    switch_point();
    give_mutex(mutex);
    switch_point();
    return 0;
}

/* POSIX allows a wait to end for no reason. */
int __wrap_pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    (void)await_condition(condition, mutex, chance(8));
    return 0;
}

int __wrap_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *until)
{
    (void)until;
    return await_condition(condition, mutex, true) ? 0 : ETIMEDOUT;
}

int __wrap_pthread_cond_broadcast(pthread_cond_t *condition)
{
    switch_point();
    wake_all(condition);
    switch_point();
    return 0;
}

pthread_t __wrap_pthread_self(void)
{
    return this_thread() + 1;
}

int __wrap_nanosleep(const struct timespec *span, struct timespec *left)
{
    (void)left;
    (void)wait_on(span, true);
    return 0;
}

/* Where yields do nothing, a waiter gets as far as sleeping. */
int __wrap_sched_yield(void)
{
    if (fake.yields_are_heeded)
        (void)wait_on(&fake, true);
    return 0;
}

/* The disk is not what this test is about, and waiting for it would take most of the time. */
int __wrap_fsync(int file)
{
    (void)file;
    switch_point();
    return 0;
}

long __wrap_syscall(long number, ...)
{
    CHECK(number == SYS_getrandom);
    va_list arguments;
    va_start(arguments, number);
    unsigned char *const bytes = va_arg(arguments, void *);
    const size_t size = va_arg(arguments, size_t);
    va_end(arguments);
    for (size_t i = 0; i < size; i++)
        bytes[i] = (unsigned char)draw(256);
    return (long)size;
}
/* NOLINTEND(bugprone-reserved-identifier) */

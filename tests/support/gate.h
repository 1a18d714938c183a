/* A barrier for tests: threads wait at a gate until enough have arrived. */
#ifndef TELRU_TEST_GATE_H
#define TELRU_TEST_GATE_H

#include <pthread.h>

typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    int arrivals;
} gate;

#define GATE_INIT ((gate){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0})

static inline void gate_arrive(gate *g)
{
    pthread_mutex_lock(&g->lock);
    g->arrivals++;
    pthread_cond_broadcast(&g->changed);
    pthread_mutex_unlock(&g->lock);
}

static inline void gate_await(gate *g, int arrivals)
{
    pthread_mutex_lock(&g->lock);
    while (g->arrivals < arrivals)
        pthread_cond_wait(&g->changed, &g->lock);
    pthread_mutex_unlock(&g->lock);
}

#endif

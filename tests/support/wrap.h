/* Stand-ins for libc's functions, in a program that is linked with --wrap=name. */
#ifndef TELRU_TEST_WRAP_H
#define TELRU_TEST_WRAP_H

/* Begins the function that gets the calls of `name`, and declares libc's own as __real_name. */
#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

#endif

/* The cache under test, when it lives in a buffer. */
#ifndef TELRU_TEST_BUFFERS_H
#define TELRU_TEST_BUFFERS_H

/* Makes the cache, in the smallest buffer from setup.buffer_size on that will take it. From then on
 * a want of space must have a cause, and counts as a failed allocation. */
void create_in_buffer(void);

/* Once the cache is destroyed: it has written nothing outside the buffer, and with wipe it has left
 * no key there. */
void check_buffer(void);

#endif

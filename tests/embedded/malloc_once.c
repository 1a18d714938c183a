/* The empty program above which sizes are measured. It has malloc and free, as most programs do. */
#include <stdlib.h>

int main(void)
{
    void *volatile const block = malloc(1);
    free(block);
    return 0;
}

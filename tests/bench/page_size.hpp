// Telling the library that pages are larger than they are.
#ifndef TELRU_BENCH_PAGE_SIZE_HPP
#define TELRU_BENCH_PAGE_SIZE_HPP

// Nothing undoes this, so call it only in a measuring process.
void fake_page_size(long bytes);

// Whether anything has been told the false size. If not, the measurement says nothing about it.
bool was_fake_page_size_read();

#endif

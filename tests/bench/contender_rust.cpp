// The Rust crates. Their whole request loop is in Rust, where the cache's calls inline.
#include "contender.hpp"

#ifdef HAVE_RUST
extern "C" {
void *rust_create(bool hashlink, bool texts, size_t capacity);
size_t rust_run(void *cache, const Requests *requests);
void rust_destroy(void *cache);
}
#endif

namespace
{

Made make([[maybe_unused]] bool hashlink, [[maybe_unused]] const Setup &setup)
{
#ifdef HAVE_RUST
    class Crate : public Contender
    {
      public:
        explicit Crate(void *cache) : cache_(cache, rust_destroy) {}
        size_t run(const Requests &requests) override { return rust_run(cache_.get(), &requests); }

      private:
        std::unique_ptr<void, void (*)(void *)> cache_;
    };
    return std::make_unique<Crate>(rust_create(hashlink, setup.texts, setup.capacity));
#else
    return nullptr;
#endif
}

} // namespace

Made make_rust_lru(const Setup &setup)
{
    return make(false, setup);
}

Made make_hashlink(const Setup &setup)
{
    return make(true, setup);
}

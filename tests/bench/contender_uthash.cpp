// uthash's usual recipe: its insertion order is the recency order, so a hit deletes and re-adds.
#include "contender.hpp"

#include <new>
#include <uthash.h>

namespace
{

class Recipe : public Contender
{
  public:
    explicit Recipe(size_t capacity) : capacity_(capacity) {}
    Recipe(const Recipe &) = delete;
    Recipe &operator=(const Recipe &) = delete;

    ~Recipe() override
    {
        while (head_)
            free(pop_oldest());
    }

    size_t run(const Requests &requests) override
    {
        return serve(requests, [this](std::string_view key, void *fresh) {
            const auto size = static_cast<unsigned>(key.size());
            unsigned hash;
            HASH_VALUE(key.data(), size, hash);
            Node *node;
            HASH_FIND_BYHASHVALUE(hh, head_, key.data(), size, hash, node);
            const bool hit = node != nullptr;
            if (hit) {
                keep(node->value);
                HASH_DELETE(hh, head_, node);
            } else {
                node = node_for(size);
                node->value = fresh;
                memcpy(node + 1, key.data(), size);
            }
            HASH_ADD_KEYPTR_BYHASHVALUE(hh, head_, node + 1, size, hash, node);
            return hit;
        });
    }

  private:
    struct Node { // the key follows
        UT_hash_handle hh;
        void *value;
    };

    Node *pop_oldest()
    {
        Node *const oldest = head_;
        HASH_DELETE(hh, head_, oldest); // NOLINT(clang-analyzer-unix.Malloc): head_ moves on
        return oldest;
    }

    Node *node_for(unsigned size)
    {
        Node *node = head_ && HASH_COUNT(head_) == capacity_ ? pop_oldest() : nullptr;
        if (node && node->hh.keylen >= size)
            return node;
        free(node);
        node = static_cast<Node *>(malloc(sizeof *node + size));
        if (!node)
            throw std::bad_alloc();
        return node;
    }

    size_t capacity_;
    Node *head_ = nullptr;
};

} // namespace

Made make_uthash(const Setup &setup)
{
    return std::make_unique<Recipe>(setup.capacity);
}

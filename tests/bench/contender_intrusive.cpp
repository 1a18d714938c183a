// <telru/intrusive.h>, with objects from malloc. As the peers do, it reuses the one that it evicts.
#include "contender.hpp"

#include <telru/intrusive.h>

#include <new>
#include <utility>

namespace
{

struct WordObject {
    telru_link link;
    uint64_t key;
    const void *value;
};

struct TextObject { // the key's bytes follow
    telru_link link;
    uint32_t size, room;
    const void *value;
};

std::string_view text_of(const TextObject *object)
{
    return {reinterpret_cast<const char *>(object + 1), object->size};
}

size_t hash_text(std::string_view text, size_t seed)
{
    return telru_hash_bytes(text.data(), text.size(), seed);
}

TELRU_INTRUSIVE(word_cache, WordObject, link, uint64_t, key)
TELRU_INTRUSIVE_CUSTOM(text_cache, TextObject, link, std::string_view, text_of, hash_text,
                       std::equal_to<>())

template <typename Object> Object *new_object(size_t extra)
{
    void *const memory = malloc(sizeof(Object) + extra);
    if (!memory)
        throw std::bad_alloc();
    return static_cast<Object *>(memory);
}

template <typename Object> void free_object(Object *object, void * /*arg*/)
{
    free(object);
}

class IntrusiveWords : public Contender
{
  public:
    IntrusiveWords(size_t capacity, bool fixed) : buckets_(fixed ? TELRU_BUCKETS(capacity) : 0)
    {
        if (fixed)
            word_cache_init_in(&cache_, capacity, buckets_.data(), buckets_.size());
        else
            word_cache_init(&cache_, capacity);
    }
    IntrusiveWords(const IntrusiveWords &) = delete;
    IntrusiveWords &operator=(const IntrusiveWords &) = delete;

    ~IntrusiveWords() override
    {
        word_cache_flush(&cache_, free_object, nullptr);
        word_cache_destroy(&cache_);
        free(spare_);
    }

    size_t run(const Requests &requests) override
    {
        size_t hits = 0;
        for (const uint64_t *key = requests.words, *end = key + requests.count; key != end; key++) {
            if (const WordObject *const found = word_cache_ref(&cache_, *key)) {
                keep(found->value);
                hits++;
                continue;
            }
            WordObject *const object = spare_ ? spare_ : new_object<WordObject>(0);
            object->key = *key;
            object->value = key;
            if (!word_cache_put(&cache_, object, &spare_)) {
                spare_ = object;
                throw std::bad_alloc();
            }
        }
        return hits;
    }

  private:
    std::vector<telru_bucket> buckets_;
    word_cache cache_;
    WordObject *spare_ = nullptr;
};

class IntrusiveTexts : public Contender
{
  public:
    explicit IntrusiveTexts(size_t capacity) { text_cache_init(&cache_, capacity); }
    IntrusiveTexts(const IntrusiveTexts &) = delete;
    IntrusiveTexts &operator=(const IntrusiveTexts &) = delete;

    ~IntrusiveTexts() override
    {
        text_cache_flush(&cache_, free_object, nullptr);
        text_cache_destroy(&cache_);
        free(spare_);
    }

    size_t run(const Requests &requests) override
    {
        return serve(requests, [this](std::string_view key, void *fresh) {
            if (const TextObject *const found = text_cache_ref(&cache_, key)) {
                keep(found->value);
                return true;
            }
            TextObject *const object = object_for(key);
            object->value = fresh;
            if (!text_cache_put(&cache_, object, &spare_)) {
                spare_ = object;
                throw std::bad_alloc();
            }
            return false;
        });
    }

  private:
    TextObject *object_for(std::string_view key)
    {
        if (!spare_ || spare_->room < key.size()) {
            free(std::exchange(spare_, nullptr));
            spare_ = new_object<TextObject>(key.size());
            spare_->room = static_cast<uint32_t>(key.size());
        }
        spare_->size = static_cast<uint32_t>(key.size());
        memcpy(spare_ + 1, key.data(), key.size());
        return spare_;
    }

    text_cache cache_;
    TextObject *spare_ = nullptr;
};

} // namespace

Made make_intrusive(const Setup &setup)
{
    if (setup.texts)
        return std::make_unique<IntrusiveTexts>(setup.capacity);
    return std::make_unique<IntrusiveWords>(setup.capacity, false);
}

Made make_intrusive_in_fixed_buckets(const Setup &setup)
{
    return std::make_unique<IntrusiveWords>(setup.capacity, true);
}

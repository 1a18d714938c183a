// telru, called through its shared library as a program with the given options would.
#ifndef TELRU_BENCH_CONTENDER_TELRU_HPP
#define TELRU_BENCH_CONTENDER_TELRU_HPP

#include "contender.hpp"
#include "owned_cache.hpp"

#include <cstdlib>
#include <cstring>

constexpr uint64_t HOUR_MS = 3600000;

inline telru_options options_for(unsigned chosen, const Setup &setup)
{
    telru_options options = TELRU_OPTIONS_INIT;
    if (chosen & DELETER)
        options.deleter = [](const telru_item *item, telru_reason, void *) { keep(item->value); };
    if (chosen & MALLOCED)
        options.deleter = telru_free_value;
    options.max_weight = chosen & WEIGHTS ? 8 * setup.capacity : 0;
    options.default_ttl_ms = chosen & ONE_LIFETIME ? HOUR_MS : 0;
    options.thread_safe = setup.shared || (chosen & THREAD_SAFE) != 0;
    options.shards = setup.shared ? 16 : 1;
    options.policy = chosen & ADAPTIVE ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.copy_values = (chosen & COPIED) != 0;
    return options;
}

template <unsigned CHOSEN> class Telru : public Contender
{
  public:
    Telru(size_t capacity, const telru_options &options) : cache_(capacity, &options) {}

    size_t run(const Requests &requests) override
    {
        return serve(requests, [cache = cache_.get()](std::string_view key, void *fresh) {
            if (get(cache, key))
                return true;
            require(put(cache, key, fresh));
            return false;
        });
    }

  private:
    struct Payload {
        const void *words[3];
    };

    static bool get(telru_cache *cache, std::string_view key)
    {
        if constexpr ((CHOSEN & COPIED) != 0) {
            Payload payload;
            if (telru_get_copy(cache, key.data(), key.size(), &payload, sizeof payload, nullptr) !=
                TELRU_OK)
                return false;
            keep(payload.words[2]);
        } else if constexpr ((CHOSEN & HANDLES) != 0) {
            telru_handle *handle;
            if (telru_acquire(cache, key.data(), key.size(), &handle) != TELRU_OK)
                return false;
            keep(telru_handle_value(handle));
            telru_release(cache, handle);
        } else {
            void *value;
            if (telru_ref(cache, key.data(), key.size(), &value) != TELRU_OK)
                return false;
            keep(CHOSEN & MALLOCED ? static_cast<Payload *>(value)->words[2] : value);
        }
        return true;
    }

    static telru_status put(telru_cache *cache, std::string_view key, void *value)
    {
        const Payload payload = {{value, value, value}};
        if constexpr ((CHOSEN & COPIED) != 0)
            return telru_put_copy(cache, key.data(), key.size(), &payload, sizeof payload, nullptr);
        if constexpr ((CHOSEN & MALLOCED) != 0) {
            value = malloc(sizeof payload);
            if (!value)
                return TELRU_NO_MEMORY;
            memcpy(value, &payload, sizeof payload);
        }
        if constexpr ((CHOSEN & (WEIGHTS | LIFETIME_EACH)) == 0)
            return telru_put(cache, key.data(), key.size(), value);
        uint32_t halves[2]; // of a well-mixed key
        memcpy(halves, key.data(), sizeof halves);
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.weight = CHOSEN & WEIGHTS ? 1 + (uint64_t{halves[0]} * 15 >> 32U) : 1;
        how.ttl_ms = CHOSEN & LIFETIME_EACH ? HOUR_MS + (halves[1] * HOUR_MS >> 32U) : 0;
        return telru_put_with(cache, key.data(), key.size(), value, &how);
    }

    OwnedCache cache_;
};

template <unsigned CHOSEN> Made make_telru(const Setup &setup)
{
    return std::make_unique<Telru<CHOSEN>>(CHOSEN & WEIGHTS ? TELRU_UNLIMITED : setup.capacity,
                                           options_for(CHOSEN, setup));
}

#endif

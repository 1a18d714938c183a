//! The lru and hashlink crates behind the C calls that contender_rust.cpp declares.
//! Both are pre-sized and reuse their victim's node, and its buffer where keys are strings.

use hashlink::LinkedHashMap;
use lru::LruCache;
use std::{mem, ptr, slice};

#[repr(C)]
pub struct Text {
    bytes: *const u8,
    size: usize,
}

#[repr(C)]
pub struct Requests {
    words: *const u64,
    texts: *const Text,
    count: usize,
}

pub enum Cache {
    LruWords(LruCache<u64, usize>),
    LruTexts(LruCache<Vec<u8>, usize>),
    LinkWords(LinkedHashMap<u64, usize>, usize),
    LinkTexts(LinkedHashMap<Vec<u8>, usize>, usize),
}

/// Counts hits. `request` returns the value on a hit, and stores its second argument on a miss.
fn serve<K>(
    keys: impl Iterator<Item = K>,
    mut request: impl FnMut(K, usize) -> Option<usize>,
) -> usize {
    let (mut hits, mut sum) = (0, 0);
    for (fresh, key) in keys.enumerate() {
        if let Some(value) = request(key, fresh) {
            hits += 1;
            sum ^= value;
        }
    }
    unsafe { ptr::read_volatile(&sum) };
    hits
}

fn refill(mut buffer: Vec<u8>, key: &[u8]) -> Vec<u8> {
    buffer.clear();
    buffer.extend_from_slice(key);
    buffer
}

#[no_mangle]
pub extern "C" fn rust_create(hashlink: bool, texts: bool, capacity: usize) -> Box<Cache> {
    Box::new(match (hashlink, texts) {
        (false, false) => Cache::LruWords(LruCache::new(capacity)),
        (false, true) => Cache::LruTexts(LruCache::new(capacity)),
        (true, false) => Cache::LinkWords(LinkedHashMap::with_capacity(capacity), capacity),
        (true, true) => Cache::LinkTexts(LinkedHashMap::with_capacity(capacity), capacity),
    })
}

#[no_mangle]
pub extern "C" fn rust_destroy(_cache: Box<Cache>) {}

/// # Safety
/// `requests` must hold the kind of key that the cache was made for.
#[no_mangle]
pub unsafe extern "C" fn rust_run(cache: &mut Cache, requests: &Requests) -> usize {
    let words = || slice::from_raw_parts(requests.words, requests.count).iter();
    let texts = || {
        let all = slice::from_raw_parts(requests.texts, requests.count);
        all.iter().map(|text| slice::from_raw_parts(text.bytes, text.size))
    };
    let mut spare = Vec::new();
    match cache {
        Cache::LruWords(cache) => serve(words(), |key, fresh| {
            if let Some(value) = cache.get(key) {
                return Some(*value);
            }
            cache.put(*key, fresh);
            None
        }),
        Cache::LruTexts(cache) => serve(texts(), |key, fresh| {
            if let Some(value) = cache.get(key) {
                return Some(*value);
            }
            if let Some((victim, _)) = cache.push(refill(mem::take(&mut spare), key), fresh) {
                spare = victim;
            }
            None
        }),
        Cache::LinkWords(map, capacity) => serve(words(), |key, fresh| {
            if let Some(value) = map.to_back(key) {
                return Some(*value);
            }
            if map.len() == *capacity {
                map.pop_front();
            }
            map.insert(*key, fresh);
            None
        }),
        Cache::LinkTexts(map, capacity) => serve(texts(), |key, fresh| {
            if let Some(value) = map.to_back(key) {
                return Some(*value);
            }
            let victim = if map.len() == *capacity { map.pop_front() } else { None };
            map.insert(refill(victim.map_or_else(Vec::new, |pair| pair.0), key), fresh);
            None
        }),
    }
}

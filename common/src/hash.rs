//! The hash that finds candidates in the flow table and the store. Keys are then compared whole.

/// Hashes a key under a secret seed, so that nobody outside can aim at one bucket.
#[inline(always)]
pub fn hash(seed: u64, key: &[u64; 5]) -> u64 {
    // An object's first word is the hash of its name, which is the last to be known.
    let [a, b, c, d, e] = *key;
    mix(mix(mix(mix(mix(seed ^ e) ^ d) ^ c) ^ b) ^ a)
}

/// One step of [`hash`], for keys of other lengths.
#[inline(always)]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let word = (word ^ (word >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word ^ (word >> 32)
}

/// Compares two keys without a branch or a call to `memcmp`.
#[inline(always)]
pub fn same_key(a: &[u64; 5], b: &[u64; 5]) -> bool {
    (a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]) | (a[4] ^ b[4]) == 0
}

/// Splits a hash into one of `places`, and a tag that is never zero.
#[inline(always)]
pub fn place(hash: u64, places: u32) -> (u32, u32) {
    (((u64::from(hash as u32) * u64::from(places)) >> 32) as u32, (hash >> 32) as u32 | 1)
}

//! The usual Interest: a name, and at most a lifetime.
//!
//! Nothing here looks into the name. One that equals a stored object's was checked with that
//! object, and of any other the [parser](super::parser) has the last word.

use super::name::MAX_NAME;

/// Where the value of such an Interest's Name TLV lies. It ends with the packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BareInterest {
    /// Where it starts.
    pub name_at: u32,
    /// Its length.
    pub name_length: u32,
}

impl BareInterest {
    /// The latest that its name starts.
    pub const MAX_NAME_AT: u32 = 24;

    /// Recognises one that a cache may answer, in a datagram of `length` bytes. `word` gives the
    /// four bytes at a position below [`Self::MAX_NAME_AT`], and anything past the end.
    #[inline(always)]
    pub fn recognise(word: impl Fn(u32) -> u32, length: u32) -> Option<Self> {
        const VERSION_1_INTEREST: u32 = 0x0100;
        const LIFETIME: u32 = 1;
        const MESSAGE: u32 = 1;
        const NAME: u32 = 0;
        let is_head = |at, kind: u32, length: u32| word(at) == kind << 16 | length;
        let (hop_limit, headers) = (word(4) >> 24, word(4) & 0xff);
        let has_lifetime = match headers {
            8 => true,
            13..=16 => is_head(8, LIFETIME, headers - 12) && word(12) >> ((16 - headers) * 8) != 0,
            _ => false,
        };
        let name_length = length.wrapping_sub(headers + 8);
        let is_bare = has_lifetime
            && hop_limit != 0
            && (1..=MAX_NAME).contains(&name_length)
            && is_head(0, VERSION_1_INTEREST, length)
            && is_head(headers, MESSAGE, name_length + 4)
            && is_head(headers + 4, NAME, name_length);
        is_bare.then_some(Self { name_at: headers + 8, name_length })
    }
}

//! A Content Object in the store.
//!
//! Each has a series of its own. The first cell starts with a [`Record`], and the packet follows
//! as it arrived, through as many cells as it needs. The first is the series' own.
//! [`Series::full`](crate::store::Series::full) is zero until all is written. To write over an
//! object, the kernel makes it zero and starts a new generation.
//! [`Series::extra`](crate::store::Series::extra) and the [tallies](super::tally) count its hits.

use super::face::Address;
use crate::store::{Kind, SERIES_BYTES, SeriesKey};

/// Whose names these are. A transparent cache keeps each server's apart, so that nobody can put
/// objects into the answers of another.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Scope(pub [u64; 3]);

impl Scope {
    /// Those of this node's own forwarder.
    pub const OWN: Self = Self([0; 3]);
    /// Its objects without a name, for which their hash stands in.
    pub const NAMELESS: Self = Self([0, 0, 1]);

    /// Those of the server at this address, on these VLANs.
    #[inline(always)]
    pub fn server(address: &Address, vlans: u32) -> Self {
        let [high, low] = address.words();
        Self([high, low, u64::from(vlans) << 32 | 2])
    }

    /// The key of the series for a name with this hash.
    #[inline(always)]
    pub fn key(&self, name_hash: u64) -> SeriesKey {
        SeriesKey::new(Kind::Ccnx, [name_hash, self.0[0], self.0[1], self.0[2]])
    }

    /// The scope of a series that holds an object.
    pub fn of(key: &SeriesKey) -> Option<Self> {
        (key.0[4] >> 32 == Kind::Ccnx as u64).then_some(Self([key.0[1], key.0[2], key.0[3]]))
    }

    /// What a hash of a name is combined with, to stand for that name in this scope.
    #[inline(always)]
    pub fn salt(&self, seed: u64) -> u64 {
        crate::hash::hash(seed, &self.key(0).0)
    }
}

/// What a hit needs to know of an object without parsing it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// It is served until this time, in milliseconds since 1970.
    pub deadline: u64,
    /// When it was stored.
    pub stored: u64,
    /// The salted hash of its name without the chunk number, or zero if there is no such number.
    pub content: u64,
    /// The length of the packet.
    pub length: u16,
    /// Where the value of the Name TLV starts in the packet.
    pub name_at: u16,
    /// Its length.
    pub name_length: u16,
    /// The folded [`Sum`](crate::checksum::Sum) of the packet.
    pub sum: u16,
}

impl Record {
    /// The latest that a packet starts in its cell.
    pub const MAX_START: u32 = size_of::<Self>() as u32 + 8;
    /// The longest packet that a series always has room for.
    pub const MAX_PACKET: u32 = SERIES_BYTES - Self::MAX_START;

    /// Where the packet starts in the first cell. That puts the name on a whole word.
    #[inline(always)]
    pub fn start(&self) -> u32 {
        size_of::<Self>() as u32 + u32::from(self.name_at).wrapping_neg() % 8
    }
}

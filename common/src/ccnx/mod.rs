//! CCNx in the kernel: its parser, its tables, and the decisions that it shares with the slow path.
//!
//! The kernel takes the plain case, and hands everything else to the controller's sockets as it
//! arrived. Both work on one store and one FIB. A pending Interest belongs to one of them at a
//! time: see [`pit`].

pub mod bare;
pub mod face;
pub mod hints;
pub mod name;
pub mod parser;
pub mod pit;
pub mod record;
pub mod route;
pub mod tally;

use crate::counter::COUNTER_SLOTS;

/// The most contents whose hits are counted as a whole.
pub const MAX_COUNTED_CONTENTS: usize = 1 << 16;
/// The counters of [`Board::watchers`].
pub const WATCH_SLOTS: usize = 1 << 16;

/// What the kernel and the slow path both read and write, without a lock.
///
/// The type parameter is each side's atomic 64-bit word.
#[repr(C)]
pub struct Board<U64> {
    /// The time of day in nanoseconds since 1970, less the monotonic clock.
    pub epoch: U64,
    /// The slow path's share of each counter.
    pub counters: [U64; COUNTER_SLOTS],
    /// By the slot of a next hop.
    pub health: [route::Health<U64>; route::HOP_SLOTS],
    /// `watchers` count until this time. The controller keeps it ahead, so they end with it.
    pub watched_until: U64,
    /// By the hash of a name, how many of the slow path's pending Interests may concern it.
    pub watchers: [U64; WATCH_SLOTS],
    /// Where copies may lie off the path.
    pub hints: hints::Hints<U64>,
}

impl<U64> Board<U64> {
    /// The counter of the slow path's interest in names with this hash.
    #[inline(always)]
    pub fn watchers_of(&self, hash: u64) -> &U64 {
        &self.watchers[hash as usize % WATCH_SLOTS]
    }

    /// How a next hop has been answering.
    #[inline(always)]
    pub fn health_of(&self, hop: face::FaceId) -> &route::Health<U64> {
        &self.health[hop.slot()]
    }
}

/// A copy of a CCNinfo packet that crossed a transparent cache.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Overheard {
    /// The interface that received it.
    pub interface: u32,
    /// The identifier of a VLAN tag that the driver took out of the frame, or zero.
    pub stripped_vlan: u32,
    /// The length of the frame.
    pub length: u32,
    /// The frame.
    pub frame: [u8; Self::BYTES as usize],
}

impl Overheard {
    /// The longest frame that is copied.
    pub const BYTES: u32 = 1524;
}

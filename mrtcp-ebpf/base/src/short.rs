//! Copies and sums of a few words, for which calling a helper would cost more than the work.
//!
//! `LAST` is the latest that the last word may start.

use mrtcp_common::checksum::Sum;

use crate::direct::{Place, word};
use crate::packet::{Packet, Xdp};
use crate::verifier::{clamp, opaque};

/// Whether that many bytes can be copied here.
#[inline(always)]
pub fn suits<const LAST: u32>(length: u32) -> bool {
    length.wrapping_sub(9) < LAST
}

/// Calls `step` with the position of each word. The last may overlap the one before it.
#[inline(always)]
fn each_word<const LAST: u32>(length: u32, step: impl Fn(u32) -> Option<()>) -> bool {
    let last = clamp::<LAST>(length.wrapping_sub(8));
    step(last).is_some()
        && (0..LAST).step_by(8).take_while(|&at| at < last).all(|at| step(at).is_some())
}

/// # Safety
///
/// The word must be there to read, and to write.
#[inline(always)]
unsafe fn copy_word(to: *mut u8, from: *const u8) {
    // SAFETY: the caller vouches for both.
    unsafe { to.cast::<u64>().write_volatile(word(from, 0)) }
}

/// Copies `length` bytes from position `at`, if they are in the packet's first piece.
///
/// # Safety
///
/// `to` must have room for `LAST + 8` bytes.
#[inline(always)]
pub(crate) unsafe fn load<const LAST: u32>(
    packet: impl Packet,
    at: u32,
    to: *mut u8,
    length: u32,
) -> bool {
    let from = Place::start_of(packet).plus(opaque(at) % 256);
    each_word::<LAST>(length, |at| {
        // SAFETY: the packet has the word, and the caller vouches for the room.
        from.plus(at).next::<8>().map(|from| unsafe { copy_word(to.add(at as usize), from) })
    })
}

impl Xdp {
    /// # Safety
    ///
    /// `from` must have `LAST + 8` bytes.
    #[inline(always)]
    pub(crate) unsafe fn store_words<const LAST: u32>(self, from: *const u8, length: u32) -> bool {
        let to = Place::start_of(self);
        each_word::<LAST>(length, |at| {
            // SAFETY: the frame has the word, and the caller vouches for the source.
            to.plus(at).next::<8>().map(|to| unsafe { copy_word(to, from.add(at as usize)) })
        })
    }
}

/// Fills the words that hold `length` bytes, from any position. The last may get bytes beyond them.
///
/// # Safety
///
/// `from` must have `N` words.
#[inline(always)]
pub unsafe fn fill<const N: usize>(to: &mut [u64; N], from: *const u8, length: u32) {
    for index in (0..N).take_while(|&index| opaque(index as u32 * 8) < length) {
        // SAFETY: the caller vouches for the source.
        to[index] = unsafe { word(from, index) };
    }
}

/// The checksum of `length` bytes, from 8 to `LAST`.
///
/// # Safety
///
/// `bytes` must have `LAST + 16`.
#[inline(always)]
pub unsafe fn sum<const LAST: u32>(bytes: *const u8, length: u32) -> Sum {
    let add = |sum: Sum, word: u64| sum.with(word as u32).with((word >> 32) as u32);
    let whole = clamp::<LAST>((length & !7).wrapping_sub(7));
    // SAFETY: the caller vouches for the words.
    unsafe {
        let rest = u64::from_le(word(bytes.add(whole as usize + 7), 0));
        let rest = (rest & ((1 << (length % 8 * 8)) - 1)).to_le();
        let words = (0..LAST).step_by(8).take_while(|&at| at < whole);
        words.fold(add(Sum(0), rest), |sum, at| add(sum, word(bytes.add(at as usize), 0)))
    }
}

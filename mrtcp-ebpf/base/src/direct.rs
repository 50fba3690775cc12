//! Reading and writing a packet in place.
//!
//! A helper's copy is three nested calls, and where returns are guarded against speculation, each
//! costs as much as copying a few hundred bytes.

use core::arch::asm;

use mrtcp_common::checksum::Sum;

use crate::packet::{Packet, SUM_BYTES, Xdp};
use crate::verifier::opaque;

/// The bytes that [`Xdp::store_summed`] moves in one step, and the fewest that it takes.
pub const BLOCK: u32 = 64;

/// A block's worth of ones, then of zeros.
static MASKS: [[u8; BLOCK as usize]; 2] = [[0xff; BLOCK as usize], [0; BLOCK as usize]];

/// A position in a frame. It must not outlive a call that resizes the frame.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    at: *mut u8,
    end: *mut u8,
}

impl Place {
    #[inline(always)]
    pub fn start_of<P: Packet>(packet: P) -> Self {
        let (at, end);
        // SAFETY: these are the context's `data` and `data_end`. LLVM would take them for numbers.
        unsafe {
            asm!(
                "{at} = *(u32 *)({context} + {data})",
                "{end} = *(u32 *)({context} + {data_end})",
                context = in(reg) packet.context(),
                at = out(reg) at,
                end = out(reg) end,
                data = const P::DATA_AT,
                data_end = const P::DATA_AT + 4,
                options(nostack, readonly),
            );
        }
        Self { at, end }
    }

    /// The bytes from here that are in one piece.
    #[inline(always)]
    pub fn left(self) -> u32 {
        self.end.addr().wrapping_sub(self.at.addr()) as u32
    }

    #[inline(always)]
    pub fn plus(self, bytes: u32) -> Self {
        Self { at: self.at.wrapping_add(bytes as usize), ..self }
    }

    /// The next `N` bytes, if the frame has them. LLVM would check in a form that the verifier
    /// does not follow.
    #[inline(always)]
    #[expect(clippy::pointers_in_nomem_asm_block, reason = "they are only compared")]
    pub fn next<const N: u32>(self) -> Option<*mut u8> {
        let mut at = self.at;
        let fits: u64;
        // SAFETY: the instructions touch nothing but registers.
        unsafe {
            asm!(
                "{fits} = {at}",
                "{fits} += {bytes}",
                "if {fits} > {end} goto +2",
                "{fits} = 1",
                "goto +1",
                "{fits} = 0",
                at = inout(reg) at,
                end = in(reg) self.end,
                fits = out(reg) fits,
                bytes = const N,
                options(nomem, nostack),
            );
        }
        (fits != 0).then_some(at)
    }
}

impl Xdp {
    /// The first two words of the frame.
    #[inline(always)]
    pub fn first_words(self) -> Option<[u64; 2]> {
        let words = Place::start_of(self).next::<16>()?;
        // SAFETY: the frame has these bytes.
        Some(unsafe { [word(words, 0), word(words, 1)] })
    }

    /// Copies from [`BLOCK`] to [`SUM_BYTES`] bytes to position `at`, and sums them on the way.
    ///
    /// # Safety
    ///
    /// The verifier must see that [`SUM_BYTES`] bytes can be read at `from`.
    #[inline(always)]
    pub unsafe fn store_summed(self, at: u32, from: *const u8, length: u32) -> Option<Sum> {
        let to = Place::start_of(self).plus(opaque(at) % (1 << 15));
        // The odd bytes go first, as a whole block of which only they are summed.
        let (odd, blocks) = (opaque(length - 1) % BLOCK + 1, opaque(length - 1) / BLOCK);
        let masks =
            MASKS.as_ptr().cast::<u8>().wrapping_add((opaque(BLOCK - odd) % BLOCK) as usize);
        let (mut head, mut body) = (Words::default(), Words::default());
        // SAFETY: the frame has each block, and the caller vouches for the source.
        unsafe {
            head.copy(to.next::<BLOCK>()?, from, |index| word(masks, index));
            let (mut to, mut from) = (to.plus(odd), from.add(odd as usize));
            for block in 0..SUM_BYTES / BLOCK - 1 {
                if opaque(block) >= blocks {
                    break;
                }
                body.copy(to.next::<BLOCK>()?, from, |_| u64::MAX);
                (to, from) = (to.plus(BLOCK), from.add(BLOCK as usize));
            }
        }
        Some(head.sum().with_piece(body.sum(), odd))
    }
}

/// A sum of 64-bit words. BPF has no carry, so their high halves are also summed by themselves.
#[derive(Default)]
struct Words {
    wrapping: u64,
    high: u64,
}

impl Words {
    /// # Safety
    ///
    /// A block must be there to read, and to write.
    #[inline(always)]
    unsafe fn copy(&mut self, to: *mut u8, from: *const u8, mask: impl Fn(usize) -> u64) {
        for index in 0..BLOCK as usize / 8 {
            // SAFETY: the word is within the block.
            let word = unsafe {
                let word = word(from, index);
                to.cast::<u64>().add(index).write_volatile(word);
                word & mask(index)
            };
            self.wrapping = self.wrapping.wrapping_add(word);
            self.high += word >> 32;
        }
    }

    #[inline(always)]
    fn sum(&self) -> Sum {
        Sum(self.wrapping.wrapping_sub(self.high << 32) + self.high)
    }
}

/// # Safety
///
/// The word must be there to read. LLVM would read an unaligned one byte by byte, so this claims
/// alignment; the kernel refuses the program on a processor that needs it.
#[inline(always)]
pub(crate) unsafe fn word(bytes: *const u8, index: usize) -> u64 {
    // SAFETY: the caller vouches for it.
    unsafe { bytes.cast::<u64>().add(index).read_volatile() }
}

//! Moving the headers of an untagged datagram between a frame and registers.
//!
//! `START` is where its payload starts, which tells the family. With every position a constant,
//! the compiler makes a [`Datagram`] into as many variables as are used.

use core::ops::Range;

use mrtcp_common::segment::{Datagram, HEADER_PADDING};

use crate::direct::Place;
use crate::packet::{Packet, Xdp};

impl Xdp {
    /// The frame's headers, if it is such a datagram.
    #[inline(always)]
    pub fn datagram<const START: u32>(self) -> Option<Datagram> {
        let bytes = Place::start_of(self).next::<START>()?;
        let mut datagram = Datagram::default();
        let words = &mut datagram.headers.words;
        // SAFETY: the frame has these bytes. Their alignment is claimed as in `direct::word`.
        unsafe {
            let [a, b] = bytes.cast::<u16>().read().to_ne_bytes();
            words[0] = u32::from_ne_bytes([0, 0, a, b]);
            later_words(START).for_each(|index| words[index] = place_of(bytes, index).read());
        }
        datagram.parse_untagged::<START>(self.length()).then_some(datagram)
    }

    /// Writes them back.
    #[inline(always)]
    pub fn set_datagram<const START: u32>(self, datagram: &Datagram) -> Option<()> {
        let (bytes, words) = (Place::start_of(self).next::<START>()?, &datagram.headers.words);
        // SAFETY: as above.
        unsafe {
            let [_, _, a, b] = words[0].to_ne_bytes();
            bytes.cast::<u16>().write_volatile(u16::from_ne_bytes([a, b]));
            later_words(START)
                .for_each(|index| place_of(bytes, index).write_volatile(words[index]));
        }
        Some(())
    }
}

/// The words of the headers but for the first, half of which is padding.
#[inline(always)]
fn later_words(start: u32) -> Range<usize> {
    1..(start + HEADER_PADDING) as usize / 4
}

#[inline(always)]
fn place_of(frame: *mut u8, word: usize) -> *mut u32 {
    frame.wrapping_add(word * 4 - HEADER_PADDING as usize).cast()
}

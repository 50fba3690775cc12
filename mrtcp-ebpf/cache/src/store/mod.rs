//! The kernel's side of the store: look up, read and insert. `mrtcp_common::store` has the layout.

mod cell;
mod index;
mod supply;

use mrtcp_common::checksum::Sum;
use mrtcp_common::counter::Counter;
use mrtcp_common::label::Offset;
use mrtcp_common::store::{CELL_BYTES, SERIES_BYTES, SERIES_CELLS, SeriesId, SeriesKey, State};
use mrtcp_common::time::Nanos;
use mrtcp_ebpf_base::packet::{Packet, Skb, Xdp};
use mrtcp_ebpf_base::subprogram;
use mrtcp_ebpf_base::sync::fence;
use mrtcp_ebpf_base::verifier::opaque;

pub use self::cell::Cell;
pub use self::index::{Found, Probe, Series, find, find_again, find_or_found, series};
pub use self::supply::report;
use crate::count;

/// A range of content, and where it lies in a packet. Each step moves it on.
#[repr(C)]
pub struct Cursor {
    /// The content. Which series it names does not matter.
    pub key: SeriesKey,
    /// The time of the packet.
    pub now: Nanos,
    /// The checksum of what has been read, as if the packet started at an even position.
    pub sum: Sum,
    /// The next byte of the content.
    pub offset: Offset,
    /// The bytes left.
    pub length: u32,
    /// The next byte of the packet.
    pub at: u32,
    /// Non-zero to have `sum` kept.
    pub summing: u32,
    /// The series that was found last, which is usually the one wanted next. Any value will do.
    last: u64,
}

impl Cursor {
    #[inline(always)]
    fn advance(&mut self, bytes: u32) {
        self.offset = Offset(self.offset.0.wrapping_add(bytes));
        self.length -= bytes;
        self.at += bytes;
    }

    #[inline(always)]
    fn cell_index(&self) -> usize {
        (opaque(self.offset.0 / CELL_BYTES) % SERIES_CELLS) as usize
    }

    /// The position in the current cell, and the bytes wanted of it.
    #[inline(always)]
    fn in_cell(&self) -> (u32, u32) {
        let within = self.offset.0 % CELL_BYTES;
        (within, self.length.min(CELL_BYTES - within))
    }

    #[inline(always)]
    fn find(&mut self) -> Option<Found> {
        self.key.seek(self.offset);
        let found =
            find_again(SeriesId(self.last as u32), &self.key).or_else(|| find(&mut self.key))?;
        self.last = found.id.0.into();
        Some(found)
    }

    /// Moves over the bytes that are held, up to the first gap. It covers at least 128 KiB.
    #[inline(always)]
    pub fn skip_held(&mut self) {
        for _ in 0..6 {
            if self.length == 0 || store_skip_held(self) == 0 {
                break;
            }
        }
    }

    /// Moves to the next full cell, and says whether there is one. It covers at least 256 KiB.
    #[inline(always)]
    pub fn skip_gap(&mut self) -> bool {
        (0..5).any(|_| self.length != 0 && store_skip_gap(self) != 0)
    }

    /// Copies the range, of at most `CELLS - 1` cells' length, into a packet. On failure the packet
    /// may hold anything, and must be dropped.
    #[inline(always)]
    pub fn read<const CELLS: u32>(&mut self, packet: impl StorePacket) -> bool {
        for _ in 0..CELLS {
            if self.length == 0 || !packet.read_cell(self) {
                break;
            }
        }
        self.length == 0
    }

    /// Stores the range, or its first 64 KiB, from a packet. Bytes that differ from those held
    /// retire the series instead. A failure is counted.
    #[inline(always)]
    pub fn write(&mut self, packet: impl StorePacket) -> bool {
        for _ in 0..=SERIES_CELLS {
            if self.length == 0 || !packet.write_cell(self) {
                break;
            }
        }
        self.length == 0
    }
}

/// A packet that the store can copy to and from, one cell at a time.
pub trait StorePacket: Packet {
    /// One step of [`Cursor::read`].
    fn read_cell(self, cursor: &mut Cursor) -> bool;
    /// One step of [`Cursor::write`].
    fn write_cell(self, cursor: &mut Cursor) -> bool;
}

macro_rules! store_packet {
    ($type:ty, $read:ident, $write:ident) => {
        subprogram! {
            fn $read([packet: $type], cursor: &mut Cursor) -> u32 {
                read_cell(packet, cursor).is_some().into()
            }
        }

        subprogram! {
            fn $write([packet: $type], cursor: &mut Cursor) -> u32 {
                write_cell(packet, cursor).map_err(count).is_ok().into()
            }
        }

        impl StorePacket for $type {
            #[inline(always)]
            fn read_cell(self, cursor: &mut Cursor) -> bool {
                $read(self, cursor) != 0
            }

            #[inline(always)]
            fn write_cell(self, cursor: &mut Cursor) -> bool {
                $write(self, cursor) != 0
            }
        }
    };
}

store_packet!(Xdp, store_read_xdp, store_write_xdp);
store_packet!(Skb, store_read_skb, store_write_skb);

subprogram! {
    /// Moves over full cells to the end of the series at most, or else over one partial cell.
    fn store_skip_held(cursor: &mut Cursor) -> u32 {
        let Some(Found { series, .. }) = cursor.find() else { return 0 };
        let (index, within) = (cursor.cell_index(), cursor.offset.0 % CELL_BYTES);
        let held = match (u64::from(series.full.get()) >> index).trailing_ones() {
            0 => Cell::of(series, index).map_or(0, |cell| cell.spans().present_from(within)),
            cells => cells * CELL_BYTES - within,
        };
        cursor.advance(held.min(cursor.length));
        held
    }
}

subprogram! {
    /// Moves to the next full cell of this series and returns non-zero, or to the series' end.
    fn store_skip_gap(cursor: &mut Cursor) -> u32 {
        let full = cursor.find().map_or(0, |found| found.series.full.get()) >> cursor.cell_index();
        let distance = match full {
            0 => SERIES_BYTES - cursor.offset.0 % SERIES_BYTES,
            _ => (full.trailing_zeros() * CELL_BYTES).saturating_sub(cursor.offset.0 % CELL_BYTES),
        };
        let found = full != 0 && distance < cursor.length;
        cursor.advance(distance.min(cursor.length));
        found.into()
    }
}

#[inline(always)]
fn read_cell(packet: impl Packet, cursor: &mut Cursor) -> Option<()> {
    let found = cursor.find()?;
    let cell = Cell::of(found.series, cursor.cell_index())?;
    let (within, length) = cursor.in_cell();
    // The series says which cells are full, and the spans are a cache line away.
    let is_full = found.series.full.get() >> cursor.cell_index() & 1 != 0;
    if !is_full && cell.spans().present_from(within) < length {
        return None;
    }
    fence();
    if cursor.summing != 0 {
        let piece = cell.copy_and_sum(packet, cursor.at, within, length)?;
        cursor.sum = cursor.sum.with_piece(piece, cursor.at);
    } else {
        cell.copy_to(packet, cursor.at, within, length).then_some(())?;
    }
    // If the series was evicted meanwhile, the cell may have held another's bytes.
    found.is_current().then_some(())?;
    found.touch_at(cursor.now, cursor.offset, true);
    cursor.advance(length);
    Some(())
}

#[inline(always)]
fn write_cell(packet: impl Packet, cursor: &mut Cursor) -> Result<(), Counter> {
    cursor.key.seek(cursor.offset);
    let index = cursor.cell_index() as u32;
    let (found, is_new) = find_or_found(&mut cursor.key, index)?;
    if is_new {
        report(found.id, false);
    }
    let state = &found.series.state;
    let idle = found.state.0;
    const _: () = assert!(State::LOCKED == 1);
    if !state.lock(idle) {
        return Err(Counter::PassStoreBusy);
    }
    // The start of a response comes from the origin even if it is held.
    let was_held = found.series.full.get() >> index & 1 != 0;
    found.touch_at(cursor.now, cursor.offset, was_held);
    let result = write_locked(packet, found.series, cursor);
    fence();
    if result == Err(Counter::Conflicts) {
        state.set(found.state.next(State::RETIRED | State::CONFLICT).0);
        report(found.id, true);
    } else {
        state.set(idle);
    }
    result
}

#[inline(always)]
fn write_locked(packet: impl Packet, series: &Series, cursor: &mut Cursor) -> Result<(), Counter> {
    let index = cursor.cell_index();
    let cell = Cell::of(series, index).or_else(|| Cell::add_to(series, index));
    let cell = cell.ok_or(Counter::PassStoreFull)?;
    let (within, length) = cursor.in_cell();
    let spans = cell.spans();
    for second in [false, true] {
        let (start, held) = spans.overlap(second, within, length);
        if held != 0 && !cell.matches(packet, cursor.at + (start - within), start, held) {
            return Err(Counter::Conflicts);
        }
    }
    if spans.present_from(within) < length {
        if !cell.copy_from(packet, cursor.at, within, length) {
            return Err(Counter::PassTruncated);
        }
        let spans = spans.with(within, length);
        fence();
        cell.set_spans(spans);
        if spans.present_from(0) == CELL_BYTES {
            series.full.set(series.full.get() | 1 << index);
        }
    }
    cursor.advance(length);
    Ok(())
}

//! The layout of the store, which the kernel and the controller share through memory.
//!
//! Content is cut at multiples of [`SERIES_BYTES`] into series, and those into cells. An index
//! finds a series by the hash of its key. The kernel takes cells from a ring of free ones, and the
//! controller evicts whole series to refill it.
//!
//! A series has the number of the cell that it was founded with, and holds that cell all its life.
//! So the index alone tells where a small object lies.

use crate::hash::{hash, place};
use crate::label::Offset;
use crate::time::Nanos;

/// The bytes in a cell.
pub const CELL_BYTES: u32 = 2048;
/// The cells in a series.
pub const SERIES_CELLS: u32 = 32;
/// The bytes in a series.
pub const SERIES_BYTES: u32 = CELL_BYTES * SERIES_CELLS;
/// The cells in a [`Slab`].
pub const SLAB_CELLS: u32 = 128;
/// The slots in a [`Bucket`].
pub const BUCKET_SLOTS: usize = 8;

/// Live streams get at least this many series, however small the cache.
pub const MIN_LIVE_SERIES: u32 = 4;

/// The cells kept free for what arrives while the controller wakes: 1/16, and 32 MiB at most.
/// It evicts when there are fewer, until there are half as many more.
pub fn reserve(cells: u64) -> u64 {
    (cells / 16).min((32 << 20) / u64::from(CELL_BYTES))
}

/// The number of a cell.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellId(pub u32);

/// The number of a series.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SeriesId(pub u32);

impl SeriesId {
    /// The cell that it was founded with.
    #[inline(always)]
    pub fn own_cell(self) -> CellId {
        CellId(self.0)
    }
}

/// What a series holds. The first four words name the content, and the last its [`Kind`] and
/// which series of it this is.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default)]
pub struct SeriesKey(pub [u64; 5]);

/// The protocol that a series belongs to.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The content is named by server address (two words), port and VLANs, and label.
    Mrtcp = 1,
    /// One Content Object: see [`crate::ccnx::record`].
    Ccnx = 2,
    /// The same, for a live stream. It is kept only briefly.
    Live = 3,
}

impl SeriesKey {
    /// The key of the first series of some content.
    #[inline(always)]
    pub fn new(kind: Kind, name: [u64; 4]) -> Self {
        Self([name[0], name[1], name[2], name[3], (kind as u64) << 32])
    }

    /// Turns this into the key of the series that holds `offset` of the same content.
    #[inline(always)]
    pub fn seek(&mut self, offset: Offset) {
        self.0[4] = self.0[4] >> 32 << 32 | u64::from(offset.0 / SERIES_BYTES);
    }

    /// Whether the content is of this kind.
    #[inline(always)]
    pub fn is(&self, kind: Kind) -> bool {
        self.0[4] >> 32 == kind as u64
    }

    /// The index bucket for this key, and the tag that its slot carries.
    #[inline(always)]
    pub fn place(&self, seed: u64, buckets: u32) -> (u32, u32) {
        place(hash(seed, &self.0), buckets)
    }
}

/// The life of a series: a generation, and flags in the low bits.
///
/// A reader takes the state, reads, and takes it again: the bytes count only if the generation is
/// the same. A writer holds [`LOCKED`](Self::LOCKED), which the controller never breaks, so no
/// write can land in a cell after it has been freed.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct State(pub u32);

impl State {
    /// A CPU is writing to the series.
    pub const LOCKED: u32 = 1;
    /// The series can be read and written.
    pub const LIVE: u32 = 2;
    /// The series is dead, but its cells are not yet free.
    pub const RETIRED: u32 = 4;
    /// With `RETIRED`: other bytes came under its key, so all of its content is to go.
    pub const CONFLICT: u32 = 8;
    const GENERATION: u32 = 16;

    /// Whether this flag is set.
    #[inline(always)]
    pub fn is(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    /// The state as it is when nobody is writing.
    #[inline(always)]
    pub fn unlocked(self) -> Self {
        Self(self.0 & !Self::LOCKED)
    }

    /// The next generation, with just these flags.
    #[inline(always)]
    pub fn next(self, flags: u32) -> Self {
        Self((self.0 & !(Self::GENERATION - 1)).wrapping_add(Self::GENERATION) | flags)
    }
}

/// The last use of a series: the millisecond, and below it the place in the series.
///
/// A download takes many packets, and only moves on. So a use that is no further on than the last
/// one belongs to another request, and that is how eviction counts the requests for a series.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(pub u64);

impl Stamp {
    const PLACE: u64 = (1 << 20) - 1;

    /// A use of the content at `offset`.
    #[inline(always)]
    pub fn new(now: Nanos, offset: Offset) -> Self {
        Self(now & !Self::PLACE | u64::from(offset.0 % SERIES_BYTES))
    }

    /// When it was.
    #[inline(always)]
    pub fn time(self) -> Nanos {
        self.0 & !Self::PLACE
    }

    /// Whether this use starts over, instead of going on from the `last`.
    #[inline(always)]
    pub fn starts_over(self, last: Self) -> bool {
        self.0 & Self::PLACE <= last.0 & Self::PLACE
    }
}

/// Up to [`SERIES_CELLS`] cells of one piece of content: the unit of eviction.
///
/// The type parameters are plain integers in the kernel and atomic ones in the controller.
#[repr(C)]
#[derive(Debug)]
pub struct Series<U32 = u32, U64 = u64> {
    /// A [`SeriesKey`].
    pub key: [U64; 5],
    /// A [`State`].
    pub state: U32,
    /// A bit for each cell that has all its bytes. An object sets the first once it is whole.
    pub full: U32,
    /// A [`Stamp`]: when it was last stored or served.
    pub used: U64,
    /// The requests that it has answered. Of MRTCP's, those in one millisecond count as one.
    pub extra: U64,
    /// One more than each [`CellId`], or zero where there is no cell.
    pub cells: [U32; SERIES_CELLS as usize],
}

/// One cache line of the index. A slot is zero, or a tag above a [`SeriesId`].
#[repr(C)]
#[derive(Debug)]
pub struct Bucket<U64 = u64> {
    /// The slots, in no order.
    pub slots: [U64; BUCKET_SLOTS],
}

/// The value of an index slot.
#[inline(always)]
pub fn slot(tag: u32, series: SeriesId) -> u64 {
    u64::from(tag) << 32 | u64::from(series.0)
}

/// The state of the store as a whole. Each side writes to a cache line of its own, and its counts
/// only ever go up.
#[repr(C)]
#[derive(Debug)]
pub struct Supply<U64 = u64> {
    /// How many cells have been taken from the ring.
    pub taken: U64,
    /// How many had been taken when the kernel last woke the controller for more.
    pub woke: U64,
    /// How many series have been founded.
    pub founded: U64,
    _rest_of_first_line: [u64; 5],
    /// How many cells the controller has put in the ring.
    pub given: U64,
    /// How many series it has freed.
    pub freed: U64,
    /// How many of those it evicted.
    pub evictions: U64,
    _rest_of_second_line: [u64; 5],
    /// Goes up when series changed without an event, so that the controller must look at them all.
    pub unreported: U64,
    /// The number of the eviction policy. The kernel does not read it.
    pub policy: U64,
}

/// Many cells in one map value.
///
/// The verifier cannot tell that a position and a length add up to at most one cell. It can tell
/// that they stay within a slab, given one spare cell at the end.
#[repr(C)]
pub struct Slab {
    /// The [`Spans`] of each cell.
    pub spans: [u64; SLAB_CELLS as usize],
    /// The cells.
    pub bytes: [u8; ((SLAB_CELLS + 1) * CELL_BYTES) as usize],
}

/// The bytes of a cell that are present: two ranges in one word, so that one store updates both.
///
/// Two are enough for segments of half a cell or more, in whatever order they arrive.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spans(pub u64);

#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
}

impl Span {
    #[inline(always)]
    fn unpack(bits: u32) -> Self {
        Self { start: bits & 0xffff, end: bits >> 16 }
    }

    #[inline(always)]
    fn pack(self) -> u64 {
        (self.end << 16 | self.start).into()
    }

    #[inline(always)]
    fn length(self) -> u32 {
        self.end.wrapping_sub(self.start)
    }

    /// Takes in `other` if the two touch, and returns what is left of `other`.
    #[inline(always)]
    fn absorb(&mut self, other: Self) -> Self {
        if other.length() == 0 || other.start > self.end || self.start > other.end {
            return other;
        }
        *self = Self { start: self.start.min(other.start), end: self.end.max(other.end) };
        Self { start: 0, end: 0 }
    }
}

impl Spans {
    /// How many bytes are present from `at` on, without a gap.
    #[inline(always)]
    pub fn present_from(self, at: u32) -> u32 {
        let from = |span: Span| if span.start <= at { span.end.saturating_sub(at) } else { 0 };
        from(Span::unpack(self.0 as u32)) | from(Span::unpack((self.0 >> 32) as u32))
    }

    /// The part of the first or second range that lies within `length` bytes from `at`, as its
    /// start and length.
    #[inline(always)]
    pub fn overlap(self, second: bool, at: u32, length: u32) -> (u32, u32) {
        let span = Span::unpack((self.0 >> (32 * u32::from(second))) as u32);
        let start = span.start.max(at);
        (start, span.end.min(at + length).saturating_sub(start))
    }

    /// Adds `length` bytes at `at`. Of three separate ranges, the shorter old one is forgotten.
    #[inline(always)]
    #[must_use]
    pub fn with(self, at: u32, length: u32) -> Self {
        let mut new = Span { start: at, end: at + length };
        let first = new.absorb(Span::unpack(self.0 as u32));
        let second = new.absorb(Span::unpack((self.0 >> 32) as u32));
        let kept = if first.length() >= second.length() { first } else { second };
        Self(new.pack() | kept.pack() << 32)
    }
}

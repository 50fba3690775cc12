//! The bytes of the store.

use aya_ebpf::btf_maps::PerCpuArray;
use aya_ebpf::macros::btf_map;
use mrtcp_common::checksum::Sum;
use mrtcp_common::store::{CELL_BYTES, CellId, SERIES_CELLS, SLAB_CELLS, Slab, Spans};
use mrtcp_ebpf_base::packet::{Packet, sum};
use mrtcp_ebpf_base::sync::{fence, prefetch};
use mrtcp_ebpf_base::verifier::{clamp, opaque};
use mrtcp_ebpf_base::{per_cpu, subprogram};

use super::index::Series;
use super::supply;
use crate::SharedArray;

#[btf_map(name = "mrtcp_cells")]
static SLABS: SharedArray<Slab> = SharedArray::new();

const CELL_WORDS: u32 = CELL_BYTES / 8;

#[btf_map(name = "mrtcp_compared")]
static COMPARED: PerCpuArray<Comparison, 1> = PerCpuArray::new();

/// One cell. Unless its series is locked, what is read from it counts only if the series is
/// still current afterwards.
#[derive(Clone, Copy)]
pub struct Cell {
    slab: *mut Slab,
    index: u32,
}

impl Cell {
    /// The cell at this index of a series, if it has one.
    #[inline(always)]
    pub fn of(series: &Series, index: usize) -> Option<Self> {
        let cell =
            Self::get(CellId(series.cells[index % SERIES_CELLS as usize].get().checked_sub(1)?));
        fence();
        cell
    }

    /// Gives a locked series an empty cell at this index.
    #[inline(always)]
    pub fn add_to(series: &Series, index: usize) -> Option<Self> {
        let id = supply::take_cell()?;
        let cell = Self::get(id)?;
        cell.set_spans(Spans::default());
        fence();
        series.cells[index % SERIES_CELLS as usize].set(id.0 + 1);
        Some(cell)
    }

    /// Any cell, whoever has it.
    #[inline(always)]
    pub fn get(id: CellId) -> Option<Self> {
        Some(Self { slab: SLABS.get_ptr_mut(id.0 / SLAB_CELLS)?, index: id.0 })
    }

    /// The bytes that are present.
    #[inline(always)]
    pub fn spans(self) -> Spans {
        // SAFETY: the word lies in the slab.
        Spans(unsafe { self.spans_word().read_volatile() })
    }

    /// Publishes bytes that have been written.
    #[inline(always)]
    pub fn set_spans(self, spans: Spans) {
        // SAFETY: the word lies in the slab.
        unsafe { self.spans_word().write_volatile(spans.0) }
    }

    /// Starts to bring the first `BYTES` from memory.
    #[inline(always)]
    pub fn prefetch<const BYTES: usize>(self) {
        const { assert!(BYTES <= CELL_BYTES as usize) };
        // SAFETY: the bytes are within the cell.
        unsafe { prefetch::<BYTES>(self.bytes(0)) };
    }

    /// Copies `length` bytes from `within` the cell to position `at` of a packet.
    #[inline(always)]
    pub fn copy_to(self, packet: impl Packet, at: u32, within: u32, length: u32) -> bool {
        // SAFETY: a cell's length follows any `bytes` pointer.
        unsafe { packet.store(at, self.bytes(within), clamp::<CELL_BYTES>(length)) }
    }

    /// The same, and returns their sum.
    #[inline(always)]
    pub fn copy_and_sum(
        self,
        packet: impl Packet,
        at: u32,
        within: u32,
        length: u32,
    ) -> Option<Sum> {
        // SAFETY: a cell's length follows any `bytes` pointer.
        unsafe { packet.store_and_sum(at, self.bytes(within), length) }
    }

    /// Copies the other way. The series must be locked, and the bytes must end within the cell.
    #[inline(always)]
    pub fn copy_from(self, packet: impl Packet, at: u32, within: u32, length: u32) -> bool {
        // SAFETY: a cell's length follows any `bytes` pointer.
        unsafe { packet.load(at, self.bytes(within), clamp::<CELL_BYTES>(length)) }
    }

    /// Whether `length` bytes at position `at` of a packet equal those from `within` the cell.
    #[inline(always)]
    pub fn matches(self, packet: impl Packet, at: u32, within: u32, length: u32) -> bool {
        let Some(copy) = per_cpu(&COMPARED, 0) else { return false };
        // Whole words are compared, so the two at the ends start as the cell's own.
        let (first, last) = (within / 8, (within + length - 1) / 8);
        (copy.cell, copy.next, copy.last) = (self.index, first, last);
        for index in [first, last] {
            copy.words[word_index(index)] = self.word(index);
        }
        let start = (opaque(within) % CELL_BYTES) as usize;
        // SAFETY: the copy is two cells long.
        let loaded = unsafe {
            packet.load(
                at,
                copy.words.as_mut_ptr().cast::<u8>().add(start),
                clamp::<CELL_BYTES>(length),
            )
        };
        loaded && store_compare(copy) != 0
    }

    #[inline(always)]
    fn word(self, index: u32) -> u64 {
        // SAFETY: cells are aligned, and the index is within one.
        unsafe { self.bytes(0).cast::<u64>().add(word_index(index)).read_volatile() }
    }

    /// The checksum of `length` bytes from `within` the cell.
    #[inline(always)]
    pub fn sum(self, within: u32, length: u32) -> Sum {
        // SAFETY: a cell's length follows any `bytes` pointer.
        unsafe { sum(self.bytes(within), length) }
    }

    #[inline(always)]
    fn spans_word(self) -> *mut u64 {
        // SAFETY: the index is within the array.
        unsafe { &raw mut (*self.slab).spans[(opaque(self.index) % SLAB_CELLS) as usize] }
    }

    /// A byte of the cell. Thanks to the slab's spare cell, [`CELL_BYTES`] can be read from there.
    #[inline(always)]
    pub fn bytes(self, within: u32) -> *mut u8 {
        let at = opaque(self.index % SLAB_CELLS * CELL_BYTES + within) % (SLAB_CELLS * CELL_BYTES);
        // SAFETY: the position is within the array.
        unsafe { (&raw mut (*self.slab).bytes).cast::<u8>().add(at as usize) }
    }
}

/// Bytes of a packet, at the place that they would have in a cell.
#[repr(C)]
struct Comparison {
    words: [u64; 2 * CELL_WORDS as usize],
    cell: u32,
    next: u32,
    last: u32,
}

const WORDS_PER_STEP: u32 = 16;

#[inline(always)]
fn word_index(index: u32) -> usize {
    (opaque(index) % CELL_WORDS) as usize
}

subprogram! {
    fn store_compare(copy: &mut Comparison) -> u32 {
        (0..CELL_WORDS / WORDS_PER_STEP).all(|_| copy.next > copy.last || store_compare_step(copy) != 0).into()
    }
}

subprogram! {
    fn store_compare_step(copy: &mut Comparison) -> u32 {
        let Some(cell) = Cell::get(CellId(copy.cell)) else { return 0 };
        for _ in 0..WORDS_PER_STEP {
            if copy.next > copy.last {
                break;
            }
            if copy.words[word_index(copy.next)] != cell.word(copy.next) {
                return 0;
            }
            copy.next += 1;
            core::hint::black_box(&mut *copy);
        }
        1
    }
}

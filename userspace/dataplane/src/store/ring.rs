//! The ring of free cells.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use mrtcp_common::store::{CellId, SeriesId, Supply};

use super::Store;

/// Cells on their way back to the kernel, which sees them all at once when this is dropped.
///
/// A cell brings the series of its number with it, so that must be cleared by then. There is only
/// ever one refill at a time.
pub struct Refill<'a> {
    store: &'a Store,
    cells: u64,
    series: u64,
    /// Where the next cell goes.
    place: usize,
}

impl Refill<'_> {
    pub fn add(&mut self, cells: impl Iterator<Item = u32>) {
        let ring = &*self.store.free_cells;
        for cell in cells {
            ring[self.place].store(cell.into(), Relaxed);
            self.place = if self.place + 1 == ring.len() { 0 } else { self.place + 1 };
            self.cells += 1;
        }
    }

    /// Adds all the cells of one series.
    pub fn add_series(&mut self, cells: impl Iterator<Item = u32>) {
        self.add(cells);
        self.series += 1;
    }
}

impl Drop for Refill<'_> {
    fn drop(&mut self) {
        if self.series | self.cells != 0 {
            self.store.supply().freed.fetch_add(self.series, Relaxed);
            self.store.supply().given.fetch_add(self.cells, Release);
        }
    }
}

impl Store {
    pub(super) fn refill(&self) -> Refill<'_> {
        let place = self.supply().given.load(Relaxed) % self.free_cells.len() as u64;
        Refill { store: self, cells: 0, series: 0, place: place as usize }
    }

    /// Takes a free cell, as the kernel does.
    pub(super) fn take_cell(&self) -> Option<CellId> {
        let (supply, ring, mut id) = (self.supply(), &self.free_cells, 0);
        let next = |taken| {
            (taken < supply.given.load(Acquire)).then_some(())?;
            id = ring[(taken % ring.len() as u64) as usize].load(Relaxed) as u32;
            Some(taken + 1)
        };
        supply.taken.fetch_update(SeqCst, SeqCst, next).ok().map(|_| CellId(id))
    }

    /// Takes a cell, and the series of its number.
    pub(super) fn take_series(&self) -> Option<SeriesId> {
        let cell = self.take_cell()?;
        self.supply().founded.fetch_add(1, Relaxed);
        Some(SeriesId(cell.0))
    }
}

/// The cells in the ring.
pub fn available(supply: &Supply<AtomicU64>) -> u64 {
    supply.given.load(Relaxed).saturating_sub(supply.taken.load(Relaxed))
}

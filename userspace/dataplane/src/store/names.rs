//! The names and sizes of the stored objects, read without their payloads.

use std::ops::Range;
use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::fence;
use std::time::SystemTime;

use mrtcp_ccnx_wire::unix_millis;
use mrtcp_common::ccnx::record::{Record, Scope};
use mrtcp_common::store::{CELL_BYTES, CellId, SeriesId, Slab, State};

use super::{Objects, Series, cells, key, state};
use crate::kernel::map::{Shared, from_bytes};

/// What lies ahead of an object's payload. It counts only if its series is unchanged afterwards.
pub struct Head<'a> {
    pub record: Record,
    series: &'a Series,
    slabs: &'a Shared<Slab>,
    /// As much of the series as has been read.
    bytes: Vec<u8>,
}

impl<'a> Head<'a> {
    /// Enough for the record and the name of most objects.
    const USUAL: usize = 128;

    /// That of the object in a series, if it is complete.
    pub fn of(series: &'a Series, slabs: &'a Shared<Slab>) -> Option<Self> {
        (series.full.load(Acquire) != 0).then_some(())?;
        let mut head = Self { record: Record::default(), series, slabs, bytes: Vec::new() };
        head.record = from_bytes(head.get(0, size_of::<Record>())?)?;
        Some(head)
    }

    /// The value of the Name TLV, which is empty for a nameless object.
    pub fn name(&mut self) -> Option<&[u8]> {
        match self.record.name_length {
            0 => Some(&[]),
            length => self.get(self.name_start(), length.into()),
        }
    }

    /// The length of the payload.
    pub fn payload(&mut self) -> Option<usize> {
        const PAYLOAD: u16 = 1;
        // The name follows the heads of the message TLV and of its own.
        let message = self.name_start().checked_sub(8)?;
        let (mut at, end) = (message + 4, message + 4 + self.tlv(message)?.1);
        while at < end {
            match self.tlv(at)? {
                (PAYLOAD, length) => return Some(length),
                (_, length) => at += 4 + length,
            }
        }
        Some(0)
    }

    fn name_start(&self) -> usize {
        self.record.start() as usize + usize::from(self.record.name_at)
    }

    fn tlv(&mut self, at: usize) -> Option<(u16, usize)> {
        let head = u32::from_be_bytes(*self.get(at, 4)?.first_chunk()?);
        Some(((head >> 16) as u16, usize::from(head as u16)))
    }

    fn get(&mut self, at: usize, length: usize) -> Option<&[u8]> {
        if self.bytes.len() < at + length {
            let wanted = (at + length).next_power_of_two().max(Self::USUAL);
            self.bytes.clear();
            for cell in cells(self.series).take(wanted.div_ceil(CELL_BYTES as usize)) {
                self.slabs.read(CellId(cell), wanted - self.bytes.len(), &mut self.bytes);
            }
        }
        self.bytes.get(at..at + length)
    }
}

impl Objects {
    /// The number of places that an object can have.
    pub fn places(&self) -> u32 {
        self.store.settings.cells
    }

    /// Shows `visit` the name of each fresh object of this node's forwarder in some of the places.
    pub fn visit_names(&self, places: Range<u32>, mut visit: impl FnMut(&[u8])) {
        let today = unix_millis(SystemTime::now());
        for id in places.start..places.end.min(self.places()) {
            let series = self.store.get(SeriesId(id));
            let seen = state(series).unlocked();
            if seen.is(State::LIVE)
                && Scope::of(&key(series)) == Some(Scope::OWN)
                && let Some(mut head) =
                    self.head(series).filter(|head| head.record.deadline > today)
                && let Some(name) = head.name()
                && is_still(series, seen)
            {
                visit(name);
            }
        }
    }

    pub(super) fn head<'a>(&'a self, series: &'a Series) -> Option<Head<'a>> {
        Head::of(series, self.slabs()?)
    }
}

/// Whether all that was read from a series since it was `seen` is of that generation.
pub fn is_still(series: &Series, seen: State) -> bool {
    fence(Acquire);
    state(series).unlocked() == seen
}

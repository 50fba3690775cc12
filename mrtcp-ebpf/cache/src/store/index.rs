//! Finding a series by its key, and adding one.

use aya_ebpf::macros::btf_map;
use mrtcp_common::counter::Counter;
use mrtcp_common::hash::same_key;
use mrtcp_common::label::Offset;
use mrtcp_common::store::{
    self, BUCKET_SLOTS, Bucket, Kind, SERIES_CELLS, SeriesId, SeriesKey, Spans, Stamp, State, slot,
};
use mrtcp_common::time::Nanos;
use mrtcp_ebpf_base::subprogram;
use mrtcp_ebpf_base::sync::{Shared, fence};
use mrtcp_ebpf_base::verifier::opaque;

use super::cell::Cell;
use super::supply;
use crate::{SharedArray, settings};

/// A series as the kernel sees it.
pub type Series = store::Series<Shared<u32>, Shared<u64>>;

#[btf_map(name = "mrtcp_series")]
static SERIES: SharedArray<Series> = SharedArray::new();

#[btf_map(name = "mrtcp_index")]
static INDEX: SharedArray<Bucket<Shared<u64>>> = SharedArray::new();

/// A series that had the wanted key in the generation of `state`.
#[derive(Clone, Copy)]
pub struct Found {
    /// The series.
    pub series: &'static Series,
    /// Its number.
    pub id: SeriesId,
    /// Its state then, unlocked.
    pub state: State,
}

impl Found {
    /// Whether everything read from the series so far was that of its key.
    #[inline(always)]
    pub fn is_current(&self) -> bool {
        fence();
        State(self.series.state.get()).unlocked() == self.state
    }

    /// Whether the series' CCNx object has been written whole.
    #[inline(always)]
    pub fn holds_object(&self) -> bool {
        let is_whole = self.series.full.get() != 0;
        fence();
        is_whole
    }

    /// Records a use. The shared cache line is written once in a millisecond at most.
    #[inline(always)]
    pub fn touch(&self, now: Nanos) {
        self.touch_at(now, Offset(0), false);
    }

    /// The same for a use at some place, which may count as a hit if the bytes were held.
    #[inline(always)]
    pub fn touch_at(&self, now: Nanos, offset: Offset, was_held: bool) {
        let (last, stamp) = (Stamp(self.series.used.get()), Stamp::new(now, offset));
        if last.0 < stamp.time() {
            self.series.used.set(stamp.0);
            if was_held && stamp.starts_over(last) {
                self.series.extra.set(self.series.extra.get() + 1);
            }
        }
    }

    /// A subprogram returns one integer: the state above the id, or without [`State::LIVE`], a
    /// note on why there is none.
    #[inline(always)]
    fn unpack(packed: u64) -> Option<Self> {
        let (state, id) = (State((packed >> 32) as u32), SeriesId(packed as u32));
        state.is(State::LIVE).then_some(())?;
        Some(Self { series: SERIES.get(id.0)?, id, state })
    }
}

#[inline(always)]
fn pack(state: State, id: SeriesId) -> u64 {
    u64::from(state.0) << 32 | u64::from(id.0)
}

/// The live series with this key.
#[inline(always)]
pub fn find(key: &mut SeriesKey) -> Option<Found> {
    Found::unpack(store_find(key))
}

/// A look at the index that has begun. Other work can be done while the bucket comes from memory.
pub struct Probe {
    bucket: &'static Bucket<Shared<u64>>,
    tag: u32,
}

impl Probe {
    /// Begins to look for this key.
    #[inline(always)]
    pub fn start(key: &SeriesKey) -> Option<Self> {
        let (bucket, tag) = bucket(key)?;
        bucket.slots[0].get();
        Some(Self { bucket, tag })
    }

    /// The first series that may have the key, found without reading any.
    #[inline(always)]
    pub fn candidate(self) -> Option<SeriesId> {
        let mut slots = self.bucket.slots.iter().map(Shared::get);
        slots.find(|slot| (slot >> 32) as u32 == self.tag).map(|slot| SeriesId(slot as u32))
    }
}

/// Any series, whatever it holds.
#[inline(always)]
pub fn series(id: SeriesId) -> Option<&'static Series> {
    SERIES.get(id.0)
}

/// This series, if it is live and has this key.
#[inline(always)]
pub fn find_again(id: SeriesId, key: &SeriesKey) -> Option<Found> {
    Some(Found { state: live_state(id, key)?, series: SERIES.get(id.0)?, id })
}

/// The live series with this key. If there is none, one is founded with its own cell at this index,
/// and the caller must [`report`](supply::report) it. The flag says so.
#[inline(always)]
pub fn find_or_found(key: &mut SeriesKey, mut index: u32) -> Result<(Found, bool), Counter> {
    let packed = store_find_or_found(key, &mut index);
    let reason = if packed == FULL { Counter::PassStoreFull } else { Counter::PassStoreBusy };
    Ok((Found::unpack(packed).ok_or(reason)?, index == FOUNDED))
}

const FOUNDED: u32 = u32::MAX;
const FULL: u64 = u32::MAX as u64;

subprogram! {
    /// Failing a series, this gives one more than the first empty slot of the bucket, or zero.
    fn store_find(key: &mut SeriesKey) -> u64 {
        let Some((bucket, tag)) = bucket(key) else { return 0 };
        let mut empty = 0;
        for (position, slot) in (1..).zip(&bucket.slots) {
            let slot = slot.get();
            if (slot >> 32) as u32 == tag
                && let Some(state) = live_state(SeriesId(slot as u32), key)
            {
                return pack(state, SeriesId(slot as u32));
            }
            if slot == 0 && empty == 0 {
                empty = position;
            }
        }
        empty
    }
}

subprogram! {
    /// If it founds the series that it gives, the index becomes [`FOUNDED`].
    fn store_find_or_found(key: &mut SeriesKey, index: &mut u32) -> u64 {
        let empty = store_find(key);
        if empty == 0 || empty > BUCKET_SLOTS as u64 {
            return empty;
        }
        let Some((bucket, tag)) = bucket(key) else { return 0 };
        let Some(id) = supply::take_series() else { return FULL };
        let (Some(series), Some(cell)) = (SERIES.get(id.0), Cell::get(id.own_cell())) else { return 0 };
        // The controller has cleared everything else. The lock keeps it away until we are done.
        for (word, value) in series.key.iter().zip(key.0) {
            word.set(value);
        }
        series.full.set(0);
        // An object has no use for spans, and they are a cache line away.
        if !key.is(Kind::Ccnx) {
            cell.set_spans(Spans::default());
        }
        series.cells[(opaque(*index) % SERIES_CELLS) as usize].set(id.0 + 1);
        let state = State(series.state.get()).next(State::LIVE);
        fence();
        series.state.set(state.0 | State::LOCKED);
        // Two CPUs that add one key pick the same slot. The loser's series is never found or used,
        // so it is the first to be evicted.
        let place = &bucket.slots[opaque(empty as u32 - 1) as usize % BUCKET_SLOTS];
        let published = place.replace(0, slot(tag, id));
        series.state.set(state.0);
        if !published {
            supply::report(id, false);
            return store_find(key);
        }
        *index = FOUNDED;
        pack(state, id)
    }
}

#[inline(always)]
fn bucket(key: &SeriesKey) -> Option<(&'static Bucket<Shared<u64>>, u32)> {
    let settings = settings()?;
    let (bucket, tag) = key.place(settings.seed, settings.buckets);
    Some((INDEX.get(bucket)?, tag))
}

#[inline(always)]
fn live_state(id: SeriesId, key: &SeriesKey) -> Option<State> {
    let series = SERIES.get(id.0)?;
    let state = State(series.state.get()).unlocked();
    fence();
    let [a, b, c, d, e] = &series.key;
    let same = same_key(&[a.get(), b.get(), c.get(), d.get(), e.get()], &key.0);
    (same && state.is(State::LIVE)).then_some(state)
}

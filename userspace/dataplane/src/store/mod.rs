//! The controller's side of the store. `mrtcp_common::store` has the layout and the protocol.

mod arrivals;
mod backlog;
mod catalogue;
mod events;
mod evictor;
mod inventory;
mod names;
mod objects;
mod policy;
mod ring;
mod summary;
mod tallies;
mod totals;

use std::collections::HashSet;
use std::hint::black_box;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};

use mrtcp_common::control::Settings;
use mrtcp_common::hash::{hash, place};
use mrtcp_common::store::{self, Bucket, Kind, SeriesId, SeriesKey, Stamp, State, Supply, slot};
use mrtcp_eviction::{Policy, Usage};

pub use self::catalogue::Holding;
pub use self::evictor::Evictor;
pub use self::inventory::{Inventory, Piece};
pub use self::objects::{Objects, Stored};
use self::ring::{Refill, available};
use crate::Result;
use crate::kernel::map::{Maps, Shared};
use crate::kernel::wait_for_programs;

type Series = store::Series<AtomicU32, AtomicU64>;

/// The store's tables, mapped into this process. The cells' bytes are not.
///
/// Any process may look and [`purge`](Self::purge). Only the controller frees.
pub struct Store {
    settings: Settings,
    series: Shared<Series>,
    index: Shared<Bucket<AtomicU64>>,
    supply: Shared<Supply<AtomicU64>>,
    free_cells: Shared<AtomicU64>,
}

/// A series to be freed, and the hash of its key, which stays until then.
#[derive(Clone, Copy)]
struct Victim {
    id: SeriesId,
    hash: u64,
}

/// What the supply says of a store. Reading it takes the same time whatever the store's size.
pub struct Stock {
    pub free_cells: u64,
    pub series: u64,
    pub evictions: u64,
    pub policy: Policy,
}

impl Stock {
    pub fn read(maps: &Maps) -> Result<Self> {
        let supply = maps.get("mrtcp_supply")?.share::<Supply<AtomicU64>>()?;
        Ok(Self {
            free_cells: available(&supply[0]),
            series: supply[0].founded.load(Relaxed).saturating_sub(supply[0].freed.load(Relaxed)),
            evictions: supply[0].evictions.load(Relaxed),
            policy: policy(&supply[0]),
        })
    }
}

impl Store {
    pub fn open(maps: &Maps, settings: Settings) -> Result<Self> {
        Ok(Self {
            settings,
            series: maps.get("mrtcp_series")?.share()?,
            index: maps.get("mrtcp_index")?.share()?,
            supply: maps.get("mrtcp_supply")?.share()?,
            free_cells: maps.get("mrtcp_free_cell")?.share()?,
        })
    }

    /// Chooses the policy. The evictor follows at its next tick.
    pub fn set_policy(&self, policy: Policy) {
        self.supply().policy.store(policy as u64, Relaxed);
    }

    /// The cells that hold content which can be served.
    pub fn live_cells(&self) -> u64 {
        let live = self.series.iter().filter(|series| state(series).is(State::LIVE));
        live.map(|series| cells(series).count() as u64).sum()
    }

    /// Makes all content unservable at once, and returns its cells' number. The controller frees them.
    pub fn purge(&self) -> u64 {
        self.purge_if(|_| true)
    }

    fn purge_items(&self, items: &HashSet<[u64; 4]>) {
        if !items.is_empty() {
            self.purge_if(|key| items.contains(&item(key)));
        }
    }

    fn purge_if(&self, is_chosen: impl Fn(&SeriesKey) -> bool) -> u64 {
        let mut purged = 0;
        for series in self
            .series
            .iter()
            .filter(|series| state(series).is(State::LIVE) && is_chosen(&key(series)))
        {
            purged += cells(series).count() as u64;
            while !retire(series) {
                std::thread::yield_now();
            }
        }
        self.supply().unreported.fetch_add(1, SeqCst);
        purged
    }

    /// Fills the ring with all that no live series holds. This starts a new store, and mends one
    /// whose controller died while freeing.
    pub fn restock(&self) {
        let supply = self.supply();
        if supply.given.load(Relaxed) != 0 {
            supply.taken.fetch_max(supply.given.load(Relaxed), SeqCst);
            // A cell that a program has just taken is in a live series once it returns.
            wait_for_programs();
            self.purge_items(&self.series.iter().filter_map(conflicting_item).collect());
        }
        let mut is_held = vec![false; self.free_cells.len()];
        let mut live = 0;
        for (id, series) in self.ids().zip(self.series.iter()) {
            if state(series).is(State::LIVE) {
                cells(series).for_each(|cell| is_held[cell as usize] = true);
                live += 1;
            } else {
                if state(series).is(State::RETIRED) {
                    self.clear(self.victim(id));
                }
                // The slow path may have died while it was filling this one.
                let filled = series.cells.iter().filter(|cell| cell.load(Relaxed) != 0);
                filled.for_each(|cell| cell.store(0, Relaxed));
            }
        }
        supply.freed.store(supply.founded.load(Relaxed) - live, Relaxed);
        self.refill().add((0..).zip(is_held).filter(|(_, held)| !held).map(|(cell, _)| cell));
    }

    fn supply(&self) -> &Supply<AtomicU64> {
        &self.supply[0]
    }

    fn ids(&self) -> impl Iterator<Item = SeriesId> + use<> {
        (0..self.settings.cells).map(SeriesId)
    }

    fn get(&self, id: SeriesId) -> &Series {
        &self.series[id.0 as usize]
    }

    /// How a series has been used, if it is live and not a live stream's.
    fn usage(&self, id: SeriesId) -> Option<Usage> {
        let series = self.get(id);
        let key = state(series).is(State::LIVE).then(|| key(series))?;
        (!key.is(Kind::Live)).then(|| Usage {
            key: self.hash(&key),
            last: Stamp(series.used.load(Relaxed)).time(),
            hits: series.extra.load(Relaxed),
        })
    }

    /// Brings the keys of these series from memory, all at once.
    fn fetch_keys(&self, ids: &[SeriesId]) {
        ids.iter().for_each(|&id| fetch(&self.get(id).key[0]));
    }

    /// The same for the buckets of the index that they are in.
    fn fetch_buckets(&self, victims: &[Victim]) {
        victims.iter().for_each(|victim| fetch(&self.place(victim.hash).0.slots[0]));
    }

    fn hash(&self, key: &SeriesKey) -> u64 {
        hash(self.settings.seed, &key.0)
    }

    /// The bucket of the index for a key with this hash, and the tag of its slot.
    fn place(&self, hash: u64) -> (&Bucket<AtomicU64>, u32) {
        let (bucket, tag) = place(hash, self.settings.buckets);
        (&self.index[bucket as usize], tag)
    }

    fn victim(&self, id: SeriesId) -> Victim {
        Victim { id, hash: self.hash(&key(self.get(id))) }
    }

    /// Frees a series and its cells, unless a CPU is writing to it.
    fn free(&self, victim: Victim, refill: &mut Refill<'_>) -> bool {
        let series = self.get(victim.id);
        if !retire(series) {
            return false;
        }
        if state(series).is(State::RETIRED) {
            refill.add_series(cells(series));
            self.clear(victim);
        }
        true
    }

    /// Takes a retired series out of the index, and leaves it as the kernel expects a new one.
    fn clear(&self, Victim { id, hash }: Victim) {
        let series = self.get(id);
        let (bucket, tag) = self.place(hash);
        if let Some(place) = bucket.slots.iter().find(|place| place.load(Relaxed) == slot(tag, id))
        {
            place.store(0, Release);
        }
        places(series).iter().for_each(|cell| cell.store(0, Relaxed));
        series.full.store(0, Relaxed);
        series.used.store(0, Relaxed);
        series.extra.store(0, Relaxed);
        series.state.store(state(series).next(0).0, Release);
    }
}

fn fetch(word: &AtomicU64) {
    black_box(word.load(Relaxed));
}

fn policy(supply: &Supply<AtomicU64>) -> Policy {
    Policy::numbered(supply.policy.load(Relaxed)).unwrap_or_default()
}

fn state(series: &Series) -> State {
    State(series.state.load(Acquire))
}

fn key(series: &Series) -> SeriesKey {
    SeriesKey(series.key.each_ref().map(|word| word.load(Relaxed)))
}

/// What all series of one piece of content have in common.
fn item(key: &SeriesKey) -> [u64; 4] {
    let [a, b, c, d, _] = key.0;
    [a, b, c, d]
}

/// The item of a series that the kernel retired because other bytes came under its key.
fn conflicting_item(series: &Series) -> Option<[u64; 4]> {
    state(series).is(State::CONFLICT).then(|| item(&key(series)))
}

fn cells(series: &Series) -> impl Iterator<Item = u32> {
    places(series).iter().filter_map(|cell| cell.load(Relaxed).checked_sub(1))
}

/// Those that may have a cell. An object fills them in order, and most have one.
fn places(series: &Series) -> &[AtomicU32] {
    let is_small = key(series).is(Kind::Ccnx) && series.cells[1].load(Relaxed) == 0;
    if is_small { &series.cells[..1] } else { &series.cells }
}

/// Ends a series' life, if it has one. This fails while a CPU is writing to it.
fn retire(series: &Series) -> bool {
    let idle = state(series).unlocked();
    !idle.is(State::LIVE)
        || series
            .state
            .compare_exchange(idle.0, idle.next(State::RETIRED).0, SeqCst, SeqCst)
            .is_ok()
}

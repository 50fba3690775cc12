//! What to evict, and when.

use std::collections::{HashSet, VecDeque};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use mrtcp_common::store::{Kind, MIN_LIVE_SERIES, SERIES_CELLS, SeriesId, SeriesKey, State};
use mrtcp_eviction::{Arrival, Policy, Queue};

use super::{Objects, Store, Victim, available, cells, conflicting_item, item, key, policy, state};

/// Series are reviewed, and cells freed, this many at a time. They then wait for memory together,
/// and the kernel, which reads the count of free cells for each one that it takes, sees few changes.
const STEP: usize = 64;

/// Applies the policy to the store.
pub struct Keeper<'a> {
    store: &'a Store,
    objects: &'a Objects,
    policy: Policy,
    queue: Queue,
    /// Those under review that are still to join it.
    arrivals: Vec<Arrival>,
    /// The series of live streams, oldest first, in the generation that they had. They live in
    /// half of the reserve of free cells, and so displace nothing.
    streaming: VecDeque<(SeriesId, State)>,
    /// The store's count of unreported changes when all series were last looked at.
    reviewed: Option<u64>,
}

impl<'a> Keeper<'a> {
    pub fn new(objects: &'a Objects) -> Self {
        let store = &objects.store;
        let policy = policy(store.supply());
        Self {
            store,
            objects,
            policy,
            queue: Queue::new(policy),
            arrivals: Vec::new(),
            streaming: VecDeque::new(),
            reviewed: None,
        }
    }

    /// Takes in the series that the kernel reported, or all of them if some changed unreported.
    pub fn review(&mut self, reported: Vec<SeriesId>) {
        if policy(self.store.supply()) != self.policy {
            *self = Self::new(self.objects);
        }
        let unreported = self.store.supply().unreported.load(SeqCst);
        let mut conflicts = HashSet::new();
        if self.reviewed.replace(unreported) == Some(unreported) {
            for some in reported.chunks(STEP) {
                self.store.fetch_keys(some);
                some.iter().for_each(|&id| self.review_one(id, &mut conflicts));
            }
        } else {
            self.streaming.clear();
            for id in self.store.ids() {
                self.review_one(id, &mut conflicts);
                if state(self.store.get(id)).is(State::LIVE) {
                    self.objects.note(id);
                }
            }
        }
        self.admit();
        self.store.purge_items(&conflicts);
    }

    /// Evicts until the kernel has its reserve of free cells again.
    pub fn make_room(&mut self) {
        let (store, supply) = (self.store, self.store.supply());
        let low = u64::from(store.settings.low_water);
        let room = MIN_LIVE_SERIES.max(store.settings.low_water / 2 / SERIES_CELLS) as usize;
        while self.streaming.len() > room
            && let Some((id, born)) = self.streaming.pop_front()
        {
            if state(store.get(id)).unlocked() == born
                && !store.free(store.victim(id), &mut store.refill())
            {
                self.streaming.push_front((id, born));
                break;
            }
        }
        let lent = (self.streaming.len() as u64 * u64::from(SERIES_CELLS)).min(low / 2);
        let free = || available(supply) + lent;
        if free() >= low {
            return;
        }
        let mut again = Vec::new();
        while let lacking @ 1.. = (low + low / 2).saturating_sub(free())
            && self.evict(lacking.min(STEP as u64), &mut again)
        {}
        self.review(again);
    }

    /// Frees this many cells, but for busy ones. Returns whether it found as many. `again` gets the
    /// series that need review.
    fn evict(&mut self, wanted: u64, again: &mut Vec<SeriesId>) -> bool {
        let (store, mut victims, mut chosen) = (self.store, Vec::with_capacity(STEP), 0);
        let mut hash = 0;
        while chosen < wanted
            && let Some(id) = self.queue.pop(|id| {
                let (id, usage) = (SeriesId(id), store.usage(SeriesId(id)));
                // A purge that was cut short never reported what it retired.
                again.extend(state(store.get(id)).is(State::RETIRED).then_some(id));
                usage.inspect(|usage| hash = usage.key)
            })
        {
            victims.push(Victim { id: SeriesId(id), hash });
            chosen += cells(store.get(SeriesId(id))).count().max(1) as u64;
        }
        store.fetch_buckets(&victims);
        let busy = self.objects.free(&victims);
        store.supply().evictions.fetch_add((victims.len() - busy.len()) as u64, Relaxed);
        again.extend(busy);
        chosen >= wanted
    }

    fn admit(&mut self) {
        self.queue.extend(&self.arrivals);
        self.arrivals.clear();
    }

    /// Whether a later series of the same stream came just before this one.
    fn is_late(&self, new: &SeriesKey) -> bool {
        let mut keys = self.streaming.iter().rev().map(|&(id, _)| key(self.store.get(id)));
        keys.find(|old| item(old) == item(new)).is_some_and(|old| old.0[4] > new.0[4])
    }

    /// Queues a live series for eviction, or frees a retired one.
    fn review_one(&mut self, id: SeriesId, conflicts: &mut HashSet<[u64; 4]>) {
        let series = self.store.get(id);
        let state = state(series).unlocked();
        if state.is(State::RETIRED) {
            conflicts.extend(conflicting_item(series));
            self.admit();
            self.queue.remove(id.0);
            self.objects.free(&[self.store.victim(id)]);
        } else if state.is(State::LIVE) && key(series).is(Kind::Live) {
            // What travels again for a viewer that lags must not displace what the others need.
            if self.is_late(&key(series)) {
                self.streaming.push_front((id, state));
            } else {
                self.streaming.push_back((id, state));
            }
        } else if let Some(usage) = self.store.usage(id) {
            // A series is reported before it is filled.
            let weight = if key(series).is(Kind::Mrtcp) { SERIES_CELLS } else { 1 };
            self.arrivals.push(Arrival { id: id.0, weight, usage });
            if self.arrivals.len() == STEP {
                self.admit();
            }
        }
    }
}

//! Each policy against its definition, and the queue against any order of events.

use std::collections::{BTreeMap, BTreeSet};

use mrtcp_eviction::{Arrival, Policy, Queue, Usage};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Holds objects of one size, each under its own number.
struct Cache {
    queue: Queue,
    held: BTreeMap<u32, Usage>,
    room: usize,
    clock: u64,
}

impl Cache {
    fn new(policy: Policy, room: usize) -> Self {
        Self { queue: Queue::new(policy), held: BTreeMap::new(), room, clock: 0 }
    }

    /// Returns what was evicted for it.
    fn ask(&mut self, id: u32) -> Option<u32> {
        self.clock += 1;
        if let Some(usage) = self.held.get_mut(&id) {
            (usage.last, usage.hits) = (self.clock, usage.hits + 1);
            return None;
        }
        let evicted = (self.held.len() == self.room).then(|| {
            let id = self.queue.pop(|id| Some(self.held[&id])).expect("a full cache has a victim");
            self.held.remove(&id);
            id
        });
        let usage = Usage { key: id.into(), last: self.clock, hits: 0 };
        self.held.insert(id, usage);
        self.queue.insert(id, 1, usage);
        evicted
    }

    fn ask_all(&mut self, ids: impl IntoIterator<Item = u32>) {
        for id in ids {
            self.ask(id);
        }
    }

    fn holds(&self, ids: impl IntoIterator<Item = u32>) -> usize {
        ids.into_iter().filter(|id| self.held.contains_key(id)).count()
    }
}

#[test]
fn a_scan_displaces_popular_content_only_under_lru() {
    for (policy, kept) in [(Policy::Lru, 0), (Policy::Lfu, 80), (Policy::S3Fifo, 80)] {
        let mut cache = Cache::new(policy, 100);
        cache.ask_all((0..80).chain(0..80).chain(1000..3000));
        assert_eq!(cache.holds(0..80), kept, "{policy}");
    }
}

#[test]
fn newly_popular_content_displaces_the_old_except_under_lfu() {
    for (policy, taken) in [(Policy::Lru, 60), (Policy::Lfu, 1), (Policy::S3Fifo, 60)] {
        let mut cache = Cache::new(policy, 100);
        cache.ask_all((0..100).cycle().take(1000));
        cache.ask_all((200..260).cycle().take(180));
        assert_eq!(cache.holds(200..260), taken, "{policy}");
    }
}

#[test]
fn an_id_that_is_used_again_inherits_nothing() {
    for policy in [Policy::Lfu, Policy::S3Fifo] {
        let mut cache = Cache::new(policy, 10);
        cache.ask_all((0..8).cycle().take(80).chain(100..110));
        cache.held.remove(&3);
        cache.queue.remove(3);
        cache.ask_all([3].into_iter().chain(200..210));
        assert_eq!((cache.holds([3]), cache.holds(0..8)), (0, 7), "{policy}");
    }
}

/// The controller takes a victim's key from the last question.
#[test]
fn a_batch_is_as_its_entries_in_turn_and_the_victim_is_asked_about_last() {
    for policy in Policy::ALL {
        let (mut batched, mut single) = (Queue::new(policy), Queue::new(policy));
        let mut random = fastrand::Rng::with_seed(3);
        let usage =
            |id: u32| Usage { key: id.into(), last: (id % 7).into(), hits: (id % 5 / 3).into() };
        for _ in 0..100 {
            let ids = (0..random.usize(..200)).map(|_| random.u32(..1000));
            let arrivals: Vec<_> =
                ids.map(|id| Arrival { id, weight: 1, usage: usage(id) }).collect();
            batched.extend(&arrivals);
            arrivals.iter().for_each(|it| single.insert(it.id, it.weight, it.usage));
            for _ in 0..arrivals.len() / 2 {
                let mut asked = None;
                let victim = batched.pop(|id| Some(usage(*asked.insert(id))));
                assert_eq!((victim, victim), (asked, single.pop(|id| Some(usage(id)))), "{policy}");
            }
        }
    }
}

#[test]
fn endless_hits_do_not_stall_eviction() {
    for policy in Policy::ALL {
        let mut cache = Cache::new(policy, 10);
        cache.ask_all(0..10);
        let mut clock = 100..;
        let busy = |_| clock.next().map(|now| Usage { key: 0, last: now, hits: now });
        assert!(cache.queue.pop(busy).is_some(), "{policy}");
    }
}

#[test]
fn names_are_read_in_any_spelling() {
    for text in ["s3-fifo", "S3FIFO", " s3_fifo\r"] {
        assert_eq!(text.parse(), Ok(Policy::S3Fifo));
    }
    assert!("fifo".parse::<Policy>().is_err());
    for policy in Policy::ALL {
        assert_eq!(
            (policy.name().parse(), Policy::numbered(policy as u64)),
            (Ok(policy), Some(policy))
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn lru_and_lfu_are_exact_though_they_hear_of_hits_late(ids in vec(0..20_u32, 0..300)) {
        for policy in [Policy::Lru, Policy::Lfu] {
            let rank = |usage: &Usage| (if policy == Policy::Lfu { usage.hits } else { 0 }, usage.last);
            let mut cache = Cache::new(policy, 8);
            for &id in &ids {
                let lowest = cache.held.iter().min_by_key(|(_, usage)| rank(usage)).map(|(&id, _)| id);
                prop_assert!(cache.ask(id).is_none_or(|evicted| Some(evicted) == lowest));
            }
        }
    }

    #[test]
    fn every_entry_comes_out_once(events in vec((0..7, 0..12_u32, 0..40_u32), 0..900)) {
        for policy in Policy::ALL {
            let (mut queue, mut present) = (Queue::new(policy), BTreeSet::new());
            let usage = |id: u32| Usage { key: id.into(), last: id.into(), hits: (id % 3).into() };
            for &(event, id, weight) in &events {
                if event < 3 {
                    queue.insert(id, weight, usage(id));
                    present.insert(id);
                } else if event < 6 || weight > 2 {
                    queue.remove(id);
                    present.remove(&id);
                } else {
                    match queue.pop(|id| Some(usage(id))) {
                        Some(id) => prop_assert!(present.remove(&id)),
                        None => prop_assert!(present.is_empty()),
                    }
                }
            }
            let mut rest: Vec<_> = std::iter::from_fn(|| queue.pop(|id| Some(usage(id)))).collect();
            rest.sort_unstable();
            prop_assert_eq!(rest, Vec::from_iter(present));
        }
    }
}

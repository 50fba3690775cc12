//! The keys of what was evicted last, up to some weight.
//!
//! No key is ever taken out of a table, which would cost a wait for memory. Each has its place in
//! the queue beside it, and a table is emptied once the front of the queue has passed them all.

use hashbrown::HashMap;

/// Places in the queue are measured in the weight that has ever been pushed.
#[derive(Default)]
pub struct Ghosts {
    /// The keys from `divide` on.
    young: HashMap<u64, u64>,
    old: HashMap<u64, u64>,
    /// Those that are in no table yet. Entering many at once lets the waits overlap.
    fresh: Vec<(u64, u64)>,
    front: u64,
    divide: u64,
    back: u64,
}

impl Ghosts {
    const MOST_FRESH: usize = 256;

    /// Tells whether a key is there.
    pub fn tester(&mut self) -> impl Fn(u64) -> bool {
        self.settle();
        |key| {
            let place = self.young.get(&key).or_else(|| self.old.get(&key));
            place.is_some_and(|&place| place >= self.front)
        }
    }

    /// Adds a key, and forgets the oldest until the rest weigh `most_weight` or less.
    pub fn push(&mut self, key: u64, weight: u32, most_weight: u64) {
        if self.front >= self.divide {
            self.settle();
            self.old.clear();
            std::mem::swap(&mut self.old, &mut self.young);
            self.divide = self.back;
        } else if self.fresh.len() == Self::MOST_FRESH {
            self.settle();
        }
        self.fresh.push((key, self.back));
        self.back += u64::from(weight);
        self.front = self.front.max(self.back.saturating_sub(most_weight));
    }

    fn settle(&mut self) {
        self.young.extend(self.fresh.drain(..));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn it_knows_what_a_plain_queue_would_and_keeps_twice_that_at_most() {
        const MOST: u64 = 300;
        let mut random = fastrand::Rng::with_seed(2023);
        let (mut ghosts, mut queue) = (Ghosts::default(), VecDeque::<(u64, u32)>::new());
        for _ in 0..20_000 {
            let (key, weight, most) = (random.u64(..400), random.u32(1..4), random.u64(250..=MOST));
            let is_there = queue.iter().any(|&(old, _)| old == key);
            assert_eq!(ghosts.tester()(key), is_there);
            if !is_there {
                ghosts.push(key, weight, most);
                queue.push_back((key, weight));
                while queue.iter().map(|&(_, weight)| u64::from(weight)).sum::<u64>() > most {
                    queue.pop_front();
                }
            }
            assert!((ghosts.young.len() + ghosts.old.len()) as u64 <= 2 * MOST);
        }
    }
}

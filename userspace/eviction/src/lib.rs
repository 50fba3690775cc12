//! The order in which a cache evicts, with no I/O and no clock.
//!
//! A hit in the kernel marks its content and tells nobody. So a [`Queue`] learns of hits late: it
//! asks for an entry's [`Usage`] when that entry's turn has come, and may then put it back.

#![forbid(unsafe_code)]

mod ghosts;
mod policy;
mod ranking;
mod roster;
mod s3fifo;

pub use self::policy::Policy;
use self::ranking::Ranking;
use self::roster::Roster;
use self::s3fifo::S3Fifo;

/// What the cache knows of an entry now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    /// Tells its content from any other, also after it has been evicted. A hash will do.
    pub key: u64,
    /// When it was last stored or served, by any clock.
    pub last: u64,
    /// How often it has been served.
    pub hits: u64,
}

/// What [`Queue::insert`] takes.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// The entry's number.
    pub id: u32,
    /// The room that it takes.
    pub weight: u32,
    /// Its use so far.
    pub usage: Usage,
}

/// The entries of one cache, each under a small number that the cache may use again.
pub struct Queue {
    roster: Roster,
    order: Order,
}

enum Order {
    Ranking(Ranking),
    S3Fifo(S3Fifo),
}

impl Queue {
    /// An empty queue. Its memory grows with the highest id.
    pub fn new(policy: Policy) -> Self {
        let order = match policy {
            Policy::Lru => Order::Ranking(Ranking::by(|usage| (0, usage.last))),
            Policy::Lfu => Order::Ranking(Ranking::by(|usage| (usage.hits, usage.last))),
            Policy::S3Fifo => Order::S3Fifo(S3Fifo::default()),
        };
        Self { roster: Roster::default(), order }
    }

    /// Adds an entry, unless it is there. Its weight is the room that it takes, in any unit.
    pub fn insert(&mut self, id: u32, weight: u32, usage: Usage) {
        self.extend(&[Arrival { id, weight, usage }]);
    }

    /// Does the same for each in turn, in less time.
    pub fn extend(&mut self, arrivals: &[Arrival]) {
        match &mut self.order {
            Order::Ranking(order) => {
                for &Arrival { id, weight, usage } in arrivals {
                    if let Some(ticket) = self.roster.admit(id, weight) {
                        order.push(&self.roster, ticket, usage);
                    }
                }
            }
            Order::S3Fifo(order) => order.extend(&mut self.roster, arrivals),
        }
    }

    /// Forgets an entry that left the cache for another reason, so that its id can start afresh.
    pub fn remove(&mut self, id: u32) {
        self.roster.dismiss(id);
    }

    /// Takes out the entry to evict. It is the last that `usage` was asked about, and one for which
    /// that has no answer is forgotten.
    ///
    /// It ends even if hits come faster than it can look: any entry is then as good as another.
    pub fn pop(&mut self, usage: impl FnMut(u32) -> Option<Usage>) -> Option<u32> {
        match &mut self.order {
            Order::Ranking(order) => order.pop(&mut self.roster, usage),
            Order::S3Fifo(order) => order.pop(&mut self.roster, usage),
        }
    }
}

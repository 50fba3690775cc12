//! S3-FIFO (Yang and others, SOSP 2023): three queues, each first in, first out.
//!
//! New content waits in a small queue. At its end, what had a hit moves to the main queue, and the
//! rest is evicted and leaves its key in a queue of ghosts. Content that comes back while its ghost
//! is there goes straight to the main queue, where each hit pays for one more round.

use std::collections::VecDeque;

use crate::ghosts::Ghosts;
use crate::roster::{Roster, Ticket};
use crate::{Arrival, Usage};

/// The small queue gives up entries while it has more than one part in this many of the weight.
const SMALL_SHARE: u64 = 10;
/// The rounds of the main queue that an entry can pay for in advance.
const MAX_CREDIT: u32 = 3;

struct Entry {
    ticket: Ticket,
    /// The low bits of its hits when it was last looked at.
    hits: u32,
    credit: u32,
}

#[derive(Default)]
pub struct S3Fifo {
    small: VecDeque<Entry>,
    main: VecDeque<Entry>,
    ghosts: Ghosts,
}

impl S3Fifo {
    pub fn extend(&mut self, roster: &mut Roster, arrivals: &[Arrival]) {
        if roster.is_outnumbered_by(self.small.len() + self.main.len()) {
            for queue in [&mut self.small, &mut self.main] {
                queue.retain(|entry| roster.honours(entry.ticket));
            }
        }
        let is_ghost = self.ghosts.tester();
        for some in arrivals.chunks(u64::BITS as usize) {
            // With nothing else between them, the look-ups wait for memory together.
            let ghosts =
                some.iter().rfold(0, |bits, it| bits << 1 | u64::from(is_ghost(it.usage.key)));
            for (index, arrival) in some.iter().enumerate() {
                let Some(ticket) = roster.admit(arrival.id, arrival.weight) else { continue };
                let entry = Entry { ticket, hits: 0, credit: 0 };
                if ghosts >> index & 1 != 0 {
                    roster.prove(ticket);
                    self.main.push_back(entry);
                } else {
                    self.small.push_back(entry);
                }
            }
        }
    }

    pub fn pop(
        &mut self,
        roster: &mut Roster,
        mut usage: impl FnMut(u32) -> Option<Usage>,
    ) -> Option<u32> {
        let mut patience = (MAX_CREDIT as usize + 1) * (self.small.len() + self.main.len());
        loop {
            let is_small =
                roster.unproven_weight() * SMALL_SHARE > roster.weight() || self.main.is_empty();
            let entry = if is_small { &mut self.small } else { &mut self.main }.pop_front()?;
            let ticket = entry.ticket;
            if !roster.honours(ticket) {
                continue;
            }
            let Some(Usage { key, hits, .. }) = usage(ticket.id) else {
                roster.dismiss(ticket.id);
                continue;
            };
            let hits = hits as u32;
            // The count starts again when an object is overwritten.
            let new_hits = hits.checked_sub(entry.hits).unwrap_or(hits);
            let credit = entry.credit.saturating_add(new_hits).min(MAX_CREDIT);
            if credit == 0 || patience == 0 {
                let weight = roster.dismiss(ticket.id);
                if is_small {
                    self.ghosts.push(key, weight, roster.weight());
                }
                return Some(ticket.id);
            }
            patience -= 1;
            if is_small {
                roster.prove(ticket);
            }
            let credit = if is_small { 0 } else { credit - 1 };
            self.main.push_back(Entry { ticket, hits, credit });
        }
    }
}

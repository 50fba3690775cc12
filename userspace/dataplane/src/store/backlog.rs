//! The series that the catalogue may lack: a bit for each, which any thread can set.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use mrtcp_common::store::SeriesId;

pub struct Backlog {
    words: Vec<AtomicU64>,
    /// Never less than the bits that are set.
    length: AtomicUsize,
    /// The word to go on from. It is locked until the series taken from there have been entered.
    cursor: Mutex<usize>,
}

impl Backlog {
    pub fn new(series: u32) -> Self {
        let words = (0..series.div_ceil(u64::BITS)).map(|_| AtomicU64::new(0)).collect();
        Self { words, length: AtomicUsize::new(0), cursor: Mutex::new(0) }
    }

    pub fn add(&self, ids: &[SeriesId]) {
        self.length.fetch_add(ids.len(), SeqCst);
        let known = self.places(ids).map(|(word, bits, count)| {
            count - (!word.fetch_or(bits, SeqCst) & bits).count_ones() as usize
        });
        self.length.fetch_sub(known.sum(), SeqCst);
    }

    pub fn remove(&self, ids: &[SeriesId]) {
        let marked = self.places(ids).filter(|(word, bits, _)| word.load(Relaxed) & bits != 0);
        let taken = marked.map(|(word, bits, _)| word.fetch_and(!bits, SeqCst) & bits);
        self.length.fetch_sub(taken.map(|bits| bits.count_ones() as usize).sum(), SeqCst);
    }

    /// Has series entered until at most `most` are left, but for those added meanwhile. It also
    /// waits for any that another thread is entering.
    pub fn reduce_to(&self, most: usize, mut enter: impl FnMut(SeriesId)) {
        let mut cursor = self.cursor.lock().unwrap_or_else(PoisonError::into_inner);
        for _ in 0..self.words.len() {
            if self.length.load(SeqCst) <= most {
                break;
            }
            let word = &self.words[*cursor];
            let mut bits = if word.load(SeqCst) == 0 { 0 } else { word.swap(0, SeqCst) };
            while bits != 0 {
                self.length.fetch_sub(1, SeqCst);
                enter(SeriesId(*cursor as u32 * u64::BITS + bits.trailing_zeros()));
                bits &= bits - 1;
            }
            *cursor = (*cursor + 1) % self.words.len();
        }
    }

    /// For each run of series that share a word: that, their bits, and how many they are.
    fn places(&self, ids: &[SeriesId]) -> impl Iterator<Item = (&AtomicU64, u64, usize)> {
        ids.chunk_by(|a, b| a.0 / u64::BITS == b.0 / u64::BITS).map(|run| {
            let bits = run.iter().fold(0, |bits, id| bits | 1 << (id.0 % u64::BITS));
            (&self.words[(run[0].0 / u64::BITS) as usize], bits, run.len())
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn each_series_comes_out_once_unless_it_was_removed() {
        let (backlog, mut model) = (Backlog::new(1000), BTreeSet::new());
        for random in (0..5000).map(mrtcp_common::hash::mix) {
            let id = SeriesId((random % 1000) as u32);
            match random >> 58 {
                0 => {
                    let most = (random >> 20) as usize % 3 * 20;
                    backlog.reduce_to(most, |id| assert!(model.remove(&id)));
                    assert!(model.len() <= most);
                }
                1..20 => {
                    backlog.remove(&[id]);
                    model.remove(&id);
                }
                _ => {
                    backlog.add(&[id, id]);
                    model.insert(id);
                }
            }
            assert_eq!(backlog.length.load(SeqCst), model.len());
        }
    }
}

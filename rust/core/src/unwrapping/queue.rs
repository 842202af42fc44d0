//! Dial's priority queue: a bucket for each distance, in a ring as long as the costliest arc.

use super::network::MAX_COST;
use crate::Error;
use crate::runtime::memory::push;

const BUCKETS: usize = (MAX_COST + 1).next_power_of_two();
const WORDS: usize = BUCKETS / 64;
const NONE: u32 = u32::MAX;

/// Nodes at one distance leave in the order they came, so a search spreads evenly over a plateau.
pub(super) struct Queue {
    /// Of the node that left last. No node is nearer, or further than `MAX_COST` beyond it.
    distance: i64,
    /// A bit for each bucket that has entries, and one for each word that has bits.
    filled: [u64; WORDS],
    words: u32,
    /// Each bucket's first and last entry.
    ends: Box<[[u32; 2]; BUCKETS]>,
    /// A node, and the next entry of its bucket or of the free ones.
    entries: Vec<[u32; 2]>,
    free: u32,
}

impl Queue {
    pub(super) fn new() -> Self {
        const { assert!(WORDS == u32::BITS as usize) };
        let ends = Box::new([[0; 2]; BUCKETS]);
        Self { distance: 0, filled: [0; WORDS], words: 0, ends, entries: Vec::new(), free: NONE }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, distance: i64, node: usize) -> Result<(), Error> {
        let mut entry = self.free;
        match self.entries.get_mut(entry as usize) {
            Some(reused) => self.free = std::mem::replace(reused, [node as u32, NONE])[1],
            None => {
                entry = self.entries.len() as u32;
                push(&mut self.entries, [node as u32, NONE])?;
            }
        }
        let bucket = distance as usize % BUCKETS;
        let (word, bit) = (bucket / 64, 1 << (bucket % 64));
        if self.filled[word] & bit == 0 {
            self.filled[word] |= bit;
            self.words |= 1 << word;
            self.ends[bucket] = [entry; 2];
        } else {
            self.entries[std::mem::replace(&mut self.ends[bucket][1], entry) as usize][1] = entry;
        }
        Ok(())
    }

    /// The nearest node and its distance, if that is under `bound`.
    #[inline(always)]
    pub(super) fn pop(&mut self, bound: i64) -> Option<(i64, usize)> {
        let start = self.distance as usize % BUCKETS;
        let bucket = match self.filled[start / 64] >> (start % 64) {
            0 if self.words == 0 => return None,
            0 => {
                let next = start / 64 + 1;
                let word =
                    (next + self.words.rotate_right(next as u32).trailing_zeros() as usize) % WORDS;
                64 * word + self.filled[word].trailing_zeros() as usize
            }
            ahead => start + ahead.trailing_zeros() as usize,
        } % BUCKETS;
        let distance = self.distance + (bucket.wrapping_sub(start) % BUCKETS) as i64;
        if distance >= bound {
            return None;
        }
        let entry = self.ends[bucket][0];
        let [node, next] = self.entries[entry as usize];
        self.entries[entry as usize][1] = std::mem::replace(&mut self.free, entry);
        self.ends[bucket][0] = next;
        if next == NONE {
            self.filled[bucket / 64] &= !(1 << (bucket % 64));
            self.words &= !(u32::from(self.filled[bucket / 64] == 0) << (bucket / 64));
        }
        self.distance = distance;
        Some((distance, node as usize))
    }

    /// Starts again from distance zero. `visit` sees every node that was left, and some others
    /// that were queued since the last start.
    #[inline(always)]
    pub(super) fn restart(&mut self, visit: impl FnMut(usize)) {
        self.entries.drain(..).map(|[node, _]| node as usize).for_each(visit);
        (self.distance, self.filled, self.words, self.free) = (0, [0; WORDS], 0, NONE);
    }
}

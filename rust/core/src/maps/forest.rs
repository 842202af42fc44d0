//! Disjoint sets whose members lie at known offsets from each other.

use crate::Error;
use crate::runtime::memory::zeroed;

pub(crate) struct Forest {
    /// For each member: how far before it its parent is, and its offset from the parent's.
    links: Vec<[i32; 2]>,
}

impl Forest {
    pub(crate) fn new(members: usize) -> Result<Self, Error> {
        Ok(Self { links: zeroed(members)? })
    }

    /// The first member of this one's set, and this one's offset from it.
    pub(crate) fn find(&mut self, mut member: usize) -> (usize, i32) {
        let mut total = 0i32;
        while let [back @ 1..=i32::MAX, offset] = self.links[member] {
            // Halving the path keeps later searches short.
            let [further, more] = self.links[member - back as usize];
            let link = [back + further, offset.wrapping_add(more)];
            self.links[member] = link;
            (member, total) = (member - link[0] as usize, total.wrapping_add(link[1]));
        }
        (member, total)
    }

    pub(crate) fn root(&mut self, member: usize) -> usize {
        self.find(member).0
    }

    /// Puts `b` at `offset` from `a`. False if they are already at another offset.
    pub(crate) fn join(&mut self, a: usize, b: usize, offset: i32) -> bool {
        let ((a, from), (b, to)) = (self.find(a), self.find(b));
        let between = from.wrapping_add(offset).wrapping_sub(to);
        if a < b {
            self.links[b] = [(b - a) as i32, between];
        } else if b < a {
            self.links[a] = [(a - b) as i32, between.wrapping_neg()];
        }
        a != b || between == 0
    }
}

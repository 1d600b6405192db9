//! Which nodes are in the job, and whether this side of it may go on.
//!
//! No node is in charge. Each tells the others of every change, and merges what they tell it. A
//! view counts once all its members are known to hold it, and they must be a majority of the view
//! before. Any two majorities share a node, which cannot hold both views, so at most one side of a
//! split network goes on. A dead node counts like one that is cut off, as the two look the same.

use crate::error::{Error, Result};

/// The members of the job at one time. A node's id is its rank at the start, and never changes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct View {
    /// For each node, how often it has left or returned. A member has an even count.
    changes: Vec<u64>,
}

impl View {
    /// It grows with every change.
    pub fn version(&self) -> u64 {
        self.changes.iter().sum()
    }

    pub fn contains(&self, id: usize) -> bool {
        self.changes[id].is_multiple_of(2)
    }

    /// Ascending.
    pub fn members(&self) -> Vec<usize> {
        self.ids(true).collect()
    }

    /// Ascending.
    pub fn lost(&self) -> Vec<usize> {
        self.ids(false).collect()
    }

    /// The member that speaks and writes for the job.
    pub fn first(&self) -> Option<usize> {
        self.ids(true).next()
    }

    fn ids(&self, are_members: bool) -> impl Iterator<Item = usize> {
        (0..self.changes.len()).filter(move |&id| self.contains(id) == are_members)
    }

    pub(super) fn without(&self, id: usize) -> Self {
        let mut changes = self.changes.clone();
        changes[id] |= 1;
        Self { changes }
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.changes)
    }

    /// This view with the changes of another, which has come as `bytes`.
    pub(super) fn merged(&self, bytes: &[u8]) -> Result<Self> {
        if bytes.len() != self.as_bytes().len() {
            return Err(Error::failure("a message is from a job of another size"));
        }
        let theirs = bytes.chunks(8).map(bytemuck::pod_read_unaligned::<u64>);
        let changes = theirs.zip(&self.changes).map(|(a, &b)| a.max(b)).collect();
        Ok(Self { changes })
    }
}

pub(super) struct Membership {
    /// All the changes that this node knows of.
    pub proposed: View,
    /// The latest view that all its members are known to hold.
    pub agreed: View,
    /// For each node, the version of the view that it was last heard to hold.
    pub heard: Vec<u64>,
}

impl Membership {
    pub fn new(size: usize) -> Self {
        let all = View {
            changes: vec![0; size],
        };
        Self {
            proposed: all.clone(),
            agreed: all,
            heard: vec![0; size],
        }
    }

    /// Exactly half are a majority if the first node is among them.
    pub fn has_majority(&self) -> bool {
        let stays = |&id: &usize| self.proposed.contains(id);
        let tie_break = self.agreed.first().filter(stays).iter().count();
        2 * self.agreed.ids(true).filter(stays).count() + tie_break > self.agreed.ids(true).count()
    }

    /// The members but `own` that are not known to hold the proposed view. A node passes on each
    /// change before any other message, so one with the same version has the same view.
    pub fn unconfirmed(&self, own: usize) -> Vec<usize> {
        let version = self.proposed.version();
        let members = self.proposed.ids(true);
        Vec::from_iter(members.filter(|&id| id != own && self.heard[id] != version))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn goes_on(membership: &Membership, lost: impl Iterator<Item = usize>) -> bool {
        let agreed = membership.agreed.clone();
        let proposed = lost.fold(agreed.clone(), |view, id| view.without(id));
        let heard = Vec::new();
        Membership {
            proposed,
            agreed,
            heard,
        }
        .has_majority()
    }

    #[test]
    fn exactly_one_side_of_any_split_has_a_majority() {
        for size in 1..=6 {
            for earlier_loss in [None, Some(0)].into_iter().take(size) {
                let mut membership = Membership::new(size);
                if let Some(id) = earlier_loss {
                    membership.agreed = membership.agreed.without(id);
                }
                for split in 0..1 << size {
                    let side = |bit| (0..size).filter(move |id| split >> id & 1 == bit);
                    assert_ne!(goes_on(&membership, side(0)), goes_on(&membership, side(1)));
                }
            }
        }
    }
}

//! Which nodes are in the job, and whether this side of it may go on.
//!
//! No node is in charge. Each tells the others of every change, and merges what they tell it. A
//! view counts once all its members are known to hold it, and they must be a majority of the view
//! before. Any two majorities share a node, which cannot hold both views, so at most one side of a
//! split network goes on. A dead node counts like one that is cut off, as the two look the same.
//!
//! A node that returns makes a larger view, which some members may agree on before the others. So
//! until a node has agreed, it needs a majority of both.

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

    /// How often the node has come back.
    pub fn returns(&self, id: usize) -> u64 {
        self.changes[id] / 2
    }

    pub fn all_returns(&self) -> u64 {
        (0..self.changes.len()).map(|id| self.returns(id)).sum()
    }

    /// The member that speaks and writes for the job. A node that returns does not take that back.
    pub fn first(&self) -> Option<usize> {
        self.ids(true).min_by_key(|&id| self.returns(id))
    }

    /// Exactly half are a majority if the first is among them.
    fn has_majority_in(&self, later: &Self) -> bool {
        let stays = |&id: &usize| later.changes[id] == self.changes[id];
        let tie_break = self.first().filter(stays).iter().count();
        2 * self.ids(true).filter(stays).count() + tie_break > self.ids(true).count()
    }

    fn ids(&self, are_members: bool) -> impl Iterator<Item = usize> {
        (0..self.changes.len()).filter(move |&id| self.contains(id) == are_members)
    }

    pub(super) fn without(&self, id: usize) -> Self {
        let mut changes = self.changes.clone();
        changes[id] |= 1;
        Self { changes }
    }

    pub(super) fn with(&self, id: usize) -> Self {
        let mut changes = self.changes.clone();
        changes[id] = changes[id].next_multiple_of(2);
        Self { changes }
    }

    /// The view from before `id` returned.
    pub(super) fn without_return_of(&self, id: usize) -> Self {
        let mut changes = self.changes.clone();
        changes[id] -= 1;
        Self { changes }
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.changes)
    }

    /// The view of the same job that has come as `bytes`.
    pub(super) fn decode(&self, bytes: &[u8]) -> Result<Self> {
        if bytes.len() != self.as_bytes().len() {
            return Err(Error::failure("a message is from a job of another size"));
        }
        let changes = bytemuck::pod_collect_to_vec(bytes);
        Ok(Self { changes })
    }

    pub(super) fn merged(&self, other: &Self) -> Self {
        let pairs = self.changes.iter().zip(&other.changes);
        let changes = pairs.map(|(&a, &b)| a.max(b)).collect();
        Self { changes }
    }
}

pub(super) struct Membership {
    /// All the changes that this node knows of.
    pub proposed: View,
    /// The latest view that all its members are known to hold.
    pub agreed: View,
    /// The views since then that have taken nodes back in.
    pub grown: Vec<View>,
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
            grown: Vec::new(),
            heard: vec![0; size],
        }
    }

    pub fn has_majority(&self, later: &View) -> bool {
        let mut earlier = self.grown.iter().chain([&self.agreed]);
        earlier.all(|view| view.has_majority_in(later))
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

    fn without(view: &View, lost: impl IntoIterator<Item = usize>) -> View {
        (lost.into_iter()).fold(view.clone(), |view, id| view.without(id))
    }

    #[test]
    fn exactly_one_side_of_any_split_has_a_majority() {
        for size in 2..=6 {
            let all = Membership::new(size).agreed;
            for view in [all.without(0), all.without(0).with(0), all] {
                for split in 0..1 << size {
                    let side = |bit| (0..size).filter(move |id| split >> id & 1 == bit);
                    let goes_on = |bit| view.has_majority_in(&without(&view, side(bit)));
                    assert_ne!(goes_on(0), goes_on(1));
                }
            }
        }
    }

    #[test]
    fn a_node_cannot_go_on_alone_while_a_return_may_have_been_agreed() {
        let mut membership = Membership::new(3);
        membership.agreed = membership.agreed.without(2);
        let grown = membership.agreed.with(2);
        let alone = without(&grown, [1, 2]);
        assert!(membership.has_majority(&alone));
        membership.grown.push(grown);
        assert!(!membership.has_majority(&alone));
    }
}

//! The plain iteration. Compression is a kind of [`Link`], and acceleration is a method around this
//! one.

use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::inner::Resolvent;
use crate::methods::link::Link;
use crate::methods::{Effort, Method, Node};
use crate::operator::State;
use crate::real::Real;

/// One node's part. Its fixed point is a solution because Σ s_n = 0, which every change to s must
/// keep.
pub(super) struct Dppsp<S: Real> {
    pub z: Buffer<S>,
    /// The correction, which is the paper's U q.
    pub s: Buffer<S>,
    /// The centre of the proximal step. From the exchange to the correction, it holds d.
    pub r: Buffer<S>,
    pub link: Box<dyn Link<S>>,
    pub resolvent: Resolvent<S>,
}

/// Turns d, which `r` holds, into r, and adds it to s, in one pass. If z `mixes`, it moves to the
/// mixed point z − d.
pub(super) fn correct<S: Real>(z: &mut [S], s: &mut [S], r: &mut [S], mixes: bool) {
    for ((z, s), r) in z.iter_mut().zip(s).zip(r) {
        let d = *r;
        let mixed = *z - d;
        *s += d;
        *r = mixed - *s;
        *z = if mixes { mixed } else { *z };
    }
}

impl<S: Real> Method<S> for Dppsp<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        let (z, s, r) = (&mut self.z, &mut self.s, &mut self.r);
        // d = Σ_m w_nm (z_n − z_m)
        self.link.exchange(&mut node.peers, z, r)?;
        // r = z − 2d − s, and s = s + d
        correct(z, s, r, self.resolvent.starts_mixed());
        // z = the u with r ∈ u + α (B_n + R)(u)
        self.resolvent.solve(node, r, z, self.link.scratch())?;
        Ok(())
    }

    fn iterate(&self) -> &[S] {
        &self.z
    }

    fn effort(&self) -> Effort {
        self.resolvent.effort()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("z", &mut self.z);
        state.slice("s", &mut self.s);
        self.link.state(state);
        self.resolvent.state(state);
    }

    fn take_warning(&mut self) -> Option<String> {
        self.resolvent.take_warning()
    }

    fn found_step(&self) -> Option<String> {
        self.resolvent.found_step()
    }

    fn describe(&self) -> String {
        format!("dppsp, {}", self.resolvent.describe())
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        (&self.z, [&mut self.r, self.link.scratch()])
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        self.z
    }
}

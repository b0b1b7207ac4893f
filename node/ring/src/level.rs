//! The feature level: one number for the whole ring, which says what its nodes may store and send
//! in anything that is replicated.
//!
//! Release 1 is level 1, and each release takes one more. The level rises only once every member
//! knows the next, and it never falls. So any node's word for a higher level can be believed, and
//! heartbeats spread it.

use std::fmt;

use ringbox_proto::pb::ring::Hello;

use crate::Ring;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(u32);

impl Level {
    pub const FIRST: Self = Self(1);
    /// Writes state their level, and replicas compare digests.
    pub const SECOND: Self = Self(2);
    /// The highest that this release knows.
    pub const HIGHEST: Self = Self::SECOND;

    /// The level in a protobuf field, where saying nothing means 1.
    pub fn from_field(number: u32) -> Self {
        Self(number.max(1))
    }

    /// The level for a protobuf field. Level 1 is left out, so that a record of that level is
    /// exactly what release 1 would have written.
    pub fn to_field(self) -> u32 {
        if self == Self::FIRST { 0 } else { self.0 }
    }

    pub fn number(self) -> u32 {
        self.0
    }

    pub fn is_known(self) -> bool {
        self <= Self::HIGHEST
    }

    /// Why a node that knows only this level cannot take part in a ring at `ring_level`.
    pub fn check_against(self, ring_level: Self, node: &str) -> Result<(), String> {
        if self >= ring_level {
            return Ok(());
        }
        let who = if node.is_empty() { "this program".to_owned() } else { format!("node {node}") };
        Err(format!(
            "{who} is too old for the ring: it knows feature level {self}, and the ring has risen \
             to {ring_level}; upgrade it"
        ))
    }
}

impl Default for Level {
    fn default() -> Self {
        Self::FIRST
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Ring {
    /// The ring's feature level, as far as this node has heard and made durable.
    pub fn level(&self) -> Level {
        self.state.read().level
    }

    /// Adopts a level that the ring has reached, soon.
    pub fn offer_level(&self, level: Level) {
        if level.is_known() && level > self.state.read().offered_level {
            let mut state = self.state.write();
            state.offered_level = state.offered_level.max(level);
            drop(state);
            self.offered.send_modify(|_| {});
        }
    }

    /// Refuses a connection if either end is too old for the ring. Both ends check, since the old
    /// one may not know that it should.
    pub(crate) fn check_level(&self, hello: &Hello) -> Result<(), String> {
        let own = self.state.read().offered_level;
        Level::from_field(hello.level).check_against(own, &hello.name)?;
        Level::HIGHEST.check_against(Level::from_field(hello.ring_level), &self.settings.name)
    }
}

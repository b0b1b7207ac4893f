//! Raising the ring's [feature level](Level) once every member knows the next one.
//!
//! The rise is a write to the layout's row, on condition that the layout is unchanged, and each
//! change of the layout is on condition that the level is. So no node that is too old can join
//! between the members' word and the rise. That word comes from the hellos of open links and is
//! stored nowhere, since release 1 would drop it when it rewrites the layout.

use ringbox_ring::{Layout, Level, Member};

use super::layout_changes::{ROW, SystemRow};
use crate::{Ctx, Error, Membership, Result};

impl Membership {
    /// The members that keep the ring from rising. One that is down does too, unless it has been
    /// replaced or removed: if that one comes back too old, it is refused.
    pub(super) fn members_not_upgraded<'a>(&self, layout: &'a Layout) -> Vec<&'a Member> {
        let is_behind = |member: &&Member| match self.level_known_by(member) {
            Some(known) => known <= self.feature_level(),
            None => member.holds(),
        };
        match self.feature_level() < Level::HIGHEST {
            true => layout.members().iter().filter(is_behind).collect(),
            false => Vec::new(),
        }
    }

    /// Raises the level to the highest that all the members know.
    pub(super) async fn raise_level(&self, layout: &Layout) -> Result<()> {
        if self.feature_level() == Level::HIGHEST || !self.members_not_upgraded(layout).is_empty() {
            return Ok(());
        }
        let ctx = Ctx::strict();
        let row = self.read_system_row(&ctx).await?;
        let known = row.layout.members().iter().filter_map(|member| {
            self.level_known_by(member).or(member.holds().then_some(Level::FIRST))
        });
        let level = known.fold(Level::HIGHEST, Level::min);
        if level > row.level {
            let mut batch = row.unchanged();
            batch.put(SystemRow::LEVEL, i64::from(level.number()).to_be_bytes().to_vec());
            match self.write_unchecked(&ctx, ROW, batch).await {
                Err(Error::Conflict(_)) => return Ok(()),
                written => written?,
            };
            self.ring.offer_level(level);
        }
        Ok(())
    }
}

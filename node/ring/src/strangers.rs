//! The incoming connections that have not yet proved the secret.
//!
//! They are bounded, and yet a new one is never kept waiting, or anyone who held enough silent
//! connections could keep members out. It takes the place of another instead.

use std::collections::HashMap;
use std::net::IpAddr;

use tokio_util::sync::CancellationToken;

use crate::limits;

/// Oldest first.
#[derive(Default)]
pub(crate) struct Strangers(Vec<(IpAddr, CancellationToken)>);

impl Strangers {
    /// The token is cancelled if the connection must give way. Cancel it when the handshake ends.
    pub fn admit(&mut self, address: IpAddr) -> CancellationToken {
        self.0.retain(|(_, place)| !place.is_cancelled());
        if self.0.len() >= limits::HANDSHAKES {
            self.end_the_oldest_of_the_largest_crowd();
        }
        let place = CancellationToken::new();
        self.0.push((address, place.clone()));
        place
    }

    fn end_the_oldest_of_the_largest_crowd(&self) {
        let mut crowds = HashMap::<IpAddr, usize>::new();
        for (address, _) in &self.0 {
            *crowds.entry(*address).or_default() += 1;
        }
        if let Some((_, place)) = self.0.iter().rev().max_by_key(|(address, _)| crowds[address]) {
            place.cancel();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_from_one_address_pushes_out_only_its_own() {
        let mut strangers = Strangers::default();
        let member = strangers.admit([127, 0, 0, 1].into());
        let crowd: Vec<_> =
            (0..2 * limits::HANDSHAKES).map(|_| strangers.admit([127, 0, 0, 2].into())).collect();
        assert!(!member.is_cancelled());
        let (older, newer) = crowd.split_at(limits::HANDSHAKES + 1);
        assert!(older.iter().all(CancellationToken::is_cancelled));
        assert!(!newer.iter().any(CancellationToken::is_cancelled));
    }
}

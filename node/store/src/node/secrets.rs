//! The ring's secret and the invitations, as the layers above may use and change them.

use std::io;

use ringbox_ring::{RingSettings, Seat, Secret};

use crate::LocalNode;

impl LocalNode {
    pub fn secret(&self) -> Secret {
        self.ring.secret()
    }

    /// Returns once the ring's secret is another than the one with this label.
    pub async fn until_secret_is_not(&self, label: &str) {
        self.ring.until_secret_is_not(label).await;
    }

    /// Takes calls under this secret too, and switches to it at the first of them.
    pub fn expect_secret(&self, next: &Secret) -> io::Result<()> {
        self.ring.expect_secret(next)
    }

    /// Switches to the expected secret, and so makes every node that expects it switch.
    pub fn switch_secret(&self, label: &str) {
        self.ring.switch_secret(label);
    }

    /// The holders of these secrets may ask the question [`GUEST_TOPIC`](crate::GUEST_TOPIC).
    pub fn set_invitations(&self, secrets: &[Secret]) -> io::Result<()> {
        self.ring.set_invitations(secrets)
    }

    /// What an operator's command would need to call the ring as it is now.
    pub fn operator_settings(&self) -> RingSettings {
        let members = self.members().into_iter();
        let seats = members.map(|it| Seat { name: it.name, peer: it.peer, http: it.http });
        RingSettings { seats: seats.collect(), secret: self.secret(), ..self.settings.ring.clone() }
    }
}

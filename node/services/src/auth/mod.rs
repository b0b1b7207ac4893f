//! Accounts and sign-ins.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signup {
    Open,
    Invite,
    Closed,
}

#[derive(Clone, Debug)]
pub struct AuthSettings {
    pub signup: Signup,
}

#[derive(Clone)]
pub struct Auth;

impl Auth {
    pub fn start(_store: ringbox_store::Store, _settings: AuthSettings) -> Self {
        Self
    }
}

//! Delivery of queued mail to other servers.

pub fn start(_app: &crate::app::App) {}

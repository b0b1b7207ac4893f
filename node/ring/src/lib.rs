//! Ringbox's layout, peer links and liveness.

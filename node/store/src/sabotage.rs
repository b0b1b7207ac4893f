//! Faults on demand, for the tests. Only a debug build has them.
//!
//! `RINGBOX_CRASH_AT=NAME[:N]` ends the process the Nth time that it passes the point of that name.
//! `RINGBOX_BREAK=NAME` leaves out a step that a promise rests on, so that a test can show that its
//! checks notice.

pub use self::hooks::crash_point;
pub(crate) use self::hooks::is_broken;

#[cfg(debug_assertions)]
mod hooks {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicI64, Ordering};

    /// The point's name, and how many more passes it takes.
    static CRASH: LazyLock<Option<(String, AtomicI64)>> = LazyLock::new(|| {
        let order = std::env::var("RINGBOX_CRASH_AT").ok()?;
        let (name, pass) = order.split_once(':').unwrap_or((&order, "1"));
        Some((name.to_owned(), AtomicI64::new(pass.parse().ok()?)))
    });
    static BREAK: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("RINGBOX_BREAK").ok());

    pub fn crash_point(name: &str) {
        if let Some((wanted, passes)) = &*CRASH
            && wanted == name
            && passes.fetch_sub(1, Ordering::SeqCst) == 1
        {
            eprintln!("crash point {name}");
            std::process::abort();
        }
    }

    pub fn is_broken(name: &str) -> bool {
        BREAK.as_deref() == Some(name)
    }
}

#[cfg(not(debug_assertions))]
mod hooks {
    pub const fn crash_point(_: &str) {}

    pub const fn is_broken(_: &str) -> bool {
        false
    }
}

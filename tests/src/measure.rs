//! What the benchmarks share: a lean HTTP client, a load generator, statistics, and readings of
//! processes and of the machine.
//!
//! ```text
//! let mut clients = Connection::many(64, node.address("http"), &bearer(&ada)).await;
//! let run = drive(&mut clients, Until::Count(10_000), async |client, number| {
//!     client.ask("PUT", &format!("/api/v1/files/{number}"), "", b"hello").await.expect(201);
//! })
//! .await;
//! println!("{:.0} a second, p99 {:.3} s", run.rate(), run.latencies.quantile(0.99));
//! ```

mod http;
mod load;
mod machine;
mod markdown;
mod nodes;
mod payloads;
mod process;
mod samples;

pub use self::http::{Answer, Connection, bearer};
pub use self::load::{Run, Until, drive};
pub use self::machine::{describe_machine, file_system, flush_disk, write_synced_copies};
pub use self::markdown::{against, begin_table};
pub use self::nodes::{Metrics, core_shares, metered_ring, wait_at_rest};
pub use self::payloads::Payloads;
pub use self::process::{
    cpu_time, family_cpu_time, peak_memory_bytes, resident_bytes, thread_cpu_time,
};
pub use self::samples::Samples;

pub const MIB: usize = 1 << 20;

//! Small reads at a steady pace, beside other work.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringbox_tests::measure::{Connection, Samples, bearer};
use ringbox_tests::{Ring, User};
use tokio::time::sleep;

const ROUTE: &str = "/files/small";
const CONTENT: [u8; 100] = [b'x'; 100];
const PAUSE: Duration = Duration::from_millis(10);

pub async fn store_file(ring: &Ring, user: &User) {
    ring.node(0).api(user).put(ROUTE).body(&CONTENT[..]).await.expect(201);
}

/// Reads the file through every running node for as long as `work` lasts. Gives each read's time,
/// in milliseconds.
pub async fn beside<T>(ring: &Ring, user: &User, work: impl Future<Output = T>) -> (Samples, T) {
    let is_over = Arc::new(AtomicBool::new(false));
    let mut readers = Vec::new();
    for node in ring.running() {
        let mut client = Connection::open(node.address("http"), &bearer(user)).await;
        let is_over = is_over.clone();
        // Tasks of their own, so that `work` cannot hold them up.
        readers.push(tokio::spawn(async move {
            let (target, mut times) = (format!("/api/v1{ROUTE}"), Vec::new());
            while times.is_empty() || !is_over.load(Ordering::Relaxed) {
                let began = Instant::now();
                assert_eq!(client.ask("GET", &target, "", b"").await.expect(200).body, CONTENT);
                times.push(began.elapsed().as_secs_f64() * 1000.0);
                sleep(PAUSE).await;
            }
            times
        }));
    }
    let result = work.await;
    is_over.store(true, Ordering::Relaxed);
    (join_all(readers).await.into_iter().flat_map(Result::unwrap).collect(), result)
}

//! How long clients wait when a node fails: `cargo bench -p ringbox-tests --bench failover`.
//!
//! On a ring of five with 64 partitions, each node in turn is killed, frozen or stopped while
//! clients on the other four race to increment cells by GET and CPUT. One cell is shared by all and
//! 16 more spread over the partitions, so some always lose their coordinator. The figure for one
//! failure is the longest that any request took.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringbox_tests::measure::Samples;
use ringbox_tests::{Api, Node, Ring, User};
use tokio::time::sleep;

const ROWS: usize = 17;
const BEFORE: Duration = Duration::from_millis(500);
const AFTER: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug)]
enum Failure {
    None,
    Sigkill,
    Sigstop,
    Sigterm,
}

fn route(row: usize) -> String {
    format!("/kv/row{row}/counter")
}

async fn longest_wait(api: Api, route: String, is_over: &AtomicBool) -> Duration {
    let mut longest = Duration::ZERO;
    while !is_over.load(Ordering::Relaxed) {
        let began = Instant::now();
        let read = api.get(&route).await.expect(200);
        let read_at = Instant::now();
        assert!(!read.is_stale());
        let next = read.text().parse::<u64>().unwrap() + 1;
        let write = api.put(&route).header("If-Match", read.header("etag").unwrap());
        let written = write.body(next.to_string()).await;
        assert!(matches!(written.status, 200 | 412), "{written:?}");
        longest = longest.max(read_at - began).max(read_at.elapsed());
    }
    longest
}

async fn measure(ring: &Ring, user: &User, victim: &Node, failure: Failure) -> Duration {
    let mut others = ring.nodes();
    others.retain(|node| node.name() != victim.name());
    let is_over = AtomicBool::new(false);
    let rows = [0; 3].into_iter().chain(0..ROWS).zip(others.iter().cycle());
    let clients = rows.map(|(row, node)| longest_wait(node.api(user), route(row), &is_over));
    let fail = async {
        sleep(BEFORE).await;
        match failure {
            Failure::None => {}
            Failure::Sigkill => victim.kill(),
            Failure::Sigstop => victim.freeze(),
            Failure::Sigterm => assert!(victim.stop().await.success()),
        }
        sleep(AFTER).await;
        is_over.store(true, Ordering::Relaxed);
    };
    let (waits, ()) = tokio::join!(join_all(clients), fail);
    victim.restart().await;
    ring.wait_balanced().await;
    waits.into_iter().max().unwrap_or_default()
}

#[tokio::main]
async fn main() {
    let ring = Ring::builder(5).set("storage.partitions", 64).start().await;
    let user = ring.sign_up("ada").await;
    for row in 0..ROWS {
        ring.node(0).api(&user).put(&route(row)).body("0").await.expect(200);
    }
    println!("The longest wait of any request, over five failures:");
    for failure in [Failure::None, Failure::Sigkill, Failure::Sigstop, Failure::Sigterm] {
        let mut waits = Vec::new();
        for victim in ring.nodes() {
            waits.push(measure(&ring, &user, &victim, failure).await.as_secs_f64());
        }
        let waits = Samples::from_iter(waits);
        let (median, worst) = (waits.median(), waits.most());
        println!("{:8} median {median:.2} s, worst {worst:.2} s", format!("{failure:?}"));
    }
}

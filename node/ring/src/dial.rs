//! Reaching a node by a name that may have several addresses, of which some lead nowhere.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::net::lookup_host;
use tokio::time::{sleep, timeout};

/// How long an address is tried alone, before the next is tried beside it (RFC 8305, section 5).
const HEAD_START: Duration = Duration::from_millis(250);
/// Long enough for a resolver to give up on its first server and ask the second.
const LOOKUP_WAIT: Duration = Duration::from_secs(10);

/// Gives the first attempt that succeeds, among the addresses of `host:port`.
pub(crate) async fn at_any_address<T, F: Future<Output = io::Result<T>>>(
    name: &str,
    attempt: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, "the name's look-up got no answer");
    let addresses = timeout(LOOKUP_WAIT, lookup_host(name)).await.map_err(late)??;
    let mut untried = addresses.collect::<Vec<_>>().into_iter();
    let (mut trying, mut failures) = (FuturesUnordered::new(), Vec::new());
    loop {
        trying.extend(untried.next().map(|address| {
            let attempt = attempt(address);
            async move { attempt.await.map_err(|error| (address, error)) }
        }));
        tokio::select! {
            ended = trying.next() => match ended {
                Some(Ok(reached)) => return Ok(reached),
                Some(Err(failure)) => failures.push(failure),
                None => return Err(summarise(failures)),
            },
            () = sleep(HEAD_START), if untried.len() > 0 => {}
        }
    }
}

/// One error that names every cause. It is a refusal if any address refused, since that shows a
/// machine which is there and runs no node.
fn summarise(mut failures: Vec<(SocketAddr, io::Error)>) -> io::Error {
    if failures.len() <= 1 {
        return failures.pop().map_or_else(|| io::Error::other("it has no address"), |it| it.1);
    }
    failures.sort_by_key(|(address, _)| *address);
    let mut kinds = failures.iter().map(|(_, error)| error.kind());
    let is_refused = kinds.clone().any(|kind| kind == io::ErrorKind::ConnectionRefused)
        && kinds.all(|kind| kind != io::ErrorKind::Other);
    let kind = if is_refused { io::ErrorKind::ConnectionRefused } else { io::ErrorKind::Other };
    let causes: Vec<_> = failures.iter().map(|(at, error)| format!("at {at}, {error}")).collect();
    io::Error::new(kind, causes.join("; "))
}

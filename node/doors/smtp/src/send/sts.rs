//! Finds the MTA-STS policy that a domain's mail must obey (RFC 8461 §3.3, §5.1).
//!
//! A policy that is known holds until it expires or a new one has been fetched, whatever the DNS or
//! the policy's host do meanwhile: that is its defence against whoever can block them. With none
//! known and none to be had, mail goes out as to any domain.

use std::collections::HashMap;
use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reqwest::header::CONTENT_TYPE;
use reqwest::{StatusCode, redirect};
use ringbox_node_base::config::MailConfig;
use ringbox_services::outbox::{Problem, Status, StsPolicy};
use tokio::time::{Instant, timeout};

use super::route::is_allowed;
use super::sts_policy::{Policy, announced_id};
use super::trust::Security;
use super::{Carrier, limits};

const HTTPS_PORT: u16 = 443;

/// One node's memory, before the ring's.
#[derive(Default)]
pub struct Policies(Mutex<HashMap<String, Arc<tokio::sync::Mutex<Known>>>>);

/// It is locked during a fetch, so that many messages cause one.
#[derive(Default)]
struct Known {
    policy: Option<Fetched>,
    /// The id whose policy could not be fetched, and when it may be tried again.
    failure: Option<(String, Instant)>,
}

struct Fetched {
    id: String,
    at_ms: i64,
    policy: Policy,
}

impl Fetched {
    fn read(stored: &StsPolicy) -> Result<Self, &'static str> {
        Ok(Self {
            id: stored.id.clone(),
            at_ms: stored.fetched_ms,
            policy: Policy::parse(&stored.text)?,
        })
    }

    fn age(&self, now_ms: i64) -> Duration {
        Duration::from_millis(now_ms.saturating_sub(self.at_ms).try_into().unwrap_or_default())
    }
}

impl Known {
    /// Whether there is no reason to look for a newer policy. One in use is renewed well before its
    /// end, so that blocking a single fetch does not remove it.
    fn is_current(&self, id: Option<&str>, now_ms: i64) -> bool {
        self.policy.as_ref().is_some_and(|it| {
            Some(&*it.id) == id
                && it.age(now_ms) < limits::POLICY_REFRESH.min(it.policy.max_age / 2)
        })
    }

    fn living(&self, now_ms: i64) -> Option<Policy> {
        let living = self.policy.as_ref().filter(|it| it.age(now_ms) < it.policy.max_age);
        living.map(|it| it.policy.clone())
    }
}

impl Policies {
    /// An error means that the ring may know a policy, and cannot say.
    pub async fn of(
        &self,
        carrier: &Carrier,
        settings: &MailConfig,
        domain: &str,
    ) -> Result<Option<Policy>, Problem> {
        let app = &carrier.app;
        let texts = app.dns.texts(&format!("_mta-sts.{domain}")).await.unwrap_or_default();
        let (id, known) = (announced_id(&texts), self.known(domain));
        let mut known = known.lock().await;
        let mut ring_failure = None;
        if !known.is_current(id, app.store.now_ms()) {
            match kept_by_ring(carrier, domain).await {
                Ok(kept) => {
                    let candidates = known.policy.take().into_iter().chain(kept);
                    known.policy = candidates.max_by_key(|it| it.at_ms);
                }
                Err(problem) => ring_failure = Some(problem),
            }
        }
        let has_just_failed = |id: &str| {
            known
                .failure
                .as_ref()
                .is_some_and(|(failed, until)| failed == id && Instant::now() < *until)
        };
        if let Some(id) = id.filter(|id| !has_just_failed(id))
            && !known.is_current(Some(id), app.store.now_ms())
        {
            match renew(carrier, settings, domain, id).await {
                Ok(fetched) => {
                    let policy = fetched.policy.clone();
                    *known = Known { policy: Some(fetched), failure: None };
                    return Ok(Some(policy));
                }
                Err(cause) => {
                    tracing::warn!(domain, cause, "cannot fetch an MTA-STS policy");
                    let pause =
                        settings.queue.first_retry.saturating_mul(5).min(limits::POLICY_PAUSE);
                    known.failure = Some((id.to_owned(), Instant::now() + pause));
                }
            }
        }
        match (known.living(app.store.now_ms()), ring_failure) {
            (None, Some(problem)) if !carrier.is_for_alert => Err(problem),
            (policy, _) => Ok(policy),
        }
    }

    fn known(&self, domain: &str) -> Arc<tokio::sync::Mutex<Known>> {
        let mut all = self.0.lock();
        if all.len() >= limits::REMEMBERED {
            all.retain(|_, known| Arc::strong_count(known) > 1);
        }
        all.entry(domain.to_owned()).or_default().clone()
    }
}

/// An alert may be about the very loss of quorum that keeps the ring from answering.
fn ring_wait(carrier: &Carrier) -> Duration {
    limits::POLICY_STORE_WAIT / if carrier.is_for_alert { 10 } else { 1 }
}

async fn kept_by_ring(carrier: &Carrier, domain: &str) -> Result<Option<Fetched>, Problem> {
    let kept = timeout(ring_wait(carrier), carrier.app.outbox.kept_policy(domain)).await;
    let late = |_| Problem::new(Status(4, 3, 0), "the ring's MTA-STS policies cannot be read now");
    Ok(kept.map_err(late)??.and_then(|stored| Fetched::read(&stored).ok()))
}

/// Fetches the policy, and gives the ring a copy.
async fn renew(
    carrier: &Carrier,
    settings: &MailConfig,
    domain: &str,
    id: &str,
) -> Result<Fetched, String> {
    let fetching = timeout(limits::POLICY_WAIT, fetch(carrier, settings, domain)).await;
    let text = fetching.map_err(|_| "its host did not answer in time")??;
    let stored = StsPolicy { id: id.to_owned(), text, fetched_ms: carrier.app.store.now_ms() };
    let fetched = Fetched::read(&stored)?;
    let keeping = carrier.app.outbox.keep_policy(domain, &stored, fetched.policy.max_age);
    if !matches!(timeout(ring_wait(carrier), keeping).await, Ok(Ok(()))) {
        tracing::warn!(domain, "an MTA-STS policy is known to this node only");
    }
    Ok(fetched)
}

/// Connects only to addresses that it has checked, and follows no redirect.
async fn fetch(carrier: &Carrier, settings: &MailConfig, domain: &str) -> Result<String, String> {
    let host = format!("mta-sts.{domain}");
    let found = carrier.app.dns.addresses(&host).await.map_err(|error| error.to_string())?;
    let allowed = found.into_iter().filter(|&ip| is_allowed(settings, ip)).take(limits::ADDRESSES);
    let addresses = Vec::from_iter(allowed.map(|ip| SocketAddr::new(ip, HTTPS_PORT)));
    if addresses.is_empty() {
        return Err(format!("{host} has no public address"));
    }
    let client = reqwest::Client::builder()
        .tls_backend_preconfigured(carrier.authorities.config(&Security::Enforced).await?)
        .no_proxy()
        .redirect(redirect::Policy::none())
        .resolve_to_addrs(&host, &addresses)
        .connect_timeout(limits::CONNECT_WAIT)
        .user_agent("Ringbox")
        .build();
    let request = client.map_err(cause)?.get(format!("https://{host}/.well-known/mta-sts.txt"));
    let mut response = request.send().await.map_err(cause)?;
    if response.status() != StatusCode::OK {
        return Err(format!("{host} answered {}", response.status()));
    }
    // So that a page which some user of the host could upload is not taken for a policy (§3.2).
    let kind = response.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let kind = kind.and_then(|kind| kind.split(';').next()).unwrap_or_default();
    if !kind.trim().eq_ignore_ascii_case("text/plain") {
        return Err("it is not served as text/plain".to_owned());
    }
    let mut body = Vec::new();
    while let Some(piece) = response.chunk().await.map_err(cause)? {
        body.extend_from_slice(&piece);
        if body.len() > limits::POLICY_BYTES {
            return Err("it is too large".to_owned());
        }
    }
    Ok(String::from_utf8_lossy(&body).into_owned())
}

/// reqwest's own words say only that a request failed.
fn cause(error: reqwest::Error) -> String {
    let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    chain.last().map(ToString::to_string).unwrap_or_default()
}

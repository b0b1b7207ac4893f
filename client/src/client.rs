//! Sending a request to whichever node answers.
//!
//! A request goes once round the list, from the node that last answered. A write goes on to the
//! next node only if the last cannot have carried it out, or if it is repeatable. No reply has a
//! fixed time limit: a node that is slow is waited for as long as it answers its health check.

use std::error::Error as _;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, iter};

use bytes::Bytes;
use futures_util::StreamExt;
use reqwest::header::{AUTHORIZATION, HeaderValue};
use reqwest::{Certificate, Method, RequestBuilder, redirect};
use ringbox_proto::api::status::RingReport;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep};

use crate::request::Body;
use crate::{Error, Nodes, Reply, Request, Result, decode};

const CONNECT_WAIT: Duration = Duration::from_secs(5);
/// How long each node gets to show that it is up, when the first to call is chosen.
const CHOICE_WAIT: Duration = Duration::from_secs(2);
/// A node that has been quiet for this long is asked for its health, and gets [`HEALTH_WAIT`].
const QUIET: Duration = Duration::from_secs(2);
const HEALTH_WAIT: Duration = Duration::from_secs(8);
/// A node that passes its health checks is given up on after this much quiet.
const LONGEST_QUIET: Duration = Duration::from_secs(600);
/// Less than a node keeps an idle connection, so that no write is sent into one as it closes.
const IDLE: Duration = Duration::from_secs(30);
const USER_AGENT: &str = concat!("ringbox/", env!("CARGO_PKG_VERSION"));

/// Cheap to clone. Clones share their connections and their choice of node.
#[derive(Clone)]
pub struct Client {
    shared: Arc<Shared>,
    authorization: Option<HeaderValue>,
    space: Option<Arc<str>>,
}

struct Shared {
    http: reqwest::Client,
    nodes: Nodes,
    chosen: OnceCell<()>,
    current: AtomicUsize,
    saw_stale: AtomicBool,
}

/// Counts the parts of a body that have been sent, as a sign that the node is alive.
pub(crate) type Activity = Arc<AtomicU64>;

#[derive(Debug, thiserror::Error)]
#[error("it stopped answering")]
pub(crate) struct Silence;

/// Why one node gave no result.
enum Miss {
    /// It did nothing.
    Untouched(String),
    /// It may have carried the request out.
    Uncertain(String),
    /// No other node would do better.
    Final(Error),
}

impl Client {
    /// With `ca`, a PEM file, its authorities are trusted in place of the system's.
    pub fn new(nodes: Nodes, ca: Option<&Path>) -> Result<Self> {
        #[allow(
            deprecated,
            reason = "for lack of post-quantum key exchange; needs only a C compiler"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut builder = reqwest::Client::builder()
            .user_agent(USER_AGENT)
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_WAIT)
            .pool_idle_timeout(IDLE);
        if nodes.are_local() {
            builder = builder.no_proxy();
        }
        // Loading the system's authorities takes time, and fails on a machine that has none.
        if ca.is_some() || !nodes.use_tls() {
            builder = builder.tls_certs_only(ca.map(authorities).transpose()?.unwrap_or_default());
        }
        let http = builder.build().map_err(|cause| {
            Error::Failed(format!("cannot set up TLS: {}; pass --ca", root_cause(&cause)))
        })?;
        let (chosen, current, saw_stale) = Default::default();
        let shared = Arc::new(Shared { http, nodes, chosen, current, saw_stale });
        Ok(Self { shared, authorization: None, space: None })
    }

    /// The same client, signed in with the token of a login or an API token.
    pub fn with_token(&self, token: &str) -> Result<Self> {
        let mut value = HeaderValue::try_from(format!("Bearer {}", token.trim()))
            .map_err(|_| Error::Invalid("the token holds characters that no token has".into()))?;
        value.set_sensitive(true);
        Ok(Self { authorization: Some(value), ..self.clone() })
    }

    /// The same client, with `?space=` on each request. Its mail routes then work in the shared
    /// mailbox that has this id in `GET /mail/spaces`.
    #[must_use]
    pub fn in_space(&self, id: &str) -> Self {
        Self { space: Some(id.into()), ..self.clone() }
    }

    pub fn nodes(&self) -> &Nodes {
        &self.shared.nodes
    }

    /// The URL of the node that is called first: the last to have answered.
    pub fn node(&self) -> &str {
        self.nodes().url(self.shared.current.load(Relaxed))
    }

    /// Whether any of the nodes answers its health check.
    pub async fn can_reach_a_node(&self) -> bool {
        let checks =
            (0..self.nodes().count()).map(|node| Box::pin(self.check_health(node, HEALTH_WAIT)));
        futures_util::future::select_ok(checks).await.is_ok()
    }

    /// Whether any reply so far was given without a quorum, and so may be out of date.
    pub fn saw_stale(&self) -> bool {
        self.shared.saw_stale.load(Relaxed)
    }

    /// Gives the first reply with a 2xx status, whose body is still to be read.
    pub async fn send(&self, request: &Request) -> Result<Reply> {
        self.exchange(request, |reply| async { Ok(reply) }).await
    }

    pub async fn bytes(&self, request: &Request) -> Result<Bytes> {
        self.exchange(request, |mut reply| async move { reply.bytes().await }).await
    }

    pub async fn json(&self, request: &Request) -> Result<Value> {
        self.exchange(request, |mut reply| async move { reply.json().await }).await
    }

    /// The reply as one of the API's types.
    pub async fn fetch<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        decode(self.json(request).await?)
    }

    /// The ring's status and its problems, for an admin. A node of release 1 names no problems.
    pub async fn ring_report(&self) -> Result<RingReport> {
        self.fetch(&Request::get("/admin/status")).await
    }

    /// Follows `next` to the end, and gives the first page with all the items in its field `list`.
    pub async fn all_pages(&self, request: &Request, list: &str) -> Result<Value> {
        let mut whole = self.json(request).await?;
        let mut next = whole.get_mut("next").map(Value::take);
        while let Some(after) = next.filter(|next| !next.is_null()) {
            let after = after.as_str().map_or_else(|| after.to_string(), str::to_owned);
            let mut page = self.json(&request.clone().query("after", after)).await?;
            let (Some(Value::Array(items)), Some(Value::Array(more))) =
                (whole.get_mut(list), page.get_mut(list))
            else {
                return Err(Error::Failed(format!("a page of the reply has no {list:?}")));
            };
            items.append(more);
            next = page.get_mut("next").map(Value::take);
        }
        Ok(whole)
    }

    /// Sends the request and has `read` take the reply, failing over if that breaks off too.
    pub async fn exchange<T, F: Future<Output = Result<T>>>(
        &self,
        request: &Request,
        read: impl Fn(Reply) -> F,
    ) -> Result<T> {
        if let Some(mistake) = &request.mistake {
            return Err(mistake.clone());
        }
        self.shared.chosen.get_or_init(|| self.choose_first_node()).await;
        let (first, count) = (self.shared.current.load(Relaxed), self.nodes().count());
        let (mut causes, mut is_uncertain) = (Vec::new(), false);
        for node in (first..first + count).map(|index| index % count) {
            let miss = match self.attempt(node, request).await {
                Ok(reply) => match read(reply).await {
                    Err(Error::Unavailable(cause)) => Miss::Uncertain(cause),
                    outcome => return outcome,
                },
                Err(miss) => miss,
            };
            is_uncertain |= matches!(miss, Miss::Uncertain(_));
            match miss {
                Miss::Final(error) => return Err(error),
                Miss::Untouched(cause) | Miss::Uncertain(cause) => causes.push(cause),
            }
            self.pass_over(node);
            if is_uncertain && !request.repeatable {
                break;
            }
        }
        let causes = match causes.as_slice() {
            [only] => only.clone(),
            all => format!("no node could answer:\n  {}", all.join("\n  ")),
        };
        let may_have_written = is_uncertain && !request.method.is_safe();
        Err(if may_have_written { Error::Unknown(causes) } else { Error::Unavailable(causes) })
    }

    /// A frozen node takes connections, and a write sent to it could not be sent to another.
    async fn choose_first_node(&self) {
        for node in (0..self.nodes().count()).filter(|_| self.nodes().count() > 1) {
            if self.check_health(node, CHOICE_WAIT).await.is_ok() {
                return self.shared.current.store(node, Relaxed);
            }
        }
    }

    /// Has later requests start at the next node, unless another request has moved them on.
    pub(crate) fn pass_over(&self, node: usize) {
        let next = (node + 1) % self.nodes().count();
        let _ = self.shared.current.compare_exchange(node, next, Relaxed, Relaxed);
    }

    async fn attempt(&self, node: usize, request: &Request) -> Result<Reply, Miss> {
        let url = self.nodes().url(node);
        let activity = Activity::default();
        let sending = self.build(url, request, &activity).send();
        let response = (self.while_alive(node, &activity, sending).await)
            .map_err(|silence| Miss::Uncertain(format!("{url}: {silence}")))?
            .map_err(|error| sort_failure(url, &error))?;
        let status = response.status();
        let mut reply = Reply { client: self.clone(), node, response };
        if reply.header("ringbox-stale").is_some() && status.is_success() {
            self.shared.saw_stale.store(true, Relaxed);
        }
        if status.is_success() {
            return Ok(reply);
        }
        Err(match reply.refusal(request.method != Method::HEAD).await {
            Some(refusal) if refusal.code == "outcome_unknown" => {
                Miss::Uncertain(format!("{url}: {refusal}"))
            }
            Some(refusal) if refusal.status == 503 => Miss::Untouched(format!("{url}: {refusal}")),
            Some(refusal) => Miss::Final(Error::Refused(refusal)),
            // A proxy in front of a node that has died says this.
            None if status.is_server_error() => Miss::Uncertain(format!("{url}: {status}")),
            None => Miss::Untouched(format!("{url}: {status}; is it a Ringbox node?")),
        })
    }

    fn build(&self, url: &str, request: &Request, activity: &Activity) -> RequestBuilder {
        let url = format!("{url}{}{}", request.base, request.route);
        let mut builder = self.shared.http.request(request.method.clone(), url);
        if !request.query.is_empty() {
            builder = builder.query(&request.query);
        }
        if let Some(space) = self.space.as_deref() {
            builder = builder.query(&[("space", space)]);
        }
        if let Some(value) = &self.authorization {
            builder = builder.header(AUTHORIZATION, value);
        }
        for (name, value) in &request.headers {
            builder = builder.header(*name, value);
        }
        match &request.body {
            Body::Empty => builder,
            Body::Whole(bytes) => builder.body(bytes.clone()),
            Body::Streamed(open) => {
                let activity = activity.clone();
                let parts = open().inspect(move |_| _ = activity.fetch_add(1, Relaxed));
                builder.body(reqwest::Body::wrap_stream(parts))
            }
        }
    }

    /// Waits for `work`, unless the node shows no sign of life meanwhile.
    pub(crate) async fn while_alive<T>(
        &self,
        node: usize,
        activity: &Activity,
        work: impl Future<Output = T>,
    ) -> Result<T, Silence> {
        let silence = async {
            let mut heard = Instant::now();
            while heard.elapsed() < LONGEST_QUIET {
                let before = activity.load(Relaxed);
                let has_moved = || activity.load(Relaxed) != before;
                sleep(QUIET).await;
                let is_alive = has_moved()
                    // A node that is stopping takes no new connection, but finishes what it has.
                    || (self.check_health(node, HEALTH_WAIT).await)
                        .map_or_else(|error| is_refusal(&error), |()| true);
                if has_moved() {
                    heard = Instant::now();
                } else if !is_alive {
                    break;
                }
            }
        };
        tokio::select! {
            biased;
            outcome = work => Ok(outcome),
            () = silence => Err(Silence),
        }
    }

    async fn check_health(&self, node: usize, wait: Duration) -> reqwest::Result<()> {
        let check = self.shared.http.get(format!("{}/healthz", self.nodes().url(node)));
        // Reading the body frees the connection for the next request.
        check.timeout(wait).send().await?.bytes().await.map(drop)
    }
}

fn causes(error: &reqwest::Error) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    iter::successors(error.source(), |&cause| cause.source())
}

fn is_refusal(error: &reqwest::Error) -> bool {
    let mut kinds = causes(error).filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    kinds.any(|cause| cause.kind() == std::io::ErrorKind::ConnectionRefused)
}

pub(crate) fn root_cause(error: &reqwest::Error) -> String {
    causes(error).last().map_or_else(|| error.to_string(), ToString::to_string)
}

fn sort_failure(url: &str, error: &reqwest::Error) -> Miss {
    if let Some(own) = causes(error).find_map(|cause| cause.downcast_ref::<Error>()) {
        return Miss::Final(own.clone());
    }
    let cause = root_cause(error);
    if error.is_builder() {
        return Miss::Final(Error::Invalid(format!("cannot send it: {cause}")));
    }
    let advice = if cause.contains("UnknownIssuer") {
        "; pass its authority's certificate as --ca"
    } else if cause.contains("InvalidContentType") {
        "; if it does not use TLS, write http://"
    } else if url.starts_with("http:") && cause.contains("invalid HTTP version") {
        "; if it uses TLS, write https://"
    } else {
        ""
    };
    let cause = format!("{url}: {cause}{advice}");
    if error.is_connect() { Miss::Untouched(cause) } else { Miss::Uncertain(cause) }
}

fn authorities(path: &Path) -> Result<Vec<Certificate>> {
    let unusable = |cause: &dyn std::fmt::Display| {
        Error::Invalid(format!("cannot use the authority in {}: {cause}", path.display()))
    };
    let pem = fs::read(path).map_err(|cause| unusable(&cause))?;
    let found = Certificate::from_pem_bundle(pem.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&pem));
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        unusable(&"it holds no certificate in PEM form; save it as PEM, in ASCII or UTF-8")
    })
}

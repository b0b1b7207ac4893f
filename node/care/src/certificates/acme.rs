//! Public certificates by ACME (RFC 8555), with its HTTP challenge.
//!
//! Each name has a certificate and a back-off of its own, so one that fails holds up no other. A
//! challenge is in the records before it is announced, since any node may be asked for it.

use std::collections::{BTreeMap, BTreeSet};
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::BodyExt;
use instant_acme::{
    Account, AuthorizationStatus, BodyWrapper, BytesResponse, ChallengeType, HttpClient,
    Identifier, NewAccount, NewOrder, Order, OrderStatus, RetryPolicy,
};
use rcgen::{CertificateParams, DistinguishedName};
use ringbox_node_base::App;
use ringbox_node_base::certificate::{Facts, day, new_rsa_key};
use ringbox_node_base::config::Acme;
use ringbox_proto::api::status::{Problem, code};
use ringbox_proto::limits::care::CALL_WAIT;
use ringbox_store::Ctx;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::time::timeout;

use crate::{blocking, calls, dns, ms};

const ACCOUNT: &str = "acme/account";
const FETCHED: &str = "acme/certificate/";
const FAILED: &str = "acme/failure/";
/// The HTTP server looks these up.
const CHALLENGES: &str = "challenge/";
const ORDER_WAIT: Duration = Duration::from_secs(120);
/// The pause after a failure grows fourfold, since authorities count failures by the hour.
const FIRST_PAUSE: Duration = Duration::from_secs(20);
const LAST_PAUSE: Duration = Duration::from_secs(6 * 3600);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Fetched {
    pub chain: String,
    pub key: String,
    directory: String,
}

#[derive(Serialize, Deserialize)]
struct Failure {
    error: String,
    count: u32,
    /// In ring time.
    retry_ms: i64,
    /// The settings under which it failed. With others it is tried again at once.
    settings: String,
}

/// The names that must have a public certificate.
pub(crate) fn public_names(app: &App) -> BTreeSet<String> {
    let (settings, mut nodes) = (app.settings.get(), app.nodes());
    nodes.retain(|node| node.tls_files().is_none() && settings.acme.is_some());
    let own = nodes.iter().filter_map(|node| node.own_name()).map(str::to_owned);
    own.chain(settings.public_name.clone().filter(|_| !nodes.is_empty())).collect()
}

/// Those that a node can show: for a name whose certificate has expired, its own is better.
pub(super) fn fetched(app: &App) -> BTreeMap<String, Fetched> {
    let mut all = app.records.all::<Fetched>(FETCHED);
    all.retain(|_, it| {
        Facts::of_pem(&it.chain).is_some_and(|it| it.until_s > app.store.date_ms() / 1000)
    });
    all
}

/// Why the last attempt at each name failed.
pub(crate) fn failures(app: &App) -> BTreeMap<String, String> {
    app.records.all::<Failure>(FAILED).into_iter().map(|(name, it)| (name, it.error)).collect()
}

pub(super) fn problems(app: &App) -> Vec<Problem> {
    let (fetched, failures) = (app.records.all::<Fetched>(FETCHED), failures(app));
    let problem = |name: String| {
        let why = failures.get(&name)?;
        let advice = format!(
            "{why}. See that the name leads to the ring, and that port 80 is open to the internet."
        );
        match fetched.get(&name).and_then(|it| Facts::of_pem(&it.chain)) {
            Some(facts) if app.store.date_ms() / 1000 < facts.after_sixths(5) => None,
            Some(facts) => {
                let message = format!(
                    "The certificate for {name} ends on {}, and cannot be renewed: {advice}",
                    day(facts.until_s)
                );
                Some(Problem::new(code::CERTIFICATE_EXPIRING, None, message))
            }
            None => Some(Problem::new(
                code::CERTIFICATE_FAILING,
                None,
                format!("The ring gets no certificate for {name}: {advice}"),
            )),
        }
    };
    public_names(app).into_iter().filter_map(problem).collect()
}

pub(super) async fn forget_all(app: &App, ctx: &Ctx) -> ringbox_store::Result<()> {
    for name in app.records.all::<Value>("acme/").keys() {
        app.records.delete(ctx, &format!("acme/{name}")).await?;
    }
    Ok(())
}

/// Fetches the certificates that are missing, or past two thirds of their life.
pub(super) async fn tend(app: &App) -> ringbox_store::Result<()> {
    let (ctx, settings) = (&Ctx::strict(), app.settings.get());
    let Some(acme) = &settings.acme else { return Ok(()) };
    for token in app.records.all::<String>(CHALLENGES).keys() {
        app.records.delete(ctx, &format!("{CHALLENGES}{token}")).await?;
    }
    let (fetched, failed) =
        (app.records.all::<Fetched>(FETCHED), app.records.all::<Failure>(FAILED));
    let (stamp, required) =
        (format!("{} {:?} {:?}", acme.directory, acme.email, acme.ca_file), public_names(app));
    let failure_of = |name: &String| failed.get(name).filter(|it| it.settings == stamp);
    let is_due = |name: &String| {
        let facts = fetched
            .get(name)
            .filter(|it| it.directory == acme.directory.as_str())
            .and_then(|it| Facts::of_pem(&it.chain));
        facts.is_none_or(|it| app.store.date_ms() / 1000 >= it.after_sixths(4))
            && failure_of(name).is_none_or(|it| app.store.now_ms() >= it.retry_ms)
    };
    let mut due: Vec<_> = required.iter().cloned().collect();
    if !required.is_empty() {
        due.extend(dns::document_names(app, ctx).await.unwrap_or_default());
    }
    due.retain(is_due);
    if due.is_empty() {
        return Ok(());
    }
    let account = timeout(ORDER_WAIT, account(app, ctx, acme)).await.map_err(Into::into).flatten();
    let renew = |name: String| {
        let (account, required, stamp) = (&account, &required, &stamp);
        let count = failure_of(&name).map_or(0, |it| it.count);
        async move {
            let fetching = async {
                if !required.contains(&name) && app.dns.addresses(&name).await?.is_empty() {
                    bail!("it is not in the DNS");
                }
                let account = account.as_ref().map_err(|error| anyhow!("{error:#}"))?;
                timeout(ORDER_WAIT, fetch(app, ctx, account, &name))
                    .await
                    .context("the authority took too long")?
            };
            match fetching.await {
                Ok((chain, key)) => {
                    let fetched = Fetched { chain, key, directory: acme.directory.to_string() };
                    app.records.put(ctx, &format!("{FETCHED}{name}"), &fetched).await?;
                    tracing::info!("got a certificate for {name}");
                    app.records.delete(ctx, &format!("{FAILED}{name}")).await
                }
                Err(error) => {
                    let retry_ms = app.store.now_ms()
                        + ms(LAST_PAUSE.min(FIRST_PAUSE * 4_u32.pow(count.min(6))));
                    let failure = Failure {
                        error: format!("{error:#}"),
                        count: count + 1,
                        retry_ms,
                        settings: stamp.clone(),
                    };
                    app.records.put(ctx, &format!("{FAILED}{name}"), &failure).await
                }
            }
        }
    };
    join_all(due.into_iter().map(renew)).await.into_iter().collect()
}

async fn account(app: &App, ctx: &Ctx, acme: &Acme) -> Result<Account> {
    let caller = Caller(calls::client(&acme.directory, acme.ca_file.clone(), CALL_WAIT).await?);
    let (builder, directory) =
        (Account::builder_with_http(Box::new(caller)), acme.directory.to_string());
    if let Some((_, credentials)) =
        app.records.get::<(String, Value)>(ACCOUNT).filter(|it| it.0 == directory)
    {
        return Ok(builder.from_credentials(serde_json::from_value(credentials)?).await?);
    }
    let contact = acme.email.as_ref().map(|email| format!("mailto:{email}"));
    let contact = Vec::from_iter(contact.as_deref());
    let new = NewAccount {
        contact: &contact,
        terms_of_service_agreed: true,
        only_return_existing: false,
    };
    let (account, credentials) = builder.create(&new, directory.clone(), None).await?;
    app.records.put(ctx, ACCOUNT, &(directory, serde_json::to_value(credentials)?)).await?;
    Ok(account)
}

/// Gives the chain and its key.
async fn fetch(app: &App, ctx: &Ctx, account: &Account, name: &str) -> Result<(String, String)> {
    let mut order = match account
        .new_order(&NewOrder::new(&[Identifier::Dns(name.to_owned())]))
        .await
    {
        Err(instant_acme::Error::Api(problem))
            if problem.r#type.as_ref().is_some_and(|it| it.ends_with("accountDoesNotExist")) =>
        {
            app.records.delete(ctx, ACCOUNT).await?;
            bail!("the authority has forgotten the ring's account");
        }
        order => order?,
    };
    let mut authorizations = order.authorizations();
    while let Some(mut authorization) = authorizations.next().await.transpose()? {
        if authorization.status == AuthorizationStatus::Pending {
            let mut challenge = authorization
                .challenge(ChallengeType::Http01)
                .context("it offers no HTTP challenge")?;
            let answer = challenge.key_authorization().as_str().to_owned();
            app.records.put(ctx, &format!("{CHALLENGES}{}", challenge.token), &answer).await?;
            challenge.set_ready().await?;
        }
    }
    let retries = RetryPolicy::new().timeout(ORDER_WAIT).backoff(1.5);
    let status = order.poll_ready(&retries).await;
    if !matches!(status, Ok(OrderStatus::Ready)) {
        bail!(
            why_refused(&mut order)
                .await
                .or(status.err().map(|it| it.to_string()))
                .unwrap_or("the authority refused it".into())
        );
    }
    let (key, mut params) = (blocking(new_rsa_key).await??, CertificateParams::new([name.into()])?);
    params.distinguished_name = DistinguishedName::new();
    order.finalize_csr(params.serialize_request(&key)?.der()).await?;
    Ok((order.poll_certificate(&retries).await?, key.serialize_pem()))
}

async fn why_refused(order: &mut Order) -> Option<String> {
    let mut authorizations = order.authorizations();
    let mut authorization = authorizations.next().await?.ok()?;
    authorization
        .refresh()
        .await
        .ok()?
        .challenges
        .iter()
        .find_map(|it| it.error.as_ref()?.detail.clone())
}

struct Caller(reqwest::Client);

impl HttpClient for Caller {
    fn request(
        &self,
        request: http::Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, instant_acme::Error>> + Send>> {
        let client = self.0.clone();
        Box::pin(async move {
            let failed = |error| instant_acme::Error::Other(calls::explain(error).into());
            let (parts, body) = request.into_parts();
            let Ok(body) = BodyExt::collect(body).await;
            let request =
                http::Request::from_parts(parts, body.to_bytes()).try_into().map_err(failed)?;
            Ok(http::Response::<reqwest::Body>::from(
                client.execute(request).await.map_err(failed)?,
            )
            .into())
        })
    }
}

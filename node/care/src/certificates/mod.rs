//! Certificates by themselves: from the ring's own `authority`, and with `acme` from a public one.
//!
//! The keeper makes the authority and fetches the public certificates, into the records. Each node
//! issues its own certificate from that authority, and shows a public one for any name that has one.

mod acme;
mod authority;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ringbox_node_base::App;
use ringbox_node_base::certificate::read_pair;
use ringbox_node_base::config::TlsSource;
use ringbox_store::{Ctx, Error, JobResult, Next, Result};

pub(crate) use self::acme::{failures, public_names};
use self::authority::Authority;
use crate::{LOOK_EVERY, add_problems, blocking, follow, start_job};

const AUTHORITY: &str = "authority";

/// All that decides what a node shows.
type Basis = (Option<Authority>, BTreeSet<String>, BTreeMap<String, acme::Fetched>, i64);

pub(crate) async fn start(app: &App) {
    let shown = Arc::new(tokio::sync::Mutex::new(None));
    let look = move |app: App| {
        let shown = shown.clone();
        async move { show(&app, &mut *shown.lock().await).await }
    };
    look(app.clone()).await;
    follow(app, look);
    add_problems(app, acme::problems);
    start_job(app, "certificates", tend);
}

pub(crate) fn authority_pem(app: &App) -> Option<String> {
    app.records.get::<Authority>(AUTHORITY).map(|it| it.certificate)
}

async fn tend(app: App) -> JobResult {
    if app.records.get::<Authority>(AUTHORITY).is_none() {
        if app.records.is_keeper() {
            let new = Authority::new(&app, None)?;
            let keep_first =
                |old: &mut Option<Authority>| Ok::<_, Error>(_ = old.get_or_insert(new.clone()));
            app.records.change(&Ctx::strict(), AUTHORITY, keep_first).await?;
        }
        return Ok(Next::After(LOOK_EVERY / 10));
    }
    if app.records.is_keeper() {
        acme::tend(&app).await?;
    }
    Ok(Next::After(LOOK_EVERY))
}

/// Replaces the authority, unless it was made under the secret of this label, and all public keys.
pub(crate) async fn start_anew(app: &App, ctx: &Ctx, label: &str) -> Result<()> {
    acme::forget_all(app, ctx).await?;
    let replace = |authority: &mut Option<Authority>| {
        if authority.as_ref().is_none_or(|it| it.secret_label != label) {
            let new = Authority::new(app, authority.as_ref());
            *authority = Some(new.map_err(|error| Error::Unavailable(error.to_string()))?);
        }
        Ok(())
    };
    app.records.change(ctx, AUTHORITY, replace).await
}

/// The names by which users may call this node.
async fn own_names(app: &App, before: Option<&Basis>) -> BTreeSet<String> {
    let (settings, node) = (app.settings.get(), &app.config.node);
    let ports = node.ports().map(|(_, address)| address).filter(|address| !address.is_wildcard());
    let mut names =
        BTreeSet::from_iter(ports.map(|address| address.host.clone()).chain([app.host_name()]));
    names.extend(
        settings
            .public_addresses
            .iter()
            .map(ToString::to_string)
            .chain(settings.public_name.clone()),
    );
    let is_for_documents = |name: &&String| crate::dns::is_document_name(name);
    names.extend(app.config.domains.iter().map(|it| format!("{}.{it}", crate::dns::mta_sts::HOST)));
    // The added domains are in another row. Without a quorum, and at the start, the names stay as they were.
    let may_ask = before.is_some() && app.store.readiness().is_ok();
    match if may_ask { crate::dns::document_names(app, &Ctx::strict()).await.ok() } else { None } {
        Some(more) => names.extend(more),
        None => names.extend(
            app.tls.own_facts().iter().flat_map(|it| &it.names).filter(is_for_documents).cloned(),
        ),
    }
    names
}

async fn show(app: &App, shown: &mut Option<Basis>) {
    let authority: Option<Authority> = app.records.get(AUTHORITY);
    app.tls.show(|it| it.authority = authority.as_ref().map(|it| it.certificate.clone()));
    // A node that has always shown its self-signed certificate goes on with the one that users trust.
    let is_wanted =
        app.config.node.tls == Some(TlsSource::Ring) || app.settings.get().public_name.is_some();
    if app.tls.has_files() || !is_wanted {
        return;
    }
    let hour = app.store.date_ms() / 3_600_000;
    let basis = (authority, own_names(app, shown.as_ref()).await, acme::fetched(app), hour);
    if shown.as_ref() == Some(&basis) {
        return;
    }
    let (own, (authority, names, fetched, _)) = (app.clone(), basis.clone());
    let take_up = move || {
        let public = fetched
            .into_iter()
            .filter_map(|(name, it)| Some((name, Arc::new(read_pair(&it.chain, &it.key).ok()?))));
        let (public, usual_name) = (
            public.collect(),
            own.settings.get().public_name.clone().unwrap_or_else(|| own.host_name()),
        );
        own.tls.show(|it| (it.public, it.usual_name) = (public, usual_name));
        if let Some(authority) = authority {
            let issued = Arc::new(authority.certificate_for(&own, &names)?);
            own.tls.show(|it| (it.own, it.is_from_the_ring) = (issued, true));
        }
        anyhow::Ok(())
    };
    match blocking(take_up).await.map_err(Into::into).flatten() {
        Ok(()) => *shown = Some(basis),
        Err(error) => tracing::warn!("cannot issue this node's certificate: {error:#}"),
    }
}

//! HTTP calls to what the admin has named: an authority, a bucket, a webhook.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reqwest::{Certificate, Client};
use ringbox_node_base::config::read_text;
use ringbox_proto::limits::care::CALL_WAIT;
use url::Url;

/// A client for `url` that gives up on a reply after `silence`. It follows no redirect.
pub(crate) async fn client(
    url: &Url,
    ca_file: Option<PathBuf>,
    silence: Duration,
) -> Result<Client> {
    let is_plain = url.scheme() == "http";
    let build = move || {
        let builder = Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        let builder = builder.connect_timeout(CALL_WAIT).read_timeout(silence);
        let builder = builder.user_agent(concat!("Ringbox/", env!("CARGO_PKG_VERSION")));
        Ok(match ca_file {
            Some(path) => {
                let pem =
                    read_text(&path).with_context(|| format!("cannot read {}", path.display()))?;
                builder.tls_certs_only(Certificate::from_pem_bundle(pem.as_bytes())?).build()?
            }
            // A machine with no authorities installed can make a call that needs none.
            None if is_plain => builder.tls_certs_only([]).build()?,
            None => builder.build().context("is the package ca-certificates installed?")?,
        })
    };
    crate::blocking(build).await?
}

/// The failure with its causes, and without the URL, which may hold a secret.
pub(crate) fn explain(error: reqwest::Error) -> anyhow::Error {
    anyhow!("{:#}", anyhow::Error::from(error.without_url()))
}

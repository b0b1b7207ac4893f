//! Lends the spam filter the node's resolver for blocklists, and an HTTP client for rspamd.

use std::net::Ipv4Addr;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use mail_auth::{DnsError, Error};
use reqwest::header::HeaderValue;
use reqwest::{Client, redirect};
use ringbox_services::delivery::Dns;
use ringbox_services::spam::{SpamChecks, limits};
use tokio::sync::OnceCell;

use crate::dns::Resolver;

pub struct Checks {
    dns: Arc<Resolver>,
    client: OnceCell<Client>,
}

impl Checks {
    pub fn new(dns: Arc<Resolver>) -> Self {
        Self { dns, client: OnceCell::new() }
    }

    /// It follows no redirect, so mail is shown only to the server that the admin named.
    async fn client(&self) -> reqwest::Result<&Client> {
        let builder = || Client::builder().no_proxy().redirect(redirect::Policy::none());
        // A machine with no certificate authorities installed can still use plain HTTP.
        let make = || async { builder().build().or_else(|_| builder().tls_certs_only([]).build()) };
        self.client.get_or_try_init(make).await
    }
}

impl SpamChecks for Checks {
    fn addresses<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Vec<Ipv4Addr>, String>> {
        Box::pin(async move {
            let resolver = self.dns.authenticator().await?.ok_or("DNS look-ups are off")?;
            match resolver.ipv4_lookup_raw(&format!("{name}.")).await {
                Ok(found) => Ok(found.entry.to_vec()),
                Err(Error::Dns(DnsError::RecordNotFound(_))) => Ok(Vec::new()),
                Err(error) => Err(error.to_string()),
            }
        })
    }

    fn post<'a>(
        &'a self,
        url: &'a str,
        fields: &'a [(&'static str, &'a str)],
        body: Vec<u8>,
    ) -> BoxFuture<'a, Result<Vec<u8>, String>> {
        // The URL may hold a password.
        let failed =
            |error: reqwest::Error| format!("{:#}", anyhow::Error::new(error.without_url()));
        Box::pin(async move {
            let mut request = self.client().await.map_err(failed)?.post(url).body(body);
            for (name, value) in fields {
                // A sender must not get past the check by a greeting that no request can carry.
                if let Ok(value) = HeaderValue::from_bytes(value.as_bytes()) {
                    request = request.header(*name, value);
                }
            }
            let mut reply = request.send().await.map_err(failed)?;
            if !reply.status().is_success() {
                return Err(format!("it answers {}", reply.status()));
            }
            let mut body = Vec::new();
            while let Some(piece) = reply.chunk().await.map_err(failed)? {
                if body.len() + piece.len() > limits::RSPAMD_REPLY_BYTES {
                    return Err("its reply is too long".to_owned());
                }
                body.extend_from_slice(&piece);
            }
            Ok(body)
        })
    }
}

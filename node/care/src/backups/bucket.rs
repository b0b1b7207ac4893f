//! S3-compatible storage as a place for a backup.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use quick_xml::events::Event;
use reqwest::{Client, StatusCode};
use ringbox_node_base::config::Bucket;
use ringbox_proto::limits::care::BUCKET_SILENCE;
use ringbox_store::Place;
use rusty_s3::Method;
use url::Url;

use crate::{blocking, calls};

const TRIES: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const SIGNATURE_SECONDS: u64 = 3600;

type Pending<'a, T> = BoxFuture<'a, io::Result<T>>;

pub(super) struct BucketPlace {
    settings: Bucket,
    secret_key: String,
    client: Client,
    /// The bucket itself, with a slash at the end.
    base: Url,
    /// The folder in it, with a slash at the end unless it is empty.
    prefix: String,
}

impl BucketPlace {
    pub async fn open(settings: Bucket) -> anyhow::Result<Self> {
        let (mut base, key) = (settings.url.clone(), settings.secret_key.clone());
        let path = settings.url.path().trim_matches('/');
        let (bucket, folder) = path.split_once('/').unwrap_or((path, ""));
        base.set_path(&format!("/{bucket}/"));
        let folder = percent_encoding::percent_decode_str(folder).decode_utf8_lossy();
        Ok(Self {
            prefix: if folder.is_empty() { String::new() } else { format!("{folder}/") },
            secret_key: blocking(move || key.read()).await??,
            client: calls::client(&base, None, BUCKET_SILENCE).await?,
            settings,
            base,
        })
    }

    fn url_of(&self, name: &str) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(format!("{}{name}", self.prefix).split('/'));
        }
        url
    }

    /// `None` if there is no such object. Failures that may pass are tried again.
    async fn call(
        &self,
        method: Method,
        url: Url,
        query: &[(&str, &str)],
        body: Bytes,
    ) -> io::Result<Option<Bytes>> {
        let Bucket { access_key, region, .. } = &self.settings;
        let mut failure = String::new();
        for turn in 0..TRIES {
            tokio::time::sleep(FIRST_PAUSE * (3_u32.pow(turn) - 1)).await;
            let (now, query, no_headers) =
                (jiff::Timestamp::now(), query.iter().copied(), std::iter::empty());
            let signed = rusty_s3::signing::sign(
                &now,
                method,
                url.clone(),
                access_key,
                &self.secret_key,
                None,
                region,
                SIGNATURE_SECONDS,
                query,
                no_headers,
            );
            let request = match method {
                Method::Put => self.client.put(signed).body(body.clone()),
                Method::Delete => self.client.delete(signed),
                _ => self.client.get(signed),
            };
            let answered = async {
                let reply = request.send().await?;
                reqwest::Result::Ok((reply.status(), reply.bytes().await?))
            };
            match answered.await {
                Ok((status, body)) if status.is_success() => return Ok(Some(body)),
                Ok((status, body)) => {
                    let [code, message] =
                        ["Code", "Message"].map(|name| texts(&body, name).join(" "));
                    if status == StatusCode::NOT_FOUND && code == "NoSuchKey" {
                        return Ok(None);
                    }
                    failure = format!("it answered {status}: {code} {message}");
                    if !status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS {
                        break;
                    }
                }
                Err(error) => failure = calls::explain(error).to_string(),
            }
        }
        Err(io::Error::other(failure))
    }

    /// The names that start so, up to about `most`.
    async fn names(&self, start: &str, most: usize) -> io::Result<Vec<String>> {
        let (prefix, mut names, mut token) =
            (format!("{}{start}", self.prefix), Vec::new(), None::<String>);
        loop {
            let mut query = vec![("list-type", "2"), ("prefix", prefix.as_str())];
            query.extend(token.as_deref().map(|token| ("continuation-token", token)));
            query.sort_unstable();
            let page = self
                .call(Method::Get, self.base.clone(), &query, Bytes::new())
                .await?
                .unwrap_or_default();
            let [is_cut] = &texts(&page, "IsTruncated")[..] else {
                return Err(io::Error::other("its answer is not a listing of a bucket"));
            };
            let keys = texts(&page, "Key").into_iter();
            names.extend(keys.filter_map(|key| Some(key.strip_prefix(&self.prefix)?.to_owned())));
            names.retain(|name| !name.is_empty() && !name.ends_with('/'));
            if is_cut != "true" || names.len() >= most {
                return Ok(names);
            }
            token = Some(
                texts(&page, "NextContinuationToken")
                    .pop()
                    .ok_or_else(|| io::Error::other("its listing breaks off"))?,
            );
        }
    }
}

/// The text of each element of this name.
fn texts(xml: &[u8], name: &str) -> Vec<String> {
    let xml = String::from_utf8_lossy(xml);
    let (mut reader, mut found) = (quick_xml::Reader::from_str(&xml), Vec::new());
    loop {
        match reader.read_event() {
            Ok(Event::Start(start)) if start.local_name().as_ref() == name => {
                let Ok(span) = reader.read_to_end(start.name()) else { return found };
                let text = xml.get(span.start as usize..span.end as usize).unwrap_or_default();
                found.extend(quick_xml::escape::unescape(text).map(String::from));
            }
            Ok(Event::Eof) | Err(_) => return found,
            Ok(_) => {}
        }
    }
}

impl Place for BucketPlace {
    fn show(&self, name: &str) -> String {
        self.url_of(name).as_str().trim_end_matches('/').to_owned()
    }

    fn is_near(&self) -> bool {
        false
    }

    fn is_empty(&self) -> Pending<'_, bool> {
        Box::pin(async { Ok(self.names("", 1).await?.is_empty()) })
    }

    fn get<'a>(&'a self, name: &'a str) -> Pending<'a, Option<Bytes>> {
        Box::pin(self.call(Method::Get, self.url_of(name), &[], Bytes::new()))
    }

    fn put<'a>(&'a self, name: &'a str, bytes: Bytes) -> Pending<'a, ()> {
        Box::pin(async { self.call(Method::Put, self.url_of(name), &[], bytes).await.map(drop) })
    }

    fn delete<'a>(&'a self, name: &'a str) -> Pending<'a, ()> {
        Box::pin(async {
            self.call(Method::Delete, self.url_of(name), &[], Bytes::new()).await.map(drop)
        })
    }

    fn list<'a>(&'a self, folder: &'a str) -> Pending<'a, Vec<String>> {
        Box::pin(async move { self.names(&format!("{folder}/"), usize::MAX).await })
    }

    /// An object is stored for good once it is acknowledged.
    fn sync(&self) -> Pending<'_, ()> {
        Box::pin(async { Ok(()) })
    }
}

//! A node's reply, whose body is still to be read.

use bytes::Bytes;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use ringbox_proto::api::error::ErrorBody;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::client::{Activity, root_cause};
use crate::{Client, Error, Refusal, Result};

/// The most that is read into memory of one reply.
const WHOLE_BYTES: usize = 256 << 20;

pub struct Reply {
    pub(crate) client: Client,
    pub(crate) node: usize,
    pub(crate) response: reqwest::Response,
}

impl Reply {
    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.response.headers().get(name)?.to_str().ok()
    }

    /// The URL of the node that answered.
    pub fn node(&self) -> &str {
        self.client.nodes().url(self.node)
    }

    /// The time by the node's clock, to the second.
    pub fn date(&self) -> Option<Timestamp> {
        DateTimeParser::new().parse_timestamp(self.header("date")?).ok()
    }

    /// The next part of the body. If it breaks off, later requests start at the next node.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        let activity = Activity::default();
        let cause = match self.client.while_alive(self.node, &activity, self.response.chunk()).await
        {
            Ok(Ok(chunk)) => return Ok(chunk),
            Ok(Err(error)) => root_cause(&error),
            Err(silence) => silence.to_string(),
        };
        self.client.pass_over(self.node);
        Err(Error::Unavailable(format!("the reply of {} broke off: {cause}", self.node())))
    }

    pub async fn bytes(&mut self) -> Result<Bytes> {
        let mut body = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            if body.len() + chunk.len() > WHOLE_BYTES {
                return Err(Error::Failed(format!("the reply of {} is too large", self.node())));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body.into())
    }

    /// An empty body reads as an empty object.
    pub async fn json(&mut self) -> Result<Value> {
        let body = self.bytes().await?;
        if body.is_empty() {
            return Ok(Value::Object(serde_json::Map::new()));
        }
        serde_json::from_slice(&body).map_err(|_| {
            Error::Failed(format!("{} did not answer in JSON; is it a Ringbox node?", self.node()))
        })
    }

    /// The API's error, unless something other than a node gave this reply.
    pub(crate) async fn refusal(&mut self, has_body: bool) -> Option<Refusal> {
        let correlation_id = self.header("x-correlation-id").map(str::to_owned);
        let ErrorBody { error, message } = if has_body || correlation_id.is_none() {
            decode(self.json().await.ok()?).ok()?
        } else {
            ErrorBody { error: String::new(), message: self.response.status().to_string() }
        };
        Some(Refusal { status: self.status(), code: error, message, correlation_id })
    }
}

/// Reads a reply as one of the API's types.
pub fn decode<T: DeserializeOwned>(reply: Value) -> Result<T> {
    serde_json::from_value(reply).map_err(|cause| {
        Error::Failed(format!("cannot understand the reply ({cause}); is this client up to date?"))
    })
}

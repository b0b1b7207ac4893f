//! A link from an operator's command, which holds the secret but is no member.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ringbox_proto::pb::ring::{Heartbeat, Hello, RingTime, frame::Body};
use ringbox_proto::pb::store::{Reply, Request};
use uuid::Uuid;

use crate::connection::{Connection, at_any_address};
use crate::tls::PeerTls;
use crate::{CallError, Lane, Layout, Level, NodeId, RingSettings, limits};

pub struct OperatorLink(Connection);

impl OperatorLink {
    pub async fn dial(settings: &RingSettings, address: &str) -> io::Result<Self> {
        let hello = Hello {
            protocol: limits::PROTOCOL,
            ring: settings.ring.clone(),
            level: Level::HIGHEST.to_field(),
            pieces: true,
            ..Default::default()
        };
        let tls = PeerTls::new(&settings.secret)?;
        let dial = |address| Connection::dial(&tls, address, hello.clone(), Arc::default());
        let connection = at_any_address(address, dial).await?;
        connection.keep_open();
        Ok(Self(connection))
    }

    /// How long the hellos took.
    pub fn round_trip(&self) -> Duration {
        self.0.round_trip
    }

    /// The node at the other end.
    pub fn id(&self) -> NodeId {
        NodeId::from_bytes(&self.0.hello.id)
    }

    /// The ring's feature level, as that node knew it when it was called.
    pub fn ring_level(&self) -> Level {
        Level::from_field(self.0.hello.ring_level)
    }

    /// Offers the node a layout, if one is given, and returns the one that it has now.
    pub async fn trade_layouts(
        &self,
        offered: Option<&Layout>,
    ) -> Result<Option<Layout>, CallError> {
        let heartbeat = Heartbeat { layout: offered.map(Layout::to_pb), ..Default::default() };
        match self.0.call(Uuid::new_v4(), Body::Heartbeat(heartbeat)).await? {
            Body::Heartbeat(answer) => Ok(answer.layout.and_then(Layout::from_pb)),
            _ => Err(CallError::Lost),
        }
    }

    /// Offers the node a ring time, if one is given, and returns the one that it has now.
    pub async fn trade_times(&self, time: Option<RingTime>) -> Result<Option<RingTime>, CallError> {
        // No layout is newer than this, so none is sent back.
        let heartbeat = Heartbeat { time, layout_version: u64::MAX, ..Default::default() };
        match self.0.call(Uuid::new_v4(), Body::Heartbeat(heartbeat)).await? {
            Body::Heartbeat(answer) => Ok(answer.time),
            _ => Err(CallError::Lost),
        }
    }

    /// Fails once the call has stood still for `wait`.
    pub async fn call(
        &self,
        wait: Duration,
        correlation: Uuid,
        request: Request,
    ) -> Result<Reply, CallError> {
        self.0.request(Lane::Control, Some(wait), correlation, request).await
    }
}

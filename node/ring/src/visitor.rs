//! A link from an operator's command, which holds the secret but is no member.

use std::io;

use ringbox_proto::pb::ring::{Heartbeat, Hello, RingTime, frame::Body};
use ringbox_proto::pb::store::{Reply, Request};
use uuid::Uuid;

use crate::connection::Connection;
use crate::tls::PeerTls;
use crate::{CallError, Layout, Level, NodeId, RingSettings, limits};

pub struct Visitor(Connection);

impl Visitor {
    pub async fn dial(settings: &RingSettings, address: &str) -> io::Result<Self> {
        let hello = Hello {
            protocol: limits::PROTOCOL,
            ring: settings.ring.clone(),
            level: Level::HIGHEST.to_field(),
            ..Default::default()
        };
        Connection::dial(&PeerTls::new(&settings.secret)?, address, hello).await.map(Self)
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

    pub async fn call(&self, correlation: Uuid, request: Request) -> Result<Reply, CallError> {
        self.0.request(correlation, request).await
    }
}

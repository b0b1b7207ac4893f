//! The web server of somebody else's MTA-STS policy. Its port is 443, so it is for tests that run
//! [in a network of their own](crate::network::in_private).

use std::io;
use std::net::IpAddr;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::tls;
use crate::Certificate;

#[derive(Default)]
struct State {
    response: String,
    connections: usize,
    requests: Vec<String>,
}

pub struct PolicyHost {
    state: watch::Sender<State>,
    _task: JoinSet<()>,
}

impl PolicyHost {
    pub async fn start(ip: IpAddr, certificate: Certificate) -> Self {
        let listener = TcpListener::bind((ip, 443)).await.unwrap();
        let state = watch::Sender::new(State::default());
        let (mut task, shared) = (JoinSet::new(), state.clone());
        task.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let _ = answer(socket, &certificate, &shared).await;
            }
        });
        Self { state, _task: task }
    }

    pub fn serve(&self, policy: &str) {
        self.respond("200 OK\r\nContent-Type: text/plain; charset=utf-8", policy);
    }

    /// `head` is the status and the header fields.
    pub fn respond(&self, head: &str, body: &str) {
        let response = format!("HTTP/1.1 {head}\r\nConnection: close\r\n\r\n{body}");
        self.state.send_modify(|state| state.response = response);
    }

    pub fn connections(&self) -> usize {
        self.state.borrow().connections
    }

    /// The first line of each.
    pub fn requests(&self) -> Vec<String> {
        self.state.borrow().requests.clone()
    }
}

async fn answer(
    socket: TcpStream,
    certificate: &Certificate,
    state: &watch::Sender<State>,
) -> io::Result<()> {
    state.send_modify(|state| state.connections += 1);
    let mut peer = tls::accept(BufReader::new(Box::new(socket)), certificate).await?;
    let mut request = String::new();
    while !request.ends_with("\r\n\r\n") && peer.read_line(&mut request).await? > 0 {}
    state.send_modify(|state| state.requests.extend(request.lines().next().map(str::to_owned)));
    let response = state.borrow().response.clone();
    peer.write_all(response.as_bytes()).await?;
    peer.shutdown().await
}

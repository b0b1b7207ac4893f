//! A DNS server that knows only what a test has told it.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use hickory_resolver::proto::op::{Message, OpCode, ResponseCode};
use hickory_resolver::proto::rr::rdata::{MX, TXT};
use hickory_resolver::proto::rr::{Name, RData, Record};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

#[derive(Default)]
struct Zone {
    records: Vec<Record>,
    failing: Vec<Name>,
}

pub struct Resolver {
    zone: Arc<Mutex<Zone>>,
    _task: JoinSet<()>,
}

impl Resolver {
    pub async fn start(address: SocketAddr) -> Self {
        let socket = UdpSocket::bind(address).await.unwrap();
        let zone = Arc::<Mutex<Zone>>::default();
        let (mut task, served) = (JoinSet::new(), zone.clone());
        task.spawn(async move {
            let mut packet = [0; 4096];
            while let Ok((length, asker)) = socket.recv_from(&mut packet).await {
                let answer = served.lock().unwrap().answer(&packet[..length]);
                socket.send_to(&answer, asker).await.unwrap();
            }
        });
        Self { zone, _task: task }
    }

    /// An empty `host` makes the null MX.
    pub fn mx(&self, domain: &str, preference: u16, host: &str) {
        self.publish(domain, RData::MX(MX::new(preference, name(host))));
    }

    pub fn address(&self, host: &str, address: IpAddr) {
        assert!(address.to_canonical().is_loopback(), "tests stay on loopback");
        self.publish(host, address.into());
    }

    pub fn txt(&self, owner: &str, text: &str) {
        self.publish(owner, RData::TXT(TXT::try_new(text.as_bytes().chunks(255)).unwrap()));
    }

    /// Lets askers keep what has been published so far, which they otherwise ask for every time.
    pub fn allow_caching(&self, seconds: u32) {
        self.zone.lock().unwrap().records.iter_mut().for_each(|record| record.ttl = seconds);
    }

    /// Answers SERVFAIL for a name and all below it.
    pub fn fail(&self, domain: &str) {
        self.zone.lock().unwrap().failing.push(name(domain));
    }

    /// Takes back all the records of a name.
    pub fn remove(&self, owner: &str) {
        self.zone.lock().unwrap().records.retain(|record| record.name != name(owner));
    }

    pub(super) fn publish(&self, owner: &str, data: RData) {
        self.zone.lock().unwrap().records.push(Record::from_rdata(name(owner), 0, data));
    }
}

impl Zone {
    fn answer(&self, packet: &[u8]) -> Vec<u8> {
        let asked = Message::from_vec(packet).unwrap();
        let query = &asked.queries[0];
        let named: Vec<_> = self.records.iter().filter(|one| one.name == query.name).collect();
        let mut answer = Message::response(asked.metadata.id, OpCode::Query);
        answer.metadata.recursion_available = true;
        answer.add_query(query.clone());
        if self.failing.iter().any(|domain| domain.zone_of(&query.name)) {
            answer.metadata.response_code = ResponseCode::ServFail;
        } else if named.is_empty() {
            answer.metadata.response_code = ResponseCode::NXDomain;
        } else {
            let typed = named.into_iter().filter(|one| one.record_type() == query.query_type);
            answer.add_answers(typed.cloned());
        }
        answer.to_vec().unwrap()
    }
}

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{}.", text.trim_end_matches('.'))).unwrap()
}

//! Invitations, by which a machine that has nothing joins the ring.
//!
//! An invitation is a secret of its own and some members' addresses. The guest and a member prove to
//! each other that they hold that secret, and the member then gives out the ring's. The first guest
//! leaves a ticket in the invitation's record, so only that one can ask again after a lost reply.

use std::collections::BTreeMap;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_node_base::config::Address;
use ringbox_proto::api::care::NodeInvitation;
use ringbox_proto::api::status::NodeState;
use ringbox_proto::limits::care::{INVITATION_TIME, OPEN_INVITATIONS};
use ringbox_store::{Ctx, Error, GUEST_TOPIC, Level, Result, Secret, ask_as_guest};
use serde::{Deserialize, Serialize};

use crate::{decode, encode, follow, is_up, ms, timestamp};

const RECORD: &str = "invitations";
const START: &str = "rbj";
const KEY_BYTES: usize = 20;
/// Shows a word that was cut short or mistyped.
const SUM_BYTES: usize = 3;
const ADDRESSES: usize = 3;

/// By the labels of their secrets.
type Records = BTreeMap<String, Record>;

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    secret: String,
    /// In ring time.
    expires_ms: i64,
    /// The guest's ticket, and the name that it was given.
    taken: Option<(String, String)>,
}

/// The word that is pasted on the new machine.
#[derive(Clone, Debug)]
pub struct Invitation {
    pub secret: Secret,
    pub addresses: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Guest {
    pub ticket: String,
    pub name: Option<String>,
    pub peer: Address,
}

/// All that a new node needs. The rest reaches it through the ring's records.
#[derive(Serialize, Deserialize)]
pub struct Welcome {
    pub ring: String,
    pub secret: String,
    pub name: String,
    /// The name, `peer` and `http` of each member, in ring order.
    pub members: Vec<[String; 3]>,
}

impl FromStr for Invitation {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        let read = || {
            let word: String = word.split_whitespace().collect();
            let bytes = BASE64_URL_SAFE_NO_PAD.decode(word.strip_prefix(START)?).ok()?;
            let (body, sum) = bytes.split_last_chunk::<SUM_BYTES>()?;
            let (key, addresses) = body.split_first_chunk::<KEY_BYTES>()?;
            let addresses = str::from_utf8(addresses).ok()?.split(' ').map(str::to_owned).collect();
            let secret = Secret::new(&hex::encode(key))?;
            blake3::hash(body).as_bytes().starts_with(sum).then_some(Self { secret, addresses })
        };
        read().ok_or("it is cut short or mistyped; copy the whole word that starts with rbj")
    }
}

impl Invitation {
    /// Asks each member in turn.
    pub async fn redeem(&self, guest: &Guest) -> Result<Welcome> {
        let mut failures = Vec::new();
        for address in &self.addresses {
            match ask_as_guest(address, &self.secret, &encode(guest)).await {
                Err(Error::Invalid(why)) => return Err(Error::Invalid(why)),
                Err(error) if error.to_string().contains("another secret") => {
                    failures.push(format!(
                        "{address} does not know this invitation, which may have expired"
                    ));
                }
                Err(error) => failures.push(format!("{address}: {error}")),
                Ok(welcome) => return decode(&welcome),
            }
        }
        Err(Error::Unavailable(failures.join("; ")))
    }
}

pub(crate) fn start(app: &App) {
    let own = app.clone();
    app.store.answer_peers(GUEST_TOPIC, move |body| Box::pin(admit(own.clone(), body)));
    follow(app, |app| async move { open_the_door(&app) });
}

fn open_the_door(app: &App) {
    let records: Records = app.records.get(RECORD).unwrap_or_default();
    let open = records.values().filter(|it| it.expires_ms > app.store.now_ms());
    let secrets: Vec<_> = open.filter_map(|it| Secret::new(&it.secret)).collect();
    if let Err(error) = app.store.set_invitations(&secrets) {
        tracing::warn!("this node cannot take invited machines: {error}");
    }
}

pub async fn invite(app: &App, ctx: &Ctx) -> Result<NodeInvitation> {
    app.store.require_level(Level::SECOND, "inviting a machine")?;
    let mut members = app.store.members();
    members.retain(|it| !it.leaving && is_up(app, &it.name));
    members.sort_by_key(|it| it.name != app.config.node.name);
    let addresses: Vec<_> = members.into_iter().take(ADDRESSES).map(|it| it.peer).collect();
    let key: [u8; KEY_BYTES] = rand::random();
    let mut bytes = [&key, addresses.join(" ").as_bytes()].concat();
    bytes.extend_from_slice(&blake3::hash(&bytes).as_bytes()[..SUM_BYTES]);
    let word = format!("{START}{}", BASE64_URL_SAFE_NO_PAD.encode(bytes));
    let secret = word.parse::<Invitation>().map_err(|why| Error::Invalid(why.into()))?.secret;

    let now_ms = app.store.now_ms();
    let record = Record {
        secret: secret.reveal().into(),
        expires_ms: now_ms + ms(INVITATION_TIME),
        taken: None,
    };
    let add = |records: &mut Option<Records>| {
        let records = records.get_or_insert_default();
        records.retain(|_, it| it.expires_ms > now_ms);
        let oldest =
            records.iter().min_by_key(|(_, it)| it.expires_ms).map(|(label, _)| label.clone());
        if let Some(oldest) = oldest.filter(|_| records.len() >= OPEN_INVITATIONS) {
            records.remove(&oldest);
        }
        records.insert(secret.label(), record.clone());
        Ok::<_, Error>(())
    };
    app.records.change(ctx, RECORD, add).await?;
    open_the_door(app);
    Ok(NodeInvitation::new(word, timestamp(app.store.date_of(record.expires_ms))))
}

pub(crate) async fn withdraw_all(app: &App, ctx: &Ctx) -> Result<()> {
    app.records.delete(ctx, RECORD).await
}

async fn admit(app: App, body: Bytes) -> Result<Bytes> {
    let (label, guest) =
        str::from_utf8(&body).ok().and_then(|it| it.split_once(' ')).unwrap_or_default();
    let guest: Guest = decode(guest.as_bytes())?;
    let take = |records: &mut Option<Records>| {
        let void = |why: &str| {
            Error::Invalid(format!("this invitation {why}; get another with `ringbox node invite`"))
        };
        let records = records.get_or_insert_default();
        let given: Vec<_> = records.values().filter_map(|it| Some(it.taken.clone()?.1)).collect();
        let record = records.get_mut(label).filter(|it| it.expires_ms > app.store.now_ms());
        match &mut record.ok_or_else(|| void("has expired"))?.taken {
            Some((ticket, name)) if *ticket == guest.ticket => Ok(name.clone()),
            Some(_) => Err(void("has been used")),
            free => {
                Ok(free.insert((guest.ticket.clone(), name_for(&app, &guest, &given)?)).1.clone())
            }
        }
    };
    let name = app.records.change(&Ctx::strict(), RECORD, take).await?;
    tracing::info!(name, peer = %guest.peer, "a machine has taken up an invitation");
    let members = app.store.members().into_iter().map(|it| [it.name, it.peer, it.http]).collect();
    let secret = app.store.secret().reveal().to_owned();
    Ok(encode(&Welcome { ring: app.config.ring.clone(), secret, name, members }))
}

/// A machine at a member's address is that member with a new disk, and takes its place.
fn name_for(app: &App, guest: &Guest, given: &[String]) -> Result<String> {
    let members = app.store.members();
    let at_its_address = members.iter().find(|it| it.peer == guest.peer.to_string());
    if let Some(name) = guest.name.as_ref().or(at_its_address.map(|it| &it.name)) {
        return match members.iter().find(|it| it.name.eq_ignore_ascii_case(name)).or(at_its_address)
        {
            Some(member) if member.state != NodeState::Crashed => Err(Error::Invalid(format!(
                "node {} is running at {}; give this machine another --name and --host",
                member.name, member.peer
            ))),
            _ => Ok(name.clone()),
        };
    }
    let is_free = |name: &String| {
        members.iter().map(|it| &it.name).chain(given).all(|it| !it.eq_ignore_ascii_case(name))
    };
    let others = ('a'..='z').map(String::from).chain((27..).map(|number| format!("n{number}")));
    Ok(name_from(&guest.peer).into_iter().chain(others).find(is_free).unwrap_or_default())
}

/// The first label of a host's name.
pub fn name_from(address: &Address) -> Option<String> {
    let label = address.host.split('.').next().filter(|_| address.ip().is_none())?;
    label.starts_with(|first: char| first.is_ascii_alphanumeric()).then(|| label.to_owned())
}

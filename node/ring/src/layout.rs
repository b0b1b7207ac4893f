//! Who holds what.
//!
//! A partition's holders are its owner and the members after it, passing over those that are
//! leaving or replaced. Owners are kept even, to within one partition.

use std::fmt;

use bytes::Bytes;
use ringbox_proto::pb::ring as pb;
use uuid::Uuid;

use crate::Seat;

/// Recovery moves the version on to the next multiple of 2^32, past any that a lost member gave out.
const EPOCH_SHIFT: u32 = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub name: String,
    pub id: NodeId,
    pub peer: String,
    pub http: String,
    /// Handing its data on before it is dropped.
    pub leaving: bool,
    /// Dead for so long that its successors hold its copies.
    pub replaced: bool,
    /// Suspended when last heard from, and so never replaced.
    pub suspended: bool,
    /// How often it has come back after being replaced.
    pub returns: u32,
}

impl Member {
    pub fn new(seat: Seat, id: NodeId) -> Self {
        let Seat { name, peer, http } = seat;
        Self { name, id, peer, http, leaving: false, replaced: false, suspended: false, returns: 0 }
    }

    /// Whether the layout gives it copies to hold.
    pub fn holds(&self) -> bool {
        !self.leaving && !self.replaced
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub ring: String,
    pub ring_id: Uuid,
    pub version: u64,
    pub copies: u32,
    members: Vec<Member>,
    owners: Vec<usize>,
    retired: Vec<NodeId>,
    founders: Vec<NodeId>,
    founding_copies: u32,
}

impl Layout {
    /// The first layout of a new ring. `members` is not empty.
    pub fn found(ring: &str, members: Vec<Member>, partitions: u32, copies: u32) -> Self {
        Self {
            ring: ring.to_owned(),
            ring_id: Uuid::new_v4(),
            version: 1,
            copies,
            owners: (0..partitions as usize).map(|partition| partition % members.len()).collect(),
            retired: Vec::new(),
            founders: members.iter().map(|member| member.id).collect(),
            founding_copies: copies,
            members,
        }
    }

    /// In ring order.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn members_mut(&mut self) -> &mut [Member] {
        &mut self.members
    }

    pub fn member(&self, id: NodeId) -> Option<&Member> {
        self.members.iter().find(|member| member.id == id)
    }

    pub fn named(&self, name: &str) -> Option<&Member> {
        self.members.iter().find(|member| member.name == name)
    }

    /// A member's name, or else its id.
    pub fn name_of(&self, id: NodeId) -> String {
        self.member(id).map_or_else(|| id.to_string(), |member| member.name.clone())
    }

    /// The former members.
    pub fn retired(&self) -> &[NodeId] {
        &self.retired
    }

    pub fn is_retired(&self, id: NodeId) -> bool {
        self.retired.contains(&id)
    }

    /// How many times the ring has been recovered.
    pub fn epoch(&self) -> u64 {
        self.version >> EPOCH_SHIFT
    }

    pub fn partitions(&self) -> impl ExactSizeIterator<Item = Partition> + use<> {
        (0..self.owners.len() as u32).map(Partition)
    }

    pub fn has_partition(&self, partition: Partition) -> bool {
        (partition.0 as usize) < self.owners.len()
    }

    /// Stored data depends on this function: it must never change.
    pub fn partition_of(&self, row: &str) -> Partition {
        let [a, b, c, d, ..] = *blake3::hash(row.as_bytes()).as_bytes();
        Partition(u32::from_be_bytes([a, b, c, d]) % self.owners.len() as u32)
    }

    pub fn owner(&self, partition: Partition) -> &Member {
        &self.members[self.owner_index(partition)]
    }

    /// Every member, starting with the partition's owner.
    pub fn around(&self, partition: Partition) -> impl Iterator<Item = &Member> {
        self.starting_at(self.owner_index(partition))
    }

    /// Every other member, starting with the next after `id`.
    pub fn after(&self, id: NodeId) -> impl Iterator<Item = &Member> {
        let place = self.members.iter().position(|member| member.id == id).unwrap_or(0);
        self.starting_at(place).filter(move |member| member.id != id)
    }

    /// The members that should have the partition's rows and chunks, in ring order.
    pub fn holders(&self, partition: Partition) -> Vec<NodeId> {
        let holding = self.around(partition).filter(|member| member.holds());
        holding.take(self.copies as usize).map(|member| member.id).collect()
    }

    /// The holders that the partition had when the ring was founded.
    pub fn founding_holders(&self, partition: Partition) -> Vec<NodeId> {
        let count = self.founders.len();
        let from_owner = self.founders.iter().cycle().skip(partition.0 as usize % count);
        from_owner.take(count.min(self.founding_copies as usize)).copied().collect()
    }

    /// Seats a member after the first of `after` that is in the ring. One of the same name gives
    /// up its place to it instead, and is retired.
    pub fn join(&mut self, member: Member, after: &[String]) {
        let place_of = |name: &String| self.members.iter().position(|other| &other.name == name);
        if let Some(place) = place_of(&member.name) {
            let old = std::mem::replace(&mut self.members[place], member);
            self.retired.push(old.id);
        } else {
            let place =
                after.iter().find_map(place_of).map_or(self.members.len(), |place| place + 1);
            self.members.insert(place, member);
            self.owners.iter_mut().filter(|owner| **owner >= place).for_each(|owner| *owner += 1);
        }
        self.even_out();
    }

    /// Gives a member's partitions to the others. Does nothing if no other member would be left.
    pub fn begin_leaving(&mut self, id: NodeId) {
        if self.members.iter().any(|member| member.id != id && !member.leaving) {
            self.members
                .iter_mut()
                .filter(|member| member.id == id)
                .for_each(|member| member.leaving = true);
            self.even_out();
        }
    }

    /// Drops a member that is leaving, for good.
    pub fn retire(&mut self, id: NodeId) {
        if let Some(place) =
            self.members.iter().position(|member| member.id == id && member.leaving)
        {
            self.members.remove(place);
            self.owners.iter_mut().filter(|owner| **owner > place).for_each(|owner| *owner -= 1);
            self.retired.push(id);
        }
    }

    /// The layout of the next epoch, in which only `survivors` are members. One must be a member now.
    pub fn recovered(&self, survivors: &[NodeId]) -> Self {
        let mut next = self.clone();
        next.version = (self.epoch() + 1) << EPOCH_SHIFT;
        for member in &mut next.members {
            member.returns += u32::from(member.replaced);
            (member.leaving, member.replaced) = (!survivors.contains(&member.id), false);
        }
        next.even_out();
        self.members.iter().for_each(|member| next.retire(member.id));
        next
    }

    /// Moves one partition at a time from whoever has too many to whoever has fewest.
    fn even_out(&mut self) {
        loop {
            let count = |place: usize| self.owners.iter().filter(|owner| **owner == place).count();
            let staying = || (0..self.members.len()).filter(|place| !self.members[*place].leaving);
            let (Some(poorest), Some(richest)) = (
                staying().min_by_key(|place| count(*place)),
                staying().max_by_key(|place| count(*place)),
            ) else {
                return;
            };
            let orphan = self.owners.iter().position(|owner| self.members[*owner].leaving);
            let spare = self.owners.iter().rposition(|owner| *owner == richest);
            match orphan.or(spare.filter(|_| count(richest) > count(poorest) + 1)) {
                Some(partition) => self.owners[partition] = poorest,
                None => return,
            }
        }
    }

    fn owner_index(&self, partition: Partition) -> usize {
        self.owners[partition.0 as usize % self.owners.len()]
    }

    fn starting_at(&self, place: usize) -> impl Iterator<Item = &Member> {
        self.members[place..].iter().chain(&self.members[..place])
    }

    pub fn to_pb(&self) -> pb::Layout {
        let ids = |ids: &[NodeId]| ids.iter().map(|id| id.to_bytes()).collect();
        let members = self.members.iter().cloned().map(|member| pb::Member {
            name: member.name,
            id: member.id.to_bytes(),
            peer: member.peer,
            http: member.http,
            leaving: member.leaving,
            replaced: member.replaced,
            suspended: member.suspended,
            returns: member.returns,
        });
        pb::Layout {
            ring: self.ring.clone(),
            ring_id: Bytes::copy_from_slice(self.ring_id.as_bytes()),
            version: self.version,
            copies: self.copies,
            members: members.collect(),
            owners: self.owners.iter().map(|owner| *owner as u32).collect(),
            retired: ids(&self.retired),
            founders: ids(&self.founders),
            founding_copies: self.founding_copies,
        }
    }

    /// `None` unless every partition has an owner among the members.
    pub fn from_pb(layout: pb::Layout) -> Option<Self> {
        let ids = |ids: &[Bytes]| ids.iter().map(|id| NodeId::from_bytes(id)).collect();
        let owners: Vec<usize> = layout.owners.iter().map(|owner| *owner as usize).collect();
        if *owners.iter().max()? >= layout.members.len() || layout.founders.is_empty() {
            return None;
        }
        let members = layout.members.into_iter().map(|member| Member {
            leaving: member.leaving,
            replaced: member.replaced,
            suspended: member.suspended,
            returns: member.returns,
            ..Member::new(
                Seat { name: member.name, peer: member.peer, http: member.http },
                NodeId::from_bytes(&member.id),
            )
        });
        Some(Self {
            ring: layout.ring,
            ring_id: Uuid::from_slice(&layout.ring_id).ok()?,
            version: layout.version,
            copies: layout.copies,
            members: members.collect(),
            owners,
            retired: ids(&layout.retired),
            founders: ids(&layout.founders),
            founding_copies: layout.founding_copies,
        })
    }
}

/// A member's identity. It lives in the node's database, so a wiped disk is a new member.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(Uuid);

impl NodeId {
    pub fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// Bytes of the wrong length give the nil id, which no member has.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(Uuid::from_slice(bytes).unwrap_or_default())
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub fn to_bytes(self) -> Bytes {
        Bytes::copy_from_slice(self.as_bytes())
    }
}

impl From<u64> for NodeId {
    fn from(number: u64) -> Self {
        Self(Uuid::from_u64_pair(0, number))
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.simple().fmt(f)
    }
}

/// A share of the rows and chunks, which moves between nodes as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Partition(pub u32);

impl fmt::Display for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

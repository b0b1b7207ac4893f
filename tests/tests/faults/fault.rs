//! The faults, and how each is begun and ended.
//!
//! They overlap freely, and so also take quorums away. Only those that destroy a disk or change the
//! members wait for a whole ring, since it promises no more; the others then strike in mid-move.

use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use ringbox_tests::network::Cut;
use rustix::process::Signal;

use crate::machine::{Machine, Role};
use crate::rig::{KEEP_TRASH_HOURS, RESERVE_BYTES, Rig};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Kill,
    KillTwo,
    KillAll,
    Stop,
    Freeze,
    PowerCut,
    PowerCutOnAll,
    Wipe,
    Join,
    Remove,
    RemoveDead,
    /// Two groups hear nothing of each other.
    Split,
    /// One group cannot call the other, but can be called.
    OneWayCalls,
    /// Packets pass one way only, so that a request arrives and its answer does not.
    OneWayPackets,
    /// Two groups hear only a node that hears both.
    Bridge,
    SlowLink,
    SlowDisk,
    WrongClock,
    FullDisks,
}

/// A fault that lasts until [`end`](Self::end).
pub struct Struck<'a> {
    /// Whom it struck, and how.
    pub details: String,
    undo: Box<dyn FnOnce() + 'a>,
}

impl<'a> Struck<'a> {
    fn new(details: String, undo: impl FnOnce() + 'a) -> Self {
        Self { details, undo: Box::new(undo) }
    }

    /// Keeps the machines from being started.
    fn holding(machines: &[&'a Machine]) -> Self {
        let held = machines.to_vec();
        held.iter().for_each(|it| it.holds.update(|holds| holds + 1));
        let release = move || held.iter().for_each(|it| it.holds.update(|holds| holds - 1));
        Self::new(names(machines), release)
    }

    pub fn end(self) {
        (self.undo)();
    }
}

impl Fault {
    /// Each kind, and twice that which has two opposites.
    pub const DECK: [Self; 20] = {
        use Fault::*;
        [
            Kill,
            KillTwo,
            KillAll,
            Stop,
            Freeze,
            PowerCut,
            PowerCutOnAll,
            Wipe,
            Join,
            Join,
            Remove,
            RemoveDead,
            Split,
            OneWayCalls,
            OneWayPackets,
            Bridge,
            SlowLink,
            SlowDisk,
            WrongClock,
            FullDisks,
        ]
    };

    pub fn needs_whole_ring(self) -> bool {
        matches!(self, Self::Wipe | Self::Join | Self::Remove | Self::RemoveDead)
    }

    /// Whether it leaves the ring with three to five members.
    pub fn fits(self, members: usize) -> bool {
        match self {
            Self::Join => members < 5,
            Self::Remove | Self::RemoveDead => members > 3,
            _ => true,
        }
    }

    pub async fn strike<'a>(self, rig: &'a Rig, random: &mut StdRng) -> Result<Struck<'a>, String> {
        let mut all: Vec<_> = rig.machines.iter().collect();
        all.shuffle(random);
        let spare = all.iter().copied().find(|machine| machine.role.get() == Role::Spare);
        all.retain(|machine| machine.role.get() != Role::Spare);
        let victim = all[0];
        let (some, others) = all.split_at(random.random_range(1..all.len()));
        let (name, over) = (victim.name().to_owned(), || ());
        Ok(match self {
            Self::Kill => kill(&all[..1]),
            Self::KillTwo => kill(&all[..2]),
            Self::KillAll => kill(&all),
            Self::Stop => {
                victim.signal(Signal::TERM);
                Struck::holding(&[victim])
            }
            Self::Freeze => {
                victim.signal(Signal::STOP);
                Struck::new(name, move || victim.signal(Signal::CONT))
            }
            Self::PowerCut | Self::PowerCutOnAll => {
                let struck = if self == Self::PowerCut { some } else { &all[..] };
                let luck = *[0.0, 0.0, 0.5, 0.9].choose(random).unwrap();
                rig.cut_power(struck, luck, random).await;
                let details = format!("{}, keeping {luck} of what was not synced", names(struck));
                Struck { details, ..Struck::holding(struck) }
            }
            Self::Wipe => {
                victim.wipe();
                Struck::holding(&[victim])
            }
            Self::Join => {
                let spare = spare.expect("a whole ring leaves a machine spare");
                rig.join(spare);
                Struck::new(spare.name().to_owned(), over)
            }
            Self::Remove => rig.remove(victim).await.and(Ok(Struck::new(name, over)))?,
            Self::RemoveDead => {
                let dead = kill(&[victim]);
                rig.remove(victim).await?;
                rig.retire(victim);
                dead.end();
                Struck::new(name, over)
            }
            Self::Split => cut(some, others, |a, b| vec![packets(a, b), packets(b, a)]),
            Self::OneWayPackets => cut(some, others, |a, b| vec![packets(a, b)]),
            Self::OneWayCalls => cut(some, others, |a, b| {
                vec![a.link.cut_to(&b.link, Some(b.node.address("peer").port()))]
            }),
            Self::Bridge => {
                let (left, right) = all[1..].split_at(random.random_range(1..all.len() - 1));
                cut(left, right, |a, b| vec![packets(a, b), packets(b, a)])
            }
            Self::SlowLink => {
                let (is_outgoing, kilobits) = (random.random(), 32 << random.random_range(0..7));
                let throttle = victim.link.throttle(is_outgoing, kilobits);
                let way = if is_outgoing { "from" } else { "to" };
                Struck::new(format!("{kilobits} kbit/s {way} {name}"), move || drop(throttle))
            }
            Self::SlowDisk => {
                let time = Duration::from_millis(20 << random.random_range(0..7));
                victim.disk.borrow().let_syncs_take(time);
                let undo = move || victim.disk.borrow().let_syncs_take(Duration::ZERO);
                Struck::new(format!("{name}, {time:?} a sync"), undo)
            }
            Self::WrongClock => {
                let hours = KEEP_TRASH_HOURS + random.random_range(1..12);
                let hours = if random.random() { hours } else { -hours };
                victim.set_clock(hours);
                Struck::new(format!("{name}, {hours:+} hours"), move || victim.set_clock(0))
            }
            Self::FullDisks => {
                let full = all[..random.random_range(1..=all.len())].to_vec();
                let free = *[0, 0, 1 << 19, RESERVE_BYTES / 2].choose(random).unwrap();
                full.iter().for_each(|machine| machine.leave_free(Some(free)));
                let mut details = format!("{}, {free} bytes free", names(&full));
                if random.random() {
                    full.iter().for_each(|machine| machine.disk.borrow().void_reservations());
                    details += ", none kept";
                }
                Struck::new(details, move || full.iter().for_each(|it| it.leave_free(None)))
            }
        })
    }
}

fn kill<'a>(machines: &[&'a Machine]) -> Struck<'a> {
    machines.iter().for_each(|machine| machine.signal(Signal::KILL));
    machines.iter().for_each(|machine| machine.kill());
    Struck::holding(machines)
}

pub fn packets(from: &Machine, to: &Machine) -> Cut {
    from.link.cut_to(&to.link, None)
}

/// Cuts between each of one group and each of the other.
pub fn cut<'a>(
    from: &[&Machine],
    to: &[&Machine],
    between: impl Fn(&Machine, &Machine) -> Vec<Cut>,
) -> Struck<'a> {
    let pairs = from.iter().flat_map(|a| to.iter().map(move |b| (*a, *b)));
    let cuts: Vec<_> = pairs.flat_map(|(a, b)| between(a, b)).collect();
    Struck::new(format!("{} | {}", names(from), names(to)), move || drop(cuts))
}

fn names(machines: &[&Machine]) -> String {
    machines.iter().map(|machine| machine.name()).collect::<Vec<_>>().join(" ")
}

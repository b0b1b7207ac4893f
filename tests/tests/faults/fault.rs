//! The faults, and how each is begun and ended.
//!
//! They overlap freely, and so also take quorums away. Only those that destroy a disk or change the
//! members wait for a whole ring, since it promises no more; the others then strike in mid-move.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use ringbox_tests::network::{Cut, Delay};
use rustix::process::Signal;
use tokio::time::timeout;

use super::disk::Sickness;
use super::machine::{Machine, Role, SICKNESS_IS_KNOWN_AFTER};
use super::rig::{KEEP_TRASH_HOURS, RESERVE_BYTES, Rig};
use super::{recovery, rollback};

/// How many members the ring may have.
pub const MEMBERS: RangeInclusive<usize> = 3..=7;
const SUSPEND_WAIT: Duration = Duration::from_secs(8);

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
    /// One direction of one node's link is slower than any that is promised to work.
    SlowLink,
    /// One node or all are behind a home's line, with its bandwidth and its delay.
    HomeLinks,
    SlowDisk,
    SlowDisksOnAll,
    Sick(Sickness),
    FullDisks,
    WrongClock,
    /// All the clocks jump together, and later jump back.
    ClocksJump,
    /// A node is suspended, and later revived by the ring's secret.
    Suspend,
    RollBack,
    RunTwice,
    /// Two neighbours are destroyed, and the ring is recovered.
    Recover,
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
    pub fn deck() -> Vec<Self> {
        use Fault::*;
        let processes = [Kill, KillTwo, KillAll, Stop, Freeze, PowerCut, PowerCutOnAll, Suspend];
        let members = [Wipe, Join, Join, Remove, RemoveDead, RollBack, RunTwice, Recover];
        let network = [Split, OneWayCalls, OneWayPackets, Bridge, SlowLink, HomeLinks];
        let hardware = [SlowDisk, SlowDisksOnAll, FullDisks, WrongClock, ClocksJump];
        [&processes[..], &members, &network, &hardware, &Sickness::ALL.map(Sick)].concat()
    }

    pub fn needs_whole_ring(self) -> bool {
        use Fault::*;
        matches!(self, Wipe | Join | Remove | RemoveDead | RollBack | RunTwice | Recover)
    }

    /// Whether release 1 makes no promise to survive it.
    pub fn needs_upgrade(self) -> bool {
        use Fault::*;
        matches!(self, Sick(_) | SlowDisksOnAll | HomeLinks | WrongClock | ClocksJump)
            || matches!(self, Suspend | RollBack | RunTwice | Recover)
    }

    /// Whether the number of members stays within [`MEMBERS`].
    pub fn fits(self, members: usize) -> bool {
        match self {
            Self::Join => members < *MEMBERS.end(),
            Self::Remove | Self::RemoveDead => members > *MEMBERS.start(),
            _ => true,
        }
    }

    /// Whether both turn the same knob, so that one must end before the other begins.
    pub fn clashes_with(self, other: Self) -> bool {
        let knob = |fault| match fault {
            Self::HomeLinks => Self::SlowLink,
            Self::SlowDisksOnAll => Self::SlowDisk,
            Self::Sick(_) => Self::Sick(Sickness::Errors),
            Self::ClocksJump => Self::WrongClock,
            other => other,
        };
        knob(self) == knob(other)
    }

    /// How long it must last before the ring has had to deal with it.
    pub fn is_felt_after(self) -> Duration {
        match self {
            Self::Sick(Sickness::Hung | Sickness::Frozen) => SICKNESS_IS_KNOWN_AFTER,
            Self::SlowDisksOnAll | Self::HomeLinks => Duration::from_secs(5),
            Self::Sick(_) | Self::ClocksJump => Duration::from_secs(2),
            _ => Duration::ZERO,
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
            Self::HomeLinks => {
                let far = if random.random() { &all[..1] } else { &all[..] };
                let megabits = *[5, 5, 20].choose(random).unwrap();
                let round_trip = Duration::from_millis(*[20, 80, 80].choose(random).unwrap());
                let links: Vec<_> = far.iter().map(|machine| &machine.link).collect();
                let delay = Delay::new(&links, round_trip / far.len().min(2) as u32);
                let both_ways =
                    |it: &Machine| [true, false].map(|way| it.link.throttle(way, 1000 * megabits));
                let throttles: Vec<_> = far.iter().copied().map(both_ways).collect();
                let details = format!("{}, {megabits} Mbit/s and {round_trip:?}", names(far));
                Struck::new(details, move || drop((delay, throttles)))
            }
            Self::SlowDisk | Self::SlowDisksOnAll => {
                let slow = if self == Self::SlowDisk { vec![victim] } else { all };
                let time = Duration::from_millis(2000 >> random.random_range(0..6));
                let set = |slow: &[&Machine], time| {
                    slow.iter().for_each(|machine| machine.disk.borrow().let_syncs_take(time));
                };
                set(&slow, time);
                Struck::new(format!("{}, {time:?} a sync", names(&slow)), move || {
                    set(&slow, Duration::ZERO)
                })
            }
            Self::Sick(sickness) => {
                let sick = if random.random_ratio(1, 4) { some.to_vec() } else { vec![victim] };
                sick.iter().for_each(|machine| machine.sicken(sickness));
                Struck::new(names(&sick), move || {
                    sick.iter().for_each(|it| it.disk.borrow().heal())
                })
            }
            Self::ClocksJump => {
                let to_1970 = -(jiff::Timestamp::now().as_second() / 3600) as i32;
                let hours = *[to_1970, -40 * 24, 40 * 24, 10 * 365 * 24].choose(random).unwrap();
                let set = |hours| rig.machines.iter().for_each(|machine| machine.set_clock(hours));
                set(hours);
                Struck::new(format!("{hours:+} hours"), move || set(0))
            }
            Self::Suspend => {
                victim.should_rest.set(true);
                let order =
                    victim.node.api(&rig.admin).post(&format!("/admin/nodes/{name}/suspend"));
                let reply = timeout(SUSPEND_WAIT, order.try_send()).await;
                let is_obeyed = matches!(reply, Ok(Ok(reply)) if reply.status == 202);
                victim.set_suspended(is_obeyed);
                let details = if is_obeyed { name } else { format!("{name}, perhaps in vain") };
                // The operator then revives it.
                Struck::new(details, move || {
                    victim.should_rest.set(false);
                    victim.set_suspended(false);
                })
            }
            Self::RollBack => {
                let lost = Duration::from_millis(random.random_range(2000..4000));
                rollback::roll_back(rig, victim, lost).await?;
                Struck::new(format!("{name}, by {lost:?}"), over)
            }
            Self::RunTwice => {
                let lasts = Duration::from_millis(random.random_range(0..3000));
                let spare = spare.expect("a whole ring leaves a machine spare");
                rollback::run_twice(rig, victim, spare, lasts).await?;
                Struck::new(format!("{name}, on {}", spare.name()), over)
            }
            Self::Recover => Struck::new(recovery::destroy_two(rig, victim, random).await?, over),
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

pub fn kill<'a>(machines: &[&'a Machine]) -> Struck<'a> {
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

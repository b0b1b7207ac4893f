//! The histories of rows or of files, and the check that each is linearizable.
//!
//! No value is written twice. A write that was refused is left out, so a read of its value fails the
//! check. One of unknown outcome never returns: it may take effect at any later time, or after all
//! that was seen. Each doubles the search, so the clients soon move on to another key.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use rand::RngExt;
use ringbox_tests::Reply;

use super::{Desk, Ended};
use crate::faults::record::time_of_day;

const UNKNOWNS_A_KEY: usize = 3;
const SEARCH_LIMIT: Duration = Duration::from_secs(60);

/// A row has two cells, and a file one.
type Cells = [Option<u64>; 2];

#[derive(Clone, Copy, Debug)]
pub enum Test {
    Is(usize, Option<u64>),
    Exists(usize),
}

/// Writes that are made if all the tests hold.
#[derive(Clone, Debug)]
pub struct Step {
    pub tests: Vec<Test>,
    pub writes: Vec<(usize, Option<u64>)>,
}

#[derive(Clone)]
struct Register;

impl Model for Register {
    type State = Cells;
    /// With whether the tests held, if the client was told.
    type Op = (Step, Option<bool>);
    type Metadata = String;

    fn init() -> Cells {
        [None; 2]
    }

    fn step(before: &Cells, (step, told): &Self::Op) -> (bool, Cells) {
        let holds = step.tests.iter().all(|test| match *test {
            Test::Is(cell, value) => before[cell] == value,
            Test::Exists(cell) => before[cell].is_some(),
        });
        let mut after = *before;
        step.writes.iter().filter(|_| holds).for_each(|(cell, value)| after[*cell] = *value);
        (told.is_none_or(|told| told == holds), after)
    }
}

#[derive(Default)]
struct Key {
    history: Vec<Operation<Register>>,
    calls: usize,
    unknowns: usize,
    /// A value that the first cell has had, with its entity tag.
    tagged: Option<(u64, String)>,
}

pub struct Registers {
    noun: &'static str,
    calls_a_key: usize,
    keys: RefCell<Vec<Key>>,
    busy: RefCell<Vec<usize>>,
    /// Orders the calls and the returns, and gives the values.
    count: Cell<u64>,
}

/// An operation under way.
pub struct Call {
    key: usize,
    at: u64,
    note: String,
}

impl Registers {
    /// The clients contend for `busy` keys at a time.
    pub fn new(noun: &'static str, busy: usize, calls_a_key: usize) -> Self {
        let keys = RefCell::new((0..busy).map(|_| Key::default()).collect());
        Self {
            noun,
            calls_a_key,
            keys,
            busy: RefCell::new((0..busy).collect()),
            count: Cell::new(0),
        }
    }

    pub fn fresh_number(&self) -> u64 {
        self.count.replace(self.count.get() + 1)
    }

    pub fn keys(&self) -> usize {
        self.keys.borrow().len()
    }

    pub fn new_key(&self) -> usize {
        self.keys.borrow_mut().push(Key::default());
        self.keys() - 1
    }

    pub fn busy_key(&self, desk: &mut Desk) -> usize {
        let mut busy = self.busy.borrow_mut();
        let slot = desk.random.random_range(0..busy.len());
        let is_spent = |key: &Key| key.calls >= self.calls_a_key || key.unknowns >= UNKNOWNS_A_KEY;
        if is_spent(&self.keys.borrow()[busy[slot]]) {
            busy[slot] = self.new_key();
        }
        busy[slot]
    }

    pub fn tagged(&self, key: usize) -> Option<(u64, String)> {
        self.keys.borrow()[key].tagged.clone()
    }

    pub fn note_tag(&self, key: usize, value: u64, reply: &Reply) {
        self.keys.borrow_mut()[key].tagged = reply.header("etag").map(|it| (value, it.to_owned()));
    }

    pub fn call(&self, desk: &Desk, key: usize) -> Call {
        self.keys.borrow_mut()[key].calls += 1;
        Call {
            key,
            at: self.fresh_number(),
            note: format!("{} {}", desk.machine.name(), time_of_day()),
        }
    }

    pub fn saw(&self, call: Call, reply: &Reply, tests: Vec<Test>) {
        self.note(call, Step { tests, writes: Vec::new() }, Some((reply, true)));
    }

    /// A 404 or a 412 says that the tests did not hold.
    pub fn wrote(&self, call: Call, ended: &Ended, step: Step) {
        match ended {
            Ended::Answered(reply) => self.note(call, step, Some((reply, reply.status < 300))),
            Ended::Unknown(_) | Ended::Stale(_) => self.note(call, step, None),
            Ended::Refused(_) => {}
        }
    }

    fn note(&self, call: Call, step: Step, told: Option<(&Reply, bool)>) {
        let id = told.and_then(|(reply, _)| reply.header("x-correlation-id")).unwrap_or("unknown");
        let key = &mut self.keys.borrow_mut()[call.key];
        key.unknowns += usize::from(told.is_none());
        key.history.push(Operation {
            client_id: None,
            call_time: call.at.cast_signed(),
            return_time: told.map_or(i64::MAX, |_| self.fresh_number().cast_signed()),
            op: (step, told.map(|(_, held)| held)),
            metadata: Some(format!("{} to {} {id}", call.note, time_of_day())),
        });
    }

    /// Gives how many operations were checked.
    pub fn check(&self) -> Result<usize, String> {
        let keys = self.keys.borrow();
        for (number, Key { history, .. }) in keys.iter().enumerate() {
            let verdict = match check_operations_timeout(history, SEARCH_LIMIT) {
                CheckResult::Ok => continue,
                CheckResult::Illegal => "is not linearizable",
                CheckResult::Unknown => "took too long to check",
            };
            let line = |it: &Operation<Register>| {
                format!("\n  {} {:?}", it.metadata.as_deref().unwrap_or_default(), it.op)
            };
            let lines: String = history.iter().map(line).collect();
            return Err(format!("the history of {} {number} {verdict}:{lines}", self.noun));
        }
        Ok(keys.iter().map(|key| key.history.len()).sum())
    }
}

#[test]
fn a_write_of_unknown_outcome_may_come_late_or_never_but_not_come_and_go() {
    let put = |value| Step { tests: vec![], writes: vec![(0, Some(value))] };
    let is_legal = |seen: &[u64]| {
        let get = |value: &u64| Step { tests: vec![Test::Is(0, Some(*value))], writes: vec![] };
        let reads = seen.iter().map(|value| (get(value), Some(true)));
        let steps = [(put(1), Some(true)), (put(2), None)].into_iter().chain(reads).zip(0..);
        let history = steps.map(|(op, at)| Operation::<Register> {
            client_id: None,
            call_time: 2 * at,
            return_time: op.1.map_or(i64::MAX, |_| 2 * at + 1),
            op,
            metadata: None,
        });
        porcupine_rs::check_operations(&history.collect::<Vec<_>>())
    };
    assert!(is_legal(&[1, 1]) && is_legal(&[1, 2]) && is_legal(&[2, 2]));
    assert!(!is_legal(&[2, 1]) && !is_legal(&[3]));
}

//! Properties of the layout: even owners, distinct holders, and little movement.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringbox_ring::{Layout, Member, NodeId, Partition, Seat};

fn member(number: u64) -> Member {
    let seat = Seat { name: format!("n{number}"), peer: String::new(), http: String::new() };
    Member::new(seat, number.into())
}

fn ring_of(size: u64, partitions: u32) -> Layout {
    Layout::found("test", (1..=size).map(member).collect(), partitions, 3)
}

fn owners(layout: &Layout) -> Vec<NodeId> {
    layout.partitions().map(|partition| layout.owner(partition).id).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 64, ..Default::default() })]

    #[test]
    fn joins_and_leaves_keep_owners_even_and_move_only_what_they_must(
        size in 1..8u64,
        partitions in 1..100u32,
        steps in prop::collection::vec((any::<bool>(), any::<prop::sample::Index>()), 1..12),
    ) {
        let mut layout = ring_of(size, partitions);
        for (number, (join, pick)) in (100..).zip(steps) {
            let before = owners(&layout);
            let picked = pick.get(layout.members()).clone();
            let mover = if join { number.into() } else { picked.id };
            if join {
                layout.join(member(number), &[picked.name]);
                prop_assert_eq!(layout.after(picked.id).next().unwrap().id, mover);
            } else {
                layout.begin_leaving(mover);
                layout.retire(mover);
            }

            let after = owners(&layout);
            for (old, new) in before.iter().zip(&after) {
                let moved_for = if join { *new } else { *old };
                prop_assert!(old == new || mover == moved_for);
            }
            let counts = || layout.members().iter().map(|m| after.iter().filter(|id| **id == m.id).count());
            prop_assert!(counts().max().unwrap() - counts().min().unwrap() <= 1);
            for partition in layout.partitions() {
                let holders = layout.holders(partition);
                prop_assert_eq!(holders[0], layout.owner(partition).id);
                prop_assert_eq!(BTreeSet::from_iter(holders).len(), layout.members().len().min(3));
            }
            prop_assert_eq!(Layout::from_pb(layout.to_pb()), Some(layout.clone()));
        }
    }
}

#[test]
fn the_first_voters_are_the_first_holders() {
    for size in 1..7 {
        let layout = ring_of(size, 16);
        assert!(layout.partitions().all(|p| layout.holders(p) == layout.founding_holders(p)));
    }
}

#[test]
fn the_next_member_holds_the_copies_of_a_replaced_one() {
    let mut layout = ring_of(5, 5);
    layout.members_mut()[1].replaced = true;
    assert_eq!(layout.holders(Partition(0)), [1, 3, 4].map(NodeId::from));
    assert_eq!(layout.holders(Partition(1)), [3, 4, 5].map(NodeId::from));
}

#[test]
fn a_new_id_under_an_old_name_takes_its_place_and_retires_it() {
    let mut layout = ring_of(3, 6);
    layout.join(Member { id: 9.into(), ..member(2) }, &[]);
    assert_eq!(layout.holders(Partition(0)), [1, 9, 3].map(NodeId::from));
    assert!(layout.is_retired(2.into()));
}

#[test]
fn recovery_retires_the_dead_and_outranks_every_earlier_version() {
    let layout = ring_of(5, 10).recovered(&[1, 4, 5].map(NodeId::from));
    assert_eq!((layout.epoch(), layout.version, layout.members().len()), (1, 1 << 32, 3));
    assert!(layout.is_retired(2.into()) && layout.is_retired(3.into()));
}

#[test]
fn a_row_hashes_to_the_partition_that_stored_data_expects() {
    // BLAKE3 of the empty string begins af1349b9.
    assert_eq!(ring_of(1, 64).partition_of(""), Partition(0xaf13_49b9 % 64));
}

//! Queries that go on to linked rings.

use futures_util::future::join_all;
use ringbox_tests::{Reply, Ring};
use serde_json::{Value, json};

use super::client::{Drive, text};

/// Rings of one node, each with a file `/in-N` in the account that links to it use.
struct Rings(Vec<(Ring, Drive)>);

impl Rings {
    /// Each is given as its name and the rings that it links to.
    async fn start(plan: &[(&str, &[usize])]) -> Self {
        let rings: Vec<_> =
            plan.iter().map(|(name, _)| Ring::builder(1).set("ring", *name).build()).collect();
        let token_file = |to: usize| rings[to].folder().join("link.token");
        for (ring, (_, links)) in rings.iter().zip(plan) {
            let link = |&to: &usize| json!({"name": format!("to-{to}"), "url": rings[to].node(0).url(), "token_file": token_file(to)});
            ring.set("links", links.iter().map(link).collect::<Value>());
        }
        let drives = rings.iter().enumerate().map(async |(index, ring)| {
            ring.start_all().await;
            let drive = Drive::new(ring, "shared").await;
            drive.add(&format!("/in-{index}"), "x").await;
            std::fs::write(token_file(index), &drive.user.token).unwrap();
            drive
        });
        let drives = join_all(drives).await;
        Self(rings.into_iter().zip(drives).collect())
    }

    async fn query(&self, query: &str) -> Reply {
        self.0[0].1.get(&format!("/query?{query}")).await
    }

    /// Where the first ring finds a path, and how often each ring looked for it.
    async fn outcome(&self, query: &str) -> (Value, Vec<usize>) {
        let answer = self.query(query).await.expect(200).json();
        assert_eq!(answer["found"], !answer["ring"].is_null());
        let id = text(&answer["correlation_id"]);
        let is_asked = |line: &&str| line.contains("a query asks this ring") && line.contains(&id);
        let asked =
            self.0.iter().map(|(ring, _)| ring.node(0).log().lines().filter(is_asked).count());
        (answer["ring"].clone(), asked.collect())
    }
}

#[tokio::test]
async fn in_a_loop_of_three_rings_each_is_asked_once_within_the_hop_budget() {
    let rings = Rings::start(&[("home", &[1]), ("office", &[2]), ("cabin", &[0])]).await;
    for (query, ring, asked) in [
        ("path=/in-0", json!("home"), [1, 0, 0]),
        ("path=/in-1", json!("office"), [1, 1, 0]),
        ("path=/in-2", json!("cabin"), [1, 1, 1]),
        ("path=/in-2&hops=1", json!(null), [1, 1, 0]),
        ("path=/in-1&hops=0", json!(null), [1, 0, 0]),
        ("path=/nowhere&hops=8", json!(null), [1, 1, 1]),
    ] {
        assert_eq!(rings.outcome(query).await, (ring, asked.to_vec()), "{query}");
    }

    let (office, cabin) = (&rings.0[1].0, &rings.0[2].0);
    Drive::new(office, "private").await.add("/secret", "x").await;
    assert_eq!(rings.outcome("path=/secret").await.0, json!(null));
    assert_eq!(rings.0[0].0.status().await["nodes"].as_array().unwrap().len(), 1);

    cabin.node(0).kill();
    let silent = rings.query("path=/in-2").await.expect_error(503, "ring_unavailable");
    assert!(silent.text().contains("the link to-2 of ring office"), "{silent:?}");
    assert_eq!(rings.outcome("path=/in-1").await.0, "office");

    rings.0[1].1.post("/logout").await.expect(204);
    let refused = ringbox_tests::eventually("the link's token to be refused", || async {
        Some(rings.query("path=/in-1").await).filter(|reply| reply.status != 200)
    });
    assert!(refused.await.expect(503).text().contains("refuses the token"));
}

/// Ring 4 is first reached by way of 1 and 3, with no hop left, and then by way of 2 with one.
#[tokio::test]
async fn a_detour_hides_nothing_and_rings_may_share_a_name() {
    let plan: [(_, &[usize]); 6] = [
        ("home", &[1, 2]),
        ("home", &[3, 2]),
        ("home", &[4, 0]),
        ("home", &[4]),
        ("home", &[5]),
        ("far", &[]),
    ];
    let rings = Rings::start(&plan).await;
    assert_eq!(rings.outcome("path=/in-5&hops=3").await, (json!("far"), vec![1; 6]));
}

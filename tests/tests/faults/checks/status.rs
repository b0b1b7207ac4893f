//! A status never says that the ring is safer than it is.
//!
//! The harness knows which nodes are certainly down. A status may count fewer nodes as sound than
//! that leaves, since it may not reach them all, but never more.

use serde_json::{Value, json};

use super::copies::COPIES;

/// `is_down` tells by a node's name whether it was down from before the status was asked for until
/// after it came. Gives whether that was so of any member.
pub fn is_truthful(status: &Value, is_down: impl Fn(&str) -> bool) -> Result<bool, String> {
    let count = |field: &str| status[field].as_u64().unwrap() as usize;
    let nodes = status["nodes"].as_array().unwrap();
    let down: Vec<_> = nodes.iter().filter(|it| is_down(it["name"].as_str().unwrap())).collect();
    let holders_down: Vec<_> = down
        .iter()
        .filter(|it| {
            it["replaced"] == false && it["leaving"] == false && it["partitions_owned"] != 0
        })
        .collect();
    let up = nodes.len() - down.len();
    // While partitions move, their voters may not be those that the layout shows.
    let is_in_place = count("partitions_moving") == 0;
    let is_working = is_in_place && count("partitions_without_quorum") == 0;
    let problems = status["problems"].as_array().unwrap();
    let is_named = |node: &&Value| problems.iter().any(|problem| problem["node"] == node["name"]);

    let lie = if !down.iter().all(is_named) {
        "it has no problem for a node that is down"
    } else if status["settled"] == true && !holders_down.is_empty() {
        "it is settled while a holder is down"
    } else if count("can_lose") >= up.max(1) || count("can_stop") > up.saturating_sub(1) / 2 {
        "it counts on more nodes than are up"
    } else if is_working && !holders_down.is_empty() && count("can_stop") > 0 {
        "a node may stop, though a partition is down to its last majority"
    } else if is_working && !holders_down.is_empty() && count("can_lose") > COPIES - 2 {
        "it counts a copy on a node that is down"
    } else if is_in_place
        && up < 2
        && !holders_down.is_empty()
        && count("partitions_without_quorum") < count("partitions")
    {
        "it sees a quorum with one node up"
    } else {
        return Ok(!down.is_empty());
    };
    let names: Vec<_> = down.iter().map(|node| node["name"].to_string()).collect();
    Err(format!("the status is untrue with {} down, since {lie}", names.join(" and ")))
}

#[test]
fn a_status_that_counts_on_a_node_that_is_down_is_noticed() {
    let node =
        |name| json!({"name": name, "replaced": false, "leaving": false, "partitions_owned": 2});
    let truthful = json!({
        "nodes": (["a", "b", "c", "d"].map(node)),
        "problems": [{"node": "b"}, {"node": "c"}, {"node": "d"}],
        "settled": false,
        "can_stop": 0,
        "can_lose": 0,
        "partitions": 8,
        "partitions_moving": 0,
        "partitions_without_quorum": 0,
    });
    assert_eq!(is_truthful(&truthful, |name| name == "d"), Ok(true));
    assert!(is_truthful(&truthful, |name| name != "a").is_err());
    for (field, lie) in [
        ("settled", json!(true)),
        ("can_stop", json!(1)),
        ("can_lose", json!(2)),
        ("problems", json!([])),
    ] {
        let mut status = truthful.clone();
        status[field] = lie;
        assert!(is_truthful(&status, |name| name == "d").is_err(), "{field}");
        assert_eq!(is_truthful(&status, |_| false), Ok(false));
    }
}

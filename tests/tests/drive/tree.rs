//! Folders: listings, moves and copies, alone and in races between nodes.

use futures_util::future::join_all;
use ringbox_tests::Ring;
use serde_json::json;

use super::client::Drive;

#[tokio::test]
async fn the_tree_stays_whole_under_changes_from_many_nodes() {
    let ring = Ring::start(3).await;
    let a = Drive::new(&ring, "ada").await;
    let (b, c) = (a.through(&ring.node("b")), a.through(&ring.node("c")));
    of_two_crossing_moves_exactly_one_succeeds(&b, &c).await;
    a_file_written_during_a_move_is_not_lost(&a, &b).await;
    writers_in_one_new_folder_all_succeed(&[a.clone(), b, c]).await;
    a_move_onto_its_own_parent_or_child_is_refused(&a).await;
    every_order_can_be_paged(&a).await;
    a_large_folder_is_copied_whole(&a).await;
}

async fn of_two_crossing_moves_exactly_one_succeeds(one: &Drive, other: &Drive) {
    for round in 0..10 {
        let at = |path: &str| format!("/cross/{round}{path}");
        one.add(&at("/x/inner/1"), "1").await;
        one.add(&at("/y/inner/2"), "2").await;
        let (x_into_y, y_into_x) = tokio::join!(
            one.rename(&at("/x"), &at("/y/inner/x")).into_future(),
            other.rename(&at("/y"), &at("/x/inner/y")).into_future(),
        );
        let mut statuses = [x_into_y.status, y_into_x.status];
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 409], "{x_into_y:?} and {y_into_x:?}");
        assert_eq!(one.json_at(&format!("/summary{}", at(""))).await["files"], 2);
    }
}

async fn a_file_written_during_a_move_is_not_lost(one: &Drive, other: &Drive) {
    for round in 0..10 {
        let at = |path: &str| format!("/race/{round}{path}");
        one.make_folder(&at("/old")).await.expect(201);
        let (from, to, file) = (at("/old"), at("/new"), at("/old/file"));
        let (moved, _) = tokio::join!(one.rename(&from, &to).into_future(), other.add(&file, "x"));
        moved.expect(200);
        assert_eq!(one.json_at(&format!("/summary{}", at(""))).await["files"], 1);
    }
}

async fn writers_in_one_new_folder_all_succeed(drives: &[Drive]) {
    let paths: Vec<_> = (0..30).map(|n| format!("/busy/new/{n}")).collect();
    join_all(paths.iter().zip(drives.iter().cycle()).map(|(path, drive)| drive.add(path, "x")))
        .await;
    assert_eq!(drives[0].names("/busy/new").await.len(), 30);
}

async fn a_move_onto_its_own_parent_or_child_is_refused(drive: &Drive) {
    drive.add("/a/b/file", "kept").await;
    for route in ["/move", "/copy"] {
        for (from, to) in [
            ("/a/b", "/a"),
            ("/a", "/a/b"),
            ("/a", "/a/new"),
            ("/a", "/a"),
            ("/", "/x"),
            ("/a", "/"),
        ] {
            for overwrite in [false, true] {
                let body = json!({"from": from, "to": to, "overwrite": overwrite});
                drive.post(route).json(body).await.expect(409);
            }
        }
    }
    drive.expect_file("/a/b/file", "kept").await;
    drive.rename("/a", "/A").await.expect(200);
    drive.expect_file("/A/b/file", "kept").await;
}

async fn every_order_can_be_paged(drive: &Drive) {
    for (name, size, year) in [("a", 3, 2002), ("C", 1, 1960), ("e", 2, 2001)] {
        let request = drive.write(&format!("/sorted/{name}"), "x".repeat(size));
        request.query("modified", format!("{year}-01-01T00:00:00Z")).await.expect(201);
    }
    for (name, year) in [("B", 2005), ("d", 2004)] {
        drive.make_folder(&format!("/sorted/{name}")).await.expect(201);
        let time = json!({"modified": format!("{year}-01-01T00:00:00Z")});
        drive.request("PATCH", &format!("/files/sorted/{name}")).json(time).await.expect(200);
    }
    for (order, names) in [
        ("", "aBCde"),
        ("descending=true", "edCBa"),
        ("folders_first=true", "BdaCe"),
        ("folders_first=true&descending=true", "dBeCa"),
        ("sort=size", "BdCea"),
        ("sort=modified", "dBCea"),
        ("sort=modified&descending=true", "BdaeC"),
        ("kind=folder", "Bd"),
        ("kind=file", "aCe"),
    ] {
        for limit in [1, 2, 5] {
            let route = format!("/list/sorted?limit={limit}&{order}");
            assert_eq!(drive.all_pages(&route, "entries", "name").await.concat(), names, "{route}");
        }
    }
}

/// Its top has more entries than one step of a copy or a purge takes.
async fn a_large_folder_is_copied_whole(drive: &Drive) {
    let before = drive.used().await;
    drive.add("/large/seed", "abc").await;
    for doubling in 0..9 {
        drive.copy("/large", "/twin").await.expect(201);
        drive.rename("/twin", &format!("/large/{doubling}")).await.expect(200);
    }
    let paths: Vec<_> = (0..300).map(|n| format!("/large/empty-{n}")).collect();
    for paths in paths.chunks(50) {
        join_all(paths.iter().map(|path| drive.add(path, ""))).await;
    }
    // The last file leaps to where the copy has already been.
    let leap = async {
        drive.json_at("/summary/large/6").await;
        drive.rename("/large/seed", "/large/+seed").await.expect(200);
    };
    tokio::join!(drive.copy("/large", "/twin").into_future(), leap).0.expect(201);
    drive.remove("/large").query("permanent", true).await.expect(204);
    drive.wait_until_used(before + 512 * 3).await;
    let summary = json!({"files": 812, "folders": 511, "size": 512 * 3, "complete": true});
    assert_eq!(drive.json_at("/summary/twin").await, summary);
    drive.expect_file("/twin/8/7/6/5/4/3/2/1/0/seed", "abc").await;
}

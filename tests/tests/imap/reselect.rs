//! Selecting a large mailbox again, which a node answers from what it remembers and what changed.

use super::client::Imap;
use super::{note, ring_with_ada};

async fn whole_inbox(imap: &mut Imap) -> Vec<String> {
    let mut lines = imap.ok("EXAMINE INBOX").await;
    lines.extend(imap.ok("FETCH 1:* (UID FLAGS)").await);
    imap.ok("UNSELECT").await;
    lines
}

#[tokio::test]
async fn a_mailbox_that_is_selected_again_is_as_a_fresh_node_lists_it() {
    let (ring, ada) = ring_with_ada(1).await;
    let node = ring.node(0);
    let mut writer = Imap::in_inbox(&node, &ada).await;
    writer.append("INBOX (\\Seen)", note("one")).await;
    for _ in 0..9 {
        writer.ok("COPY 1:* INBOX").await;
    }
    let mut reader = Imap::signed_in(&node, &ada).await;
    for change in [
        "STORE 100:110 +FLAGS (\\Deleted)",
        "STORE 1,111,300:302,512 FLAGS ($Work)",
        "EXPUNGE",
        "COPY 99:100 INBOX",
    ] {
        whole_inbox(&mut reader).await;
        writer.ok(change).await;
    }
    let remembered = whole_inbox(&mut reader).await;
    assert!(remembered.contains(&"* 503 EXISTS".to_owned()), "{remembered:?}");

    node.restart().await;
    assert_eq!(whole_inbox(&mut Imap::signed_in(&node, &ada).await).await, remembered);
}

//! Groups, aliases for several people, shared mailboxes, and accounts that are tied to a domain.

mod aliases;
mod shared;

use ringbox_tests::Api;
use serde_json::{Value, json};

pub const SUPPORT: &str = "support@example.test";

pub async fn set_members(admin: &Api, group: &str, members: &[&str]) {
    admin
        .put(&format!("/admin/groups/{group}"))
        .json(json!({"members": members}))
        .await
        .expect(204);
}

/// Makes the group `support` with its shared mailbox, and gives that one's id.
pub async fn make_support(admin: &Api, members: &[&str]) -> String {
    set_members(admin, "support", members).await;
    admin.put("/admin/groups/support/mailbox").json(json!({"address": SUPPORT})).await.expect(204);
    get(admin, "/admin/groups/support").await["mailbox"]["id"].as_str().unwrap().to_owned()
}

pub async fn get(api: &Api, route: &str) -> Value {
    api.get(route).await.expect(200).json()
}

/// Oldest first.
pub async fn subjects(api: &Api, space: &str, mailbox: &str) -> Vec<String> {
    let page = get(api, &format!("/mailboxes/{mailbox}/messages?space={space}")).await;
    let messages = page["messages"].as_array().unwrap().iter().rev();
    messages.map(|message| message["subject"].as_str().unwrap().to_owned()).collect()
}

//! The mail routes. The rules are the mail service's; these only turn JSON into its calls.

mod actions;
mod addresses;
mod appending;
mod changes;
mod composing;
mod detail;
mod lists;
mod mailboxes;
mod reading;
mod spaces;
mod unsubscribing;

use ringbox_node_base::App;
use utoipa_axum::router::OpenApiRouter;

pub(super) use self::addresses::plain_address;
pub(super) use self::composing::accepted;
pub(super) use self::spaces::{MyMail, in_any_space};

pub fn routes() -> OpenApiRouter<App> {
    let of_one_space = mailboxes::routes()
        .merge(lists::routes())
        .merge(reading::routes())
        .merge(appending::routes())
        .merge(changes::routes())
        .merge(actions::routes())
        .merge(unsubscribing::routes())
        .merge(composing::routes());
    in_any_space(of_one_space).merge(addresses::routes()).merge(spaces::routes())
}

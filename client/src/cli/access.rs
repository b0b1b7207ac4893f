//! `token` and `invite`: letting programs and new users in.

use ringbox_proto::api::accounts::{
    CreatedSignIn, InvitationInfo, NewInvitation, NewSignIn, SignInInfo, SignInKind, SignInList,
};

use super::output::{table, time};
use super::session::Session;
use crate::{Request, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make, list or revoke API tokens and app passwords
    #[command(subcommand)]
    Token(Token),
    /// Make an invitation, and print the code that the guest gives at sign-up (admin)
    Invite {
        /// Whom it is for
        note: Option<String>,
        /// How long it holds [default: 7]
        #[arg(long, value_name = "N")]
        days: Option<u32>,
    },
}

#[derive(clap::Subcommand)]
pub enum Token {
    /// Make a token for a script or a linked ring, and print it this once
    Create {
        /// What it is for
        name: String,
        /// Make a password for a WebDAV or mail program instead
        #[arg(long)]
        app_password: bool,
    },
    /// List the account's logins, tokens and app passwords
    #[command(alias = "list")]
    Ls,
    /// End one of them, on every node
    #[command(alias = "rm")]
    Revoke { id: String },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Token(Token::Create { name, app_password }) => {
                let kind =
                    if app_password { SignInKind::AppPassword } else { SignInKind::ApiToken };
                let request = Request::post("/sign-ins").json(&NewSignIn { kind, name });
                session.show(client.json(&request).await?, |made: CreatedSignIn| made.secret)
            }
            Self::Token(Token::Ls) => {
                let reply = client.all_pages(&Request::get("/sign-ins"), "sign_ins").await?;
                session.show(reply, |list: SignInList| {
                    table(
                        ["ID", "KIND", "MADE", "LAST USED", "NAME"],
                        list.sign_ins.into_iter().map(row),
                    )
                })
            }
            Self::Token(Token::Revoke { id }) => {
                session.report(client.json(&Request::delete("/sign-ins").name(id)).await?, "")
            }
            Self::Invite { note, days } => {
                let invitation = NewInvitation { note: note.unwrap_or_default(), days };
                let reply =
                    client.json(&Request::post("/admin/invitations").json(&invitation)).await?;
                session.show(reply, |made: InvitationInfo| made.code.unwrap_or_default())
            }
        }
    }
}

fn row(sign_in: SignInInfo) -> [String; 5] {
    let kind = match sign_in.kind {
        _ if sign_in.current => "this one",
        SignInKind::Session => "login",
        SignInKind::AppPassword => "app password",
        SignInKind::ApiToken => "token",
    };
    let last_used = sign_in.last_used.map_or("never".to_owned(), time);
    [sign_in.id, kind.to_owned(), time(sign_in.created), last_used, sign_in.name]
}

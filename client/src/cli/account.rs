//! `signup`, `login`, `logout`, `passwd`, `whoami`, `recovery-address` and `export`.

use std::path::PathBuf;

use ringbox_proto::api::accounts::{
    AccountInfo, LoginReply, LoginRequest, NewRecoveryAddress, PasswordChange, RecoveryAddress,
    SignupRequest,
};

use super::saved::Saved;
use super::session::{Session, TOKEN_VARIABLE, variable};
use super::{ask, export, logout, output};
use crate::{Error, Request, Result, decode};

const PASSWORD_VARIABLE: &str = "RINGBOX_PASSWORD";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an account, and log in to it
    Signup {
        /// Asked for if it is left out
        username: Option<String>,
        /// The code of an invitation, where the ring needs one
        #[arg(long, value_name = "CODE")]
        invitation: Option<String>,
    },
    /// Log in, and save the nodes and the token for later commands
    #[command(
        after_help = "With no terminal, the password is RINGBOX_PASSWORD or a line of input."
    )]
    Login {
        /// Asked for if it is left out
        username: Option<String>,
        /// The authenticator's code or a recovery code; asked for if it is needed
        #[arg(long)]
        code: Option<String>,
    },
    /// End this login on every node
    Logout,
    /// Change the password, which ends the account's other logins
    #[command(
        after_help = "With no terminal, the old and the new password are two lines of input."
    )]
    Passwd {
        /// Leave app passwords and API tokens working
        #[arg(long)]
        keep_programs: bool,
    },
    /// Show which account is logged in
    Whoami,
    /// Show or set the address that gets a link when the password is forgotten
    #[command(
        after_help = "With no terminal, the password is RINGBOX_PASSWORD or a line of input."
    )]
    RecoveryAddress {
        /// The new address, outside the ring
        address: Option<String>,
        /// Have none
        #[arg(long, conflicts_with = "address")]
        remove: bool,
    },
    /// Save all that the account has, as a zip file
    Export {
        /// Where to write, or - for the standard output; it must not exist yet
        file: PathBuf,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        match self {
            Self::Signup { username, invitation } => {
                let client = session.anonymous()?;
                let (username, password) = credentials(username, ask::new_password)?;
                let signup = SignupRequest { username, password, invitation };
                client.json(&Request::post("/signup").json(&signup)).await?;
                let SignupRequest { username, password, .. } = signup;
                log_in(session, LoginRequest { username, password, code: None }).await
            }
            Self::Login { username, code } => {
                session.anonymous()?;
                let (username, password) = credentials(username, ask::password)?;
                log_in(session, LoginRequest { username, password, code }).await
            }
            Self::Logout => logout::log_out(session).await,
            Self::Passwd { keep_programs } => {
                let client = session.client()?;
                let old = ask::password("present password")?;
                let new = ask::new_password("new password")?;
                let change = PasswordChange { old, new, keep_programs };
                let reply = client.json(&Request::post("/password").json(&change)).await?;
                session.report(reply, "Changed the password, and ended the other logins.")
            }
            Self::RecoveryAddress { address, remove } => {
                recovery_address(session, address, remove).await
            }
            Self::Export { file } => export::save(session, &Request::get("/export"), &file).await,
            Self::Whoami => {
                let reply = session.client()?.json(&Request::get("/me")).await?;
                session.show(reply, |account: AccountInfo| account.username)
            }
        }
    }
}

async fn recovery_address(session: &Session, address: Option<String>, remove: bool) -> Result<()> {
    const ROUTE: &str = "/recovery-address";
    let client = session.client()?;
    let describe =
        |address: Option<String>| address.unwrap_or("There is no recovery address.".into());
    if address.is_none() && !remove {
        let reply = client.json(&Request::get(ROUTE)).await?;
        return session.show(reply, |now: RecoveryAddress| describe(now.address));
    }
    let password = variable(PASSWORD_VARIABLE).map_or_else(|| ask::password("password"), Ok)?;
    let change = NewRecoveryAddress::new(address, password);
    let reply = client.json(&Request::put(ROUTE).json(&change).repeatable()).await?;
    session.report(
        reply,
        describe(
            change
                .address
                .map(|to| format!("A link to reset the password can now be sent to {to}.")),
        ),
    )
}

fn credentials(
    username: Option<String>,
    ask_password: fn(&str) -> Result<String>,
) -> Result<(String, String)> {
    let username = username.map_or_else(|| ask::line("user name"), Ok)?;
    let password = variable(PASSWORD_VARIABLE).map_or_else(|| ask_password("password"), Ok)?;
    Ok((username.trim().to_owned(), password))
}

async fn log_in(session: &Session, mut login: LoginRequest) -> Result<()> {
    let client = session.anonymous()?;
    let reply = loop {
        match client.json(&Request::post("/login").json(&login).repeatable()).await {
            Err(error)
                if error.code() == Some("code_required")
                    && login.code.is_none()
                    && ask::has_terminal() =>
            {
                login.code = Some(ask::line("code from your authenticator")?);
            }
            Err(error) if error.code() == Some("code_required") => {
                return Err(Error::Failed(format!("{error}, as --code")));
            }
            outcome => break outcome?,
        }
    };
    let LoginReply { token } = decode(reply.clone())?;
    let (nodes, ca) = session.target()?;
    let ca = ca.map(|path| std::path::absolute(&path).unwrap_or(path));
    Saved { nodes: Some(nodes.to_string()), ca, token: Some(token) }.store()?;
    if variable(TOKEN_VARIABLE).is_some() {
        output::warn(&format!("{TOKEN_VARIABLE} is set, and is used in place of this login"));
    }
    session.report(reply, format!("Logged in as {}.", login.username))
}

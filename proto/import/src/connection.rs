//! A signed-in connection to the source.
//!
//! TLS is always verified. The password is sent without it only to this machine, or if the user has
//! allowed that.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ringbox_proto::limits::importing::{CONNECT_WAIT, SILENCE};
use rustls::ClientConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls_platform_verifier::Verifier;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::response::{Response, Value};
use crate::{Error, Result, Source};

const TAG: &str = "r";
const BUFFER_BYTES: usize = 64 << 10;

/// How to reach a source and sign in. It has no `Debug`, which would show the password.
pub struct Access {
    pub source: Source,
    pub password: String,
    /// The host's addresses. The caller looks them up, and leaves out those that it may not call.
    pub addresses: Vec<IpAddr>,
    /// A PEM file of authorities to trust beside the system's.
    pub ca_file: Option<PathBuf>,
    /// Whether to sign in at a server that offers no TLS.
    pub allow_plaintext: bool,
}

trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for S {}

pub(crate) struct Connection {
    stream: BufReader<Box<dyn Stream>>,
    /// In upper case.
    capabilities: Vec<String>,
    /// The most that one response's literals may hold.
    literal_bytes: u64,
}

impl Connection {
    pub async fn open(access: &Access, literal_bytes: u64) -> Result<Self> {
        let (socket, ip) = connect(access).await?;
        Self::start(access, Box::new(socket), ip.to_canonical().is_loopback(), literal_bytes).await
    }

    async fn start(
        access: &Access,
        socket: Box<dyn Stream>,
        is_local: bool,
        literal_bytes: u64,
    ) -> Result<Self> {
        let over = |stream: Box<dyn Stream>| Self {
            stream: BufReader::with_capacity(BUFFER_BYTES, stream),
            capabilities: Vec::new(),
            literal_bytes,
        };
        let mut is_safe = access.source.starts_with_tls;
        let mut this = over(if is_safe { secure(access, socket).await? } else { socket });
        let greeting = timeout(CONNECT_WAIT, this.read()).await.map_err(|_| {
            Error::Lost("the server sent no greeting; if it expects TLS, write imaps://".into())
        })??;
        if greeting.tag != "*" || !matches!(&*greeting.kind, "OK" | "PREAUTH") {
            return Err(Error::Source("the server does not speak IMAP on that port".into()));
        }
        this.learn_capabilities().await?;
        let wants_tls = !is_local || this.can("LOGINDISABLED") || access.ca_file.is_some();
        if !is_safe && wants_tls && this.can("STARTTLS") {
            this.ask("STARTTLS", &[]).await.map_err(|it| fatal(it, "STARTTLS failed"))?;
            // What was buffered is dropped, since anyone on the way could have written it.
            (this, is_safe) = (over(secure(access, this.stream.into_inner()).await?), true);
            this.learn_capabilities().await?;
        }
        if !(is_safe || is_local || access.allow_plaintext) {
            return Err(Error::Source(
                "the server offers no STARTTLS, so the password was not sent; try imaps://, or the \
                 client's --allow-plaintext"
                    .into(),
            ));
        }
        if greeting.kind == "OK" {
            this.sign_in(access).await.map_err(|error| hide(error, access))?;
            this.learn_capabilities().await?;
        }
        Ok(this)
    }

    pub fn can(&self, capability: &str) -> bool {
        self.capabilities.iter().any(|own| own == capability)
    }

    /// Sends a command, with `strings` after it. Call [`next`](Self::next) until it has ended.
    pub async fn send(&mut self, command: &str, strings: &[&[u8]], end: &str) -> Result<()> {
        let mut line = format!("{TAG} {command}").into_bytes();
        for string in strings {
            if string.iter().all(|byte| (b' '..=b'~').contains(byte)) {
                let text = String::from_utf8_lossy(string);
                line.extend(
                    format!(" \"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")).bytes(),
                );
            } else {
                line.extend(format!(" {{{}}}", string.len()).bytes());
                self.write_line(line).await?;
                self.await_go_ahead().await?;
                line = string.to_vec();
            }
        }
        line.extend(end.bytes());
        self.write_line(line).await
    }

    /// The next untagged response, or `None` once the command has succeeded. A refusal is an
    /// [`Error::Item`].
    pub async fn next(&mut self) -> Result<Option<Response>> {
        let response = self.read().await?;
        match (&*response.tag, &*response.kind) {
            (TAG, "OK") => Ok(None),
            (TAG, _) if response.code("UNAVAILABLE").is_some() => Err(Error::Lost(response.text)),
            (TAG, _) => Err(Error::Item(format!("the server says: {}", response.text))),
            _ => Ok(Some(response)),
        }
    }

    /// Runs a command, and gives what `pick` last found among its responses.
    pub async fn find<T>(
        &mut self,
        (command, strings, end): (&str, &[&[u8]], &str),
        pick: impl Fn(&Response) -> Option<T>,
    ) -> Result<Option<T>> {
        self.send(command, strings, end).await?;
        let mut found = None;
        while let Some(response) = self.next().await? {
            found = pick(&response).or(found);
        }
        Ok(found)
    }

    /// Only a courtesy, so its outcome does not count.
    pub async fn log_out(&mut self) {
        let _ = timeout(CONNECT_WAIT, self.ask("LOGOUT", &[])).await;
    }

    async fn ask(&mut self, command: &str, strings: &[&[u8]]) -> Result<()> {
        self.find((command, strings, ""), |_| None::<()>).await.map(drop)
    }

    async fn learn_capabilities(&mut self) -> Result<()> {
        let pick = |it: &Response| (it.kind == "CAPABILITY").then(|| it.values.clone());
        let found = self.find(("CAPABILITY", &[], ""), pick).await;
        let names = found.map_err(|it| fatal(it, "CAPABILITY failed"))?.unwrap_or_default();
        self.capabilities =
            names.iter().filter_map(Value::text).map(|it| it.to_ascii_uppercase()).collect();
        Ok(())
    }

    async fn sign_in(&mut self, Access { source, password, .. }: &Access) -> Result<()> {
        let attempt = async {
            if !self.can("AUTH=PLAIN") {
                return self.ask("LOGIN", &[source.user.as_bytes(), password.as_bytes()]).await;
            }
            self.send("AUTHENTICATE PLAIN", &[], "").await?;
            self.await_go_ahead().await?;
            self.write_line(plain(&source.user, password).into()).await?;
            while self.next().await?.is_some() {}
            Ok(())
        };
        let advice =
            "the user name or the password was refused (Gmail and iCloud need an app password)";
        attempt.await.map_err(|error| fatal(error, advice))
    }

    async fn await_go_ahead(&mut self) -> Result<()> {
        loop {
            match self.next().await? {
                Some(response) if response.tag == "+" => return Ok(()),
                Some(_) => {}
                None => return Err(Error::Source("the server ended a command early".into())),
            }
        }
    }

    async fn write_line(&mut self, mut line: Vec<u8>) -> Result<()> {
        line.extend(b"\r\n");
        let write = async {
            self.stream.write_all(&line).await?;
            self.stream.flush().await
        };
        timeout(SILENCE, write).await.unwrap_or_else(|late| Err(late.into())).map_err(broken)
    }

    async fn read(&mut self) -> Result<Response> {
        let response =
            Response::read(&mut self.stream, self.literal_bytes).await.map_err(broken)?;
        match &*response.kind {
            "BYE" => Err(Error::Lost(format!("the server hung up: {}", response.text))),
            _ => Ok(response),
        }
    }
}

/// RFC 4616.
fn plain(user: &str, password: &str) -> String {
    STANDARD.encode(format!("\0{user}\0{password}"))
}

/// Makes a refusal end the whole import.
pub(crate) fn fatal(error: Error, what: &str) -> Error {
    match error {
        Error::Item(why) => Error::Source(format!("{what}; {why}")),
        other => other,
    }
}

/// Some servers repeat a command that they refuse.
fn hide(error: Error, Access { source, password, .. }: &Access) -> Error {
    let quoted = password.replace('\\', "\\\\").replace('"', "\\\"");
    let forms = [plain(&source.user, password), quoted, password.clone()];
    let hidden = |text: String| {
        let forms = forms.iter().filter(|form| !form.is_empty());
        forms.fold(text, |text, form| text.replace(form, "…"))
    };
    match error {
        Error::Source(text) => Error::Source(hidden(text)),
        Error::Lost(text) => Error::Lost(hidden(text)),
        other => other,
    }
}

fn broken(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::InvalidData => {
            Error::Source(format!("the server cannot be understood: {error}"))
        }
        _ => Error::Lost(format!("the connection to the server failed: {error}")),
    }
}

async fn connect(Access { source, addresses, .. }: &Access) -> Result<(TcpStream, IpAddr)> {
    let mut cause = "it has no address".to_owned();
    for ip in addresses {
        match timeout(CONNECT_WAIT, TcpStream::connect(SocketAddr::new(*ip, source.port))).await {
            Ok(Ok(socket)) => return Ok((socket, *ip)),
            Ok(Err(error)) => cause = error.to_string(),
            Err(_) => cause = "it does not answer".to_owned(),
        }
    }
    Err(Error::Lost(format!("cannot connect to {}, port {}: {cause}", source.host(), source.port)))
}

async fn secure(access: &Access, stream: Box<dyn Stream>) -> Result<Box<dyn Stream>> {
    let (host, ca_file) = (access.source.host(), access.ca_file.clone());
    let config = tokio::task::spawn_blocking(move || tls_config(ca_file.as_deref())).await;
    let config = config.unwrap_or_else(|error| Err(error.to_string()));
    let config = config.map_err(|why| Error::Source(format!("cannot set up TLS: {why}")))?;
    let name = ServerName::try_from(host.clone()).map_err(|it| Error::Source(it.to_string()))?;
    let handshake =
        timeout(CONNECT_WAIT, TlsConnector::from(Arc::new(config)).connect(name, stream));
    let error = match handshake.await.unwrap_or_else(|late| Err(late.into())) {
        Ok(stream) => return Ok(Box::new(stream)),
        Err(error) => error,
    };
    Err(match error.get_ref().and_then(|inner| inner.downcast_ref::<rustls::Error>()) {
        Some(rustls::Error::InvalidCertificate(_)) => {
            Error::Source(format!("the certificate of {host} is not trusted: {error}"))
        }
        Some(_) => Error::Source(format!(
            "TLS with {host} failed: {error}; for a port with STARTTLS, write imap://"
        )),
        None => broken(error),
    })
}

fn tls_config(ca_file: Option<&Path>) -> Result<ClientConfig, String> {
    let read = |path: &Path| {
        let pem =
            std::fs::read(path).map_err(|it| format!("cannot read {}: {it}", path.display()))?;
        let all = CertificateDer::pem_slice_iter(pem.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&pem));
        let all = all.collect::<Result<Vec<_>, _>>().ok().filter(|all| !all.is_empty());
        all.ok_or_else(|| format!("{} holds no certificate in PEM form", path.display()))
    };
    let extra = ca_file.map(read).transpose()?.unwrap_or_default();
    #[allow(deprecated, reason = "for lack of post-quantum key exchange; needs only a C compiler")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier =
        Verifier::new_with_extra_roots(extra, provider.clone()).map_err(|it| it.to_string())?;
    let builder = ClientConfig::builder_with_provider(provider);
    let builder = builder.with_safe_default_protocol_versions().map_err(|it| it.to_string())?;
    Ok(builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncBufReadExt;

    use super::*;

    /// Signs in at a far server that has no TLS and repeats what it refuses. Gives the error, and
    /// all that the server was sent.
    async fn refusal(allow_plaintext: bool) -> (String, String) {
        let source = Source::parse("imap://ada@far.test").unwrap();
        let password = "se\"cret".to_owned();
        let access = Access { source, password, addresses: vec![], ca_file: None, allow_plaintext };
        let (ours, theirs) = tokio::io::duplex(1000);
        let serve = async {
            let (mut lines, mut heard) = (BufReader::new(theirs).lines(), String::new());
            lines.get_mut().write_all(b"* OK ready\r\n").await.unwrap();
            while let Some(line) = lines.next_line().await.unwrap() {
                let reply = match line.contains("LOGIN") {
                    true => format!("r BAD not {line}\r\n"),
                    false => "* CAPABILITY IMAP4rev1\r\nr OK done\r\n".to_owned(),
                };
                lines.get_mut().write_all(reply.as_bytes()).await.unwrap();
                heard += &line;
            }
            heard
        };
        let (opened, heard) =
            tokio::join!(Connection::start(&access, Box::new(ours), false, 100), serve);
        (opened.err().unwrap().to_string(), heard)
    }

    #[tokio::test]
    async fn the_password_goes_in_the_clear_only_if_allowed_and_is_in_no_error() {
        let (error, heard) = refusal(false).await;
        assert!(error.contains("no STARTTLS") && !heard.contains("cret"), "{error}: {heard}");
        let (error, heard) = refusal(true).await;
        assert!(heard.ends_with(r#"LOGIN "ada" "se\"cret""#), "{heard}");
        assert!(error.contains("was refused") && !error.contains("cret"), "{error}");
    }
}

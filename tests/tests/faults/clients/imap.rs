//! An IMAP connection to a node that may die at any moment.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub struct Imap(BufReader<TcpStream>);

#[derive(Debug)]
pub struct Reply {
    /// Each line, with the literal that it announces.
    pub lines: Vec<(String, String)>,
    /// The last line, without its tag.
    pub status: String,
}

impl Imap {
    /// The greeting comes with the first reply.
    pub async fn connect(address: SocketAddr) -> io::Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        Ok(Self(BufReader::new(socket)))
    }

    /// A `literal` is the command's last argument.
    pub async fn ask(&mut self, command: &str, literal: Option<&str>) -> io::Result<Reply> {
        let size = literal.map_or(String::new(), |text| format!(" {{{}}}", text.len()));
        self.0.write_all(format!("t {command}{size}\r\n").as_bytes()).await?;
        let mut lines = Vec::new();
        loop {
            let mut line = String::new();
            self.0.read_line(&mut line).await?;
            let line = line.strip_suffix("\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
            if let Some(status) = line.strip_prefix("t ") {
                return Ok(Reply { lines, status: status.to_owned() });
            }
            if let Some(literal) = literal.filter(|_| line.starts_with('+')) {
                self.0.write_all(format!("{literal}\r\n").as_bytes()).await?;
            }
            let size = line.strip_suffix('}').and_then(|it| it.rsplit_once('{')?.1.parse().ok());
            let mut bytes = vec![0; size.unwrap_or(0)];
            self.0.read_exact(&mut bytes).await?;
            lines.push((line.to_owned(), String::from_utf8_lossy(&bytes).into_owned()));
        }
    }
}

impl Reply {
    /// The numbers that follow `word` where it first stands.
    pub fn numbers_after(&self, word: &str) -> Vec<u32> {
        let mut lines = self.lines.iter().map(|(line, _)| line).chain([&self.status]);
        lines.find_map(|line| numbers_after(line, word)).unwrap_or_default()
    }
}

pub fn numbers_after(line: &str, word: &str) -> Option<Vec<u32>> {
    let rest = line.split_once(&format!("{word} "))?.1;
    Some(rest.split([' ', ']', ')']).map_while(|number| number.parse().ok()).collect())
}

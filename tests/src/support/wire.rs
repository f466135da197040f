//! A blocking client that sends exactly the messages asked for and takes every value as text.
//! Drivers hide message order, and ask for binary results in the extended protocol.

use std::fmt;
use std::io::{BufReader, Read, Write};
use std::net::TcpStream;

use super::PATIENCE;

const PROTOCOL_3_0: u32 = 3 << 16;

pub struct Wire {
    stream: BufReader<TcpStream>,
    unsent: Vec<u8>,
}

/// All that the server sent up to ReadyForQuery.
#[derive(Debug, Default)]
pub struct Reply {
    /// The type byte of each message in turn, without notices, settings and ReadyForQuery.
    pub kinds: String,
    pub parameter_types: Vec<u32>,
    pub columns: Vec<(String, u32)>,
    /// NULL is "NULL".
    pub rows: Vec<Vec<String>>,
    pub tags: Vec<String>,
    pub notices: Vec<String>,
    pub settings: Vec<(String, String)>,
    pub error: Option<Refusal>,
    /// `I` when idle, `T` in a transaction, `E` in a failed one.
    pub status: char,
}

/// An ErrorResponse or NoticeResponse.
#[derive(Debug, Default)]
pub struct Refusal {
    pub code: String,
    pub message: String,
    pub position: String,
}

impl Wire {
    pub fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut wire = Self { stream: BufReader::new(stream), unsent: Vec::new() };
        wire.frame(&[&PROTOCOL_3_0.to_be_bytes(), b"user\0admin\0database\0lake\0\0"]).exchange().ok();
        wire
    }

    pub fn query(&mut self, sql: &str) -> Reply {
        self.message(b'Q', &[sql.as_bytes(), b"\0"]).exchange()
    }

    /// Queues all messages for one unnamed statement, short of Sync.
    pub fn statement(&mut self, sql: &str, parameters: &[&str]) -> &mut Self {
        self.parse("", sql).bind("", "", parameters).describe(b'P', "").execute("", 0)
    }

    pub fn parse(&mut self, name: &str, sql: &str) -> &mut Self {
        self.message(b'P', &[name.as_bytes(), b"\0", sql.as_bytes(), b"\0", &0u16.to_be_bytes()])
    }

    pub fn bind(&mut self, portal: &str, statement: &str, parameters: &[&str]) -> &mut Self {
        let mut values = (parameters.len() as u16).to_be_bytes().to_vec();
        for parameter in parameters {
            values.extend((parameter.len() as u32).to_be_bytes());
            values.extend(parameter.as_bytes());
        }
        let all_text = 0u16.to_be_bytes();
        self.message(b'B', &[portal.as_bytes(), b"\0", statement.as_bytes(), b"\0", &all_text, &values, &all_text])
    }

    /// `kind` is `S` for a statement and `P` for a portal.
    pub fn describe(&mut self, kind: u8, name: &str) -> &mut Self {
        self.message(b'D', &[&[kind], name.as_bytes(), b"\0"])
    }

    pub fn execute(&mut self, portal: &str, row_limit: u32) -> &mut Self {
        self.message(b'E', &[portal.as_bytes(), b"\0", &row_limit.to_be_bytes()])
    }

    pub fn close_statement(&mut self, name: &str) -> &mut Self {
        self.message(b'C', &[b"S", name.as_bytes(), b"\0"])
    }

    pub fn sync(&mut self) -> Reply {
        self.message(b'S', &[]).exchange()
    }

    fn message(&mut self, kind: u8, parts: &[&[u8]]) -> &mut Self {
        self.unsent.push(kind);
        self.frame(parts)
    }

    fn frame(&mut self, parts: &[&[u8]]) -> &mut Self {
        let body = parts.concat();
        self.unsent.extend((body.len() as u32 + 4).to_be_bytes());
        self.unsent.extend(body);
        self
    }

    fn exchange(&mut self) -> Reply {
        self.stream.get_mut().write_all(&self.unsent).unwrap();
        self.unsent.clear();
        let mut reply = Reply::default();
        while reply.status == char::default() {
            let mut header = [0; 5];
            self.stream.read_exact(&mut header).unwrap_or_else(|error| panic!("{error}, after {reply:?}"));
            let mut body = vec![0; Body(&header[1..]).number(4) as usize - 4];
            self.stream.read_exact(&mut body).unwrap();
            reply.add(char::from(header[0]), Body(&body));
        }
        reply
    }
}

impl Reply {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.error.is_none(), "{self:?}");
        self
    }

    #[track_caller]
    pub fn fails(self, code: &str) -> Self {
        assert_eq!(self.code(), Some(code), "{self:?}");
        self
    }

    pub fn code(&self) -> Option<&str> {
        self.error.as_ref().map(|error| error.code.as_str())
    }

    /// Asserts success and gives the rows, each with its cells joined by `|`.
    #[track_caller]
    pub fn lines(self) -> Vec<String> {
        self.ok().rows.iter().map(|row| row.join("|")).collect()
    }

    fn add(&mut self, kind: char, mut body: Body<'_>) {
        match kind {
            't' => self.parameter_types = (0..body.number(2)).map(|_| body.number(4)).collect(),
            'T' => self.columns = (0..body.number(2)).map(|_| body.column()).collect(),
            'D' => self.rows.push((0..body.number(2)).map(|_| body.cell()).collect()),
            'C' => self.tags.push(body.string()),
            'E' => self.error = Some(body.refusal()),
            'N' => self.notices.push(body.refusal().message),
            'S' => self.settings.push((body.string(), body.string())),
            'Z' => self.status = char::from(body.bytes(1)[0]),
            _ => {}
        }
        if !"NSZ".contains(kind) {
            self.kinds.push(kind);
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code, self.message)
    }
}

impl std::error::Error for Refusal {}

/// The unread rest of a message.
struct Body<'a>(&'a [u8]);

impl<'a> Body<'a> {
    fn bytes(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(count);
        self.0 = rest;
        taken
    }

    fn number(&mut self, width: usize) -> u32 {
        self.bytes(width).iter().fold(0, |number, byte| (number << 8) | u32::from(*byte))
    }

    fn text(&mut self, length: usize) -> String {
        String::from_utf8(self.bytes(length).to_vec()).unwrap()
    }

    fn string(&mut self) -> String {
        let length = self.0.iter().position(|byte| *byte == 0).unwrap();
        let text = self.text(length);
        self.bytes(1);
        text
    }

    fn cell(&mut self) -> String {
        match self.number(4) {
            u32::MAX => "NULL".to_owned(),
            length => self.text(length as usize),
        }
    }

    fn column(&mut self) -> (String, u32) {
        let (name, _origin, type_oid, _size_and_format) = (self.string(), self.bytes(6), self.number(4), self.bytes(8));
        (name, type_oid)
    }

    fn refusal(&mut self) -> Refusal {
        let mut refusal = Refusal::default();
        loop {
            match self.bytes(1)[0] {
                0 => return refusal,
                b'C' => refusal.code = self.string(),
                b'M' => refusal.message = self.string(),
                b'P' => refusal.position = self.string(),
                _ => drop(self.string()),
            }
        }
    }
}

//! HTTP by hand, as a client in another language might speak it.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::net::UnixStream,
};

use serde_json::Value;

use super::home::Home;
use crate::support::PATIENCE;

pub struct Response {
    pub status: u16,
    pub socket: BufReader<UnixStream>,
}

impl Home {
    /// `request` is a method and a path. HTTP/1.0 keeps streams free of chunks.
    pub fn send(&self, request: &str, body: &[u8]) -> io::Result<Response> {
        let mut socket = UnixStream::connect(self.socket())?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let head = format!("{request} HTTP/1.0\r\ncontent-length: {}\r\n\r\n", body.len());
        socket.write_all(&[head.as_bytes(), body].concat())?;
        Response::read(socket)
    }

    /// Fails if the daemon went away before it had answered.
    pub fn try_ask(&self, request: &str, body: impl AsRef<[u8]>) -> io::Result<(u16, Value)> {
        let response = self.send(request, body.as_ref())?;
        Ok((response.status, serde_json::from_reader(response.socket)?))
    }

    #[track_caller]
    pub fn ask(&self, request: &str, body: impl AsRef<[u8]>) -> Value {
        let (status, answer) = self.try_ask(request, body).unwrap();
        assert_eq!(status, 200, "{request}: {answer}");
        answer
    }
}

impl Response {
    pub fn read(socket: UnixStream) -> io::Result<Self> {
        let mut socket = BufReader::new(socket);
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if socket.read_line(&mut head)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(Self { status: head[9..12].parse().unwrap(), socket })
    }

    /// The next line of a stream, or none at its end.
    pub fn line(&mut self) -> Option<Value> {
        let mut line = String::new();
        (self.socket.read_line(&mut line).unwrap() > 0).then(|| serde_json::from_str(&line).unwrap())
    }

    pub fn text(mut self) -> String {
        let mut text = String::new();
        self.socket.read_to_string(&mut text).unwrap();
        text
    }
}

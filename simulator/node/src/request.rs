//! A request's arguments, by position or by name, and its reply within the limit.

use crate::Refusal;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, value::RawValue};
use std::io;

/// A node's limit on a request, and on a reply.
pub const MAX_MESSAGE_BYTES: u32 = 15 << 20;

pub type Reply = Result<Box<RawValue>, Refusal>;

pub struct Arguments {
    given: Value,
    next: usize,
}

impl Arguments {
    pub fn new(given: Value) -> Self {
        Self { given, next: 0 }
    }

    pub fn of(params: &jsonrpsee_server::types::Params) -> Self {
        Self::new(params.parse().unwrap_or_default())
    }

    /// The next argument. One that is left out is null.
    pub fn take<T: DeserializeOwned>(&mut self, name: &'static str) -> Result<T, Refusal> {
        let value = if self.given.is_object() {
            self.given.get_mut(name)
        } else {
            self.given.get_mut(self.next)
        };
        self.next += 1;
        T::deserialize(value.map(Value::take).unwrap_or_default())
            .map_err(|cause| Refusal::argument(name, cause))
    }
}

/// A few keys can ask for gigabytes, so a reply is cut off while it is written.
struct Limited(Vec<u8>);

impl io::Write for Limited {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.len() + bytes.len() > MAX_MESSAGE_BYTES as usize {
            true => Err(io::ErrorKind::FileTooLarge.into()),
            false => self.0.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn reply(result: impl Serialize) -> Reply {
    let mut text = Limited(Vec::new());
    serde_json::to_writer(&mut text, &result)
        .and_then(|()| serde_json::from_slice(&text.0))
        .map_err(|_| Refusal::TooBig)
}

/// A list that is written as it is iterated.
pub struct List<I>(std::cell::Cell<Option<I>>);

pub fn list<I: Iterator<Item: Serialize>>(items: I) -> List<I> {
    List(Some(items).into())
}

impl<I: Iterator<Item: Serialize>> Serialize for List<I> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.take().into_iter().flatten())
    }
}

//! Sorts a failed request by what to do about it.
//!
//! Nodes, proxies and providers each refuse in their own way: with an HTTP status, a JSON-RPC code, only
//! a message, or by closing the connection. `pool` sees just these few kinds.

use jsonrpsee_core::client::Error;
use jsonrpsee_core::http_helpers::HttpError;
use jsonrpsee_http_client::transport::Error as TransportError;
use jsonrpsee_http_client::types::error as code;
use std::time::{Duration, SystemTime};
use tokio_rustls::rustls;

/// What sc-rpc-server answers past its `--rpc-rate-limit`.
const RATE_LIMIT_CODE: i32 = -32999;
const THROTTLED_WORDS: [&str; 3] = ["rate limit", "too many requests", "server is busy"];
const TOO_LARGE_WORDS: [&str; 4] = ["too big", "too large", "too long", "exceeds maximum"];
/// From the errors of sp-blockchain and sc-client-db, which all have one code.
const PRUNED_WORDS: [&str; 2] = ["discarded", "pruned"];
const UNKNOWN_BLOCK_WORDS: [&str; 3] =
    ["unknownblock", "unknown block", "not found in the database"];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    /// Ask again later, and less often.
    #[error("too many requests")]
    Throttled { retry_after: Option<Duration> },
    /// It was not sent, because the node has begun to rest since its turn came.
    #[error("postponed")]
    Postponed,
    /// Ask for less.
    #[error("{0}")]
    TooLarge(String),
    /// No reply came. Connect and ask again.
    #[error("{0}")]
    Dropped(String),
    /// The reply is not JSON-RPC, or not what the method returns.
    #[error("{0}")]
    Garbled(String),
    /// The node answered with an error of no known kind.
    #[error("{0}")]
    Refused(String),
    #[error("no such method")]
    NoMethod,
    #[error("{0}")]
    Pruned(String),
    /// Ask again soon. One of several nodes behind an address may be a block behind the others.
    #[error("{0}")]
    UnknownBlock(String),
    #[error("HTTP status {0}")]
    Denied(u16),
    #[error("{0}")]
    Certificate(String),
    #[error("{0}")]
    Tls(String),
}

/// `Retry-After` is a number of seconds or a date.
fn wait_of(retry_after: &str) -> Option<Duration> {
    let text = retry_after.trim();
    let seconds = || Duration::try_from_secs_f64(text.parse().ok()?).ok();
    seconds()
        .or_else(|| httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok())
}

impl RequestError {
    pub fn of_status(status: u16, retry_after: Option<&str>) -> Self {
        let (retry_after, said) = (retry_after.and_then(wait_of), format!("HTTP status {status}"));
        match status {
            429 => Self::Throttled { retry_after },
            503 if retry_after.is_some() => Self::Throttled { retry_after },
            413 => Self::TooLarge(said),
            401..=403 | 407 => Self::Denied(status),
            408 | 500.. => Self::Dropped(said),
            _ => Self::Garbled(said),
        }
    }

    fn of_message(message: String, otherwise: fn(String) -> Self) -> Self {
        let lower = message.to_lowercase();
        let has = |words: &[&str]| words.iter().any(|word| lower.contains(word));
        match () {
            _ if has(&THROTTLED_WORDS) => Self::Throttled { retry_after: None },
            _ if has(&TOO_LARGE_WORDS) => Self::TooLarge(message),
            _ if has(&PRUNED_WORDS) => Self::Pruned(message),
            _ if has(&UNKNOWN_BLOCK_WORDS) => Self::UnknownBlock(message),
            _ if has(&["method not found"]) => Self::NoMethod,
            _ if has(&["invalid http"]) => Self::Garbled("it does not speak HTTP".into()),
            _ => otherwise(message),
        }
    }

    /// Looks for the first cause that says more than that the connection is lost.
    pub fn of_transport(mut error: &(dyn std::error::Error + 'static)) -> Self {
        loop {
            if let Some(failure) = error.downcast_ref::<Self>() {
                return failure.clone();
            }
            match error.downcast_ref() {
                Some(rustls::Error::InvalidCertificate(why)) => {
                    return Self::Certificate(why.to_string());
                }
                // The platform's verifier says so when the system has no root certificates at all.
                Some(rustls::Error::General(why)) => return Self::Certificate(why.clone()),
                Some(other) => return Self::Tls(other.to_string()),
                None => {}
            }
            // These two wrappers hide the error that they hold from `source`.
            let inner: Option<&(dyn std::error::Error + 'static)> = match error.downcast_ref() {
                Some(TransportError::Http(HttpError::Stream(inner))) => Some(&**inner),
                Some(TransportError::Http(HttpError::Malformed)) => {
                    return Self::Garbled("its reply is not JSON".into());
                }
                _ => error.downcast_ref().and_then(std::io::Error::get_ref).map(|it| it as _),
            };
            match inner.or(error.source()) {
                Some(cause) => error = cause,
                None => return Self::of_message(error.to_string(), Self::Dropped),
            }
        }
    }
}

impl From<&Error> for RequestError {
    fn from(error: &Error) -> Self {
        match error {
            Error::Call(reply) => match reply.code() {
                code::METHOD_NOT_FOUND_CODE => Self::NoMethod,
                code::OVERSIZED_REQUEST_CODE | code::OVERSIZED_RESPONSE_CODE => {
                    Self::TooLarge(reply.message().into())
                }
                code::SERVER_IS_BUSY_CODE | RATE_LIMIT_CODE | 429 => {
                    Self::Throttled { retry_after: None }
                }
                _ => Self::of_message(reply.message().into(), Self::Refused),
            },
            Error::Transport(cause) => Self::of_transport(&**cause),
            Error::RestartNeeded(cause) => match Self::from(&**cause) {
                // Every open request gets this error, and it may be about any of them.
                Self::NoMethod | Self::Pruned(_) | Self::UnknownBlock(_) => {
                    Self::Garbled(cause.to_string())
                }
                failure => failure,
            },
            Error::ParseError(cause) => Self::Garbled(format!("its reply does not parse: {cause}")),
            // A WebSocket message that is not JSON-RPC, such as an error that has no code.
            Error::Custom(message) if message.starts_with("Unparseable") => {
                Self::Garbled(message.clone())
            }
            other => Self::Dropped(other.to_string()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let in_an_hour = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3600));
        assert!((3000..=3600).contains(&wait_of(&in_an_hour).unwrap().as_secs()));
        assert_eq!(wait_of(" 7"), Some(Duration::from_secs(7)));
        assert_eq!(["-1", "soon", "Sun, 06 Nov 1994 08:49:37 GMT"].map(wait_of), [None; 3]);
    }
}

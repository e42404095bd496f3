//! One connection to a node, over HTTP or a WebSocket, with or without TLS.
//!
//! jsonrpsee reports a refusal's HTTP status, and not its `Retry-After`. Its HTTP client cannot use a
//! proxy either. So HTTP requests go out on the streams of `dial`, and a WebSocket gets one of those too,
//! whose first bytes are kept. Neither follows a redirect, which would take the URL's credential to another host.

use crate::Address;
use crate::dial::{Dialer, tls_config};
use crate::failure::RequestError;
use futures_util::future::{BoxFuture, FutureExt, TryFutureExt};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use jsonrpsee_core::client::{ClientT, Error};
use jsonrpsee_core::http_helpers::HttpError;
use jsonrpsee_core::traits::ToRpcParams;
use jsonrpsee_http_client::transport::Error as TransportError;
use jsonrpsee_http_client::{
    HeaderMap, HeaderValue, HttpBody, HttpClientBuilder, HttpRequest, HttpResponse,
};
use jsonrpsee_ws_client::WsClientBuilder;
use serde_json::value::RawValue;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio_util::io::InspectReader;

/// Twice what a node sends by default. It bounds the memory that each open request can take.
const MAX_REPLY_BYTES: u32 = 32 << 20;
const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Enough for the headers of a refused handshake.
const KEPT_BYTES: usize = 8 << 10;

type Reply = Result<Box<RawValue>, Error>;

/// A client with its type erased, as jsonrpsee's types differ by transport and by layer.
pub struct Connection(Box<dyn Fn(&'static str, Params) -> BoxFuture<'static, Reply>>);

/// A method's parameters, as a JSON array.
#[derive(Clone)]
pub struct Params(Box<RawValue>);

impl Params {
    pub fn new(tuple: impl serde::Serialize) -> Self {
        Self(serde_json::value::to_raw_value(&tuple).expect("hex and numbers are always JSON"))
    }
}

impl ToRpcParams for Params {
    fn to_rpc_params(self) -> Result<Option<Box<RawValue>>, serde_json::Error> {
        Ok(Some(self.0))
    }
}

fn headers(address: &Address) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers
        .insert("user-agent", HeaderValue::from_static(concat!("mbm/", env!("CARGO_PKG_VERSION"))));
    if let Some(Ok(mut login)) = address.authorization.as_deref().map(HeaderValue::from_str) {
        login.set_sensitive(true);
        headers.insert("authorization", login);
    }
    headers
}

/// Sends one HTTP request on a stream that is kept open from an earlier one, or else on a new one.
async fn post(
    dialer: Dialer,
    idle: Arc<Mutex<Vec<SendRequest<HttpBody>>>>,
    mut request: HttpRequest,
) -> Result<HttpResponse, RequestError> {
    let lost = |error: hyper::Error| RequestError::of_transport(&error);
    let kept = {
        let mut idle = idle.lock().unwrap_or_else(PoisonError::into_inner);
        idle.retain(|sender| !sender.is_closed());
        idle.iter().position(SendRequest::is_ready).map(|at| idle.swap_remove(at))
    };
    let mut sender = match kept {
        Some(sender) => sender,
        None => {
            let stream = tokio::time::timeout(CONNECT_TIME, dialer.dial()).await;
            let stream = TokioIo::new(stream.map_err(|_| too_slow())??);
            let (sender, connection) = handshake(stream).await.map_err(lost)?;
            tokio::spawn(connection);
            sender
        }
    };
    let target = request.uri().path_and_query().cloned();
    *request.uri_mut() = target.map(Into::into).unwrap_or_default();
    let response = sender.send_request(request).await.map_err(lost)?;
    idle.lock().unwrap_or_else(PoisonError::into_inner).push(sender);
    if response.status().is_success() {
        return Ok(response.map(HttpBody::new));
    }
    let retry_after = response.headers().get("retry-after").and_then(|it| it.to_str().ok());
    Err(RequestError::of_status(response.status().as_u16(), retry_after))
}

fn too_slow() -> RequestError {
    RequestError::Dropped("connecting takes too long".into())
}

/// The refusal in a server's answer to a WebSocket handshake, if it is one.
fn refused_handshake(answer: &[u8]) -> Option<RequestError> {
    let answer = String::from_utf8_lossy(answer);
    let Some(rest) = answer.strip_prefix("HTTP/") else {
        return (!answer.is_empty())
            .then(|| RequestError::Garbled("it does not speak HTTP".into()));
    };
    let status = rest.split(' ').nth(1)?.parse().ok().filter(|status| *status != 101)?;
    let mut headers = rest.lines().filter_map(|line| line.split_once(':'));
    let retry_after = headers.find(|(name, _)| name.eq_ignore_ascii_case("retry-after"));
    Some(RequestError::of_status(status, retry_after.map(|(_, value)| value)))
}

impl Connection {
    pub async fn open(address: &Address, timeout: Duration) -> Result<Self, RequestError> {
        if address.url.scheme().starts_with("http") {
            return Self::over_http(address, timeout);
        }
        let opened =
            tokio::time::timeout(CONNECT_TIME.min(timeout), Self::over_socket(address, timeout));
        opened.await.unwrap_or_else(|_| Err(too_slow()))
    }

    fn of(client: impl ClientT + Send + Sync + 'static) -> Self {
        let client = Arc::new(client);
        Self(Box::new(move |method, params| {
            let client = client.clone();
            async move { client.request(method, params).await }.boxed()
        }))
    }

    fn over_http(address: &Address, timeout: Duration) -> Result<Self, RequestError> {
        let (dialer, idle, mut headers) = (Dialer::new(address)?, Arc::default(), headers(address));
        let host = HeaderValue::from_str(address.url.authority());
        headers.insert("host", host.map_err(|error| RequestError::of_transport(&error))?);
        let own = tower::service_fn(move |request| {
            post(dialer.clone(), Arc::clone(&idle), request)
                .map_err(|failure| TransportError::from(HttpError::Stream(failure.into())))
        });
        let client = HttpClientBuilder::new()
            .max_response_size(MAX_REPLY_BYTES)
            .request_timeout(timeout)
            .set_headers(headers)
            .with_custom_cert_store(tls_config()?)
            .set_rpc_middleware(jsonrpsee_ws_client::RpcServiceBuilder::new())
            .set_http_middleware(tower::ServiceBuilder::new().layer_fn(move |_| own.clone()))
            .build(&address.url);
        Ok(Self::of(client.map_err(|error| RequestError::from(&error))?))
    }

    async fn over_socket(address: &Address, timeout: Duration) -> Result<Self, RequestError> {
        let stream = Dialer::new(address)?.dial().await?;
        let answer = Arc::new(Mutex::new(Vec::new()));
        let kept = answer.clone();
        let stream = InspectReader::new(stream, move |bytes| {
            let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
            let room = KEPT_BYTES - kept.len();
            kept.extend_from_slice(&bytes[..bytes.len().min(room)]);
        });
        let client = WsClientBuilder::new()
            .max_response_size(MAX_REPLY_BYTES)
            .request_timeout(timeout)
            .set_headers(headers(address))
            .set_rpc_middleware(jsonrpsee_ws_client::RpcServiceBuilder::new())
            .build_with_stream(&address.url, stream);
        client.await.map(Self::of).map_err(|error| {
            let answer = answer.lock().unwrap_or_else(PoisonError::into_inner);
            refused_handshake(&answer).unwrap_or_else(|| RequestError::from(&error))
        })
    }

    pub async fn request(&self, method: &'static str, params: Params) -> Reply {
        self.0(method, params).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_handshake_gives_its_wait_as_a_date_too() {
        let date = httpdate::fmt_http_date(std::time::SystemTime::now() + Duration::from_secs(600));
        let answer = format!("HTTP/1.1 429 Too Many Requests\r\nRETRY-after: {date}\r\n\r\n");
        let failure = refused_handshake(answer.as_bytes());
        assert!(
            matches!(failure, Some(RequestError::Throttled { retry_after: Some(_) })),
            "{failure:?}"
        );
    }
}

//! One connection to a node, over HTTP or a WebSocket, with or without TLS.
//!
//! jsonrpsee reports a refusal's HTTP status, and not its `Retry-After`. So an HTTP client gets a layer
//! that reads the header, and a WebSocket gets a stream of our own, whose first bytes are kept. Neither
//! follows a redirect, which would take the URL's credential to another host.

use crate::Address;
use crate::failure::Failure;
use futures_util::future::{BoxFuture, FutureExt};
use jsonrpsee_core::client::{ClientT, Error};
use jsonrpsee_core::http_helpers::HttpError;
use jsonrpsee_core::traits::ToRpcParams;
use jsonrpsee_http_client::transport::Error as TransportError;
use jsonrpsee_http_client::{HeaderMap, HeaderValue, HttpClientBuilder, HttpResponse};
use jsonrpsee_ws_client::WsClientBuilder;
use rustls_platform_verifier::BuilderVerifierExt;
use serde_json::value::RawValue;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::rustls::{self, ClientConfig, pki_types::ServerName};
use tokio_util::io::InspectReader;
use url::Host;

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

fn lost(error: impl std::error::Error + 'static) -> Failure {
    Failure::of_transport(&error)
}

/// Trusts what the system trusts.
fn tls_config() -> Result<ClientConfig, Failure> {
    #[allow(deprecated, reason = "jsonrpsee builds ring anyway, and the state is public")]
    let builder =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().map_err(lost)?;
    Ok(builder.with_platform_verifier().with_no_client_auth())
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

fn refusal_as_error<B>(
    result: Result<HttpResponse<B>, TransportError>,
) -> Result<HttpResponse<B>, TransportError> {
    let response = result?;
    if response.status().is_success() {
        return Ok(response);
    }
    let retry_after = response.headers().get("retry-after").and_then(|it| it.to_str().ok());
    let failure = Failure::of_status(response.status().as_u16(), retry_after);
    Err(HttpError::Stream(failure.into()).into())
}

/// The refusal in a server's answer to a WebSocket handshake, if it is one.
fn refused_handshake(answer: &[u8]) -> Option<Failure> {
    let answer = String::from_utf8_lossy(answer);
    let Some(rest) = answer.strip_prefix("HTTP/") else {
        return (!answer.is_empty()).then(|| Failure::Garbled("it does not speak HTTP".into()));
    };
    let status = rest.split(' ').nth(1)?.parse().ok().filter(|status| *status != 101)?;
    let mut headers = rest.lines().filter_map(|line| line.split_once(':'));
    let retry_after = headers.find(|(name, _)| name.eq_ignore_ascii_case("retry-after"));
    Some(Failure::of_status(status, retry_after.map(|(_, value)| value)))
}

impl Connection {
    pub async fn open(address: &Address, timeout: Duration) -> Result<Self, Failure> {
        if address.url.scheme().starts_with("http") {
            return Self::over_http(address, timeout);
        }
        let opened =
            tokio::time::timeout(CONNECT_TIME.min(timeout), Self::over_socket(address, timeout));
        opened.await.unwrap_or_else(|_| Err(Failure::Dropped("connecting takes too long".into())))
    }

    fn of(client: impl ClientT + Send + Sync + 'static) -> Self {
        let client = Arc::new(client);
        Self(Box::new(move |method, params| {
            let client = client.clone();
            async move { client.request(method, params).await }.boxed()
        }))
    }

    fn over_http(address: &Address, timeout: Duration) -> Result<Self, Failure> {
        let client = HttpClientBuilder::new()
            .max_response_size(MAX_REPLY_BYTES)
            .request_timeout(timeout)
            .connect_timeout(CONNECT_TIME)
            .set_headers(headers(address))
            .with_custom_cert_store(tls_config()?)
            .set_rpc_middleware(jsonrpsee_ws_client::RpcServiceBuilder::new())
            .set_http_middleware(tower::ServiceBuilder::new().map_result(refusal_as_error))
            .build(&address.url);
        Ok(Self::of(client.map_err(|error| Failure::from(&error))?))
    }

    async fn over_socket(address: &Address, timeout: Duration) -> Result<Self, Failure> {
        let host = match address.url.host() {
            Some(Host::Ipv6(ip)) => ip.to_string(),
            host => host.map(|host| host.to_string()).unwrap_or_default(),
        };
        let port = address.url.port_or_known_default().unwrap_or_default();
        let stream = TcpStream::connect((&*host, port)).await.map_err(lost)?;
        stream.set_nodelay(true).map_err(lost)?;
        if address.url.scheme() == "ws" {
            return Self::shake_hands(address, stream, timeout).await;
        }
        let name = ServerName::try_from(host).map_err(|error| Failure::Tls(error.to_string()))?;
        let tls = tokio_rustls::TlsConnector::from(Arc::new(tls_config()?));
        Self::shake_hands(address, tls.connect(name, stream).await.map_err(lost)?, timeout).await
    }

    async fn shake_hands(
        address: &Address,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        timeout: Duration,
    ) -> Result<Self, Failure> {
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
            refused_handshake(&answer).unwrap_or_else(|| Failure::from(&error))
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
            matches!(failure, Some(Failure::Throttled { retry_after: Some(_) })),
            "{failure:?}"
        );
    }
}

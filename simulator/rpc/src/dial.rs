//! Opens a byte stream to a node: TCP, through a proxy if the environment names one, and TLS on top.
//!
//! `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY` have the meaning that they have for curl. They apply to
//! `https` and `wss`. An address without TLS is nearly always a local node's, and is reached directly.

use crate::Address;
use crate::failure::RequestError;
use hyper_util::client::legacy::connect::{HttpConnector, proxy::Tunnel};
use hyper_util::client::proxy::matcher::Matcher;
use rustls_platform_verifier::BuilderVerifierExt;
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::rustls::{self, ClientConfig, pki_types::ServerName};
use tower::ServiceExt;
use url::Host;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// Opens any number of streams to one node.
#[derive(Clone)]
pub struct Dialer {
    host: Host,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
}

fn lost(error: impl std::error::Error + 'static) -> RequestError {
    RequestError::of_transport(&error)
}

/// Trusts what the system trusts.
pub fn tls_config() -> Result<ClientConfig, RequestError> {
    #[allow(deprecated, reason = "jsonrpsee builds ring anyway, and the state is public")]
    let builder =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().map_err(lost)?;
    Ok(builder.with_platform_verifier().with_no_client_auth())
}

impl Dialer {
    pub fn new(Address { url, .. }: &Address) -> Result<Self, RequestError> {
        let has_tls = ["https", "wss"].contains(&url.scheme());
        Ok(Self {
            host: url.host().map_or(Host::Domain(String::new()), |host| host.to_owned()),
            port: url.port_or_known_default().unwrap_or_default(),
            tls: has_tls.then(tls_config).transpose()?.map(Arc::new),
        })
    }

    pub async fn dial(self) -> Result<Box<dyn Stream>, RequestError> {
        let host = self.host.to_string().trim_matches(['[', ']']).to_owned();
        let stream = match self.tunnel().await? {
            Some(stream) => stream,
            None => TcpStream::connect((&*host, self.port)).await.map_err(lost)?,
        };
        stream.set_nodelay(true).map_err(lost)?;
        let Some(config) = self.tls else { return Ok(Box::new(stream)) };
        let name =
            ServerName::try_from(host).map_err(|error| RequestError::Tls(error.to_string()))?;
        let connected = tokio_rustls::TlsConnector::from(config).connect(name, stream).await;
        Ok(Box::new(connected.map_err(lost)?))
    }

    /// A stream through the proxy, if there is one for this node. The proxy learns the host and the port.
    async fn tunnel(&self) -> Result<Option<TcpStream>, RequestError> {
        let target = format!("https://{}:{}", self.host, self.port).parse().map_err(lost)?;
        let Some(proxy) = self.tls.as_ref().and_then(|_| Matcher::from_env().intercept(&target))
        else {
            return Ok(None);
        };
        // The matcher has taken the login out of this address.
        let failed =
            |why: &dyn std::fmt::Display| format!("through the proxy {}: {why}", proxy.uri());
        if proxy.uri().scheme_str() != Some("http") {
            return Err(RequestError::Dropped(failed(&"only an http:// proxy can be used")));
        }
        let tunnel = Tunnel::new(proxy.uri().clone(), HttpConnector::new());
        let tunnel = proxy.basic_auth().cloned().into_iter().fold(tunnel, Tunnel::with_auth);
        let stream =
            tunnel.oneshot(target).await.map_err(|why| RequestError::Dropped(failed(&why)))?;
        Ok(Some(stream.into_inner()))
    }
}

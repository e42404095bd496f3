//! Listens on loopback, and takes requests over HTTP/1.1 or a WebSocket. Faults of the network are here.

use crate::{Chain, Shared};
use serde_json::{Value, json};
use std::sync::{Arc, MutexGuard};
use std::time::Instant;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::sync::{mpsc, oneshot};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::{self, ServerConfig, pki_types::PrivatePkcs8KeyDer};
use tokio_util::compat::TokioAsyncReadCompatExt;

const MAX_REPLY_BYTES: usize = 15 << 20;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

enum Reply {
    Text(String),
    /// Too many requests, with the JSON-RPC error that says so.
    Refusal(String),
    /// The connection closes partway through this.
    Cut(String),
}

fn lock(chain: &Shared) -> MutexGuard<'_, Chain> {
    chain.lock().expect("no request has panicked")
}

fn tls() -> (TlsAcceptor, String) {
    let signed =
        rcgen::generate_simple_self_signed(["127.0.0.1".into()]).expect("the name is valid");
    let key = PrivatePkcs8KeyDer::from(signed.signing_key.serialize_der());
    #[allow(deprecated, reason = "the client uses ring too")]
    let builder =
        ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().expect("ring has them");
    let config =
        builder.with_no_client_auth().with_single_cert(vec![signed.cert.der().clone()], key.into());
    (Arc::new(config.expect("the key is the certificate's")).into(), signed.cert.pem())
}

/// Returns the port and the certificate.
pub fn start(chain: Shared, has_tls: bool, stopped: oneshot::Receiver<()>) -> (u16, String) {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").expect("loopback has a free port");
    listener.set_nonblocking(true).expect("it is a socket");
    let (port, (acceptor, certificate)) =
        (listener.local_addr().expect("it is bound").port(), tls());
    let accept = async move {
        let listener = tokio::net::TcpListener::from_std(listener).expect("it does not block");
        while let Ok((stream, _)) = listener.accept().await {
            let (chain, acceptor, _) = (chain.clone(), acceptor.clone(), stream.set_nodelay(true));
            tokio::spawn(async move {
                match has_tls {
                    true => serve(chain, acceptor.accept(stream).await.ok()?).await,
                    false => serve(chain, stream).await,
                }
            });
        }
    };
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.expect("it can start").block_on(async {
            tokio::spawn(accept);
            _ = stopped.await;
        });
    });
    (port, certificate)
}

fn garble(value: &mut Value, random: &mut fastrand::Rng) {
    let odd = [json!(null), json!([]), json!({}), json!(-1), json!("0x"), json!("0x0"), json!("é")];
    match (random.u8(..6), value) {
        (1.., Value::Object(members)) => {
            random.choice(members.values_mut()).into_iter().for_each(|it| garble(it, random))
        }
        (1, Value::Array(items)) if !items.is_empty() => {
            _ = items.remove(random.usize(..items.len()))
        }
        (2, Value::Array(items)) => items.extend(random.choice(&*items).cloned()),
        (3.., Value::Array(items)) => {
            random.choice(items.iter_mut()).into_iter().for_each(|it| garble(it, random))
        }
        (1, Value::String(text)) => text.push_str(&"ff".repeat(9_000)),
        (2.., Value::String(text)) if text.is_ascii() && text.len() > 2 => {
            let at = random.usize(2..text.len());
            text.replace_range(at..=at, ["", "0", "f"][random.usize(..3)]);
        }
        (_, value) => *value = odd[random.usize(..odd.len())].clone(),
    }
}

impl Chain {
    fn refuses(&mut self, number: u64) -> bool {
        let refuses = self.faults.refuses_every.is_some_and(|every| number.is_multiple_of(every));
        self.counts.arrivals.push((Instant::now(), refuses));
        refuses
    }

    fn http_refusal(&self) -> String {
        let wait =
            self.faults.retry_after.map(|it| format!("Retry-After: {it}\r\n")).unwrap_or_default();
        format!("HTTP/1.1 429 Too Many Requests\r\n{wait}Content-Length: 0\r\n\r\n")
    }

    /// `None` is silence.
    fn reply(&mut self, request: &[u8]) -> Option<Reply> {
        let mut request: Value = serde_json::from_slice(request).ok()?;
        let id = request["id"].take();
        let error = |(code, message): (i32, String)| {
            json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": message } })
                .to_string()
        };
        self.counts.requests += 1;
        let served = self.counts.values + self.counts.proved;
        if self.refuses(self.counts.requests) {
            return Some(Reply::Refusal(error((-32999, "RPC rate limit exceeded".into()))));
        } else if self.random.f64() < self.faults.silences
            || self.faults.silent_after_keys.is_some_and(|most| served >= most)
        {
            return None;
        }
        let params = serde_json::from_value(request["params"].take()).unwrap_or_default();
        let text = match self.answer(request["method"].as_str()?, params) {
            Ok(result) if self.random.f64() < self.faults.garbles => {
                let mut result = serde_json::from_str(&result.to_string()).ok()?;
                garble(&mut result, &mut self.random);
                json!({ "jsonrpc": "2.0", "id": id, "result": result }).to_string()
            }
            Ok(result) => format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{result}}}"#),
            Err(refusal) => error((refusal.code(), refusal.to_string())),
        };
        self.counts.bytes += text.len() as u64;
        let is_too_large = text.len() > self.faults.max_reply_bytes.unwrap_or(MAX_REPLY_BYTES);
        Some(match is_too_large {
            true if !self.faults.cuts_large_replies => {
                Reply::Text(error((-32008, "Response is too big".into())))
            }
            _ if is_too_large || self.random.f64() < self.faults.cuts => Reply::Cut(text),
            _ => Reply::Text(text),
        })
    }
}

async fn reply(chain: &Shared, request: &[u8]) -> Reply {
    let due = tokio::time::Instant::now() + lock(chain).faults.latency;
    let Some(reply) = lock(chain).reply(request) else { return std::future::pending().await };
    {
        let counts = &mut lock(chain).counts;
        counts.open += 1;
        counts.most_open = counts.most_open.max(counts.open);
    }
    tokio::time::sleep_until(due).await;
    lock(chain).counts.open -= 1;
    reply
}

async fn serve(chain: Shared, stream: impl Stream) -> Option<()> {
    let mut stream = BufReader::new(stream);
    let key = loop {
        stream.fill_buf().await.ok()?;
        let imposter = lock(&chain).faults.imposter;
        if let Some(answer) = imposter {
            stream.write_all(answer.as_bytes()).await.ok()?;
            stream.shutdown().await.ok()?;
            // Closing with the request unread would reset the connection, and could lose the answer.
            return stream.read_to_end(&mut Vec::new()).await.ok().map(drop);
        }
        // A TLS handshake has no blank line to wait for.
        stream.buffer().first().filter(|byte| byte.is_ascii_uppercase())?;
        let (mut head, mut headers) = (Vec::new(), [httparse::EMPTY_HEADER; 32]);
        while !head.ends_with(b"\r\n\r\n") {
            stream.read_until(b'\n', &mut head).await.ok().filter(|len| *len > 0)?;
        }
        let mut request = httparse::Request::new(&mut headers);
        request.parse(&head).ok()?;
        let header = |name: &str| {
            str::from_utf8(
                request.headers.iter().find(|it| it.name.eq_ignore_ascii_case(name))?.value,
            )
            .ok()
        };
        let mut body =
            vec![0; header("content-length").and_then(|len| len.parse().ok()).unwrap_or(0)];
        stream.read_exact(&mut body).await.ok()?;
        let ok =
            |text: &str| format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{text}", text.len());
        let answer = if lock(&chain)
            .faults
            .login
            .as_deref()
            .is_some_and(|it| header("authorization") != Some(it))
        {
            "HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n".into()
        } else if let Some(key) = header("sec-websocket-key") {
            let mut locked = lock(&chain);
            locked.counts.handshakes += 1;
            // The first is refused, so that a download with one connection meets a refusal too.
            let number = locked.counts.handshakes - 1;
            match locked.refuses(number) {
                true => locked.http_refusal(),
                false => break key.as_bytes().try_into().ok()?,
            }
        } else {
            match reply(&chain, &body).await {
                Reply::Text(text) => ok(&text),
                Reply::Refusal(_) => lock(&chain).http_refusal(),
                Reply::Cut(text) => {
                    return stream
                        .write_all(&ok(&text).as_bytes()[..text.len().min(4096)])
                        .await
                        .ok();
                }
            }
        };
        stream.write_all(answer.as_bytes()).await.ok()?;
        stream.flush().await.ok()?;
    };
    serve_socket(chain, stream, key).await
}

async fn serve_socket(chain: Shared, stream: impl Stream, key: [u8; 24]) -> Option<()> {
    let mut server = soketto::handshake::Server::new(stream.compat());
    server
        .send_response(&soketto::handshake::server::Response::Accept { key, protocol: None })
        .await
        .ok()?;
    let ((mut sender, mut receiver), (replies, mut to_send)) =
        (server.into_builder().finish(), mpsc::unbounded_channel());
    let receive = async {
        let mut request = Vec::new();
        while receiver.receive_data(&mut request).await.is_ok() {
            let (chain, replies, request) =
                (chain.clone(), replies.clone(), std::mem::take(&mut request));
            tokio::spawn(async move { _ = replies.send(reply(&chain, &request).await) });
        }
    };
    let send = async {
        while let Reply::Text(text) | Reply::Refusal(text) = to_send.recv().await? {
            sender.send_text_owned(text).await.ok()?;
            sender.flush().await.ok()?;
        }
        Some(())
    };
    tokio::select! { () = receive => None, sent = send => sent }
}

//! The four routes, all behind the token.
//!
//! `connections` passes each request to `answer`. `/`, `/status` and `/events` serve what `Live`
//! has published, and `/abort` sends a request to the thread that builds blocks.

use crate::abort::{AbortError, AbortRequest};
use crate::connections::Connection;
use crate::token::Token;
use http_body_util::channel::{Channel, Sender};
use http_body_util::{BodyExt, Either, Full, Limited};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, StatusCode};
use serde_json::{Value, json};
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::time::timeout;

/// Half of all connections, so that streams cannot crowd out the status or an abort.
const MAX_STREAMS: usize = 64;
/// No route reads a body. Some clients send `{}` with every POST.
const MAX_BODY_BYTES: usize = 1 << 10;
/// How often a stream with no events sends a comment, so that neither this server nor a proxy
/// closes it.
const HEARTBEAT: Duration = Duration::from_secs(3);

const ROUTES: [(&str, Method); 4] = [
    ("/", Method::GET),
    ("/status", Method::GET),
    ("/events", Method::GET),
    ("/abort", Method::POST),
];
const JSON: &str = "application/json";
const HTML: &str = "text/html; charset=utf-8";
const WRONG_TOKEN: &str = include_str!("wrong_token.html");

/// The token is the only credential and no cookie carries it, so any origin may call.
const HEADERS: [(&str, &str); 6] = [
    ("access-control-allow-origin", "*"),
    ("access-control-allow-headers", "authorization, content-type, last-event-id"),
    ("cache-control", "no-store"),
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
    (
        "content-security-policy",
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; connect-src 'self'; img-src data:; frame-ancestors 'none'",
    ),
];

type Response = hyper::Response<Either<Full<Bytes>, Channel<Bytes>>>;

#[derive(Default)]
pub struct Snapshot {
    pub status: Bytes,
    pub page: Bytes,
}

/// The server's side of what the producer publishes.
pub struct Shared {
    token: Token,
    snapshot: watch::Receiver<Snapshot>,
    events: watch::Receiver<Vec<Bytes>>,
    abort: mpsc::Sender<AbortRequest>,
    stream_slots: Arc<Semaphore>,
}

impl Shared {
    pub fn new(
        token: Token,
        snapshot: watch::Receiver<Snapshot>,
        events: watch::Receiver<Vec<Bytes>>,
        abort: mpsc::Sender<AbortRequest>,
    ) -> Self {
        Self { token, snapshot, events, abort, stream_slots: Arc::new(Semaphore::new(MAX_STREAMS)) }
    }

    pub async fn closed(&self) {
        _ = self.snapshot.clone().wait_for(|_| false).await;
    }
}

#[derive(Debug, thiserror::Error)]
enum Rejection {
    #[error("give the token that mbm printed, as `Authorization: Bearer TOKEN` or `?token=TOKEN`")]
    Token,
    #[error("the routes are /, /status, /events and /abort")]
    Path,
    #[error("this route takes {0}")]
    Method(Method),
    #[error("a body may have at most {MAX_BODY_BYTES} bytes")]
    Body,
    #[error("this run has no such event; its ids go from 1 to {0}")]
    EventId(usize),
    #[error("there are {MAX_STREAMS} streams already")]
    Streams,
    #[error(transparent)]
    Abort(#[from] AbortError),
}

pub async fn answer(
    request: Request<Incoming>,
    shared: &Shared,
    connection: &Arc<Connection>,
) -> Response {
    let accepted = request.headers().get(header::ACCEPT).and_then(|it| it.to_str().ok());
    let is_browser = accepted.is_some_and(|it| it.contains("text/html"));
    let mut response =
        route(request, shared, connection).await.unwrap_or_else(|it| reject(it, is_browser));
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

async fn route(
    request: Request<Incoming>,
    shared: &Shared,
    connection: &Arc<Connection>,
) -> Result<Response, Rejection> {
    let (head, body) = request.into_parts();
    // A browser never puts the token in its preflight. The answer is the same for every path.
    if head.method == Method::OPTIONS
        && head.headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
    {
        return Ok(respond(StatusCode::NO_CONTENT, JSON, Either::Left(Full::default())));
    }
    let header = |name: &str| head.headers.get(name)?.to_str().ok();
    let parameter = |name: &str| {
        head.uri.query()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    };
    let bearer = header("authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    if !bearer
        .map(|(_, token)| token.trim())
        .or(parameter("token"))
        .is_some_and(|shown| shared.token.is(shown))
    {
        return Err(Rejection::Token);
    }
    let (path, method) =
        ROUTES.into_iter().find(|(path, _)| *path == head.uri.path()).ok_or(Rejection::Path)?;
    if head.method != method {
        return Err(Rejection::Method(method));
    }
    if body.size_hint().lower() > MAX_BODY_BYTES as u64
        || Limited::new(body, MAX_BODY_BYTES).collect().await.is_err()
    {
        return Err(Rejection::Body);
    }
    let whole =
        |kind, bytes: &Bytes| respond(StatusCode::OK, kind, Either::Left(Full::new(bytes.clone())));
    match path {
        "/" => Ok(whole(HTML, &shared.snapshot.borrow().page)),
        "/status" => Ok(whole(JSON, &shared.snapshot.borrow().status)),
        // `Last-Event-ID` wins over `after`, because a browser that reconnects sends that header
        // together with its original URL.
        "/events" => {
            open_stream(header("last-event-id").or(parameter("after")), shared, connection)
        }
        _ => {
            let (reply, answer) = oneshot::channel();
            _ = shared.abort.send(reply);
            let state = answer.await.unwrap_or(Err(AbortError::Ended))?;
            Ok(document(StatusCode::ACCEPTED, json!({ "state": state })))
        }
    }
}

fn open_stream(
    after: Option<&str>,
    shared: &Shared,
    connection: &Arc<Connection>,
) -> Result<Response, Rejection> {
    let count = shared.events.borrow().len();
    let sent = after
        .map_or(Some(0), |id| id.parse().ok().filter(|id| *id <= count))
        .ok_or(Rejection::EventId(count))?;
    _ = connection
        .stream_slot
        .set(shared.stream_slots.clone().try_acquire_owned().map_err(|_| Rejection::Streams)?);
    let (sender, body) = Channel::new(1);
    tokio::spawn(stream(sent, shared.events.clone(), sender, Arc::downgrade(connection)));
    Ok(respond(StatusCode::OK, "text/event-stream", Either::Right(body)))
}

/// Sends the events after the first `sent`, as fast as the client takes them.
async fn stream(
    mut sent: usize,
    mut events: watch::Receiver<Vec<Bytes>>,
    mut sender: Sender<Bytes>,
    connection: Weak<Connection>,
) {
    let mut frame = Bytes::from_static(b"retry: 1000\n\n");
    while sender.send_data(frame).await.is_ok() {
        connection.upgrade().inspect(|connection| connection.is_alive.notify_one());
        let next = timeout(HEARTBEAT, events.wait_for(|events| events.len() > sent)).await;
        (frame, sent) = match next {
            Ok(Ok(events)) => (events[sent].clone(), sent + 1),
            Ok(Err(_)) => return,
            Err(_) => (Bytes::from_static(b":\n\n"), sent),
        };
    }
}

fn respond(
    status: StatusCode,
    kind: &'static str,
    body: Either<Full<Bytes>, Channel<Bytes>>,
) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}

fn document(status: StatusCode, members: Value) -> Response {
    respond(status, JSON, Either::Left(mbm_text::json::document(members).into()))
}

fn reject(rejection: Rejection, is_browser: bool) -> Response {
    let (status, hint) = match &rejection {
        Rejection::Token => (StatusCode::UNAUTHORIZED, Some((header::WWW_AUTHENTICATE, "Bearer"))),
        Rejection::Path => (StatusCode::NOT_FOUND, None),
        Rejection::Method(method) => {
            (StatusCode::METHOD_NOT_ALLOWED, Some((header::ALLOW, method.as_str())))
        }
        Rejection::Body => (StatusCode::PAYLOAD_TOO_LARGE, None),
        Rejection::EventId(_) => (StatusCode::BAD_REQUEST, None),
        Rejection::Streams => (StatusCode::SERVICE_UNAVAILABLE, Some((header::RETRY_AFTER, "1"))),
        Rejection::Abort(_) => (StatusCode::CONFLICT, None),
    };
    let mut response = match rejection {
        Rejection::Token if is_browser => respond(status, HTML, Either::Left(WRONG_TOKEN.into())),
        _ => document(status, json!({ "error": rejection.to_string() })),
    };
    response
        .headers_mut()
        .extend(hint.and_then(|(name, value)| Some((name, value.parse::<HeaderValue>().ok()?))));
    response
}

//! The real server, over loopback.

use crate::sandbox::Sandbox;
use mbm_primitives::storage::Item;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::Duration;

/// Only a test that has already gone wrong waits this long.
const GIVE_UP: Duration = Duration::from_secs(60);

struct Server {
    process: Child,
    address: String,
    token: String,
}

impl Server {
    fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        let mut command = sandbox.command(&format!("run --serve 0 {arguments}"));
        let mut process = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let (address, token) = line
            .trim()
            .strip_prefix("serving: http://")
            .and_then(|url| url.split_once("/?token="))
            .expect(&line);
        assert!(address.starts_with("127.0.0.1:"));
        Self { process, address: address.into(), token: token.into() }
    }

    fn connect(&self, text: &str) -> BufReader<TcpStream> {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(GIVE_UP)).unwrap();
        _ = stream.write_all(text.as_bytes());
        BufReader::new(stream)
    }

    /// HTTP 1.0 spares the tests chunked bodies. Returns the status, and the stream at the body.
    fn request(&self, line: &str, headers: &str) -> (u16, BufReader<TcpStream>) {
        let mut stream = self.connect(&format!("{line} HTTP/1.0\r\n{headers}\r\n"));
        let head: Vec<_> = stream
            .by_ref()
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty())
            .collect();
        (head[0].split(' ').nth(1).unwrap().parse().unwrap(), stream)
    }

    fn authorised(&self, line: &str, headers: &str) -> (u16, BufReader<TcpStream>) {
        self.request(line, &format!("Authorization: Bearer {}\r\n{headers}", self.token))
    }

    fn json(&self, line: &str) -> (u16, Value) {
        let (status, body) = self.authorised(line, "");
        (status, serde_json::from_reader(body).unwrap())
    }

    fn status_once(&self, is_reached: impl Fn(&Value) -> bool) -> Value {
        let poll = Duration::from_millis(10);
        let mut statuses = (0..GIVE_UP.div_duration_f32(poll) as u32)
            .map(|_| (std::thread::sleep(poll), self.json("GET /status").1).1);
        statuses.find(is_reached).expect("the status never came")
    }

    fn final_status(&self) -> Value {
        self.status_once(|status| status["outcome"].is_string())
    }

    /// Each event's id, kind and data.
    fn events(
        &self,
        query: &str,
        headers: &str,
    ) -> impl Iterator<Item = (u64, String, Value)> + use<> {
        let (status, body) = self.authorised(&format!("GET /events{query}"), headers);
        assert_eq!(status, 200);
        let mut lines = body.lines().map(Result::unwrap);
        let mut field =
            move |name: &str| lines.find_map(|line| line.strip_prefix(name).map(String::from));
        std::iter::from_fn(move || {
            Some((
                field("id: ")?.parse().unwrap(),
                field("event: ")?,
                serde_json::from_str(&field("data: ")?).unwrap(),
            ))
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

#[test]
fn every_route_refuses_no_token_and_a_wrong_one() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "--accounts 10 --block-time 600");
    let (longer, shorter) = (format!("{}0", server.token), &server.token[1..]);
    for (line, granted) in [
        ("GET /", 200),
        ("GET /status", 200),
        ("GET /events", 200),
        ("POST /abort", 409),
        ("GET /abort", 405),
        ("OPTIONS /status", 405),
        ("GET /other", 404),
    ] {
        assert_eq!(server.request(line, "").0, 401, "{line}");
        for wrong in ["", &"0".repeat(32), &longer, shorter] {
            assert_eq!(server.request(&format!("{line}?token={wrong}"), "").0, 401, "{line}");
            assert_eq!(
                server.request(line, &format!("Authorization: Bearer {wrong}\r\n")).0,
                401,
                "{line}"
            );
        }
        assert_eq!(
            (
                server.authorised(line, "").0,
                server.request(&format!("{line}?token={}", server.token), "").0
            ),
            (granted, granted)
        );
    }
    assert_ne!(server.token, Server::start(&sandbox, "--accounts 0").token);

    let (status, body) =
        server.request("OPTIONS /abort", "Access-Control-Request-Method: POST\r\n");
    assert_eq!((status, body.bytes().count()), (204, 0));
    assert_eq!(server.authorised("POST /abort", "Content-Length: 1025\r\n").0, 413);
    assert_eq!(server.authorised("GET /events?after=1", "").0, 400);
    assert_eq!(server.json("GET /status").1["state"], "scheduled");
}

#[test]
fn a_stream_resumes_with_no_event_lost_also_across_a_restart() {
    let sandbox = Sandbox::new();
    let arguments =
        "--upgrade tour --accounts 7000 --tx-per-block 0 --replicas 0 --block-time 20ms --db chain";
    let first = Server::start(&sandbox, &format!("{arguments} --blocks 2"));
    let mut seen: Vec<_> = first.events("", "").take(3).collect();
    assert_eq!(first.final_status()["outcome"], "stopped");
    drop(first);

    let server = Server::start(&sandbox, arguments);
    while seen.last().unwrap().2["name"] != "UpgradeCompleted" {
        // A browser keeps its first address, so the header must win.
        seen.extend(
            server.events("?after=0", &format!("Last-Event-ID: {}\r\n", seen.len())).take(1),
        );
    }
    let count = server.final_status()["last_event_id"].as_u64().unwrap() as usize;
    seen.extend(server.events(&format!("?after={}", seen.len()), "").take(count - seen.len()));
    assert!(seen.iter().map(|(id, ..)| *id).eq(1..=count as u64));

    let run = sandbox.json(0, "run --upgrade tour --accounts 7000 --tx-per-block 0");
    let emitted = crate::sandbox::list(&run["blocks"]).iter().flat_map(|block| {
        crate::sandbox::list(&block["events"]).iter().map(|event| (&block["number"], event))
    });
    let engine = emitted
        .filter(|(_, event)| event["pallet"] == "MultiBlockMigrations")
        .map(|(number, event)| (number, &event["name"]));
    assert!(
        engine.eq(seen
            .iter()
            .filter(|(_, kind, _)| kind == "engine")
            .map(|(.., data)| (&data["block"], &data["name"])))
    );
    let system = seen
        .iter()
        .find(|(_, kind, data)| kind == "version" && data["pallet"] == "System")
        .unwrap();
    assert_eq!((&system.2["from"], &system.2["to"]), (&json!(0), &json!(1)));
}

#[test]
fn stalled_clients_hold_up_no_block_and_crowd_out_no_status() {
    let sandbox = Sandbox::new();
    let server = Server::start(
        &sandbox,
        "--upgrade stars --accounts 20000 --tx-per-block 0 --block-time 100ms",
    );
    let streams: Vec<_> = (0..64).map(|_| server.authorised("GET /events", "")).collect();
    assert!(streams.iter().all(|(status, _)| *status == 200));
    assert_eq!(server.authorised("GET /events", "").0, 503);
    let mut mute: Vec<_> = (0..32).map(|_| server.connect("GET /sta")).collect();

    let status = server.final_status();
    assert_eq!(
        (&status["outcome"], &status["rollup"]["migrated"]),
        (&json!("completed"), &json!(2))
    );
    assert_eq!(status["owners_remaining"], json!({ "Notes.Ratings": 1000 }));
    assert_eq!(
        status["state_root"],
        sandbox.json(0, "run --upgrade stars --accounts 20000 --tx-per-block 0")["state_root"]
    );

    // More than there is room for. The server drops them all in time, and is itself again.
    mute.extend((0..128).map(|_| server.connect("")));
    let answers: Vec<_> =
        mute.into_iter().map(|stream| stream.lines().next().and_then(Result::ok)).collect();
    assert!(
        answers.iter().flatten().count() >= 64
            && answers.iter().flatten().all(|line| line.contains("503"))
    );
    assert_eq!(server.json("GET /status").0, 200);
}

#[test]
fn an_abort_rolls_back_where_it_can_and_otherwise_leaves_the_cursor_stuck() {
    for (upgrade, state, outcome) in
        [("accounts-reversible", "rolling_back", "rolled_back"), ("accounts", "stuck", "failed")]
    {
        let sandbox = Sandbox::new();
        let mut server = Server::start(
            &sandbox,
            &format!(
                "--upgrade {upgrade} --accounts 40000 --tx-per-block 0 --replicas 1 --block-time 300ms --linger 1"
            ),
        );
        let running = server.status_once(|status| status["state"] == "migrating");
        assert!(
            running["paused"] == true
                && running["migration"]["id"] == "merge-frozen"
                && running["seconds_left"].as_f64() > Some(0.0),
            "{running}"
        );
        assert_eq!(server.json("POST /abort"), (202, json!({ "format": 1, "state": state })));
        let events = server.events("", "");
        let status = server.final_status();
        assert_eq!(
            (&status["outcome"], &status["versions"]["System"], &status["rollup"]["failed"]),
            (&json!(outcome), &json!(0), &json!(1))
        );
        let events: Vec<_> = events.collect();
        assert_eq!(
            events.len() as u64,
            status["last_event_id"],
            "the stream ends with the server, and is whole"
        );
        assert!(events.iter().any(|(_, kind, data)| kind == "state" && data["state"] == state));
        assert_eq!(server.process.wait().unwrap().code(), Some(1));
    }
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn the_example_chain_takes_an_abort_only_through_its_lane() {
    let files = ["chain.json", "next.wasm", "paused.wasm"];
    let sandbox = Sandbox::new().with_files("MBM_EXAMPLE_CHAIN", &files);
    let halfway = |blob: &str| {
        let run = format!("run --runtime {blob} --state chain.json --blocks 2 --export half.json");
        sandbox.expect(0, &run);
        format!("--runtime {blob} --state half.json --replicas 1 --block-time 2")
    };
    let (status, answer) = Server::start(&sandbox, &halfway("next.wasm")).json("POST /abort");
    assert!(status == 409 && answer["error"].as_str().unwrap().contains("no call"), "{answer}");

    let arguments = halfway("paused.wasm");
    for has_sudo in [true, false] {
        if !has_sudo {
            let key = Item::prefix_of("Sudo", "Key");
            sandbox.edit("half.json", |session| session.write_in(None, &key, None).unwrap());
        }
        let server = Server::start(&sandbox, &arguments);
        assert_eq!(server.json("POST /abort"), (202, json!({ "format": 1, "state": "stuck" })));
        let status = server.final_status();
        assert_eq!((&status["outcome"], &status["state"]), (&json!("failed"), &json!("stuck")));
    }
}

#[test]
fn an_abort_never_freezes_a_chain_that_is_about_to_complete() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 3300 --blocks 1 --export half.json --tx-per-block 0");
    let server = Server::start(&sandbox, "--state half.json --block-time 600");
    let (status, answer) = server.json("POST /abort");
    assert!(
        status == 409 && answer["error"].as_str().unwrap().contains("ends in the next block"),
        "{answer}"
    );
}

#[cfg(unix)]
#[test]
fn an_accepted_abort_outlasts_ctrl_c() {
    let sandbox = Sandbox::new();
    sandbox.expect(0, "run --accounts 12000 --blocks 1 --db chain");
    let mut server = Server::start(&sandbox, "--db chain --block-time 600");
    assert_eq!(server.json("POST /abort").0, 202);
    crate::sandbox::press_ctrl_c(&server.process);
    assert_eq!(server.process.wait().unwrap().code(), Some(1));
    let failure = &sandbox.json(1, "run --db chain")["failure"];
    assert!(failure["resume_cursor"]["inner_cursor"].is_string(), "{failure}");
}

#[test]
fn a_port_that_is_taken_and_a_weak_token_are_refused() {
    let (sandbox, taken) = (Sandbox::new(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    sandbox.refuses(
        &format!("run --serve {}", taken.local_addr().unwrap()),
        "cannot listen on 127.0.0.1:",
    );
    let weak = sandbox.command("run --serve 0").env("MBM_TOKEN", "secret").output().unwrap();
    assert!(
        weak.status.code() == Some(2) && weak.stderr.starts_with(b"error: MBM_TOKEN must have 16")
    );
}

#[test]
fn served_documents_keep_their_members() {
    let sandbox = Sandbox::new();
    let server = Server::start(
        &sandbox,
        "--upgrade tour --accounts 12000 --tx-per-block 0 --replicas 1 --blocks 2 --block-time 0",
    );
    let status = server.final_status();
    let events = server.events("", "").take(status["last_event_id"].as_u64().unwrap() as usize);
    let events: Vec<_> = events.map(|(_, kind, data)| json!({ kind: data })).collect();
    let served =
        json!({ "status": status, "events": events, "error": server.json("POST /abort").1 });
    crate::formats::assert_keeps_members("served", &served);
}

#[test]
#[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
fn an_abort_is_accepted_by_the_example_chain_with_the_lane() {
    let sandbox = Sandbox::new().with_files("MBM_EXAMPLE_CHAIN", &["chain.json", "scoped.wasm"]);
    let server = Server::start(
        &sandbox,
        "--state chain.json --runtime scoped.wasm --tx-per-block 0 --block-time 1",
    );
    let running = server.status_once(|status| status["state"] == "migrating");
    assert!(running["migration"]["id"].is_string(), "{running}");
    assert_eq!(server.json("POST /abort"), (202, json!({ "format": 1, "state": "stuck" })));
    let last = server.final_status();
    assert_eq!([&last["outcome"], &last["state"]], ["failed", "stuck"]);
    assert_eq!(last["versions"]["Shop"], 0);
}

//! An HTTP proxy on loopback, whose tunnels all lead to one node.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

/// A running proxy.
pub struct Proxy {
    /// Where it listens.
    pub url: String,
    heads: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    /// Whatever a client asks for, it is connected to `node`.
    pub fn start(node: &crate::TestNode) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("loopback has a free port");
        let url = format!("http://{}", listener.local_addr().expect("it is bound"));
        let target = node.url.split_once("//").expect("it has a scheme").1.to_owned();
        let heads = Arc::<Mutex<Vec<String>>>::default();
        let kept = heads.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (target, kept) = (target.clone(), kept.clone());
                thread::spawn(move || tunnel(client, &target, &kept));
            }
        });
        Self { url, heads }
    }

    /// The request line and the headers of each tunnel so far.
    pub fn requests(&self) -> Vec<String> {
        self.heads.lock().expect("no tunnel has panicked").clone()
    }
}

fn tunnel(mut client: TcpStream, target: &str, heads: &Mutex<Vec<String>>) -> io::Result<u64> {
    let mut input = BufReader::new(client.try_clone()?);
    let head = (&mut input).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let head = head.collect::<Vec<_>>().join("\n");
    heads.lock().expect("no tunnel has panicked").push(head);
    let mut node = TcpStream::connect(target)?;
    client.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n")?;
    let mut output = node.try_clone()?;
    thread::spawn(move || io::copy(&mut input, &mut output));
    io::copy(&mut node, &mut client)
}

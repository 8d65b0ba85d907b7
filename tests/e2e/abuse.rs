//! Clients that ask too much, of a server that has little memory.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use lgi_protocol::limits::{BUFFERED_BYTES, HANDSHAKES, HEAD_BYTES, REQUEST_BYTES};
use lgi_test_support::{puppet, strain};

use crate::{Desk, Serving};

const HEALTH: &str = "GET /v1/health HTTP/1.1\r\nconnection: close\r\n\r\n";

fn start(flags: &str) -> (Desk, Serving) {
    let desk = Desk::new();
    let server = desk.serve_with("ulimit -v 4000000", flags);
    (desk, server)
}

fn connect(address: &str, text: &str) -> TcpStream {
    let mut socket = TcpStream::connect(address.trim_start_matches("http://")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket.write_all(text.as_bytes()).unwrap();
    socket
}

/// All that comes until the server hangs up, which it must.
#[track_caller]
fn answer(mut socket: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = socket.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[track_caller]
fn check(socket: TcpStream, status: u16, saying: &str) {
    let answer = answer(socket);
    assert!(
        answer.starts_with(&format!("HTTP/1.1 {status}")) && answer.contains(saying),
        "{answer}"
    );
}

fn post(length: usize) -> String {
    format!(
        "POST /v1/agents/ann/send HTTP/1.1\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n"
    )
}

#[test]
fn a_client_that_is_idle_or_slow_is_dropped() {
    let (_desk, server) = start("--patience 1s");
    let texts = ["", "GET /v1/hea", &HEALTH.replace("close", "keep-alive"), &(post(9) + "{")];
    let [silent, in_head, idle, in_body] = texts.map(|text| connect(&server.url, text));
    assert_eq!(answer(silent) + &answer(in_head), "");
    check(idle, 200, "controller");
    check(in_body, 400, "the body has not all come in 1s");
    let long = format!("GET /v1/health HTTP/1.1\r\nx: {}", "x".repeat(HEAD_BYTES));
    check(connect(&server.url, &long), 431, "");
}

#[test]
fn a_client_that_does_not_read_gives_up_its_connection() {
    let (desk, server) = start("--patience 1s --max-connections 1");
    let mut deaf = connect(&server.url, "");
    // Each answer quotes the path, so they soon fill every buffer on the way back.
    let request = format!("GET /{} HTTP/1.1\r\n\r\n", "x".repeat(20_000));
    deaf.set_write_timeout(Some(Duration::from_secs(60))).unwrap();
    let error = (0..10_000).find_map(|_| deaf.write_all(request.as_bytes()).err()).unwrap();
    assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock);
    desk.until("lgi law list --json", "[]");
}

#[test]
fn a_connection_beyond_the_limit_is_told_so_and_those_within_it_go_on() {
    let (desk, server) = start("--max-connections 2 --links 127.0.0.1:0");
    let [mut first, _second] = [(); 2].map(|()| connect(&server.url, ""));
    check(connect(&server.url, HEALTH), 429, "its limit of 2 connections");
    first.write_all(HEALTH.as_bytes()).unwrap();
    check(first, 200, "controller");
    desk.until("lgi law list --json", "[]");

    // One of these is closed at once, and the others wait for a handshake.
    let mut peers: Vec<_> = (0..=HANDSHAKES).map(|_| connect(&server.links, "")).collect();
    peers.iter().for_each(|peer| peer.set_nonblocking(true).unwrap());
    let mut closed = || peers.iter_mut().filter_map(|peer| peer.read(&mut [0]).ok()).count();
    while closed() == 0 {
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(closed(), 1);
}

#[test]
fn a_token_that_asks_too_often_waits_and_no_other_does() {
    let (desk, server) = start("--max-rate 2");
    let token = desk.read("lgi-data/adoption.token");
    let request =
        format!("GET /v1/health HTTP/1.1\r\nauthorization: Bearer {}\r\n\r\n", token.trim());
    let answers = answer(connect(&server.url, &(request.repeat(50) + HEALTH)));
    assert!(answers.starts_with("HTTP/1.1 200") && answers.contains("at most 2 requests a second"));
    assert!(
        answers.contains("retry-after: 1")
            && answers.rsplit_once("HTTP/1.1 ").unwrap().1.starts_with("200")
    );
    desk.ok("lgi law list");
}

#[test]
fn large_bodies_share_a_bounded_memory_and_small_ones_pass_them() {
    let (desk, server) = start("");
    let most = post(REQUEST_BYTES) + &" ".repeat(REQUEST_BYTES - 1);
    let hog = |_| {
        let mut socket = connect(&server.url, "");
        drop(socket.write_all(most.as_bytes()));
        socket
    };
    let hogs: Vec<_> = (0..BUFFERED_BYTES / REQUEST_BYTES + 2).map(hog).collect();
    hogs.iter().for_each(|hog| hog.set_nonblocking(true).unwrap());
    let refused = (0..3000).find_map(|_| {
        std::thread::sleep(Duration::from_millis(20));
        hogs.iter().find(|hog| hog.peek(&mut [0]).is_ok())
    });
    refused.unwrap().set_nonblocking(false).unwrap();
    check(refused.unwrap().try_clone().unwrap(), 429, "too many large requests");
    check(connect(&server.url, &(post(2) + "{}")), 401, "token");
    desk.ok("lgi law list");
}

#[test]
fn laws_and_agents_are_limited_and_a_module_that_would_take_long_is_not_compiled() {
    let (desk, server) = start("--max-laws 1 --max-agents 2");
    let law = |name| puppet(name, "sent: [obey], exception: [report-cause]").file();
    ["one", "two"].iter().for_each(|name| desk.write(&format!("{name}.wasm"), law(name)));
    desk.write("hard.wasm", strain::module(strain::SHAPES[6].1, 100_000).file());
    desk.check("lgi law load hard.wasm", 2, "to compile, and the limit is");
    desk.ok("lgi law load one.wasm; lgi law load one.wasm; lgi adopt ann one; lgi adopt bob one");
    desk.check("lgi law load two.wasm", 2, "its limit of laws, which is 1; `lgi serve --max-laws`");
    desk.ok("lgi send ann bob '[create(cy, null, [])]'");
    desk.until("lgi state ann", "its limit of agents, which is 2");
    drop(server);
    let _server = desk.serve_with("", "--max-agents 2");
    desk.check("lgi adopt cy one", 2, "its limit of agents, which is 2; `lgi serve --max-agents`");
}

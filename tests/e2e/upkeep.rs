//! Stopping, backups, a full disk and HTTPS.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use lgi_test_support::puppet;

use crate::{Desk, example};

impl Desk {
    fn with_ann(&self) {
        self.write("law.wasm", puppet("law", "sent: [obey], due: [deliver(rang)]").file());
        self.ok("lgi law load law.wasm && lgi adopt ann law");
    }
}

#[test]
fn sigterm_answers_the_requests_that_have_begun_and_ends_the_streams() {
    let desk = Desk::new();
    let server = desk.serve();
    desk.with_ann();
    let request = |line: &str, more: &str| {
        let mut socket = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
        let token = desk.read("lgi-agents/ann.token");
        write!(
            socket,
            "{line} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\n{more}\r\n",
            token.trim()
        )
        .unwrap();
        // The first line of an answer shows that the server has the request.
        let mut answer = BufReader::new(socket);
        answer.read_line(&mut String::new()).unwrap();
        answer
    };
    let body = r#"{"to": "x", "message": [{"add": "late"}]}"#;
    let mut stream = request("GET /v1/agents/ann/mail/stream", "");
    let mut send = request(
        "POST /v1/agents/ann/send",
        &format!("Expect: 100-continue\r\nContent-Length: {}\r\n", body.len()),
    );

    let stopping = std::thread::spawn(|| server.stop());
    let (mut streamed, mut answered) = (String::new(), String::new());
    stream.read_to_string(&mut streamed).unwrap();
    send.get_mut().write_all(body.as_bytes()).unwrap();
    send.read_to_string(&mut answered).unwrap();
    assert!(
        streamed.ends_with("0\r\n\r\n") && answered.ends_with(r#"{"outcome":"accepted"}"#),
        "{streamed}{answered}"
    );
    assert_eq!(stopping.join().unwrap(), Some(0));
    let _server = desk.serve();
    desk.check("lgi state ann", 0, "late");
}

#[test]
fn a_backup_brings_back_laws_state_mail_obligations_and_tokens() {
    let desk = Desk::new();
    let server = desk.serve();
    desk.with_ann();
    desk.ok("lgi send ann x '[add(kept), deliver(unread), impose(later, 9999999)]'");
    let before = desk.ok("lgi state ann");
    desk.ok(&example("docs/operating.md", "## Backups"));
    desk.ok("lgi send ann x '[add(forgotten)]' && head -c -1 monday.lgi > cut.lgi");
    assert_eq!(desk.ok("find monday.lgi restored/store.redb -perm 600 | wc -l").trim(), "2");
    desk.check("lgi backup monday.lgi", 2, "never replaces a file");
    desk.check("lgi backup x.lgi --token-file lgi-agents/ann.token", 2, "not the operator's token");
    desk.check("lgi restore monday.lgi", 2, "another process is using the store");
    desk.check("lgi restore monday.lgi --data restored", 2, "has a store already");
    desk.check("lgi restore cut.lgi --data other", 2, "cut.lgi: the backup is cut off or damaged");
    desk.check("lgi restore law.wasm --data other", 2, "no file from `lgi backup`");
    desk.ok("test ! -e other && test ! -e x.lgi");

    drop(server);
    desk.ok("cp lgi-data/*.token restored && rm -r lgi-data law.wasm");
    let _server = desk.serve_with("", "--data restored");
    assert_eq!(desk.ok("lgi state ann --data restored"), before);
    assert_eq!(desk.ok("lgi receive ann --data restored"), "ann: unread\n");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_answered_with_errors_and_nothing_is_acknowledged_in_vain() {
    let desk = Desk::new();
    // With the signal ignored, a write past the limit fails as one to a full disk does.
    let server = desk.serve_with("trap '' XFSZ; ulimit -S -f 16000", "");
    desk.with_ann();
    let send = |n| {
        desk.run(&format!(
            "lgi send ann x '[incr(sends, 1), deliver(pad(250000))]' --idempotency-key {n}"
        ))
    };
    let accepted = (0..100).take_while(|&n| send(n).code == 0).count();
    let again = send(accepted);
    assert!(
        accepted > 0 && again.code == 2 && again.text.contains("the store failed"),
        "{accepted}: {}",
        again.text
    );
    desk.until("lgi state ann", &format!("sends({accepted})"));
    desk.check("lgi serve --listen 127.0.0.1:0", 2, "another process is using the store");

    desk.ok(&format!("prlimit --pid {} --fsize=unlimited", server.process.id()));
    assert_eq!([send(accepted).code, send(accepted).code], [0, 0]);
    drop(server);
    let _server = desk.serve();
    let state = desk.check("lgi state ann", 0, &format!("sends({})", accepted + 1));
    assert!(state.contains(&format!("{} unread", accepted + 1)), "{state}");
}

#[test]
fn the_api_speaks_https_from_pem_files() {
    let desk = Desk::new();
    for name in ["api", "other"] {
        // An ECDSA certificate, as a browser would want.
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        desk.write(&format!("{name}.pem"), made.cert.pem());
        desk.write(&format!("{name}.key"), made.signing_key.serialize_pem());
    }
    for (files, saying) in [
        ("api.key --tls-key api.key", "api.key: expected certificates in PEM"),
        ("api.pem --tls-key api.pem", "api.pem: expected a private key in PEM"),
        ("api.pem --tls-key other.key", "other.key: it cannot be used with api.pem"),
    ] {
        desk.check(&format!("lgi serve --listen 127.0.0.1:0 --tls-cert {files}"), 2, saying);
    }
    let server = desk.serve_with("", "--tls-cert api.pem --tls-key api.key");
    let _silent = TcpStream::connect(server.url.trim_start_matches("https://")).unwrap();
    desk.check("lgi law list --ca-file api.pem", 0, "No law is loaded");
    desk.check(
        "curl -sS --noproxy '*' --cacert api.pem $(cat lgi-data/url)/v1/health",
        0,
        r#""version""#,
    );
    desk.check("lgi law list --ca-file other.pem", 2, "no TLS connection");
    desk.check("lgi law list", 2, "--ca-file names the certificates to trust");
    desk.check("lgi law list --ca-file api.key", 2, "expected certificates in PEM");
}

#[test]
fn the_first_request_after_readiness_gets_the_right_ruling() {
    let desk = Desk::new();
    let server = desk.serve();
    desk.write(
        "law.wasm",
        puppet("law", "sent: [require(left, 1), decr(left, 1)]").initial("left(1)").file(),
    );
    desk.ok("lgi law load law.wasm; lgi adopt ann law; lgi send ann bob x; rm -r lgi-data/cache");
    let address = server.url.trim_start_matches("http://").to_owned();
    drop(server);
    let race = format!(
        "lgi serve --listen {address} >/dev/null & trap 'kill $!' EXIT
         until curl -sf --noproxy '*' {address}/v1/health; do kill -0 $!; done; lgi send ann bob x"
    );
    desk.check(&race, 1, "refused by law: too little");
}

//! The API as curl would use it: text in, text out.

use std::io::{BufRead, BufReader};
use std::thread;

use lgi_client::Client;
use lgi_test_support::{from_wat, puppet};
use serde_json::{Value, json};
use ureq::http::{Request, Response};

use crate::{Desk, Serving};

/// A controller with ann and bob under a law that obeys their messages.
struct Api {
    desk: Desk,
    server: Serving,
    operator: String,
    adoption: String,
    ann: String,
    bob: String,
}

impl Api {
    fn new() -> Self {
        let desk = Desk::new();
        let server = desk.serve();
        desk.write("law.wasm", puppet("law", "sent: [obey], arrived: [obey]").file());
        desk.ok("lgi law load law.wasm");
        let [operator, adoption] = ["operator", "adoption"]
            .map(|whose| desk.read(&format!("lgi-data/{whose}.token")).trim().to_owned());
        let mut api =
            Self { desk, server, operator, adoption, ann: String::new(), bob: String::new() };
        [api.ann, api.bob] = ["ann", "bob"].map(|name| {
            let (status, adopted) = api.call(
                "POST agents",
                &api.adoption,
                &format!(r#"{{"name": "{name}", "law": "law"}}"#),
            );
            assert_eq!(status, 201);
            adopted["token"].as_str().unwrap().to_owned()
        });
        api
    }

    fn open(&self, route: &str, headers: &[(&str, &str)], body: &[u8]) -> Response<ureq::Body> {
        let (method, path) = route.split_once(' ').unwrap();
        let request =
            Request::builder().method(method).uri(format!("{}/v1/{path}", self.server.url));
        let request =
            headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .build()
            .new_agent();
        if body.is_empty() {
            agent.run(request.body(()).unwrap())
        } else {
            agent.run(request.body(body).unwrap())
        }
        .unwrap()
    }

    fn call_with(&self, route: &str, headers: &[(&str, &str)], body: &str) -> (u16, Value) {
        let mut response = self.open(route, headers, body.as_bytes());
        let text = response.body_mut().read_to_string().unwrap();
        (
            response.status().as_u16(),
            if text.is_empty() { Value::Null } else { serde_json::from_str(&text).unwrap() },
        )
    }

    fn call(&self, route: &str, token: &str, body: &str) -> (u16, Value) {
        self.call_with(route, &[("authorization", &format!("Bearer {token}"))], body)
    }

    /// ann sends a list of steps, written in JSON.
    fn send(&self, steps: &str) -> (u16, Value) {
        self.call(
            "POST agents/ann/send",
            &self.ann,
            &format!(r#"{{"to": "bob", "message": [{steps}]}}"#),
        )
    }

    fn tell_bob(&self, message: &str) {
        assert_eq!(
            self.send(&format!(r#"{{"forward": ["bob", [{{"deliver": {message}}}]]}}"#)).0,
            200
        );
    }

    fn state(&self) -> Value {
        self.call("GET agents/ann", &self.operator, "").1["state"].take()
    }
}

#[track_caller]
fn assert_problem((status, problem): (u16, Value), expected: u16, saying: &str) {
    let says_so = problem["message"].as_str().is_some_and(|message| message.contains(saying));
    assert!(status == expected && says_so && problem["error"].is_string(), "{status} {problem}");
}

#[test]
fn each_route_opens_to_one_token_only() {
    let api = Api::new();
    let tokens =
        [&api.operator, &api.adoption, &api.ann, &api.bob, &"x".repeat(40), &String::new()];
    for (route, owner) in [
        ("GET laws", &api.operator),
        ("POST laws", &api.operator),
        ("POST laws/nope/retire", &api.operator),
        ("GET stuck", &api.operator),
        ("GET agents/ann", &api.operator),
        ("POST agents", &api.adoption),
        ("POST agents/ann/certificates", &api.ann),
        ("POST agents/ann/send", &api.ann),
        ("POST agents/ann/batch", &api.ann),
        ("GET agents/ann/mail", &api.ann),
        ("GET agents/ann/mail/stream", &api.ann),
        ("POST agents/ann/mail/ack", &api.ann),
    ] {
        assert_eq!(api.open(route, &[], b"").status(), 401, "{route}");
        for token in tokens {
            let status =
                api.open(route, &[("authorization", &format!("Bearer {token}"))], b"").status();
            assert_eq!(status != 401, token == owner, "{route}: {status}");
        }
    }
    assert_problem(api.call("GET agents/nobody/mail", &api.ann, ""), 401, "does not open");
    let body = json!({"name": "eve", "law": "law", "token": api.adoption}).to_string();
    assert_problem(api.call("POST agents", &api.adoption, &body), 400, "a token of its own");
}

#[test]
fn a_send_answers_with_the_outcome_the_law_and_its_reason() {
    let api = Api::new();
    assert_eq!(api.send(r#"{"add": "x"}"#), (200, json!({"outcome": "accepted"})));
    let id = api.call("GET laws", &api.operator, "").1[0]["id"].take();
    let refusal = json!({"outcome": "refused", "law": "law", "law_id": id, "reason": "told to"});
    assert_eq!(api.send(r#"{"add": "y"}, "refuse""#), (403, refusal));
    let (status, fault) = api.send(r#"{"add": "y"}, "spin""#);
    assert_eq!((status, &fault["outcome"]), (403, &json!("fault")));
    assert_eq!(api.state(), json!(["x"]));
}

#[test]
fn a_bad_request_names_its_cause_and_changes_nothing() {
    let api = Api::new();
    let send = |body: &str| api.call("POST agents/ann/send", &api.ann, body);
    let nested = |depth| {
        format!(r#"{{"to": "bob", "message": {}{}}}"#, "[".repeat(depth), "]".repeat(depth))
    };
    assert_problem(send("{\n\"to\": bob}"), 400, "at line 2 column 7");
    assert_problem(send(r#"{"to": "bob"}"#), 400, "missing field `message`");
    assert_problem(
        send(r#"{"to": "bob", "message": [], "idempotency": 1}"#),
        400,
        "unknown field `idempotency`",
    );
    assert_problem(
        send(r#"{"to": "bob", "to": "eve", "message": []}"#),
        400,
        "duplicate field `to`",
    );
    assert_problem(
        send(r#"{"to": "a b", "message": []}"#),
        400,
        "`to`: \"a b\" is not a usable name",
    );
    assert_problem(
        api.send(r#"{"add": {"amount": 1, "amount": 999}}"#),
        400,
        r#"the key "amount" appears twice"#,
    );
    assert_problem(api.send(r#"{"add": 18446744073709551617}"#), 400, "outside the integers");
    assert_eq!(send(&nested(64)).0, 403);
    assert_problem(send(&nested(65)), 400, "limit of 64 levels");
    assert_problem(send(&nested(500_000)), 400, "limit of 64 levels");
    assert_problem(send(&" ".repeat((4 << 20) + 1)), 413, "at most 4194304 bytes");
    assert_problem(api.call("GET agents/ann/mail?wait=soon", &api.ann, ""), 400, "wait");
    assert_problem(
        api.call("GET agents/ann/mail?limit=0", &api.ann, ""),
        400,
        "`limit` is 1 to 1000",
    );
    assert_problem(api.call("GET agents/ann/send", &api.ann, ""), 405, "does not take GET");
    assert_problem(api.call("GET nowhere", &api.ann, ""), 404, "no route /v1/nowhere");
    assert_problem(api.call("GET agents/%ff", &api.operator, ""), 400, "UTF-8");
    for name in ["a/b", "a b", "50%", "a@b"] {
        let body = json!({"name": name, "law": "law"}).to_string();
        assert_problem(
            api.call("POST agents", &api.adoption, &body),
            400,
            "a name has 1 to 64 ASCII letters",
        );
    }
    assert_eq!(api.state(), json!([]));
}

#[test]
fn large_integers_and_odd_text_are_exact_across_a_kill() {
    let mut api = Api::new();
    let terms = json!([9_007_199_254_740_993_u64, 9_223_372_036_854_775_808_u64, "\0 — 東京 🙂"]);
    for term in terms.as_array().unwrap() {
        assert_eq!(api.send(&json!({"add": term}).to_string()).0, 200);
    }
    api.tell_bob(&terms.to_string());
    drop(api.server);
    api.server = api.desk.serve();
    assert_eq!(api.state(), terms);
    assert_eq!(api.call("GET agents/bob/mail?wait=30", &api.bob, "").1[0]["message"], terms);
}

#[test]
fn a_send_or_a_batch_can_be_repeated_under_its_keys() {
    let api = Api::new();
    let bearer = format!("Bearer {}", api.ann);
    let count = json!({"to": "bob", "message": [{"incr": ["n", 1]}]});
    let keyed = |key: &str, send: &Value| json!({"to": "bob", "message": send["message"], "idempotency_key": key});
    for _ in 0..2 {
        let headers = [("authorization", bearer.as_str()), ("idempotency-key", "a")];
        assert_eq!(api.call_with("POST agents/ann/send", &headers, &count.to_string()).0, 200);
    }
    let refuse = json!({"to": "bob", "message": ["refuse"]});
    let batch = |sends: &[Value]| {
        api.call("POST agents/ann/batch", &api.ann, &json!({"sends": sends}).to_string())
    };
    for _ in 0..2 {
        let (status, answers) =
            batch(&[keyed("a", &count), refuse.clone(), keyed("b", &count), keyed("b", &refuse)]);
        let kinds =
            answers.as_array().unwrap().iter().map(|a| a.get("outcome").unwrap_or(&a["error"]));
        assert_eq!(
            (status, json!(kinds.collect::<Vec<_>>())),
            (200, json!(["accepted", "refused", "accepted", "conflict"]))
        );
    }
    assert_problem(
        batch(&[count.clone(), keyed("", &count)]),
        400,
        "sends[1]: an idempotency key has",
    );
    assert_problem(batch(&vec![count; 1001]), 413, "at most 1000 sends");
    assert_eq!(api.state(), json!([{"n": 2}]));
}

#[test]
fn a_long_poll_waits_for_mail_and_offers_it_until_it_is_acknowledged() {
    let api = Api::new();
    let poll = |query| api.call(&format!("GET agents/bob/mail?{query}"), &api.bob, "").1;
    thread::scope(|threads| {
        let waiting = threads.spawn(|| poll("wait=60"));
        assert_eq!(poll("wait=1"), json!([]));
        api.tell_bob("1");
        let mail = waiting.join().unwrap();
        assert_eq!(
            (&mail[0]["seq"], &mail[0]["from"], &mail[0]["message"]),
            (&json!(1), &json!("ann"), &json!(1))
        );
        assert_eq!(poll(""), mail);
    });
    assert_eq!(api.call("POST agents/bob/mail/ack", &api.bob, r#"{"through": 1}"#).0, 204);
    assert_eq!(poll(""), json!([]));
}

#[test]
fn a_stream_brings_old_and_new_mail_and_resumes() {
    let api = Api::new();
    let bearer = format!("Bearer {}", api.bob);
    let stream = |resume: &[(&str, &str)]| {
        let response = api.open(
            "GET agents/bob/mail/stream",
            &[&[("authorization", &*bearer)], resume].concat(),
            b"",
        );
        let lines = BufReader::new(response.into_body().into_reader()).lines();
        lines.filter_map(|line| Some(serde_json::from_str::<Value>(line.unwrap().strip_prefix("data: ")?).unwrap()["message"].take()))
    };
    api.tell_bob(r#""old""#);
    let mut messages = stream(&[]);
    assert_eq!(messages.next().unwrap(), "old");
    api.tell_bob(r#""new\n\ndata: forged""#);
    assert_eq!(messages.next().unwrap(), "new\n\ndata: forged");
    assert_eq!(stream(&[("last-event-id", "1")]).next().unwrap(), "new\n\ndata: forged");
}

#[test]
fn bad_laws_that_are_uploaded_under_load_leave_the_running_one_alone() {
    let api = Api::new();
    let operator = Client::new(&api.server.url, api.operator.parse().unwrap());
    let law = puppet("law", "").file();
    let spins = r#"(module (memory (export "memory") 1) (func $f (loop br 0)) (start $f)
        (func (export "rule") (export "rewrite") (export "cabi_realloc")))"#;
    thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| {
                (0..25).for_each(|_| assert_eq!(api.send(r#"{"incr": ["n", 1]}"#).0, 200))
            });
        }
        for (file, saying) in [
            (&[][..], "part 1: the file is empty"),
            (&law[..999], "cut off"),
            (&from_wat("law", spins).file(), "ran out of fuel"),
        ] {
            let error = operator.load(&[file], &[]).unwrap_err().to_string();
            assert!(error.contains(saying), "{error}");
        }
    });
    assert_eq!((api.state(), operator.laws().unwrap().len()), (json!([{"n": 100}]), 1));
}

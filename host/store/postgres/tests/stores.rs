//! What every store must do, and what one that is shared must do on top.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

use std::io::{Read, Write, copy};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use lgi_postgres::{Address, Postgres, Process};
use lgi_store::log::{self, Totals};
use lgi_store::{Batch, Change, Error, Memory, Redb, Row, Store};
use lgi_test_support::postgres::{Database, PASSWORD};

fn changes(changes: &[(&str, Option<&str>)]) -> Vec<Change> {
    changes.iter().map(|&(key, value)| (key.into(), value.map(Vec::from))).collect()
}

fn batch(rows: &[(&str, Option<&str>)]) -> Batch {
    Batch { rows: changes(rows), ..Batch::default() }
}

fn logging(entries: &[(u64, &str)]) -> Batch {
    Batch {
        log: entries
            .iter()
            .map(|&(count, text)| log::Entry { count, bytes: text.into() })
            .collect(),
        ..Batch::default()
    }
}

fn open(url: &str) -> Postgres {
    Postgres::open(&url.parse().unwrap()).unwrap()
}

fn keeps_what_was_committed(open: impl Fn() -> Box<dyn Store>) {
    let text = "nul \0, dash —, 東京, 🙂";
    let mut store = open();
    assert_eq!(store.get(b"a").unwrap(), None);
    store
        .commit(&batch(&[
            ("a", Some("1")),
            ("b\0", Some(text)),
            ("b\0x", Some("")),
            ("c", Some("3")),
        ]))
        .unwrap();
    store.commit(&batch(&[("a", None), ("c", Some("4")), ("never", None)])).unwrap();
    drop(store);

    let mut store = open();
    assert_eq!(store.get(b"a").unwrap(), None);
    assert_eq!(store.get(b"c").unwrap(), Some("4".into()));
    let rows: [Row; 2] = [("b\0".into(), text.into()), ("b\0x".into(), vec![])];
    assert_eq!(store.scan(b"a"..b"c", usize::MAX).unwrap(), rows);
    assert_eq!(store.scan(b"a"..b"z", 1).unwrap(), rows[..1]);
    assert_eq!(store.scan(b"c"..b"c", 9).unwrap(), []);

    let snapshot = store.snapshot().unwrap();
    store.commit(&batch(&[("a", Some("later")), ("c", None)])).unwrap();
    let seen: Vec<_> = snapshot.map(Result::unwrap).collect();
    assert_eq!(seen, [&rows[..], &[("c".into(), "4".into())]].concat());

    for expected in [("a", None), ("a", Some("1")), ("c", Some(""))] {
        let stale = Batch {
            expected: changes(&[expected]),
            log: logging(&[(1, "x")]).log,
            ..batch(&[("d", Some("5"))])
        };
        assert!(matches!(store.commit(&stale), Err(Error::Stale)));
    }
    let expected = changes(&[("a", Some("later")), ("c", None), ("d", None)]);
    store.commit(&Batch { expected, ..batch(&[("a", None), ("c", Some("5"))]) }).unwrap();
    assert_eq!([b"a", b"c"].map(|key| store.get(key).unwrap()), [None, Some("5".into())]);

    store.commit(&logging(&[(2, "one"), (1, "two")])).unwrap();
    store.commit(&batch(&[])).unwrap();
    store.commit(&Batch { rows: vec![(log::key(2), None)], ..logging(&[(300, "three")]) }).unwrap();
    let entries = store.scan(&log::key(0)..&log::key(u64::MAX), 9).unwrap();
    assert_eq!(entries, [(log::key(3), "two".into()), (log::key(303), "three".into())]);
    assert_eq!(
        Totals::read(store.get(log::TOTALS).unwrap().as_deref()),
        Totals { count: 303, bytes: 11 }
    );

    let large = Some(vec![7; 9 << 20]);
    store
        .commit(&Batch { rows: vec![("large".into(), large.clone())], ..Batch::default() })
        .unwrap();
    assert!(store.get(b"large").unwrap() == large);
}

#[test]
fn memory_keeps_what_was_committed() {
    let memory = Memory::default();
    keeps_what_was_committed(|| Box::new(memory.clone()));
}

#[test]
fn redb_keeps_what_was_committed_and_is_open_once() {
    let folder = tempfile::tempdir().unwrap();
    keeps_what_was_committed(|| Box::new(Redb::open(folder.path().join("db")).unwrap()));
    let _first = Redb::open(folder.path().join("db")).unwrap();
    assert!(matches!(Redb::open(folder.path().join("db")), Err(Error::Locked)));
}

#[test]
fn postgres_keeps_what_was_committed() {
    let database = Database::start();
    keeps_what_was_committed(|| Box::new(open(&database.url())));
}

#[test]
fn postgres_is_made_once_by_many_and_numbers_their_log_without_a_gap() {
    let database = Database::start();
    let append = || {
        let mut store = open(&database.url());
        for _ in 0..50 {
            store.commit(&logging(&[(1, "x")])).unwrap();
            let seen = store.scan(&log::key(0)..&log::key(u64::MAX), usize::MAX).unwrap();
            assert_eq!(seen.last().unwrap().0, log::key(seen.len() as u64));
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(append)));
    let mut store = open(&database.url());
    assert_eq!(Totals::read(store.get(log::TOTALS).unwrap().as_deref()).count, 200);

    let mut strict =
        open(&format!("{}?options=-cdefault_transaction_isolation%3Dserializable", database.url()));
    assert!(
        strict.commit(&logging(&[(1, "x")])).unwrap_err().to_string().contains("read committed")
    );

    database.sql("UPDATE lgi.schema SET version = 3");
    let refusals = [
        store.commit(&batch(&[("a", None)])),
        Postgres::open(&database.url().parse().unwrap()).map(drop),
    ];
    assert!(
        refusals
            .iter()
            .all(|it| it.as_ref().is_err_and(|it| it.to_string().ends_with("upgrade lgi"))),
        "{refusals:?}"
    );
}

#[test]
fn postgres_spreads_the_shards_and_fences_one_who_has_lost_any() {
    let database = Database::start();
    let [mut a, mut b] = [(); 2].map(|()| open(&database.url()));
    let tend = |store: &Postgres, port, is_leaving| {
        let leases = store
            .tend(Process { address: ([127, 0, 0, 1], port).into(), links: None }, is_leaving)
            .unwrap();
        leases.iter().filter(|it| it.is_ours).count()
    };
    // A live holder hands its shards over itself.
    assert_eq!(
        [tend(&a, 1, false), tend(&b, 2, false), tend(&a, 1, false), tend(&b, 2, false)],
        [64, 0, 32, 32]
    );
    b.commit(&batch(&[("k", Some("b"))])).unwrap();

    let lapse = |port| {
        database.sql(&format!(
        "WITH p AS (UPDATE lgi.processes SET until = now() WHERE address = '127.0.0.1:{port}' RETURNING id)
         UPDATE lgi.leases SET until = now() WHERE process IN (SELECT id FROM p)"
    ))
    };
    lapse(2);
    assert_eq!(tend(&a, 1, false), 64);
    for stale in [batch(&[("k", Some("stale"))]), batch(&[])] {
        assert!(matches!(b.commit(&stale), Err(Error::Stale)));
    }
    // They come back to it under other epochs, and it must look before it writes.
    database.sql("UPDATE lgi.processes SET until = now() + interval '1 minute'");
    assert_eq!(tend(&a, 1, false), 32);
    assert!(matches!(b.commit(&batch(&[("k", None)])), Err(Error::Stale)));
    assert_eq!([tend(&a, 1, true), tend(&b, 2, false)], [0, 64]);
    assert_eq!(a.get(b"k").unwrap(), Some("b".into()));
    assert!(a.is_in_use().unwrap() && tend(&b, 2, true) == 0 && !a.is_in_use().unwrap());
}

/// What the proxy does with the next commit. Each way, the client's connection is cut.
#[derive(Clone, Copy)]
enum Mishap {
    AnswerIsLost,
    /// It stays on its way, until the test lets it go on.
    IsHeldUp,
}

#[test]
fn postgres_is_asked_what_became_of_a_commit_that_had_no_answer() {
    let (database, proxy) = (Database::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = database.url().replace(
        &format!(":{}/", database.port),
        &format!(":{}/", proxy.local_addr().unwrap().port()),
    );
    let (mishap, (held, late), port) =
        (Arc::new(Mutex::new(None)), std::sync::mpsc::channel(), database.port);
    let next = mishap.clone();
    thread::spawn(move || {
        for mut client in proxy.incoming().map(Result::unwrap) {
            let mut server = TcpStream::connect(("127.0.0.1", port)).unwrap();
            let (mut from, mut to) = (server.try_clone().unwrap(), client.try_clone().unwrap());
            let answers = thread::spawn(move || copy(&mut from, &mut to));
            let mut bytes = vec![0; 1 << 16];
            while let Ok(length @ 1..) = client.read(&mut bytes) {
                let Some(mishap) = next.lock().unwrap().take() else {
                    server.write_all(&bytes[..length]).unwrap();
                    continue;
                };
                if let Mishap::AnswerIsLost = mishap {
                    client.shutdown(Shutdown::Read).unwrap();
                    server.shutdown(Shutdown::Read).unwrap();
                    drop(answers.join());
                    server.write_all(&bytes[..length]).unwrap();
                    server.set_nonblocking(true).unwrap();
                    while !server.read(&mut bytes).is_ok_and(|length| length > 0) {}
                } else {
                    held.send((server, bytes[..length].to_vec(), answers)).unwrap();
                }
                client.shutdown(Shutdown::Both).unwrap();
                break;
            }
        }
    });

    let mut store = open(&url);
    *mishap.lock().unwrap() = Some(Mishap::AnswerIsLost);
    store.commit(&batch(&[("k", Some("kept"))])).unwrap();
    *mishap.lock().unwrap() = Some(Mishap::IsHeldUp);
    assert!(matches!(store.commit(&batch(&[("k", Some("late"))])), Err(Error::Failed(_))));
    let (mut server, commit, answers) = late.recv().unwrap();
    server.write_all(&commit).unwrap();
    drop(answers.join());
    assert_eq!(store.get(b"k").unwrap(), Some("kept".into()));
    assert!(
        std::fs::read_to_string(database.path("log"))
            .unwrap()
            .contains("the commit has been given up")
    );
}

#[test]
fn postgres_acknowledges_nothing_that_its_standby_lacks() {
    let database = Database::start();
    let mut store = open(&database.url());
    // No standby ever comes, and the server gives up waiting for one.
    database.sql("ALTER ROLE lgi SET synchronous_commit = off; ALTER ROLE lgi SET client_min_messages = error");
    database.configure("synchronous_standby_names = '*'");
    while database.sql("SHOW synchronous_standby_names") != "*" {}
    let mut careless = open(&database.url());
    for store in [&mut store, &mut careless] {
        thread::scope(|scope| {
            let commit = scope.spawn(|| store.commit(&batch(&[("k", Some("v"))])));
            while !commit.is_finished() {
                database.sql("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
            }
            assert!(
                commit
                    .join()
                    .unwrap()
                    .unwrap_err()
                    .to_string()
                    .contains("gave up waiting for its standby")
            );
        });
    }
}

#[test]
fn postgres_is_reached_by_tls_only_if_its_certificate_is_believed() {
    let database = Database::start();
    let [good, other] =
        ["127.0.0.1"; 2].map(|name| rcgen::generate_simple_self_signed([name.to_owned()]).unwrap());
    let (ours, theirs) = (
        database.write("good.pem", &good.cert.pem()),
        database.write("other.pem", &other.cert.pem()),
    );
    let url = |roots: &std::path::Path| {
        format!("{}?sslmode=verify-full&sslrootcert={}", database.url(), roots.display())
    };
    let refusal = |url: &str| Postgres::open(&url.parse().unwrap()).err().unwrap().to_string();
    assert!(refusal(&url(&ours)).contains("does not support TLS"));

    let key = database.write("key.pem", &good.signing_key.serialize_pem());
    database.configure(&format!(
        "ssl = on\nssl_cert_file = '{}'\nssl_key_file = '{}'",
        ours.display(),
        key.display()
    ));
    while database.sql("SHOW ssl") != "on" {}
    let _store = open(&url(&ours));
    assert_eq!(database.sql("SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'lgi'"), "t");
    assert!(refusal(&url(&theirs)).contains("invalid peer certificate"));
    assert!(
        refusal(&url(&ours).replace("@127.0.0.1", "@localhost")).contains("not valid for name")
    );
}

#[test]
fn an_address_never_shows_its_password() {
    let shown =
        |url: &str| url.replace('#', PASSWORD).parse::<Address>().map(|it| format!("{it} {it:?}"));
    assert_eq!(
        shown("postgres://ann:#@a,b:6/db").unwrap(),
        "postgres://a:5432,b:6/db postgres://a:5432,b:6/db"
    );
    assert!(!shown("postgresql://db/x?password=#&sslmode=disable").unwrap().contains(PASSWORD));
    for url in [
        "postgres://a:x@#@db/x",
        "postgres://a:1/#@db/x",
        "postgres://a:x?#@db",
        "postgres://a:#",
        "postgress://a:#@db",
        "postgres://a:#@db?sslmode=prefer",
        "postgres://db?#=1",
    ] {
        assert!(!shown(url).unwrap_err().contains(PASSWORD), "{url}");
    }
}

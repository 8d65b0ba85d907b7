//! Several processes on one store. The test hands out the shards, as leases would.

use lgi_abi::Power;
use lgi_controller::{Controller, Shard, Shards};
use lgi_engine::Module;
use lgi_protocol::Digest;
use lgi_protocol::api::{Adoption, Code, JournalQuery, Outcome, Problem, Send};
use lgi_store::Memory;
use lgi_test_support::{puppet, term};

use crate::{ENGINE, key, obedient, token};

struct Cluster {
    store: Memory,
    processes: Vec<Controller>,
    /// By shard.
    holders: Vec<usize>,
}

impl Cluster {
    /// The shards go round its three processes.
    fn new(law: &[u8]) -> Self {
        let store = Memory::default();
        let open = |n| {
            Controller::open_shared(Box::new(store.clone()), ENGINE.clone(), Digest([n; 32]))
                .unwrap()
        };
        let mut first = open(0);
        first.load_modules(vec![Module::parse(law).unwrap()], &[]).unwrap();
        first.commit().unwrap();
        let processes = vec![first, open(1), open(2)];
        let mut cluster =
            Self { store, processes, holders: (0..64).map(|shard| shard % 3).collect() };
        (0..3).for_each(|process| cluster.reshard(process));
        cluster
    }

    fn reshard(&mut self, process: usize) {
        let shards = Shards::ALL
            .iter()
            .filter(|it| self.holders[usize::from(it.number())] == process)
            .collect();
        self.processes[process].reshard(shards).unwrap();
    }

    fn holder(&self, name: &str) -> usize {
        self.holders[usize::from(Shard::of(name).number())]
    }

    fn at(&mut self, name: &str) -> &mut Controller {
        let holder = self.holder(name);
        &mut self.processes[holder]
    }

    fn commit(&mut self, process: usize) -> Result<(), Code> {
        let committed = self.processes[process].commit();
        committed.map(drop).map_err(|problem| problem.error).inspect_err(|_| self.reshard(process))
    }

    /// So many names that are each another process's.
    fn apart<const N: usize>(&self) -> [String; N] {
        let at = |process| {
            (0..).map(|n| format!("a{n}")).find(|name| self.holder(name) == process).unwrap()
        };
        std::array::from_fn(at)
    }

    fn adopt(&mut self, name: &str, args: &str) -> Result<(), Problem> {
        let (law, args) = ("law".into(), term(args));
        let mut adoption = Adoption {
            name: name.into(),
            law,
            args,
            token: Some(token(name)),
            ..Adoption::default()
        };
        adoption.prove(&key("one for all"), self.at(name).key());
        self.at(name).adopt(&adoption, &token(name)).map(|law| _ = law.unwrap())
    }

    fn send(&mut self, from: &str, steps: &str) {
        let send =
            Send { to: "x".into(), message: term(&format!("[{steps}]")), idempotency_key: None };
        assert_eq!(self.at(from).send(from, &send), Ok(Outcome::Accepted));
    }

    fn settle(&mut self) {
        for process in (0..3).cycle().take(30) {
            self.commit(process).unwrap();
            self.processes[process].collect().unwrap();
            while self.processes[process].step().unwrap() {}
            self.commit(process).unwrap();
        }
    }
}

#[test]
fn the_accounts_of_all_processes_balance_at_every_commit() {
    let mut cluster = Cluster::new(&crate::conservation::money("law").file());
    let [ann, bob, _] = cluster.apart();
    [&ann, &bob].into_iter().for_each(|name| cluster.adopt(name, "null").unwrap());
    cluster.send(&ann, &format!("mint(money, 9), forward({bob}, [incr(cash, 9)])"));
    let mut seen = Vec::new();
    for process in (0..3).cycle().take(9) {
        cluster.commit(process).unwrap();
        let money = cluster.processes[2].quantities().unwrap().remove(0);
        seen.push([money.held.0, money.in_flight.0, money.minted.0]);
        cluster.processes[process].collect().unwrap();
        while cluster.processes[process].step().unwrap() {}
    }
    seen.dedup();
    assert_eq!(seen, [[0, 9, 9], [9, 0, 9]]);
}

#[test]
fn messages_keep_their_order_and_have_one_effect_however_the_shards_move() {
    let names = ["ann", "bob", "cy", "dee", "eve"];
    for seed in 0..10 {
        let (mut cluster, mut random) =
            (Cluster::new(&obedient("law").file()), fastrand::Rng::with_seed(seed));
        names.iter().for_each(|name| cluster.adopt(name, "null").unwrap());
        cluster.settle();
        let mut sent = Vec::new();
        for number in 0..150 {
            let [from, to] = [(); 2].map(|()| random.choice(names).unwrap());
            let process = cluster.holder(from);
            if random.bool() {
                cluster.processes[process].collect().unwrap();
            }
            cluster.send(
                from,
                &format!(
                    "forward({to}, [deliver([{from}, {number}])]), forward(nobody, x), impose(o, 0)"
                ),
            );
            (0..random.usize(..6)).for_each(|_| _ = cluster.processes[process].step().unwrap());
            cluster.commit(process).unwrap();
            sent.push((from, to, number));
            if random.u8(..4) == 0 {
                let holder = &mut cluster.holders[usize::from(Shard::of(to).number())];
                let (before, after) = (*holder, random.usize(..3));
                *holder = after;
                [before, after].into_iter().for_each(|process| cluster.reshard(process));
            }
        }
        // One process takes all that is left, as after `lgi store copy`.
        let mut alone =
            Controller::open(Box::new(cluster.store), ENGINE.clone(), Digest([9; 32])).unwrap();
        while alone.step().unwrap() {}
        alone.commit().unwrap();
        for name in names {
            let mail: Vec<_> =
                alone.mail(name, 0, 999).unwrap().iter().map(|it| it.message.to_string()).collect();
            for from in names {
                let due = sent
                    .iter()
                    .filter(|it| (it.0, it.1) == (from, name))
                    .map(|(_, _, n)| format!("[{from}, {n}]"));
                assert!(
                    due.eq(mail.iter().filter(|it| it.starts_with(&format!("[{from},"))).cloned()),
                    "seed {seed}: {mail:?}"
                );
            }
            let (count, agent) =
                (sent.iter().filter(|it| it.0 == name).count(), alone.agent(name).unwrap());
            assert_eq!(mail.iter().filter(|it| it.contains("NoSuchAgent")).count(), count);
            assert_eq!((agent.state, agent.in_flight), (vec![term(&format!("fired({count})"))], 0));
        }
        let journal = alone.journal(&JournalQuery::default()).unwrap();
        assert!(journal.entries.iter().map(|it| it.seq).eq(1..=5 + 4 * 150), "seed {seed}");
    }
}

#[test]
fn a_process_does_nothing_for_a_shard_that_it_lacks() {
    let mut cluster = Cluster::new(&obedient("law").file());
    let [ann] = cluster.apart();
    cluster.adopt(&ann, "null").unwrap();
    cluster.settle();
    assert_eq!(cluster.processes[1].agent(&ann).unwrap_err().error, Code::Elsewhere);
    assert_eq!(cluster.processes[1].acknowledge(&ann, 0).unwrap_err().error, Code::Elsewhere);
    assert_eq!(cluster.processes[1].peers().unwrap_err().error, Code::Elsewhere);
    assert_eq!(cluster.processes[1].remove_endpoint("x", None).unwrap_err().error, Code::Elsewhere);
    assert_eq!(cluster.commit(1), Ok(()));
}

#[test]
fn a_backlog_of_parcels_is_taken_in_by_parts_and_in_order() {
    let mut cluster = Cluster::new(&obedient("law").file());
    let [ann, bob] = cluster.apart();
    [&ann, &bob].iter().for_each(|name| cluster.adopt(name, "null").unwrap());
    cluster.settle();
    let send = |cluster: &mut Cluster, n| {
        cluster.send(&ann, &format!("forward({bob}, [deliver({n}), remove(pad(70000))])"))
    };
    (0..300).for_each(|n| send(&mut cluster, n));
    cluster.commit(0).unwrap();
    // The sender's process gets the receiver too, and must not pass what is under way.
    cluster.holders[usize::from(Shard::of(&bob).number())] = 0;
    (0..2).for_each(|process| cluster.reshard(process));
    assert_eq!(cluster.processes[0].collect(), Ok(true));
    send(&mut cluster, 300);
    cluster.settle();
    let mail = cluster.at(&bob).mail(&bob, 0, 999).unwrap();
    assert!(mail.iter().map(|it| it.message.to_string()).eq((0..=300).map(|n| n.to_string())));
}

#[test]
fn nothing_commits_on_a_law_as_it_was_before_another_process_changed_it() {
    let mut cluster = Cluster::new(&obedient("law").file());
    let [_, bob] = cluster.apart();
    cluster.adopt(&bob, "null").unwrap();
    cluster.processes[0].retire("law").unwrap();
    assert_eq!([cluster.commit(0), cluster.commit(1)], [Ok(()), Err(Code::Elsewhere)]);
    assert!(cluster.adopt(&bob, "null").unwrap_err().message.contains("retired"));
}

#[test]
fn a_saved_state_goes_to_one_of_two_processes_that_take_it_at_once() {
    let law = puppet("law", "adopted: [obey], sent: [obey]").grants(Power::SaveState);
    let mut cluster = Cluster::new(&law.file());
    let [ann, bob, cy] = cluster.apart();
    cluster.adopt(&ann, "[add(gold)]").unwrap();
    cluster.send(&ann, "power(save-state), power(quit)");
    cluster.settle();
    [&bob, &cy].iter().for_each(|name| cluster.adopt(name, "[power(get-state)]").unwrap());
    assert_eq!([cluster.commit(1), cluster.commit(2)], [Ok(()), Err(Code::Elsewhere)]);
    cluster.adopt(&cy, "[power(get-state)]").unwrap();
    assert_eq!(
        [&bob, &cy].map(|name| cluster.at(name).agent(name).unwrap().state),
        [vec![term("gold")], vec![]]
    );
}

#[test]
fn a_name_has_the_same_shard_in_every_release_and_names_spread_evenly() {
    assert_eq!(["ann", "bob", "agent-1"].map(|name| Shard::of(name).number()), [24, 36, 46]);
    let mut counts = [0; 64];
    (0..64_000).for_each(|n| counts[usize::from(Shard::of(format!("agent-{n}")).number())] += 1);
    assert!(counts.iter().all(|count| (850..1150).contains(count)), "{counts:?}");
}

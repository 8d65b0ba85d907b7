//! What a peer or a module says to a controller. It may be refused, but the controller goes on.

use std::sync::{LazyLock, Mutex};

use lgi_abi::manifest::Kind;
use lgi_abi::{LawId, LawRef, Op, Pattern, Power, PublicKey, Recipient, Term};
use lgi_controller::{Controller, Greeted};
use lgi_engine::{Engine, Module};
use lgi_protocol::api::{Adoption, Code, JournalQuery, Listing, Outcome, Send};
use lgi_protocol::{Certificate, Claims, Digest, SecretKey, Token};
use lgi_store::{Memory, Moment};
use lgi_test_support::{encode, puppet, term};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(None).unwrap());
static NORTH: LazyLock<Mutex<Linked>> = LazyLock::new(|| Mutex::new(Linked::new()));

const POWERS: [Power; 8] = [
    Power::Release,
    Power::Create,
    Power::Quit,
    Power::SetPassword,
    Power::AddAuthority,
    Power::CreateCertificate,
    Power::SaveState,
    Power::Send,
];

/// A certified controller, where ann is under a law of two levels.
struct Node {
    controller: Controller,
    store: Memory,
    law: LawId,
}

impl Node {
    fn new(name: &str) -> Self {
        let (store, ca) = (Memory::default(), SecretKey::from_seed(Digest([1; 32])));
        let seed = Digest::of([name.as_bytes()]);
        let mut controller =
            Controller::open(Box::new(store.clone()), ENGINE.clone(), seed).unwrap();
        let claims = Claims {
            subject: controller.key(),
            attributes: vec![term(&format!("controller({name})"))],
            expires: u64::MAX,
            once_for: None,
            serial: seed,
            maker: None,
        };
        controller.certify(&Certificate::issue(&ca, claims)).unwrap();
        let root =
            puppet("root", "sent: [delegate], arrived: [report-sender], exception: [report-cause]")
                .setting("controllers", Kind::Controllers, Some(&ca.public().to_string()))
                .protects("kept(_)")
                .initial("kept(1)");
        let root = POWERS.into_iter().fold(root, |root, power| root.grants(power));
        let drafts = [root, puppet("below", "sent: [obey]").refines("root")];
        let modules = drafts.map(|draft| Module::parse(draft.file()).unwrap());
        let law = controller.load_modules(modules.into(), &[]).unwrap().id;
        let token: Token = seed.to_string().parse().unwrap();
        let (name, law_name) = ("ann".into(), "below".into());
        let mut adoption =
            Adoption { name, law: law_name, token: Some(token.clone()), ..Adoption::default() };
        adoption.prove(&ca, controller.key());
        controller.adopt(&adoption, &token).unwrap().unwrap();
        controller.commit().unwrap();
        Self { controller, store, law }
    }

    fn send(&mut self, steps: &str) -> Outcome {
        let send = Send { to: "bob".into(), message: term(steps), idempotency_key: None };
        let outcome = self.controller.send("ann", &send).unwrap();
        self.settle();
        outcome
    }

    fn settle(&mut self) {
        (0..100).take_while(|_| self.controller.step().unwrap()).for_each(drop);
        self.controller.commit().unwrap();
    }

    /// All that an actor or the operator would then look at can be shown.
    fn show(&mut self) {
        let mail = self.controller.mail("ann", 0, 100).unwrap();
        let journal = self.controller.journal(&JournalQuery::default()).unwrap();
        serde_json::to_string(&(mail, journal, self.controller.stuck().unwrap())).unwrap();
    }

    fn go_back(&mut self, moment: &Moment) {
        self.store.go_back(moment);
        self.controller.rewind(0);
    }

    fn meet(&mut self, name: &str, other: &mut Self) -> Greeted {
        let key = other.controller.key();
        self.controller.list_peer(&Listing { name: name.into(), key, address: None }).unwrap();
        self.controller.greet(key, &other.controller.greeting().unwrap()).unwrap()
    }
}

/// North, with two letters out to south, and what south would say to it.
struct Linked {
    north: Node,
    start: Moment,
    south: (PublicKey, Greeted),
    honest: Vec<Vec<u8>>,
}

impl Linked {
    fn new() -> Self {
        let (mut north, mut south) = (Node::new("north"), Node::new("south"));
        let (at_north, at_south) =
            (north.meet("south", &mut south), south.meet("north", &mut north));
        let pass = |from: &mut Node, to: &mut Node, (there, here): (&Greeted, &Greeted)| {
            let frame = from.controller.poll_frame(there).unwrap().unwrap();
            to.controller.handle_frame(here, &frame).unwrap();
            to.settle();
            frame
        };
        let beat = pass(&mut south, &mut north, (&at_south, &at_north));
        north.send(r#"[forward("ann@south", hello), forward("nobody@south", hello)]"#);
        pass(&mut north, &mut south, (&at_north, &at_south));
        south.send(r#"[label(mark), certify(good, null), forward("ann@north", [1, a]), create("cy@north", null, [])]"#);
        let start = north.store.moment();
        let full = pass(&mut south, &mut north, (&at_south, &at_north));
        assert_eq!(north.controller.mail("ann", 0, 9).unwrap().len(), 1);
        let honest = vec![beat, full, south.controller.greeting().unwrap()];
        Self { north, start, south: (south.controller.key(), at_north), honest }
    }
}

pub(crate) fn frame(input: &[u8]) {
    let Linked { north, start, south: (key, south), .. } = &mut *NORTH.lock().unwrap();
    north.go_back(start);
    let greeted = north.controller.greet(*key, input).map(drop);
    for result in [greeted, north.controller.handle_frame(south, input)] {
        assert!(
            result.is_ok() || result.as_ref().is_err_and(|it| it.error != Code::Unavailable),
            "{result:?}"
        );
    }
    north.settle();
    north.show();
    let link =
        (north.controller.unsettled("south").unwrap(), north.controller.incoming("south").unwrap());
    serde_json::to_string(&link).unwrap();
    north.controller.poll_frame(south).unwrap();
}

pub(crate) fn frames() -> Vec<Vec<u8>> {
    NORTH.lock().unwrap().honest.clone()
}

/// Whatever the subordinate answers, its superior's term stays.
pub(crate) fn ruling(input: &[u8]) {
    static ALONE: LazyLock<Mutex<(Node, Moment)>> = LazyLock::new(|| {
        let node = Node::new("alone");
        let start = node.store.moment();
        Mutex::new((node, start))
    });
    let (node, start) = &mut *ALONE.lock().unwrap();
    node.go_back(start);
    node.controller.rehearsal().prompts.insert("ann".into(), input.into());
    node.send("[]");
    node.show();
    node.controller.rehearsal().hearings.drain(..).for_each(|it| drop(it.explain().unwrap()));
    if let Ok(ann) = node.controller.agent("ann") {
        let kept = ann
            .state
            .iter()
            .filter(|it| it.as_term().split().is_some_and(|it| matches!(it, ("kept", Some(_)))));
        assert!(kept.eq([&term("kept(1)")]), "{:?}", ann.state);
    }
}

pub(crate) fn rulings() -> Vec<Vec<u8>> {
    let (held, law) = (term("kepd(2)"), LawRef::Id(Node::new("alone").law));
    let (held, counter) = (held.as_term(), Pattern::from_bytes(b"\xa1\x64kepd\xf7"));
    let to = Recipient { address: "ann@alone", key: None, law, abroad: false };
    let certify = Op::CreateCertificate {
        subject: None,
        attributes: vec![held],
        lifetime: 9,
        only_for: Some("ann"),
    };
    let create = Op::Create {
        address: "cy@alone",
        law: Some(law),
        password: Some("secret"),
        args: Term::NULL,
    };
    let rulings: [&[Op<'_>]; 6] = [
        &[
            Op::Add(held),
            Op::Incr(counter, 1),
            Op::Decr(counter, 9),
            Op::Replace(counter, held),
            Op::Remove(counter),
        ],
        &[Op::Label(held), certify, Op::Forward(to, held), Op::Deliver(held)],
        &[
            Op::ImposeObligation(held, 0),
            Op::RepealObligation(counter),
            Op::Release { endpoint: "out", message: held },
        ],
        &[
            create,
            Op::SetPassword(None),
            Op::AddAuthority { name: "ca", key: PublicKey([1; 32]), until: 9 },
        ],
        &[Op::Send { to: "bob", message: held }, Op::SaveState, Op::Quit],
        &[
            Op::Delegate { goal: Some(held), firm: true },
            Op::Keep(0),
            Op::GetState,
            Op::Refuse("no"),
        ],
    ];
    rulings.map(encode).into()
}

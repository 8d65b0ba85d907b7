//! A law that does what the `script` setting says, however hostile. Tests give each copy its own
//! manifest and script, so one compiled module stands in for any law.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering};

use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, Event, Op, Value, Writer};

const SCRIPT: Setting<Box<Script>> = Setting::new("script");
const PORTAL: Portal = Portal::new("portal");

#[derive(Term)]
struct Script {
    adopted: Option<Vec<Step>>,
    created: Option<Vec<Step>>,
    certified: Option<Vec<Step>>,
    certified_other: Option<Vec<Step>>,
    sent: Option<Vec<Step>>,
    arrived: Option<Vec<Step>>,
    exception: Option<Vec<Step>>,
    due: Option<Vec<Step>>,
    disconnected: Option<Vec<Step>>,
    reconnected: Option<Vec<Step>>,
    goal: Option<Vec<Step>>,
    migrate: Option<Vec<Step>>,
    /// For each proposed operation. Without it, all are kept.
    rewrite: Option<Vec<Step>>,
    /// Once, after those.
    after_rewrite: Option<Vec<Step>>,
}

#[derive(Term)]
enum Step {
    Add(Wild),
    Remove(Wild),
    Replace(Wild, Wild),
    Incr(Text, u64),
    Decr(Text, u64),
    Mint(Text, u64),
    Burn(Text, u64),
    Impose(Wild, u64),
    Repeal(Wild),
    /// To any agent under the same root.
    Forward(Address, Wild),
    ForwardToAlias(Text, Wild),
    ForwardToOwnLaw(Address, Wild),
    ForwardAbroad(Address, Wild),
    Deliver(Wild),
    Label(Wild),
    /// Any use of the power of this name.
    Power(Text),
    Create(Address, Option<Password>, Term),
    CreateAbroad(Address, Term),
    SetPassword(Option<Password>),
    TrustSubject(Text),
    Certify(Term, Option<Address>),
    Release(Address, Term),
    Send(Address, Term),
    Delegate,
    Insist,
    Ask(Term),
    Keep,
    Refuse,
    /// Refuses unless the counter has at least so much.
    Require(Text, u64),
    /// Delivers the list of terms that match.
    Report(Wild),
    ReportSender,
    ReportCause,
    ReportSetting(Text),
    ReportIssuer(Text),
    ReportAdded(Text),
    /// Delivers how often this step has run, by a static.
    ReportCalls,
    Log(Text),
    Leak(u32),
    Panic,
    Spin,
    Overflow,
    Repeat(u32, Box<Step>),
    /// Takes the event's message or arguments for a list of steps.
    Obey,
}

/// A term in which `"_"` is a wildcard, `pad(n)` is so much text, and `nest(n)` is so many lists.
struct Wild(Term);

impl Decode for Wild {
    fn decode(term: Term) -> Option<Self> {
        Some(Self(term))
    }
}

impl Encode for Wild {
    fn encode(&self, out: &mut Writer) {
        let size = |n: Term| u32::decode(n).unwrap_or(0) as usize;
        match (self.0.split(), self.0.value()) {
            (Some(("_", None)), _) => out.wildcard(),
            (Some(("pad", Some(n))), _) => out.text(&"x".repeat(size(n))),
            (Some(("nest", Some(n))), _) => {
                (0..size(n)).for_each(|_| out.list(1));
                out.null();
            }
            (Some((functor, Some(argument))), _) => {
                out.functor(functor);
                Self(argument).encode(out);
            }
            (_, Value::List(items)) => items.map(Self).collect::<Vec<_>>().encode(out),
            _ => self.0.encode(out),
        }
    }
}

struct Puppet;

#[law(name = "puppet", version = 2, settings = [SCRIPT])]
impl Law for Puppet {
    fn migrate(cx: &mut Context, _: u32) -> Outcome {
        Self::otherwise(cx)
    }

    /// `renamed(TERM)` becomes the term, and `dropped` has no translation.
    fn translate(_: u32, term: Term) -> Option<Term> {
        match term.split() {
            Some(("renamed", new)) => new,
            Some(("dropped", _)) => None,
            _ => Some(term),
        }
    }

    fn created(cx: &mut Context, _: Term) -> Outcome {
        Self::otherwise(cx)
    }

    fn otherwise(cx: &mut Context) -> Outcome {
        let script = cx.get(SCRIPT);
        let steps = match cx.event() {
            _ if cx.goal().is_some() => script.goal,
            Event::Adopted { .. } => script.adopted,
            Event::Created { .. } => script.created,
            Event::Certified(_) => script.certified,
            Event::CertifiedOther(_) => script.certified_other,
            Event::Sent { .. } => script.sent,
            Event::Arrived { .. } => script.arrived,
            Event::Exception { .. } => script.exception,
            Event::ObligationDue { .. } => script.due,
            Event::Disconnected => script.disconnected,
            Event::Reconnected => script.reconnected,
            Event::Upgraded { .. } => script.migrate,
            #[allow(unreachable_patterns, reason = "`Event` is non-exhaustive only in a module")]
            _ => refuse!("no script is for this event"),
        };
        run(cx, &steps.unwrap_or_default(), None)
    }

    fn rewrite_all(cx: &mut Context, proposal: Vec<Proposed>) -> Outcome {
        let script = cx.get(SCRIPT);
        let each = script.rewrite.unwrap_or_else(|| vec![Step::Keep]);
        proposal.iter().try_for_each(|proposed| run(cx, &each, Some(proposed)))?;
        run(cx, &script.after_rewrite.unwrap_or_default(), None)
    }
}

fn run(cx: &mut Context, steps: &[Step], proposed: Option<&Proposed>) -> Outcome {
    steps.iter().try_for_each(|next| step(cx, next, proposed))
}

#[expect(clippy::panic, reason = "a test asks for it")]
fn step(cx: &mut Context, next: &Step, proposed: Option<&Proposed>) -> Outcome {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    match *next {
        Step::Add(ref term) => cx.add(term).done(),
        Step::Remove(ref old) => cx.remove(old).done(),
        Step::Replace(ref old, ref new) => cx.replace(old, new).done(),
        Step::Incr(name, by) => cx.incr(Counter::new(name), by).done(),
        Step::Decr(name, by) => cx.decr(Counter::new(name), by).done(),
        Step::Mint(name, amount) => cx.propose(Op::Mint(name, amount)).done(),
        Step::Burn(name, amount) => cx.propose(Op::Burn(name, amount)).done(),
        Step::Impose(ref term, ms) => cx.impose(term, Duration::from_millis(ms)).done(),
        Step::Repeal(ref pattern) => cx.repeal(pattern).done(),
        Step::Forward(to, ref message) => cx.forward_to(to.under(cx.root()), message),
        Step::ForwardToAlias(name, ref message) => cx.forward_to(Alias::new(name), message),
        Step::ForwardToOwnLaw(to, ref message) => cx.forward_to(to, message),
        Step::ForwardAbroad(to, ref message) => cx.forward_to(to.through(PORTAL), message),
        Step::Deliver(ref message) => cx.tell(message),
        Step::Label(ref term) => cx.label(term).done(),
        Step::Power(name) => cx.propose(power(name).ok_or("no such power")?).done(),
        Step::Create(at, password, args) => cx.create(at, password, args),
        Step::CreateAbroad(at, args) => cx.create_under(PORTAL, at, None, args),
        Step::SetPassword(password) => cx.set_password(password).done(),
        Step::TrustSubject(name) => cx.trust_subject(AddedAuthority::new(name)),
        Step::Certify(term, to) => cx.create_certificate(term, Duration::from_secs(60), to).done(),
        Step::Release(endpoint, message) => cx.release(endpoint, message),
        Step::Send(to, message) => cx.send(to, message),
        Step::Delegate => cx.delegate(),
        Step::Insist => cx.delegate_firmly(),
        Step::Ask(goal) => cx.delegate_goal(goal),
        Step::Keep => cx.keep(proposed.ok_or("nothing to keep")?),
        Step::Refuse => refuse!("told to"),
        Step::Require(name, least) => {
            ensure!(cx.get(Counter::new(name)) >= least, "too little");
            cx.done()
        }
        Step::Report(ref pattern) => cx.tell(cx.find(pattern).collect::<Vec<_>>()),
        Step::ReportSender => {
            cx.tell((cx.peer(), cx.sender_conforms(cx.law()), cx.sender_label::<Term>()))
        }
        Step::ReportCause => {
            let cause = cx.cause().ok_or("this is no exception")?;
            cx.tell((format!("{cause:?}"), cx.message()))
        }
        Step::ReportSetting(name) => cx.tell(cx.get(Setting::<Term>::new(name))),
        Step::ReportIssuer(name) => cx.tell(cx.certified_by(Authority::new(name))),
        Step::ReportAdded(name) => cx.tell(cx.certified_by(AddedAuthority::new(name))),
        Step::ReportCalls => cx.tell(CALLS.fetch_add(1, Ordering::Relaxed) + 1),
        Step::Log(line) => {
            cx.log(line);
            cx.done()
        }
        Step::Leak(bytes) => {
            black_box(vec![1_u8; bytes as usize].leak());
            cx.done()
        }
        Step::Panic => panic!("told to panic"),
        Step::Spin => loop {
            black_box(());
        },
        Step::Overflow => cx.tell(black_box(u64::MAX) + 1),
        Step::Repeat(times, ref each) => (0..times).try_for_each(|_| step(cx, each, proposed)),
        Step::Obey => {
            let steps = match *cx.event() {
                Event::Adopted { args, .. } | Event::Created { args, .. } => args,
                _ => cx.message(),
            };
            run(cx, &Vec::decode(steps).ok_or("these are no steps")?, proposed)
        }
    }
}

fn power(name: Text) -> Option<Op<'static>> {
    Some(match name {
        "quit" => Op::Quit,
        "create" => Op::Create { address: "x", law: None, password: None, args: Term::NULL },
        "release" => Op::Release { endpoint: "x", message: Term::NULL },
        "set-password" => Op::SetPassword(Some("hunter2")),
        "add-authority" => {
            Op::AddAuthority { name: "x", key: lgi_sdk::PublicKey([1; 32]), until: u64::MAX }
        }
        "create-certificate" => {
            Op::CreateCertificate { subject: None, attributes: vec![], lifetime: 1, only_for: None }
        }
        "save-state" => Op::SaveState,
        "get-state" => Op::GetState,
        "send" => Op::Send { to: "x", message: Term::NULL },
        _ => return None,
    })
}

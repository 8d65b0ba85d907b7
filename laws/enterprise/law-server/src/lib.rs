//! The law server says which laws the enterprise has. Each request that it carries out is an *act*,
//! and every controller follows the acts in order.
//!
//! Its actor, the *clerk*, keeps the modules and examines each new one, which a law cannot do. The
//! clerk can object to a request, but cannot make one.

mod tree;

use lgi_enterprise::board::{self, Board, Lapse, Requester};
use lgi_enterprise::*;
use lgi_sdk::Encode;
use lgi_sdk::prelude::*;
use tree::{Edition, Entry, LAWS};

const ACTS: Table<u64, Term> = Table::new("act");
const LAST_ACT: Counter = Counter::new("last-act");
/// The requests that are with the clerk, and who made each.
const CASES: Table<u64, (Address, Term)> = Table::new("case");
const LAST_CASE: Counter = Counter::new("last-case");
/// Each controller's librarian.
const WATCHERS: Table<Address, bool> = Table::new("watcher");

/// An answer takes no more acts once it has this many bytes.
const PAGE_BYTES: usize = 128 * 1024;

#[derive(Term, Clone)]
enum Msg {
    GetAllLaws,
    GetLaw(Text),
    AddLaw {
        edition: Edition,
        board: Option<Board>,
    },
    ChangeLaw {
        law: Text,
        edition: Edition,
        succession: Term,
    },
    RemoveLaw(Text),
    SetBoard {
        law: Text,
        board: Board,
    },
    InitiatorRetired,
    /// Those with a higher number. The answer has the same `tag`.
    GetActs {
        after: u64,
        tag: Option<u64>,
    },
    WatchLaws,
    GetModule {
        hash: Text,
        part: u32,
    },
    PutModule {
        hash: Text,
        part: u32,
        parts: u32,
        data: Text,
    },
    // These two are the clerk's.
    Examined {
        case: u64,
        after: u64,
        objection: Option<Text>,
    },
    Module {
        hash: Text,
        part: u32,
        parts: u32,
        data: Text,
    },
}

#[derive(Term)]
enum Answer {
    Laws(Vec<Text>),
    Law {
        path: Vec<Text>,
        modules: Vec<Text>,
        board: Option<Board>,
    },
    Acts {
        tag: Option<u64>,
        acts: Vec<Term>,
        last: u64,
    },
    NewAct(u64),
    /// To the clerk, which is to judge a request as things stand after this act.
    Examine {
        case: u64,
        after: u64,
        request: Term,
    },
}

struct LawServer;

#[law(
    name = "law-server",
    refines = "enterprise",
    closed,
    state = [
        LAWS, ACTS, LAST_ACT, CASES, LAST_CASE, WATCHERS,
        board::RETIRED, board::APPROVALS, board::USAGE,
    ],
    invariants = [every_change_was_approved, every_act_was_asked_for, the_laws_form_a_tree],
)]
impl Law for LawServer {
    /// It starts with the core's laws, root first.
    fn adopted(cx: &mut Context, core: Term) -> Outcome {
        ensure!(cx.is(LAW_SERVER), "an enterprise has one law server");
        for edition in Vec::<Edition>::decode(core).ok_or("it needs a list of the core's laws")? {
            let request = Msg::AddLaw { edition, board: None };
            if cx.get(LAST_ACT) > 0 {
                tree::check(cx, &request)?;
            }
            enact(cx, request.to_term())?;
        }
        cx.done()
    }

    fn arrived_from_outside(cx: &mut Context, message: Msg) -> Outcome {
        let requester = Requester::of(cx)?;
        match message {
            Msg::GetAllLaws => {
                let standing = cx.get(LAWS).into_iter().filter(|(_, entry)| !entry.removed);
                reply(cx, Answer::Laws(standing.map(|(name, _)| name).collect()))
            }
            Msg::GetLaw(name) => {
                let board = tree::standing(cx, name)?.board;
                let chain = tree::upwards(name, |name| cx.get(LAWS.at(name))).into_iter().rev();
                let (path, modules) = chain.map(|(name, entry)| (name, entry.module)).unzip();
                reply(cx, Answer::Law { path, modules, board })
            }
            Msg::GetActs { after, tag } => reply(cx, acts_after(cx, after, tag)),
            Msg::WatchLaws => {
                ensure!(local_name(cx.peer()) == LIBRARIAN, "only a controller watches");
                cx.set(WATCHERS.at(cx.peer()), true).done()
            }
            Msg::GetModule { .. } => cx.deliver(),
            Msg::PutModule { .. } => {
                if let Requester::Principal(name) = requester {
                    let mut boards = cx
                        .get(LAWS)
                        .into_iter()
                        .filter(|(_, it)| !it.removed)
                        .filter_map(|(_, it)| it.board);
                    ensure!(
                        boards.any(|it| it.managers.contains(&name)),
                        "{name} is no manager of any law"
                    );
                }
                cx.deliver()
            }
            Msg::InitiatorRetired => {
                board::retire_initiator(cx)?;
                let removal = Msg::RemoveLaw("initiator");
                tree::check(cx, &removal).map_or(Ok(()), |()| enact(cx, removal.to_term()))
            }
            Msg::Examined { .. } | Msg::Module { .. } => refuse!("only the clerk sends this"),
            _ => consider(cx, &message),
        }
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::Module { .. } => reply(cx, message),
            Msg::Examined { case, after, objection } => conclude(cx, case, after, objection),
            _ => refuse!("the clerk does not decide this"),
        }
    }

    fn obligation_due(cx: &mut Context, lapse: Lapse) -> Outcome {
        board::lapse(cx, lapse)
    }
}

fn consider(cx: &mut Context, request: &Msg) -> Outcome {
    tree::check(cx, request)?;
    let (law, boards) = tree::boards(request, |name| cx.get(LAWS.at(name)));
    if !board::is_decided(cx, &boards, law)? {
        return cx.done();
    }
    let (requester, term) = (cx.peer(), cx.message());
    if let Msg::AddLaw { .. } | Msg::ChangeLaw { .. } = request {
        let case = cx.incr(LAST_CASE, 1).get(LAST_CASE);
        return ask_clerk(cx.set(CASES.at(case), (requester, term)), case, term);
    }
    enact(cx, term)?;
    reply(cx, Reply::Done(term))
}

fn ask_clerk(cx: &mut Context, case: u64, request: Term) -> Outcome {
    cx.tell(Answer::Examine { case, after: cx.get(LAST_ACT), request })
}

fn conclude(cx: &mut Context, case: u64, after: u64, objection: Option<Text>) -> Outcome {
    let (requester, request) = cx.get(CASES.at(case)).ok_or("no such case is open")?;
    let flaw = tree::check(cx, &Msg::decode(request).ok_or("it is no request")?).err();
    let objection = flaw.map(|it| &*it.to_string().leak()).or(objection);
    if objection.is_none() && after != cx.get(LAST_ACT) {
        return ask_clerk(cx, case, request);
    }
    cx.remove(CASES.at(case));
    match objection {
        Some(reason) => write_to(cx, requester, Reply::Refused { request, reason }),
        None => enact(cx, request).and_then(|()| write_to(cx, requester, Reply::Done(request))),
    }
}

fn enact(cx: &mut Context, request: Term) -> Outcome {
    tree::apply(cx, Msg::decode(request).ok_or("it is no request")?)?;
    let number = cx.incr(LAST_ACT, 1).get(LAST_ACT);
    cx.set(ACTS.at(number), request);
    cx.get(WATCHERS).into_iter().try_for_each(|(it, _)| write_to(cx, it, Answer::NewAct(number)))
}

fn acts_after(cx: &Context, after: u64, tag: Option<u64>) -> Answer {
    let (last, mut bytes) = (cx.get(LAST_ACT), 0);
    let acts = (after..last).filter_map(|before| cx.get(ACTS.at(before + 1)));
    let acts = acts.take_while(|act| {
        bytes += act.as_bytes().len();
        bytes <= PAGE_BYTES
    });
    Answer::Acts { tag, acts: acts.collect(), last }
}

fn every_change_was_approved(all: &Community) -> Outcome {
    board::all_done_was_approved(all, |server, request| {
        tree::boards(&request, |name| server.get(LAWS.at(name))).1
    })
}

/// Once it has answered anybody, that is, and save for the Initiator's own law.
fn every_act_was_asked_for(all: &Community) -> Outcome {
    for server in all.agents() {
        let Some(first) = all.arrived::<Term>().at(server).next() else { continue };
        let founded = first.agent.get(LAST_ACT);
        for (number, act) in server.get(ACTS).into_iter().filter(|&(number, _)| number > founded) {
            let is_done = all.forwarded().any(|it| matches!(it.term, Reply::Done(it) if it == act));
            let is_retirement =
                server.has(board::RETIRED) && act == Msg::RemoveLaw("initiator").to_term();
            ensure!(is_done || is_retirement, "act {number} was not");
        }
    }
    Ok(())
}

fn the_laws_form_a_tree(all: &Community) -> Outcome {
    for server in all.agents() {
        for (name, Entry { refines, removed, .. }) in server.get(LAWS) {
            let superior = refines.map(|it| server.get(LAWS.at(it)));
            let is_held = superior.is_none_or(|it| it.is_some_and(|it| removed || !it.removed));
            ensure!(is_held && server.count(LAWS.at(name)) == 1, "{name} is not in it");
        }
    }
    Ok(())
}

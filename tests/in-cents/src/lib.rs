//! A second version of `forward-recovery`, which counts in cents. Its messages look like the first's,
//! so one that is translated twice or not at all makes money or loses it.

use lgi_sdk::Encode;
use lgi_sdk::prelude::*;

const BANK: Authority = Authority::new("bank");
const REPOSITORY: Alias = Alias::new("repository");

const CENTS: Counter = Counter::new("cents");
const KEPT: Counter = Counter::new("kept");

#[derive(Term)]
enum Msg {
    /// An actor still counts in whole units.
    SendBudget(u64),
    Keep(Address, u64),
    Fetch,
    Missed(u64),
}

#[derive(Term)]
enum Obligation {
    OfferAgain(Address),
}

struct InCents;

#[law(name = "forward-recovery", version = 2, settings = [BANK, REPOSITORY])]
impl Law for InCents {
    fn migrate(cx: &mut Context, _: u32) -> Outcome {
        const BUDGET: Counter = Counter::new("budget");
        for (owner, kept) in cx.get(Table::<Address, u64>::new("kept")) {
            cx.incr(KEPT.of(owner), kept * 99);
        }
        let budget = cx.get(BUDGET);
        cx.remove(BUDGET).incr(CENTS, budget * 100).done()
    }

    fn translate(_: u32, term: Term) -> Option<Term> {
        if let Some(("offer", Some(owner))) = term.split() {
            return Some(Obligation::OfferAgain(Address::decode(owner)?).to_term());
        }
        let message = match Msg::decode(term)? {
            Msg::SendBudget(amount) => Msg::SendBudget(amount * 100),
            Msg::Keep(owner, amount) => Msg::Keep(owner, amount * 100),
            Msg::Fetch => Msg::Fetch,
            Msg::Missed(amount) => Msg::Missed(amount * 100),
        };
        Some(message.to_term())
    }

    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        cx.get_state().save_state().forward_to(REPOSITORY, Msg::Fetch)
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        let Msg::SendBudget(amount) = message else { refuse!("an actor only sends money") };
        let (to, cents) = (cx.peer(), amount * 100);
        ensure!(cx.get(CENTS) >= cents, "there are too few cents");
        cx.decr(CENTS, cents).forward_to(to, Msg::SendBudget(cents))
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::SendBudget(cents) => cx.incr(CENTS, cents).tell(Msg::SendBudget(cents / 100)),
            Msg::Missed(cents) => cx.incr(CENTS, cents).tell(Msg::Missed(cents / 100)),
            Msg::Keep(owner, cents) => keep(cx, owner, cents),
            Msg::Fetch => Self::obligation_due(cx, Obligation::OfferAgain(cx.peer())),
        }
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        match (message, cx.cause()) {
            (Msg::SendBudget(cents), Some(Cause::NoSuchAgent)) => {
                cx.forward_to(REPOSITORY, Msg::Keep(cx.peer(), cents))
            }
            (Msg::SendBudget(cents) | Msg::Keep(_, cents), _) => cx.incr(CENTS, cents).done(),
            (Msg::Missed(cents), _) => keep(cx, cx.peer(), cents),
            (Msg::Fetch, _) => cx.done(),
        }
    }

    fn obligation_due(cx: &mut Context, Obligation::OfferAgain(owner): Obligation) -> Outcome {
        let cents = cx.get(KEPT.of(owner));
        cx.remove(KEPT.of(owner)).repeal(Obligation::OfferAgain(owner));
        if cents > 0 { cx.forward_to(owner, Msg::Missed(cents)) } else { cx.done() }
    }

    fn disconnected(cx: &mut Context) -> Outcome {
        if cx.is(REPOSITORY) { cx.done() } else { cx.quit() }
    }
}

fn keep(cx: &mut Context, owner: Address, cents: u64) -> Outcome {
    if !cx.has(KEPT.of(owner)) {
        cx.impose(Obligation::OfferAgain(owner), Duration::from_mins(10));
    }
    cx.incr(KEPT.of(owner), cents).done()
}

//! How a security agent decides, and the tickets that it gives and takes.

use lgi_logic::chain::{self, Chain, Claim, Link, Links, Power, Use};
use lgi_logic::clauses::{self, Knowledge};
use lgi_logic::solver::Solver;
use lgi_logic::{
    Bindings, Book, Entry, Grant, Judge, Key, Proof, Reason, Route, Term, Text, Unit, Verdict,
};

use crate::statement::{self, Delegation, LINK};

const BUILT_IN: &[(Text, Text)] = &[
    ("role(X, Junior) :- role(X, Senior), senior(Senior, Junior)", "by seniority"),
    ("name(X, X)", "true"),
    ("notname(X, Name) :- X != Name", "true"),
];

/// In milliseconds, unless the policy has `ticket-lifetime`.
const TICKET_LIFETIME: i64 = 5 * 60 * 1000;

pub(crate) struct SecurityAgent<'a> {
    book: &'a Book<'a>,
    solver: Solver<Knowledge<'a>>,
    /// The other guard whose resource is wanted, and from whom every chain must start.
    owner: Option<Text>,
    /// The one delegation that a ticket rests on, while that is checked.
    only: Option<Term>,
}

/// Who has a resource.
struct Resource {
    guard: Text,
    accessor: Option<Text>,
}

impl<'a> SecurityAgent<'a> {
    pub(crate) fn new(book: &'a Book<'a>) -> Self {
        let solver = Solver::new(Knowledge { book, built_in: BUILT_IN }, book.stamp.time);
        Self { book, solver, owner: None, only: None }
    }

    pub(crate) fn decide(&mut self, who: Text, action: Term) -> Result<Verdict<Grant>, Reason> {
        let claim = Claim::new(who, Power::Perform, action);
        let Resource { guard, accessor } = self.resource(action)?;
        if guard == self.book.keeper {
            let route = accessor.map_or(Route::Keeper, Route::Accessor);
            return Ok(self.authorise(claim)?.map(|proof| Grant { proof, route }));
        }
        match self.search(claim)? {
            Ok(chain) => self.issue(&claim, guard, chain),
            Err(why) => Ok(Err(why)),
        }
    }

    /// By a chain that is known here, or else by a ticket.
    pub(crate) fn authorise(&mut self, claim: Claim) -> Result<Verdict<Proof>, Reason> {
        let goal = Term::node(Self::VERB, [claim.holder.into(), claim.action]);
        let mut failures = match self.search(claim)? {
            Ok(chain) => return Ok(Ok(chain.proof)),
            Err(why) if claim.power != Power::Perform || self.owner.is_some() => {
                return Ok(Err(why));
            }
            Err(why) => vec![why],
        };
        let tickets =
            clauses::find(self.book, Key::new("ticket", [claim.holder.into(), Term::ANY]))?;
        for (entry, ticket) in tickets.into_iter().rev() {
            let (&[_, action, Term::Number(_, until), basis], Some(issuer)) =
                (ticket.parts().1, entry.origin.speaker())
            else {
                continue;
            };
            if action != claim.action {
                continue;
            }
            let until = until.min(entry.stamp.time.saturating_add(self.ticket_lifetime()?));
            if until <= self.now() {
                let expired = Proof::no(
                    Term::node("<", ["now".into(), Term::Number(Unit::Time, until)]),
                    "the ticket has expired",
                    [],
                );
                failures.insert(0, entry.reject("it is void", [expired]));
                continue;
            }
            self.only = Some(basis);
            let backing = self.search(Claim::new(issuer, Power::Delegate, action));
            self.only = None;
            match backing? {
                Ok(chain) => {
                    return Ok(Ok(Proof::yes(goal, "by ticket", [entry.cite(), chain.proof])));
                }
                Err(why) => failures.insert(0, entry.reject("what it rests on is gone", [why])),
            }
        }
        Ok(Err(if let [only] = *failures {
            only
        } else {
            Proof::no(goal, "no ticket holds", failures)
        }))
    }

    /// A ticket names the owner's delegation to this guard, so the owner can tell whether that stands.
    fn issue(
        &mut self,
        claim: &Claim,
        owner: Text,
        Chain { uses, proof }: Chain,
    ) -> Result<Verdict<Grant>, Reason> {
        let (holder, keeper) = (claim.holder.into(), self.book.keeper);
        let Some(basis) =
            uses.get(1).filter(|it| it.claim.holder == keeper && it.claim.power != Power::Perform)
        else {
            let why = format!("the chain does not pass through {keeper}, so ask {owner} itself");
            return Ok(Err(Proof::no(
                Term::node("ticket", [holder, claim.action]),
                why.leak(),
                [proof],
            )));
        };
        let latest = self.now().saturating_add(self.ticket_lifetime()?);
        let until = uses
            .iter()
            .filter_map(|it| Delegation::of(it.link.statement)?.end)
            .fold(latest, i64::min);
        let expiry = Unit::Time.of(until.into()).ok_or("a ticket cannot last so long")?;
        let ticket = Term::node("ticket", [holder, claim.action, expiry, basis.link.statement]);
        Ok(Ok(Grant { proof, route: Route::Ticket(ticket.written(), until) }))
    }

    fn ticket_lifetime(&mut self) -> Result<i64, Reason> {
        let lifetimes = self.find(Term::node("ticket-lifetime", [Term::ANY]))?.unwrap_or_default();
        let lifetimes = lifetimes.iter().filter_map(|(it, _)| match it.parts().1 {
            &[Term::Number(_, lifetime)] => Some(lifetime),
            _ => None,
        });
        Ok(lifetimes.min().unwrap_or(TICKET_LIFETIME))
    }

    fn search(&mut self, claim: Claim) -> Result<Verdict<Chain>, Reason> {
        self.owner = Some(self.resource(claim.action)?.guard).filter(|&it| it != self.book.keeper);
        chain::search(self, claim)
    }

    /// The first that the policy lists for an action. One that is not listed is this guard's own.
    fn resource(&self, action: Term) -> Result<Resource, Reason> {
        let listed = |(_, statement): (_, Term)| match statement.parts() {
            ("resource", &[listed, Term::Text(guard), ref accessor @ ..])
                if Bindings::overlap(listed, action) =>
            {
                Some(Resource { guard, accessor: accessor.first().and_then(|it| it.text()) })
            }
            _ => None,
        };
        let found =
            clauses::find(self.book, statement::resources(action))?.into_iter().find_map(listed);
        Ok(found.unwrap_or(Resource { guard: self.book.keeper, accessor: None }))
    }
}

impl Judge for SecurityAgent<'_> {
    fn now(&self) -> i64 {
        self.solver.now()
    }

    fn find(&mut self, goal: Term) -> Result<Verdict<Vec<(Term, Proof)>>, Reason> {
        self.solver.find(goal)
    }
}

impl Links for SecurityAgent<'_> {
    const VERB: Text = "canDo";

    fn entries(&mut self, holder: Text, action: Term) -> Result<Vec<Entry>, Reason> {
        let keys = [statement::resources(action), Key::new(LINK, [holder.into(), action])];
        Ok(keys.map(|key| self.book.find(key)).concat())
    }

    fn link(
        &mut self,
        entry: Entry,
        _: Text,
        _: Term,
    ) -> Result<Option<(Link, Option<Proof>)>, Reason> {
        let statement = clauses::read(entry.text)?;
        let void = match Delegation::of(statement) {
            Some(_) if self.only.is_some_and(|basis| basis != statement) => return Ok(None),
            Some(it) if it.start.is_some_and(|start| self.now() < start) => {
                Some("it has not begun")
            }
            Some(it) if it.end.is_some_and(|end| end <= self.now()) => Some("it has ended"),
            _ => None,
        };
        Ok(statement::link(entry, statement)
            .map(|link| (link, void.map(|why| entry.reject(why, [])))))
    }

    fn review(&mut self, uses: &[Use]) -> Result<Verdict<Vec<Proof>>, Reason> {
        Ok(match (self.owner, uses.first()) {
            (Some(owner), Some(root)) if root.claim.holder != owner => Err(root
                .link
                .entry
                .reject(format!("only {owner} can grant what is its own").leak(), [])),
            _ => Ok(Vec::new()),
        })
    }
}

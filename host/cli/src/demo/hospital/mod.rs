//! `lgi demo hospital`: an enterprise on two `lgi serve` processes, from its founding on.

mod cast;

use anyhow::{Context, Result};
use lgi_protocol::api::Listing;
use lgi_protocol::{Digest, SecretKey, Token};
use serde_json::json;

use super::node::{Node, until};
use crate::enterprise::{Founding, INITIATOR, last_id};
use crate::files;
use crate::output::{Output, Status, short};
use cast::Cast;

pub(super) fn run(out: Output) -> Result<Status> {
    let data = tempfile::tempdir()?;
    let (north, south) = (Node::start("north", data.path())?, Node::start("south", data.path())?);
    let mut cast = found(out, &north, &south)?;
    hire(&mut cast, &north, &south)?;
    legislate(&mut cast, &north)?;
    take_posts(&mut cast, &north, &south)?;
    buy(&mut cast)?;
    repair(&mut cast)?;
    add_probation(&mut cast, &north, &south)?;
    out.show(
        &json!({ "steps": cast.steps }),
        "\nNo administrator had a part in any of this. docs/enterprise.md has the commands.",
    )
}

fn found<'a>(out: Output, north: &'a Node, south: &Node) -> Result<Cast<'a>> {
    out.say("Founding. `lgi enterprise init` stands the core up at north, and south joins.")?;
    let (authority, initiator) = (&SecretKey::generate()?, Token::generate()?);
    let founding = Founding {
        name: north.name,
        authority,
        legislator: None,
        seed: Digest::random()?,
        initiator,
    };
    let (charter, laws) = founding.found(&north.operator, &north.newcomer()?)?;
    let guest =
        Listing { name: south.name.to_owned(), key: south.operator.identity()?.key, address: None };
    charter
        .invite(&north.operator, authority, guest, north.links.clone())?
        .accept(&south.operator)?;
    out.say(format!("  {}\n  {}", north.describe(), south.describe()))?;
    out.say(format!(
        "  laws: {}",
        laws.iter().map(|law| law.name.as_str()).collect::<Vec<_>>().join(", ")
    ))?;
    let mut cast = Cast::new(out)?;
    cast.enter(INITIATOR, north, founding.initiator);
    Ok(cast)
}

fn hire<'a>(cast: &mut Cast<'a>, north: &'a Node, south: &'a Node) -> Result<()> {
    cast.say("The Initiator hires cleo as the chief, hands her its powers, and retires.")?;
    cast.hire(INITIATOR, "cleo", "enterprise", north)?;
    cast.ask(
        INITIATOR,
        "principal-server",
        "set-board(unit: enterprise, board: {managers: [cleo]})",
    )?;
    cast.ask(INITIATOR, "law-server", "set-board(law: enterprise, board: {managers: [cleo]})")?;
    cast.ask(INITIATOR, "ca", "entrust(to: cleo, attributes: [name, dept, role])")?;
    cast.send(INITIATOR, INITIATOR, "retire")?;
    until("the Initiator's end", || Ok(north.operator.agent(INITIATOR).is_err()))?;
    cast.note("the Initiator is gone, and its law is removed")?;

    cast.say("Hiring. cleo hires her managers, and ivy hires for her own department only.")?;
    cast.become_avatar("cleo", "enterprise", north, &[])?;
    for name in ["olga", "ann", "ivy", "server"] {
        cast.hire("cleo", name, "enterprise", north)?;
    }
    cast.ask(
        "cleo",
        "principal-server",
        "add-unit(name: computing, within: enterprise, board: {managers: [ivy]})",
    )?;
    cast.become_avatar("ivy", "enterprise", south, &[])?;
    cast.hire("ivy", "bob", "computing", south)?;
    cast.refused("ivy", "principal-server", "remove-principal(ann)")
}

fn legislate<'a>(cast: &mut Cast<'a>, north: &'a Node) -> Result<()> {
    cast.say("Each manager adds the laws of their own part of the tree.")?;
    cast.become_avatar("olga", "enterprise", north, &[])?;
    let [olga, ann] = [cast.key("olga")?.public(), cast.key("ann")?.public()];
    let portal = |law| (law, format!("{law}:{olga}"));
    let certifier = last_id(&cast.caller("cleo")?.edition("ca")?)?;
    let gl = [
        ("refines", "enterprise".to_owned()),
        ("admin", north.operator.identity()?.key.to_string()),
        ("certifier", certifier.to_string()),
    ];
    cast.add_law("cleo", &files::bound("gl", &gl)?, "cleo", None)?;
    cast.add_law("cleo", &files::bound("po", &[portal("purchase-server")])?, "olga", Some("olga"))?;
    let server = [portal("po"), ("budget-officer", format!("olga.po@north:{olga}"))];
    cast.add_law("cleo", &files::bound("purchase-server", &server)?, "olga", Some("olga"))?;
    cast.add_law("cleo", &files::bound("is", &[portal("bt")])?, "ivy", None)?;
    cast.add_law(
        "olga",
        &files::bound("bt", &[("legislator", ann.to_string())])?,
        "ann",
        Some("olga"),
    )
}

fn take_posts<'a>(cast: &mut Cast<'a>, north: &'a Node, south: &'a Node) -> Result<()> {
    cast.say(
        "Each takes up a law as an avatar, with a certificate from the CA. south fetches the laws.",
    )?;
    for (agent, law, node, attributes) in [
        ("olga.po", "po", north, ["dept(finance)", "role(budget-officer)"].as_slice()),
        ("server.ps", "purchase-server", north, &["dept(supplies)", "role(purchase-server)"]),
        ("ann.po", "po", north, &["dept(supplies)"]),
        ("ann.bt", "bt", north, &["dept(supplies)", "role(team-manager)"]),
        ("ivy.is", "is", south, &["dept(computing)", "role(manager)"]),
        ("bob.is", "is", south, &["dept(computing)"]),
        ("bob.bt", "bt", south, &["dept(computing)"]),
    ] {
        cast.become_avatar(agent, law, node, attributes)?;
    }
    cast.fail_to_become_avatar("bob.again", "bt", north, "bob")?;
    cast.fail_to_become_avatar("olga.forged", "is", south, "bob")
}

fn buy(cast: &mut Cast<'_>) -> Result<()> {
    cast.say("Budgets. ann's money goes from po to bt through her principal. `ann/po` is a logical address.")?;
    cast.deliver("olga.po", "ann/po", "assign-budget(50000)", "ann.po")?;
    cast.send("ann.po", "ann.po", "deposit-budget(30000)")?;
    cast.deliver("ann.bt", "ann.bt", "withdraw-budget(30000)", "ann.bt")?;
    cast.show_budgets(&["ann.po", "ann.bt"], 50_000)?;

    cast.say("Orders. ivy lends bob to the team, and a large order waits for the budget officer.")?;
    cast.deliver("ivy.is", "ann/bt", "approve-buyer(name: bob, desk: \"bob.is@south\")", "ann.bt")?;
    cast.deliver("ann.bt", "bob/bt", "appoint-buyer(bob)", "bob.bt")?;
    cast.deliver("ann.bt", "bob/bt", "grant-budget(20000)", "bob.bt")?;
    cast.send(
        "bob.bt",
        "server/purchase-server",
        "purchase-order(specs: scanner, payment: 15000)",
    )?;
    cast.receive("olga.po", "approval-needed")?;
    cast.send("olga.po", "server/purchase-server", "approve-order(1)")?;
    cast.receive("server.ps", "approved-order")
}

fn repair(cast: &mut Cast<'_>) -> Result<()> {
    cast.say("Tickets. While bob buys he holds three, and a missed deadline warns ivy.")?;
    let ticket =
        |id, seconds| format!("open-ticket(id: t{id}, issue: printer, seconds: {seconds})");
    for (id, seconds) in [(1, 1), (2, 3600), (3, 3600), (4, 3600)] {
        cast.send("ivy.is", "bob/is", &ticket(id, seconds))?;
    }
    cast.receive("ivy.is", "returned")?;
    cast.receive("ivy.is", "deadline-passed")
}

fn add_probation(cast: &mut Cast<'_>, north: &Node, south: &Node) -> Result<()> {
    cast.say("Probation. Only ann can change bt, and the running team moves to the new law.")?;
    let probation = files::module("probation")?;
    cast.change_law("olga", "bt", &probation, false)?;
    cast.change_law("ann.bt", "bt", &probation, true)?;
    for (node, agent) in [(north, "ann.bt"), (south, "bob.bt")] {
        until("the upgrade", || Ok(node.operator.agent(agent)?.law.name == probation.name()))?;
        let agent = node.operator.agent(agent)?;
        let budget = agent
            .state
            .iter()
            .find(|it| it.as_term().functor() == Some("budget"))
            .context("no budget")?;
        cast.note(&format!(
            "{} is under {} {}, and has {budget}",
            agent.name,
            agent.law.name,
            short(agent.law.id)
        ))?;
    }
    cast.deliver("ann.bt", "bob/bt", "start-probation", "bob.bt")?;
    cast.refused(
        "bob.bt",
        "server/purchase-server",
        "purchase-order(specs: monitors, payment: 2000)",
    )?;
    cast.deliver(
        "bob.bt",
        "server/purchase-server",
        "purchase-order(specs: gloves, payment: 600)",
        "server.ps",
    )?;

    cast.say("ann removes bob. His money comes back, and he can hold five tickets again.")?;
    cast.send("ann.bt", "bob/bt", "remove-buyer")?;
    cast.receive("ann.bt", "return-budget")?;
    cast.receive("bob.is", "left-team")?;
    cast.deliver(
        "ivy.is",
        "bob/is",
        "open-ticket(id: t5, issue: scanner, seconds: 3600)",
        "bob.is",
    )?;
    cast.show_budgets(&["ann.po", "ann.bt", "bob.bt"], 50_000 - 15_600)
}

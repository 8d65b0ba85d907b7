//! The Initiator founds an enterprise. The core's servers do all that it asks, until it retires.

use lgi_enterprise::board::RETIRED;
use lgi_enterprise::principal::Answer;
use lgi_enterprise::{CA, INITIATOR, LAW_SERVER, PRINCIPAL_SERVER, refusal, write_to};
use lgi_sdk::prelude::*;

const SERVERS: [Alias; 3] = [LAW_SERVER, PRINCIPAL_SERVER, CA];

#[derive(Term)]
enum Msg {
    Retire,
}

struct Initiator;

#[law(name = "initiator", refines = "enterprise", closed, state = [])]
impl Law for Initiator {
    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        ensure!(cx.is(INITIATOR), "an enterprise has one Initiator");
        cx.done()
    }

    fn sent(cx: &mut Context, message: Term) -> Outcome {
        ensure!(message.as_text() != Some(RETIRED), "`retire` tells all the servers at once");
        let Some(Msg::Retire) = Msg::decode(message) else {
            return write_to(cx, cx.peer(), message);
        };
        for server in SERVERS {
            cx.forward_to(server.under(cx.root()), RETIRED)?;
        }
        cx.quit()
    }

    fn arrived_from_outside(cx: &mut Context, _: Term) -> Outcome {
        if let Some(answer) = Answer::of(cx) {
            return cx.tell(answer);
        }
        ensure!(
            SERVERS.into_iter().any(|it| cx.sender_is(it)),
            "the Initiator hears only the core"
        );
        cx.deliver()
    }

    fn exception(cx: &mut Context, _: Term) -> Outcome {
        cx.tell(refusal(cx))
    }
}

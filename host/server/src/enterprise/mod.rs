//! A controller that has joined an enterprise gets its laws from the law server.
//!
//! Two actors run inside the server for that, each through an agent like any other actor's: the
//! librarian at every member, and the clerk where the law server is.

mod clerk;
mod gazette;
mod librarian;
mod post;

use std::sync::Arc;
use std::time::Duration;

use lgi_controller::Controller;
use lgi_engine::Engine;
use lgi_protocol::api::{Code, Membership, Problem};
use lgi_protocol::{LawId, Token};
use tokio::sync::{SetOnce, mpsc, oneshot};

use crate::driver::Handle;

/// The pause after a failure.
const PAUSE: Duration = Duration::from_secs(1);

/// The way to the librarian.
#[derive(Clone)]
pub(crate) struct Library {
    controller: Handle,
    engine: Engine,
    membership: Arc<SetOnce<Membership>>,
    orders: mpsc::UnboundedSender<Order>,
}

/// Has the librarian catch up with the law server, and fetch a law if one is named.
struct Order {
    law: Option<String>,
    answer: oneshot::Sender<Result<Fetched, Problem>>,
}

struct Fetched {
    /// How many acts this controller has now followed.
    acts: u64,
    /// Some version of the law.
    law: Option<LawId>,
}

impl Library {
    /// With the work to run, which begins once the controller is a member.
    pub(crate) fn new(
        controller: Handle,
        engine: Engine,
        membership: Option<Membership>,
    ) -> (Self, impl Future<Output = ()>) {
        let (orders, queue) = mpsc::unbounded_channel();
        let library = Self {
            controller,
            engine,
            membership: Arc::new(SetOnce::new_with(membership)),
            orders,
        };
        (library.clone(), async move {
            let membership = library.membership.wait().await;
            tokio::join!(
                librarian::run(&library, membership, queue),
                clerk::run(&library, membership)
            );
        })
    }

    /// Joins, and returns once the law server has answered. Nobody keeps the librarian's token, so
    /// nobody else acts as that.
    pub(crate) async fn join(&self, membership: Membership) -> Result<(), Problem> {
        let (joined, token) =
            (membership.clone(), Token::generate().map_err(|e| Code::Unavailable.because(e))?);
        self.controller.ask(move |controller| controller.join(&joined, &token)).await?;
        let _is_a_repeat = self.membership.set(membership);
        let unheard =
            |it: Problem| it.error.because(format!("this controller has joined, but {it}"));
        self.order(None).await.map(drop).map_err(unheard)
    }

    /// Refuses the operator a change to a member's laws.
    pub(crate) fn check_operator_decides(&self) -> Result<(), Problem> {
        self.membership.get().map_or(Ok(()), |Membership { law_server, .. }| {
            Err(Code::Conflict.because(format!(
                "this controller is in an enterprise, where {law_server} says which laws there are; see `lgi enterprise`"
            )))
        })
    }

    /// The law that an actor may adopt by this name or id, or `None` outside an enterprise. The law
    /// server is asked every time, so a law that it has removed takes no more agents.
    pub(crate) async fn fetch(&self, wanted: &str) -> Result<Option<LawId>, Problem> {
        if self.membership.get().is_none() {
            return Ok(None);
        }
        let wanted = wanted.to_owned();
        let name = move |controller: &mut Controller| match controller.find_law(&wanted) {
            Ok(law) if law.id.to_string().starts_with(&wanted) => Ok(law.name),
            _ => Ok(wanted),
        };
        Ok(self.order(Some(self.controller.ask(name).await?)).await?.law)
    }

    async fn order(&self, law: Option<String>) -> Result<Fetched, Problem> {
        let (answer, answered) = oneshot::channel();
        let stopped = || Code::Unavailable.because("the controller has stopped");
        self.orders.send(Order { law, answer }).map_err(|_| stopped())?;
        answered.await.map_err(|_| stopped())?
    }
}

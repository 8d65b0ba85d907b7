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

use axum::body::to_bytes;
use axum::extract::{Request, State};
use axum::routing::post;
use axum::{Json, Router};
use lgi_controller::{Controller, Shard};
use lgi_engine::Engine;
use lgi_protocol::api::{Code, Membership, Problem};
use lgi_protocol::law_server::LIBRARIAN;
use lgi_protocol::limits::REQUEST_BYTES;
use lgi_protocol::{LawId, Token};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, SetOnce, mpsc, oneshot};

use crate::cluster::Colleagues;
use crate::driver::Handle;
use crate::http::Api;

/// Where the process that has the librarian takes the others' orders.
const ORDER: &str = "/inner/order";
/// The pause after a failure.
const PAUSE: Duration = Duration::from_secs(1);

/// The way to the librarian.
#[derive(Clone)]
pub(crate) struct Library {
    controller: Handle,
    engine: Engine,
    membership: Arc<SetOnce<Membership>>,
    orders: mpsc::UnboundedSender<Order>,
    colleagues: Option<Colleagues>,
}

/// Has the librarian catch up with the law server, and fetch a law if one is named.
struct Order {
    law: Option<String>,
    answer: oneshot::Sender<Result<Fetched, Problem>>,
}

#[derive(Serialize, Deserialize)]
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
        colleagues: Option<Colleagues>,
    ) -> (Self, impl Future<Output = ()>) {
        let (orders, queue) = mpsc::unbounded_channel();
        let library = Self { controller, engine, membership: Arc::default(), orders, colleagues };
        (library.clone(), async move {
            tokio::select! {
                _ = library.membership.wait() => {}
                () = library.controller.until(|it| it.membership.is_some()) => {
                    library.membership();
                }
            }
            let (membership, queue) = (library.membership.wait().await, Mutex::new(queue));
            let librarian =
                || async { librarian::run(&library, membership, &mut *queue.lock().await).await };
            tokio::join!(
                library.controller.while_holding(Shard::of(LIBRARIAN), librarian),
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
        self.membership().map_or(Ok(()), |Membership { law_server, .. }| {
            Err(Code::Conflict.because(format!(
                "this controller is in an enterprise, where {law_server} says which laws there are; see `lgi enterprise`"
            )))
        })
    }

    /// The law that an actor may adopt by this name or id, or `None` outside an enterprise. The law
    /// server is asked every time, so a law that it has removed takes no more agents.
    pub(crate) async fn fetch(&self, wanted: &str) -> Result<Option<LawId>, Problem> {
        if self.membership().is_none() {
            return Ok(None);
        }
        let wanted = wanted.to_owned();
        let name = move |controller: &mut Controller| match controller.find_law(&wanted) {
            Ok(law) if law.id.to_string().starts_with(&wanted) => Ok(law.name),
            _ => Ok(wanted),
        };
        Ok(self.order(Some(self.controller.ask(name).await?)).await?.law)
    }

    /// Another process may have joined.
    fn membership(&self) -> Option<&Membership> {
        if !self.membership.initialized() {
            let _is_a_repeat = self.membership.set(self.controller.standing().membership?);
        }
        self.membership.get()
    }

    async fn order(&self, law: Option<String>) -> Result<Fetched, Problem> {
        let shard = Shard::of(LIBRARIAN);
        let Some(colleagues) =
            self.colleagues.as_ref().filter(|_| !self.controller.standing().mine.has(shard))
        else {
            return self.order_here(law).await;
        };
        let garbled = |error: &dyn ToString| Code::Unavailable.because(error.to_string());
        let request = Request::post(ORDER).header("content-type", "application/json");
        let request = request.body(serde_json::Value::from(law).to_string().into());
        let answer = colleagues.forward(shard, request.map_err(|error| garbled(&error))?).await?;
        let answer =
            to_bytes(answer.into_body(), REQUEST_BYTES).await.map_err(|error| garbled(&error))?;
        serde_json::from_slice(&answer).map_err(|error| garbled(&error))?
    }

    async fn order_here(&self, law: Option<String>) -> Result<Fetched, Problem> {
        let (answer, answered) = oneshot::channel();
        let gone = || Code::Elsewhere.because("another process has the librarian");
        self.orders
            .send(Order { law, answer })
            .map_err(|_| Code::Unavailable.because("the controller has stopped"))?;
        tokio::select! {
            answer = answered => answer.map_err(|_| gone())?,
            () = self.controller.until(|it| !it.mine.has(Shard::of(LIBRARIAN))) => Err(gone()),
        }
    }
}

pub(crate) fn inner_routes() -> Router<Api> {
    Router::new().route(
        ORDER,
        post(async |State(api): State<Api>, Json(law)| Json(api.library.order_here(law).await)),
    )
}

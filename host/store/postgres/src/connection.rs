//! One connection, whose calls block and have a deadline. Each statement stands alone, with nothing
//! prepared or set for the session.

use std::error::Error as _;
use std::future::poll_fn;
use std::iter;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use lgi_store::Error;
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Row, SimpleQueryMessage};

use crate::Address;

/// How long the database has for one statement.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long each host has to take a connection.
const CONNECTING: Duration = Duration::from_secs(2);

pub(crate) type Parameter<'a> = (&'a (dyn ToSql + Sync), Type);

pub(crate) struct Connection {
    client: Client,
    /// The server has said that it gave up waiting for its standby. It then reports a success.
    is_unreplicated: Arc<AtomicBool>,
    runtime: Blocking,
}

/// It may be dropped in another runtime's task.
struct Blocking(Option<Runtime>);

impl Connection {
    pub(crate) fn open(address: &Address) -> Result<Self, Error> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = Blocking(Some(runtime.map_err(|error| Error::Failed(error.to_string()))?));
        let (mut config, tls) = (address.config.clone(), address.tls().map_err(Error::Failed)?);
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(CONNECTING);
        }
        let is_unreplicated = Arc::new(AtomicBool::new(false));
        let client = runtime.wait(async {
            let ((client, mut socket), flag) = (config.connect(tls).await?, is_unreplicated.clone());
            tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|cx| socket.poll_message(cx)).await {
                    flag.fetch_or(matches!(message, AsyncMessage::Notice(it) if it.file() == Some("syncrep.c")), Relaxed);
                }
            });
            Ok(client)
        })?;
        Ok(Self { client, is_unreplicated, runtime })
    }

    pub(crate) fn query(
        &self,
        statement: &str,
        parameters: &[Parameter<'_>],
    ) -> Result<Vec<Row>, Error> {
        self.run(self.client.query_typed(statement, parameters))
    }

    /// Runs statements in one transaction, and gives the first value of the last row.
    pub(crate) fn script(&self, statements: &str) -> Result<Option<String>, Error> {
        let value = |message: &_| match message {
            SimpleQueryMessage::Row(row) => row.try_get(0).ok()?.map(str::to_owned),
            _ => None,
        };
        Ok(self.run(self.client.simple_query(statements))?.iter().rev().find_map(value))
    }

    fn run<T>(
        &self,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Error> {
        let result = self.runtime.wait(work)?;
        if self.is_unreplicated.load(Relaxed) {
            return Err(Error::Failed("the database gave up waiting for its standby".to_owned()));
        }
        Ok(result)
    }
}

impl Blocking {
    fn wait<T>(
        &self,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Error> {
        let timed = async { tokio::time::timeout(PATIENCE, work).await.ok() };
        let result = self.0.as_ref().and_then(|runtime| runtime.block_on(timed));
        result
            .ok_or_else(|| Error::Failed(format!("the database did not answer in {PATIENCE:?}")))?
            .map_err(failure)
    }
}

impl Drop for Blocking {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// A server's detail can quote rows, so only its message is kept.
pub(crate) fn failure(error: tokio_postgres::Error) -> Error {
    match error.as_db_error() {
        Some(it)
            if [SqlState::T_R_SERIALIZATION_FAILURE, SqlState::T_R_DEADLOCK_DETECTED]
                .contains(it.code()) =>
        {
            Error::Stale
        }
        Some(it) if *it.code() == SqlState::INSUFFICIENT_PRIVILEGE => Error::Failed(format!(
            "{}; the role needs CREATE on the database, and must own the schema lgi",
            it.message()
        )),
        Some(it) => Error::Failed(it.message().to_owned()),
        None => {
            let causes = iter::successors(error.source(), |&it| it.source());
            let text = causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}"));
            let hint = if text.ends_with("password missing") { "; set PGPASSWORD" } else { "" };
            Error::Failed(text + hint)
        }
    }
}

//! Opens the controller on its store, and on the first start makes its tokens.

use lgi_controller::Controller;
use lgi_engine::Engine;
use lgi_postgres::Postgres;
use lgi_protocol::api::Code;
use lgi_protocol::{Digest, milliseconds};
use lgi_store::Redb;

use crate::{Error, Options, Shared};

/// With its database, if it has one.
pub(crate) fn controller(
    options: &Options,
    engine: &Engine,
) -> Result<(Controller, Option<Postgres>), Error> {
    let folder = &options.folder;
    folder.check_use(options.shared.is_some())?;
    let connect = |Shared { database, .. }: &Shared| {
        Postgres::open(database).map_err(|error| Error::Database(database.clone(), error))
    };
    let database = options.shared.as_ref().map(connect).transpose()?;
    let mut controller = loop {
        match attempt(options, engine, database.as_ref()) {
            // Another process has started at the same time, and was first.
            Err(Error::Controller(problem)) if problem.error == Code::Elsewhere => {}
            opened => break opened?,
        }
    };
    if database.is_some() {
        folder.mark_as_shared()?;
        folder.check_tokens(controller.key());
    }
    controller.set_idle(milliseconds(options.idle));
    controller.set_retention(options.retention);
    controller.set_capacity(options.capacity);
    tracing::info!(laws = controller.laws()?.len(), compiled = engine.compilations(), "started");
    if controller.is_moving()? {
        tracing::info!("an upgrade is under way, and goes on");
    }
    Ok((controller, database))
}

fn attempt(
    options: &Options,
    engine: &Engine,
    database: Option<&Postgres>,
) -> Result<Controller, Error> {
    let (folder, engine, entropy) = (&options.folder, engine.clone(), Digest::random()?);
    let mut controller = match database {
        Some(database) => Controller::open_shared(Box::new(database.clone()), engine, entropy)?,
        None => {
            let store = Redb::open(folder.store()).map_err(|e| Error::Store(folder.store(), e))?;
            Controller::open(Box::new(store), engine, entropy)?
        }
    };
    if controller.credentials()?.is_none() || options.new_tokens {
        controller.set_credentials(folder.issue_tokens()?);
        controller.commit().inspect_err(|problem| {
            if problem.error == Code::Elsewhere {
                folder.withdraw_tokens();
            }
        })?;
    }
    Ok(controller)
}

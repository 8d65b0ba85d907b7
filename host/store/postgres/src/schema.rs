//! Brings the schema to this version.

use lgi_store::Error;

use crate::connection::Connection;

/// Each takes the schema from the version before to its own. One that is released never changes.
const MIGRATIONS: [&str; 2] = [include_str!("schema-1.sql"), include_str!("schema-2.sql")];

pub(crate) const VERSION: i32 = MIGRATIONS.len() as i32;

/// Each step is one transaction. Of two processes that take the same, one fails and finds it taken.
pub(crate) fn migrate(connection: &Connection) -> Result<(), Error> {
    let mut found = version(connection)?;
    while let Some(step) = MIGRATIONS.get(found) {
        // The count divides by zero if another has been first.
        let claim = format!(
            "WITH moved AS (UPDATE lgi.schema SET version = {found} + 1 WHERE version = {found} RETURNING 1)
             SELECT 1 / count(*) FROM moved"
        );
        let (migrated, before) = (connection.script(&format!("{step}; {claim}")), found);
        found = version(connection)?;
        if found == before {
            return migrated.map(drop);
        }
    }
    if found > MIGRATIONS.len() {
        return Err(Error::Failed(format!(
            "the schema has version {found}, and this lgi reads {VERSION}; upgrade lgi"
        )));
    }
    Ok(())
}

fn version(connection: &Connection) -> Result<usize, Error> {
    if connection
        .script("SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('lgi', 'schema')")?
        .is_none()
    {
        return Ok(0);
    }
    let version =
        connection.script("SELECT version FROM lgi.schema")?.and_then(|it| it.parse().ok());
    version.ok_or_else(|| Error::Failed("the table lgi.schema has no version".to_owned()))
}

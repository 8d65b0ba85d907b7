//! Three linked controllers, which are killed at random.

use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;

use super::{Stage, Tally};
use crate::cast::CONTROLLERS;
use crate::server::{self, Server};

pub(super) struct Federation(Vec<Server>);

impl Federation {
    pub(super) fn new(lgi: &Path, folder: &Path) -> Result<Self> {
        server::federation(lgi, folder, CONTROLLERS.split_at(3).0, None).map(Self)
    }
}

impl Stage for Federation {
    fn servers(&self) -> &[Server] {
        &self.0
    }

    fn cast(&self) -> Vec<String> {
        self.0
            .iter()
            .flat_map(|server| ["ann", "bob"].map(|name| format!("{name}@{}", server.name)))
            .collect()
    }

    fn strike(&mut self, tally: &mut Tally) -> Result<u64> {
        let pause = |most| sleep(Duration::from_millis(fastrand::u64(..most)));
        pause(600);
        // Mostly one, and at times two or all at once.
        fastrand::shuffle(&mut self.0);
        let victims = self.0.split_at_mut(fastrand::usize(..12).saturating_sub(8).max(1)).0;
        victims.iter_mut().try_for_each(Server::kill)?;
        pause(100);
        for victim in &mut *victims {
            if fastrand::u8(..5) == 0 {
                victim.spawn()?;
                pause(60);
                victim.kill()?;
                *tally.entry("kill -9s of a process that was starting").or_default() += 1;
            }
            victim.start()?;
        }
        *tally.entry("kill -9s of a serving process").or_default() += victims.len() as u64;
        Ok(victims.len() as u64)
    }
}

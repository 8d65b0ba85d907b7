//! Moves money between controllers while things go wrong, and then audits the books: in a
//! [`simulation`] from a seed, and with real processes in [`chaos`].

mod books;
mod cast;
pub mod chaos;
pub mod server;
pub mod simulation;

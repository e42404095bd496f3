//! The `mbm` command, as a user runs it.

mod database;
mod inspect;
mod refusals;
mod run;
mod sandbox;

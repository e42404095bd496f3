//! The `mbm` command, as a user runs it.

mod check;
mod database;
mod diff;
mod inspect;
mod modes;
mod refusals;
mod run;
mod sandbox;

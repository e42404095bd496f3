//! Answers questions about a state, with no upgrade being run.
//!
//! `inspect` and `forecast` are the work behind the commands of those names, whose arguments and output are
//! in `cli`. `weigh` is public, and measures a migration's weight.

pub mod forecast;
pub mod inspect;
pub mod weigh;

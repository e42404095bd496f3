//! Answers questions about a state or about metadata, with no upgrade being run.
//!
//! `inspect`, `forecast` and `diff` are the work behind the commands of those names, whose arguments
//! and output are in `cli/`. The checks also use `diff` to tell whether an item's type changed.
//! `weigh` is public, and measures a migration's weight.

pub mod diff;
pub mod forecast;
pub mod inspect;
pub mod weigh;

//! State files of every kind, as they come and as they should not.

mod fixtures;
mod public;
mod runtime;
mod snapshots;
mod specs;
mod wrappings;

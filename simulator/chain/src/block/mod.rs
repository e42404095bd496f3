//! What goes into a block, and what comes of it.

mod built;
mod candidate;
mod edits;
mod input;
mod log;
mod logger;
mod outcome;

pub use built::*;
pub use candidate::{BACKING_TIME, Candidate, RELAY_SLOT_MS, Unvalidated, Validation};
pub use edits::Edits;
pub(crate) use input::with_writes;
pub use input::{BlockInput, RelayInput, Writes};
pub use log::{Log, LogLine};
pub use logger::install_logger;
pub use outcome::{BlockOutcome, Outbound, Receipt, weight_in};

//! Gives the chain that upgrades and the one that does not the same life, and tells what differs.
//!
//! [`Twins`] are the two chains at one moment. An [`Act`] is a call or a message that both can be given, and its
//! `Effect` is what it did on one of them. [`calls`] and [`messages`] make up acts, and `judge` turns two effects
//! into [`Difference`]s. [`moments`] takes both chains through time. [`openness`] does the acts
//! again in the middle of a migration. [`replay`] takes its acts from real blocks. [`books`] needs only two states.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod act;
pub mod books;
pub mod calls;
mod cast;
mod effect;
mod judge;
mod jump;
pub mod messages;
pub mod moments;
pub mod openness;
pub mod replay;
mod scenario;
mod side;
mod twins;

pub use act::{Act, Deed, Sender};
pub use effect::Outcome;
pub use judge::{Difference, Nature};
pub use jump::{JumpError, jump};
pub use twins::{Figures, Observations, Row, Twins, Unpaired};

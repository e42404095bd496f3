//! What a result is about, and how far its state can be trusted.

use mbm_state::Marks;
use serde::{Deserialize, Serialize};

/// How a state relates to a real chain's. A state that is several of these is called the least real.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StateKind {
    Whole,
    Unverified,
    Partial,
    MadeUp,
}

impl StateKind {
    pub fn of(marks: &Marks) -> Self {
        match marks {
            Marks { made_up: true, .. } => Self::MadeUp,
            _ if !marks.only_pallets.is_empty() => Self::Partial,
            Marks { unverified: true, .. } => Self::Unverified,
            _ => Self::Whole,
        }
    }
}

/// What any result must say of a state that is partial or unverified.
pub fn caveat(marks: &Marks) -> Option<String> {
    let pallets = marks.only_pallets.join(", ");
    Some(match (marks.only_pallets.is_empty(), marks.unverified) {
        (true, false) => return None,
        (true, true) => {
            "The state is UNVERIFIED: nothing shows that it is all of its block's state.".into()
        }
        (false, false) => {
            format!("The state is PARTIAL: it has only {pallets}, and what a block needs.")
        }
        (false, true) => format!(
            "The state is PARTIAL and UNVERIFIED: it has only {pallets}, and what a block needs."
        ),
    })
}

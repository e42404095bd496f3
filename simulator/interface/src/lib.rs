//! What an upgrade changes for those who talk to a chain: wallets, indexers, and the calls that it has stored.
//!
//! [`Interface::between`] lists each [`Change`] from two releases' metadata, with one file for each part. `alerts`
//! puts those that need a person into words. [`stored`] and [`clocks`] also read states.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod alerts;
mod apis;
pub mod clocks;
mod constants;
mod members;
mod metadata_hash;
pub mod stored;
mod transactions;
mod types;

pub use alerts::Alert;
pub use apis::api_versions;
pub use constants::{Figure, changed_figures};
pub use members::is_inherent;

use mbm_schema::Schema;
use mbm_text::Token;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Call,
    Extension,
    Extrinsic,
    Api,
    ViewFunction,
    Constant,
    Event,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// It is gone, and something else has its index.
    Replaced,
    Moved,
    /// Its bytes have another shape, or a constant another value.
    Changed,
    Removed,
    /// A type in it has lost a variant.
    Narrowed,
    Renamed,
    /// Its types differ, and old bytes mean what they meant.
    Compatible,
    Added,
}

/// Why a change needs a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Concern {
    VersionNotRaised,
    ApiChanged,
    HashMissing,
    HashWrong,
    StoredCall,
    StalePreimage,
    CallRemoved,
    VariantRemoved,
    ApiRemoved,
    DepositRaised,
    PrefixChanged,
    AmountChanged,
}

#[derive(Clone, Debug, Serialize)]
pub struct Change {
    pub part: Part,
    /// Such as `Pallet.member` or `Api.method`.
    pub name: String,
    pub kind: Kind,
    /// Members with one cause, such as a type that they share, have the same detail.
    pub detail: String,
    /// Whether old transactions would be misread.
    #[serde(skip)]
    pub breaks_transactions: bool,
    /// With the subject under which it is reported.
    #[serde(skip)]
    pub concern: Option<(Concern, String)>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct TransactionVersion {
    pub old: Option<u32>,
    pub new: Option<u32>,
    pub must_rise: bool,
}

/// What differs between two releases.
#[derive(Clone, Debug)]
pub struct Interface {
    pub changes: Vec<Change>,
    pub transaction_version: TransactionVersion,
    /// What could not be compared, and why.
    pub unchecked: Vec<&'static str>,
}

/// Two releases, and what has been found between them so far.
struct Comparison<'a> {
    old: &'a Schema,
    new: &'a Schema,
    token: &'a Token,
    /// The old release's enums of all pallets' calls, events and errors. Their members are compared one by one.
    outer_enums: Vec<mbm_schema::TypeId>,
    changes: Vec<Change>,
    unchecked: Vec<&'static str>,
}

impl Change {
    /// The pallet or the API that it is in.
    pub fn owner(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    fn raises(&mut self, concern: Concern, subject: impl Into<String>) {
        self.concern = Some((concern, subject.into()));
    }
}

impl Comparison<'_> {
    fn add(
        &mut self,
        part: Part,
        name: &str,
        kind: Kind,
        detail: impl Into<String>,
    ) -> &mut Change {
        let (name, detail) = (mbm_text::plain(name), mbm_text::plain(&detail.into()));
        self.changes.push_mut(Change {
            part,
            name,
            kind,
            detail,
            breaks_transactions: false,
            concern: None,
        })
    }
}

impl Interface {
    /// `None` unless both are FRAME runtimes whose metadata has types. `inherents` names calls that have been
    /// seen as such, beside those that [`is_inherent`] knows.
    pub fn between(
        old: &Schema,
        new: &Schema,
        token: &Token,
        inherents: &[String],
    ) -> Option<Self> {
        (old.is_frame() && new.is_frame()).then_some(())?;
        let outer_enums = types::outer_enums(old);
        let mut comparison =
            Comparison { old, new, token, outer_enums, changes: Vec::new(), unchecked: Vec::new() };
        comparison.members(inherents);
        comparison.transactions();
        comparison.metadata_hash();
        comparison.constants();
        comparison.apis();
        let Comparison { mut changes, unchecked, .. } = comparison;
        changes.sort_by_key(|it| (it.part, it.kind));
        let must_rise = changes.iter().any(|it| it.breaks_transactions);
        let (old, new) = (old.transaction_version(), new.transaction_version());
        Some(Self {
            changes,
            transaction_version: TransactionVersion { old, new, must_rise },
            unchecked,
        })
    }

    /// The calls whose old bytes may no longer do what they did.
    pub fn changed_calls(&self) -> impl Iterator<Item = &Change> {
        self.changes.iter().filter(|it| it.part == Part::Call && it.kind <= Kind::Narrowed)
    }
}

/// The token of the chain that `state` is from.
pub fn token_of(state: &mbm_state::State) -> Token {
    Token::new(state.marks().token_symbol.as_deref(), state.marks().token_decimals)
}

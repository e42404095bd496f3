//! The reasons for which a rehearsal says nothing about an upgrade, neither for it nor against it.

/// mbm's own limits, or the state's, have kept it from a result.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Inconclusive {
    /// The runtime needed something that a node has and mbm lacks.
    #[error("mbm cannot run this runtime, which {0}; that is no fault of the upgrade")]
    Unsupported(String),
    /// The runtime from before the upgrade could not be compiled, or could not build a block.
    #[error("{0}")]
    OldRuntime(String),
    /// The authors' checks could not be run to their end.
    #[error("the authors' checks could not be run to their end: {0}")]
    Checks(String),
    /// The upgrade failed after it had looked for data that was not fetched.
    #[error(
        "the upgrade read {item}, which this partial state lacks, and then failed ({failure}); add that pallet to --pallet, or use the whole state"
    )]
    PartialState {
        /// The item that it read.
        item: String,
        /// The failure's message.
        failure: String,
    },
}

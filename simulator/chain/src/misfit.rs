//! What keeps a node from loading a runtime, or from doing its work with it.

/// Each message is a sentence about the code under test.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Misfit {
    #[error("no node could load this code: {0}")]
    Unloadable(String),
    #[error(
        "it imports `{0}`, which no node has and the old runtime does not import, so no node would load it"
    )]
    UnknownImport(String),
    #[error(
        "it imports `{name}` as {found}, and a node has it as {expected}, so no node would load it"
    )]
    WrongImport { name: String, found: String, expected: String },
    #[error("it imports `{0}`, which only some nodes have")]
    UncommonImport(String),
    #[error(
        "it imports `{name}`, which nodes have had only since about {year}, and the old runtime's SDK may be older"
    )]
    YoungImport { name: String, year: u32 },
    #[error("it imports `{0}`, which the old runtime does not, and which its nodes have")]
    NewImport(String),
    #[error("it is a benchmarking build, as it has `{0}`")]
    BenchmarkingBuild(String),
    #[error("it is a try-runtime build, which panics where a release goes on")]
    TryRuntimeBuild,
    #[error("it does not export `{name}`, which {user}")]
    MissingExport { name: String, user: &'static str },
    #[error("it exports `{name}` as {found}, so that no node can call it")]
    WrongExport { name: String, found: String },
    #[error("its version does not list the API `{name}`, which {user}")]
    MissingApi { name: &'static str, user: &'static str },
    #[error(
        "its `runtime_version` section gives {field} as {declared}, and `Core_version` gives {answered}"
    )]
    VersionMismatch { field: String, declared: String, answered: String },
}

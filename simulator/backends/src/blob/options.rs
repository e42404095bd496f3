//! What the user can say of a blob's rehearsal. The command line fills it in from its flags.

use mbm_chain::Traffic;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone)]
pub struct Options {
    /// A try-runtime build of the same release.
    pub try_runtime: Option<PathBuf>,
    /// The encoded call by which governance brings the code, in the place of a bare authorization.
    pub proposal: Option<Vec<u8>>,
    /// Whether users may send anything.
    pub has_traffic: bool,
    /// Whether blocks will be put before validators. Each runtime is then compiled once for both roles.
    pub will_validate: bool,
    pub traffic: Traffic,
    /// Data for inherents that mbm does not know, by id.
    pub inherents: BTreeMap<[u8; 8], Vec<u8>>,
    /// The time after which one call of the runtime is stopped.
    pub call_time: Duration,
    /// For the minutes that results give. The default is the runtime's slot.
    pub block_interval: Option<Duration>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            try_runtime: None,
            proposal: None,
            has_traffic: true,
            will_validate: false,
            traffic: Traffic::default(),
            inherents: BTreeMap::new(),
            call_time: Duration::from_secs(15),
            block_interval: None,
        }
    }
}

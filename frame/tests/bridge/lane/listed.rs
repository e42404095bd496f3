//! The test runtime's list of migrations, which a test can exchange for a faulty one.

use super::runtime::*;
use super::vault;
use frame_support::migrations::{SteppedMigrationError, SteppedMigrations};
use frame_support::weights::WeightMeter;
use mbm_frame::{AsFrame, Within, online::Sweep};

type Sound = (
    Sweep<bank::Funds<Runtime>>,
    AsFrame<shape::RaisePrices>,
    Within<RaiseStock, Shop>,
    Sweep<bank::Notes<Runtime>>,
    Sweep<vault::Cards<Runtime>>,
    Sweep<vault::Loans<Runtime>>,
    Sweep<vault::Slots<Runtime>>,
    Sweep<vault::Tags<Runtime>>,
);
type Stepped = Option<Result<Option<Vec<u8>>, SteppedMigrationError>>;

pub struct Listed;

macro_rules! forward {
    ($($(#[$cfg:meta])? fn $name:ident($($argument:ident: $ty:ty),*) -> $result:ty;)*) => {$(
        $(#[$cfg])?
        fn $name($($argument: $ty),*) -> $result {
            match SETUP.get().miswired {
                Some(Miswiring::LowVersion) => <(Sweep<bank::Funds<Runtime>>,)>::$name($($argument),*),
                Some(Miswiring::MigratesLocks) => <(Within<RaiseStock, Balances>,)>::$name($($argument),*),
                Some(Miswiring::NoPrefixes) => <(RaiseStock,)>::$name($($argument),*),
                _ => Sound::$name($($argument),*),
            }
        }
    )*};
}

impl SteppedMigrations for Listed {
    forward! {
        fn len() -> u32;
        fn nth_id(n: u32) -> Option<Vec<u8>>;
        fn nth_max_steps(n: u32) -> Option<Option<u32>>;
        fn nth_migrating_prefixes(n: u32) -> Option<Option<Vec<Vec<u8>>>>;
        fn nth_step(n: u32, cursor: Option<Vec<u8>>, meter: &mut WeightMeter) -> Stepped;
        fn nth_transactional_step(n: u32, cursor: Option<Vec<u8>>, meter: &mut WeightMeter) -> Stepped;
        fn cursor_max_encoded_len() -> usize;
        fn identifier_max_encoded_len() -> usize;
        #[cfg(feature = "try-runtime")]
        fn nth_pre_upgrade(n: u32) -> Option<Result<Vec<u8>, sp_runtime::TryRuntimeError>>;
        #[cfg(feature = "try-runtime")]
        fn nth_post_upgrade(n: u32, state: Vec<u8>) -> Option<Result<(), sp_runtime::TryRuntimeError>>;
    }
}

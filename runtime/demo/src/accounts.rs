//! `System.Account` before and after a change that Polkadot really made.
//!
//! The layouts `v0` and `v1` are both 80 bytes wide, so an account that is converted twice still
//! decodes, with wrong balances. The demo's account migrations call `merge_frozen`, and `Transfers`
//! uses any layout through `Funds`.

use codec::{Codec, Decode, Encode};
use mbm_primitives::storage::{Blake2_128Concat, Map};
use mbm_primitives::{AccountId, Weight};
use scale_info::TypeInfo;

/// What converting one account is declared to cost.
pub const CONVERSION_WEIGHT: Weight = Weight::from_micros(135, 2_603);

/// The map of accounts, with balances in the layout `B`.
pub const fn accounts<B: Codec>() -> Map<Blake2_128Concat, AccountId, Account<B>> {
    Map::new("System", "Account")
}

/// An account, with balances in the layout `B`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Account<B> {
    /// How many transactions it has sent.
    pub nonce: u32,
    /// How many pallets depend on it.
    pub consumers: u32,
    /// How many pallets keep it alive.
    pub providers: u32,
    /// How many pallets keep it alive for their own sake only.
    pub sufficients: u32,
    /// Its balances.
    pub data: B,
}

/// What transfers need of a balance layout.
pub trait Funds: Codec + Default + 'static {
    /// The free balance.
    fn free(&mut self) -> &mut u128;
    /// How much of it may not be spent.
    fn frozen(&self) -> u128;
    /// The first release's balances in this layout, for made-up state.
    fn from_first(first: v0::Balances) -> Self;
}

/// The old layout.
pub mod v0 {
    use super::*;

    /// The accounts.
    pub const ACCOUNT: Map<Blake2_128Concat, AccountId, Account<Balances>> = accounts();

    /// Balances with two frozen amounts.
    #[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
    pub struct Balances {
        /// What is not reserved.
        pub free: u128,
        /// What pallets hold.
        pub reserved: u128,
        /// What may be spent on nothing but fees.
        pub misc_frozen: u128,
        /// What may not be spent on fees.
        pub fee_frozen: u128,
    }

    impl Funds for Balances {
        fn free(&mut self) -> &mut u128 {
            &mut self.free
        }

        fn frozen(&self) -> u128 {
            self.misc_frozen.max(self.fee_frozen)
        }

        fn from_first(first: Self) -> Self {
            first
        }
    }
}

/// The new layout.
pub mod v1 {
    use super::*;

    /// The accounts.
    pub const ACCOUNT: Map<Blake2_128Concat, AccountId, Account<Balances>> = accounts();

    /// The flag that every account in this layout has.
    pub const NEW_LOGIC: u128 = 1 << 127;

    /// Balances with one frozen amount, and flags.
    #[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
    pub struct Balances {
        /// What is not reserved.
        pub free: u128,
        /// What pallets hold.
        pub reserved: u128,
        /// What may not be spent.
        pub frozen: u128,
        /// See [`NEW_LOGIC`].
        pub flags: u128,
    }

    impl Default for Balances {
        fn default() -> Self {
            Self { free: 0, reserved: 0, frozen: 0, flags: NEW_LOGIC }
        }
    }

    impl Funds for Balances {
        fn free(&mut self) -> &mut u128 {
            &mut self.free
        }

        fn frozen(&self) -> u128 {
            self.frozen
        }

        fn from_first(first: v0::Balances) -> Self {
            Self {
                free: first.free,
                reserved: first.reserved,
                frozen: first.frozen(),
                flags: NEW_LOGIC,
            }
        }
    }
}

/// The layout of the release `slim`.
pub mod v2 {
    use super::*;

    /// The accounts.
    pub const ACCOUNT: Map<Blake2_128Concat, AccountId, Account<Balances>> = accounts();

    /// Balances with no flags.
    #[derive(
        Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo, mbm_primitives::Migrate,
    )]
    #[migrate(from = v1::Balances, drop(flags))]
    pub struct Balances {
        /// What is not reserved.
        pub free: u128,
        /// What pallets hold.
        pub reserved: u128,
        /// What may not be spent.
        pub frozen: u128,
    }

    impl Funds for Balances {
        fn free(&mut self) -> &mut u128 {
            &mut self.free
        }

        fn frozen(&self) -> u128 {
            self.frozen
        }

        fn from_first(first: v0::Balances) -> Self {
            Self { free: first.free, reserved: first.reserved, frozen: first.frozen() }
        }
    }
}

/// Converts an account from `v0` to `v1`: the larger of its two frozen amounts becomes `frozen`.
pub fn merge_frozen(old: Account<v0::Balances>) -> Account<v1::Balances> {
    let Account { nonce, consumers, providers, sufficients, data } = old;
    Account { nonce, consumers, providers, sufficients, data: v1::Balances::from_first(data) }
}

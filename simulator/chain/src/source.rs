//! Where blocks get their transactions and messages from.

use crate::{BlockInput, Runtime, Writes};
use codec::Encode;
use mbm_primitives::hashing::blake2_256;
use mbm_state::State;
use serde_json::Value;

/// The chain, just before a block.
pub struct Moment<'a> {
    pub state: &'a State,
    /// The runtime that will build the block.
    pub runtime: &'a dyn Runtime,
    /// How many transactions are wanted.
    pub count: u32,
    pub seed: u64,
    /// How many blocks have had traffic before it.
    pub height: u32,
}

impl Moment<'_> {
    /// Bytes from which to make up each wanted transaction. The same seed gives the same ones.
    pub fn entropies(&self) -> impl Iterator<Item = [u8; 32]> {
        (0..self.count).map(|index| blake2_256(&(self.seed, self.height, index).encode()))
    }
}

/// One kind of traffic. It keeps nothing between blocks, so that a chain can be forked or resumed.
pub trait Source: Sync {
    /// Adds to the input of the next block.
    fn feed(&self, moment: &Moment, input: &mut BlockInput);

    /// What must be written to `state` before it can send anything, such as funds for its senders.
    fn set_up(&self, _runtime: &dyn Runtime, _state: &State) -> Writes {
        Writes::new()
    }

    /// What a result should say of its traffic to `runtime`.
    fn describe(&self, _runtime: &dyn Runtime) -> TrafficFacts {
        TrafficFacts::default()
    }
}

#[derive(Clone, Debug, Default)]
pub struct TrafficFacts {
    /// Why it sends nothing, if it cannot.
    pub silence: Option<&'static str>,
    /// In what way its transactions' signatures are not real.
    pub signatures: Option<&'static str>,
    pub added_calls: Vec<AddedCall>,
}

/// What users send beside transfers. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    /// Each call's name and arguments. In those, `$sender` and `$other` stand for accounts.
    pub calls: Vec<(String, Value)>,
    /// The map from whose keys those calls' senders are drawn. The default is `System.Account`.
    pub senders: Option<String>,
}

/// A call that the user has asked for.
#[derive(Clone, Debug)]
pub struct AddedCall {
    pub name: String,
    /// The map from whose keys its senders are drawn.
    pub senders: String,
    /// The bytes that it has in the pool. `None` is a byte of an account, which varies.
    pub pattern: Vec<Option<u8>>,
}

impl AddedCall {
    pub fn is(&self, pooled: &[u8]) -> bool {
        let fits = |(own, byte): (&Option<u8>, &u8)| own.is_none_or(|own| own == *byte);
        self.pattern.len() == pooled.len() && self.pattern.iter().zip(pooled).all(fits)
    }
}

/// A transaction that is not signed yet.
///
/// It may wait for many blocks, behind others of its sender. So a Polkadot SDK back end signs it when its
/// turn comes, with the nonce and the extensions of that moment.
#[derive(Clone, Copy)]
pub struct Intent<'a> {
    pub sender: &'a [u8],
    pub call: &'a [u8],
}

impl<'a> Intent<'a> {
    /// No extrinsic starts with it, as that would be a length of zero.
    const TAG: u8 = 0;

    /// Its bytes in the pool.
    pub fn pooled(self) -> Vec<u8> {
        [&[Self::TAG], self.sender, self.call].concat()
    }

    pub fn read(pooled: &'a [u8], account_len: usize) -> Option<Self> {
        let (sender, call) = pooled.strip_prefix(&[Self::TAG])?.split_at_checked(account_len)?;
        Some(Self { sender, call })
    }
}

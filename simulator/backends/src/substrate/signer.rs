//! Builds a signed transaction from metadata alone, with a signature that mbm's Wasm host lets pass.
//!
//! Each transaction extension gets the least that its type allows: an immortal era, no tip, and no
//! metadata hash. Only the nonce is real. Sources and scenarios choose the senders and the calls.

use super::{Facts, Host};
use codec::{Compact, Decode, Encode};
use mbm_chain::{Intent, Senders};
use mbm_primitives::Error;
use mbm_primitives::storage::{Ending, HasherKind, Item};
use mbm_schema::{Schema, Signing};
use mbm_state::wasm::forged_signature;

const ACCOUNTS: [u8; 32] = Item::prefix_of("System", "Account");
const NONCE: &str = "CheckNonce";

pub struct Signer {
    pub account_len: usize,
    /// Accounts that send in the place of the state's own, each with its signature.
    pub stand_ins: Vec<(Vec<u8>, Vec<u8>)>,
    account_hasher: HasherKind,
    form: Signing,
}

impl Signer {
    /// `None` if metadata does not describe transactions of the usual form.
    pub fn of(schema: &Schema) -> Option<Self> {
        let form = Signing::of(schema)?;
        Some(Self {
            account_len: form.account_len,
            stand_ins: Vec::new(),
            account_hasher: schema.owner(&ACCOUNTS)?.layout.as_ref()?.keys.first()?.0,
            form,
        })
    }

    pub fn senders(&self) -> Senders {
        let stand_ins = self.stand_ins.iter().map(|(account, _)| account.clone()).collect();
        Senders { account_len: self.account_len, stand_ins }
    }

    pub fn account_key(&self, account: &[u8]) -> Vec<u8> {
        let mut key = ACCOUNTS.to_vec();
        self.account_hasher.append(account, &mut key);
        key
    }

    /// `record` is the sender's entry in `System.Account`, which starts with its nonce.
    pub fn sign(&self, account: &[u8], record: Option<&[u8]>, call: &[u8]) -> Vec<u8> {
        let nonce = record.and_then(|mut record| u32::decode(&mut record).ok()).unwrap_or(0);
        let nonce = Compact(nonce).encode();
        let signature = match self.stand_ins.iter().find(|(own, _)| own == account) {
            Some((_, signature)) => signature.clone(),
            None => forged_signature(account, self.form.signature_len),
        };
        self.form.transaction(account, &signature, &self.form.extensions((NONCE, &nonce)), call)
    }
}

impl Facts {
    /// Has transfers come from these accounts, each with the signature that stands for it.
    ///
    /// Most chains with 20-byte accounts hash a recovered key to an address in their own code. No host
    /// can then pass a signature off as that of an account whose key it does not know.
    pub fn use_stand_ins(&mut self, stand_ins: impl FnOnce() -> Vec<(Vec<u8>, Vec<u8>)>) {
        if let Some(signer) = self.signer.as_mut().filter(|signer| signer.account_len == 20) {
            signer.stand_ins = stand_ins();
        }
    }

    /// The bytes of the extensions, for a transaction that nobody signs.
    pub fn least_extensions(&self) -> Option<Vec<u8>> {
        Some(self.signer.as_ref()?.form.extensions((NONCE, &[0])))
    }

    /// The indices of the pallet and the call in an intent.
    pub fn call_of(&self, pooled: &[u8]) -> Option<[u8; 2]> {
        Intent::read(pooled, self.signer.as_ref()?.account_len)?.call.first_chunk().copied()
    }

    /// The extrinsic for what the pool holds: an intent is signed, and anything else is one already.
    pub(super) fn extrinsic_for(&self, host: &mut Host, pooled: &[u8]) -> Result<Vec<u8>, Error> {
        let intent =
            self.signer.as_ref().and_then(|it| Some((it, Intent::read(pooled, it.account_len)?)));
        let Some((signer, Intent { sender, call })) = intent else { return Ok(pooled.into()) };
        // The runtime measures the proof that a transaction adds, so this read must leave none.
        host.start_transaction();
        let record = host.get(None, &signer.account_key(sender))?;
        host.end_transaction(Ending::Discard)?;
        Ok(signer.sign(sender, record.as_deref(), call))
    }
}

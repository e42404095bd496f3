//! Builds a signed transaction from metadata alone, with a signature that mbm's Wasm host lets pass.
//!
//! Each transaction extension gets the least that its type allows: an immortal era, no tip, and no
//! metadata hash. Only the nonce is real. Sources and scenarios choose the senders and the calls.

use super::{Facts, Host};
use codec::{Compact, Decode, Encode};
use mbm_chain::{Intent, Senders};
use mbm_primitives::Error;
use mbm_primitives::storage::{Ending, HasherKind, Item};
use mbm_schema::{Schema, TypeId};
use mbm_state::wasm::forged_signature;
use scale_info::TypeDef;

const SIGNED_VERSION_4: u8 = 0x84;
const ACCOUNTS: [u8; 32] = Item::prefix_of("System", "Account");
/// Real types nest far less deeply.
const MAX_DEPTH: u32 = 16;
/// No account id, signature or extension is longer.
const MAX_PART_LEN: usize = 128;

pub struct Signer {
    pub account_len: usize,
    /// Accounts that send in the place of the state's own, each with its signature.
    pub stand_ins: Vec<(Vec<u8>, Vec<u8>)>,
    account_hasher: HasherKind,
    /// What comes before the account id in an address, and before the signature's own bytes.
    address_tag: Vec<u8>,
    signature_tag: Vec<u8>,
    signature_len: usize,
    /// The bytes of each extension. The nonce's place is `None`.
    extensions: Vec<Option<Vec<u8>>>,
}

/// The way into `ty`, through wrappers and through the first of the `preferred` variants, to an array
/// of bytes. Returns the variant indices on that way, and the array's length.
fn way_to_bytes(schema: &Schema, mut ty: TypeId, preferred: &[&str]) -> Option<(Vec<u8>, usize)> {
    let mut tags = Vec::new();
    for _ in 0..MAX_DEPTH {
        let fields = match &schema.ty(ty)?.type_def {
            TypeDef::Array(array) => {
                return Some((tags, array.len as usize)).filter(|it| it.1 <= MAX_PART_LEN);
            }
            TypeDef::Composite(wrapper) => &wrapper.fields,
            TypeDef::Variant(choice) => {
                let named = |name: &&str| choice.variants.iter().find(|it| it.name == *name);
                let variant = preferred.iter().find_map(named)?;
                tags.push(variant.index);
                &variant.fields
            }
            _ => return None,
        };
        let [only] = &fields[..] else { return None };
        ty = only.ty.id;
    }
    None
}

/// Appends the least value of `ty`: zeros, empty lists, and the first variant that has no fields.
fn least(schema: &Schema, ty: TypeId, depth: u32, out: &mut Vec<u8>) -> Option<()> {
    let members: Vec<_> = match &schema.ty(ty).filter(|_| depth < MAX_DEPTH)?.type_def {
        TypeDef::Composite(it) => it.fields.iter().map(|field| field.ty.id).collect(),
        TypeDef::Tuple(it) => it.fields.iter().map(|field| field.id).collect(),
        TypeDef::Variant(it) => {
            let variant = it.variants.iter().min_by_key(|it| (it.fields.len(), it.index))?;
            out.push(variant.index);
            variant.fields.iter().map(|field| field.ty.id).collect()
        }
        TypeDef::Array(_) | TypeDef::Primitive(_) => {
            let len = schema.len_of(ty).unwrap_or(1).min(MAX_PART_LEN as u64);
            out.resize(out.len() + len as usize, 0);
            Vec::new()
        }
        TypeDef::Compact(_) | TypeDef::Sequence(_) | TypeDef::BitSequence(_) => {
            out.push(0);
            Vec::new()
        }
    };
    let is_small = members.len() <= 8 && out.len() <= MAX_PART_LEN;
    is_small.then(|| members.into_iter().try_for_each(|ty| least(schema, ty, depth + 1, out)))?
}

impl Signer {
    /// `None` if metadata does not describe transactions of the usual form.
    pub fn of(schema: &Schema) -> Option<Self> {
        let extrinsic = schema.extrinsic.as_ref()?;
        let (address_tag, account_len) = way_to_bytes(schema, extrinsic.address, &["Id"])?;
        let (signature_tag, signature_len) =
            way_to_bytes(schema, extrinsic.signature, &["Sr25519", "Ed25519", "Ecdsa"])?;
        let extension = |(name, ty): &(String, TypeId)| {
            let mut bytes = Vec::new();
            least(schema, *ty, 0, &mut bytes).map(|()| (name != "CheckNonce").then_some(bytes))
        };
        Some(Self {
            account_len,
            stand_ins: Vec::new(),
            account_hasher: schema.owner(&ACCOUNTS)?.layout.as_ref()?.keys.first()?.0,
            address_tag,
            signature_tag,
            signature_len,
            extensions: extrinsic.extensions.iter().map(extension).collect::<Option<_>>()?,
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
            None => forged_signature(account, self.signature_len),
        };
        let start =
            [&[SIGNED_VERSION_4], &self.address_tag[..], account, &self.signature_tag, &signature];
        let extensions = self.extensions.iter().map(|bytes| &bytes.as_ref().unwrap_or(&nonce)[..]);
        start.into_iter().chain(extensions).chain([call]).collect::<Vec<_>>().concat().encode()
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
        let extensions = self.signer.as_ref()?.extensions.iter();
        Some(extensions.flat_map(|bytes| bytes.clone().unwrap_or(vec![0])).collect())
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

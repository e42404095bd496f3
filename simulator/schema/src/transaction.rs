//! What a signed transaction is made of, and how to put one together from metadata alone.

use crate::{Schema, TypeId};
use codec::Encode;
use scale_info::TypeDef;
use std::collections::BTreeMap;

const SIGNED_VERSION_4: u8 = 0x84;
/// Real types nest far less deeply.
const MAX_DEPTH: u32 = 16;
/// No account id, signature or extension is longer.
const MAX_PART_LEN: usize = 128;

#[derive(Clone, Debug)]
pub struct Extrinsic {
    /// The formats that the runtime takes. Before version 16, metadata has only the oldest.
    pub versions: Vec<u8>,
    pub address: TypeId,
    pub signature: TypeId,
    pub call: Option<TypeId>,
    /// The extensions, by their version. A signed transaction of format 4 has those of version 0.
    pub pipelines: BTreeMap<u8, Vec<Extension>>,
}

#[derive(Clone, Debug)]
pub struct Extension {
    pub name: String,
    /// What it adds to a transaction.
    pub explicit: TypeId,
    /// What it adds only to the bytes that are signed.
    pub implicit: TypeId,
}

impl Extrinsic {
    pub fn extensions(&self) -> &[Extension] {
        self.pipelines.get(&0).map_or(&[], Vec::as_slice)
    }
}

/// The form of a runtime's signed transactions.
pub struct Signing {
    pub account_len: usize,
    pub signature_len: usize,
    /// What comes before the account id in an address, and before the signature's own bytes.
    address_tag: Vec<u8>,
    signature_tag: Vec<u8>,
    /// Each extension's name, and the least that its type allows: an immortal era, no tip, and so on.
    extensions: Vec<(String, Vec<u8>)>,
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
pub(crate) fn least(schema: &Schema, ty: TypeId, depth: u32, out: &mut Vec<u8>) -> Option<()> {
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

impl Signing {
    /// `None` if metadata does not describe transactions of the usual form.
    pub fn of(schema: &Schema) -> Option<Self> {
        let extrinsic = schema.extrinsic.as_ref()?;
        let (address_tag, account_len) = way_to_bytes(schema, extrinsic.address, &["Id"])?;
        let (signature_tag, signature_len) =
            way_to_bytes(schema, extrinsic.signature, &["Sr25519", "Ed25519", "Ecdsa"])?;
        let extension = |it: &Extension| {
            let mut bytes = Vec::new();
            least(schema, it.explicit, 0, &mut bytes).map(|()| (it.name.clone(), bytes))
        };
        let extensions = extrinsic.extensions().iter().map(extension).collect::<Option<_>>()?;
        Some(Self { account_len, signature_len, address_tag, signature_tag, extensions })
    }

    /// The bytes of all extensions, with `own` as those of the one called `name`.
    pub fn extensions(&self, (name, own): (&str, &[u8])) -> Vec<u8> {
        self.extensions_by(|it| (it == name).then(|| own.into()))
    }

    /// The same, with whatever `own` gives for an extension's name.
    pub fn extensions_by(&self, own: impl Fn(&str) -> Option<Vec<u8>>) -> Vec<u8> {
        self.extensions
            .iter()
            .flat_map(|(name, least)| own(name).unwrap_or_else(|| least.clone()))
            .collect()
    }

    pub fn transaction(
        &self,
        account: &[u8],
        signature: &[u8],
        extensions: &[u8],
        call: &[u8],
    ) -> Vec<u8> {
        [
            &[SIGNED_VERSION_4],
            &self.address_tag[..],
            account,
            &self.signature_tag,
            signature,
            extensions,
            call,
        ]
        .concat()
        .encode()
    }
}

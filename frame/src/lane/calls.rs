//! Decides whether a call has to wait, by the pallets of all the calls that are nested in it.
//!
//! Batches, proxies, multisigs and others each nest calls in their own way. So this walks the encoded call
//! by its type information, as a wallet would, and needs to know none of them.

use super::{Config, Pallet};
use alloc::{collections::BTreeMap, rc::Rc};
use codec::{Compact, Decode, Encode};
use core::any::TypeId;
use frame_support::traits::{CallMetadata, Contains, GetCallMetadata, PalletInfoAccess};
use mbm_migrations::policy::Held;
use scale_info::{MetaType, Type, TypeDef, TypeDefPrimitive as Primitive, Variant, meta_type};

/// A call with more values, more types or more levels than these waits, whatever it calls. That bounds the work.
pub(super) const MAX_VALUES: u32 = 4_096;
const MAX_TYPES: usize = 96;
const MAX_DEPTH: u32 = 64;

/// The crate whose calls only wrap others. It has no storage, so it never has to be listed as open.
pub(super) const WRAPPERS: &str = "pallet_utility";
/// The calls of the system pallet by which a corrected runtime arrives.
const CODE_CALLS: [&str; 5] = [
    "set_code",
    "set_code_without_checks",
    "authorize_upgrade",
    "authorize_upgrade_without_checks",
    "apply_authorized_upgrade",
];

pub(super) type CallOf<T> = <T as frame_system::Config>::RuntimeCall;

/// The crate of the pallet that a variant of the runtime's calls stands for.
pub(super) fn crate_of(pallet: &Variant) -> Option<&'static str> {
    pallet.fields.first()?.ty.type_info().path.segments.first().copied()
}

struct Walk<'a> {
    input: &'a [u8],
    held: &'a Held,
    runtime_call: MetaType,
    /// Passes over a call, if it is one that never waits.
    pass_exempt: fn(&mut &[u8]) -> Option<()>,
    types: BTreeMap<TypeId, Rc<Type>>,
    values_left: u32,
}

impl Walk<'_> {
    fn skip(&mut self, len: usize) -> Option<()> {
        self.input = self.input.get(len..)?;
        Some(())
    }

    fn length(&mut self) -> Option<u32> {
        Compact::<u32>::decode(&mut self.input).ok().map(|len| len.0)
    }

    fn items(&mut self, ty: MetaType, count: u32, depth: u32) -> Option<()> {
        match ty == meta_type::<u8>() {
            true => self.skip(count as usize),
            false => (0..count).try_for_each(|_| self.value(ty, depth)),
        }
    }

    /// Passes over one value. `None` if it calls a held pallet, or cannot be shown not to.
    fn value(&mut self, ty: MetaType, depth: u32) -> Option<()> {
        let depth =
            Some(depth + 1).filter(|depth| *depth <= MAX_DEPTH && self.types.len() <= MAX_TYPES)?;
        self.values_left = self.values_left.checked_sub(1)?;
        let known = self.types.entry(ty.type_id()).or_insert_with(|| ty.type_info().into()).clone();
        match &known.type_def {
            TypeDef::Composite(it) => {
                it.fields.iter().try_for_each(|field| self.value(field.ty, depth))
            }
            TypeDef::Tuple(it) => it.fields.iter().try_for_each(|field| self.value(*field, depth)),
            TypeDef::Variant(it) => {
                let index = *self.input.first()?;
                let variant = it.variants.iter().find(|variant| variant.index == index)?;
                if ty == self.runtime_call
                    && self.held.covers(variant.name)
                    && crate_of(variant) != Some(WRAPPERS)
                {
                    return (self.pass_exempt)(&mut self.input);
                }
                self.skip(1)?;
                variant.fields.iter().try_for_each(|field| self.value(field.ty, depth))
            }
            TypeDef::Array(it) => self.items(it.type_param, it.len, depth),
            TypeDef::Sequence(it) => {
                self.length().and_then(|len| self.items(it.type_param, len, depth))
            }
            TypeDef::Compact(it) if it.type_param == meta_type::<()>() => Some(()),
            TypeDef::Compact(_) => Compact::<u128>::decode(&mut self.input).ok().map(drop),
            TypeDef::Primitive(primitive) => {
                let len = match primitive {
                    Primitive::Str => self.length()? as usize,
                    Primitive::Bool | Primitive::U8 | Primitive::I8 => 1,
                    Primitive::U16 | Primitive::I16 => 2,
                    Primitive::Char | Primitive::U32 | Primitive::I32 => 4,
                    Primitive::U64 | Primitive::I64 => 8,
                    Primitive::U128 | Primitive::I128 => 16,
                    Primitive::U256 | Primitive::I256 => 32,
                };
                self.skip(len)
            }
            TypeDef::BitSequence(_) => None,
        }
    }
}

/// The calls of these two pallets need root, and are how an upgrade is rescued.
pub(super) fn own_pallets<T: Config>() -> [&'static str; 2] {
    [Pallet::<T>::name(), crate::pallet::Pallet::<T>::name()]
}

fn is_exempt<T: Config>(call: &CallOf<T>) -> bool {
    let CallMetadata { pallet_name, function_name } = call.get_call_metadata();
    own_pallets::<T>().contains(&pallet_name)
        || pallet_name == frame_system::Pallet::<T>::name() && CODE_CALLS.contains(&function_name)
        // The integrity test cannot see a call that is accepted only for some arguments.
        || T::Governance::contains(call) && !Pallet::<T>::is_locked(pallet_name)
}

/// Whether `call` has to wait, while `held` is who does.
pub(super) fn has_to_wait<T: Config>(call: &CallOf<T>, held: &Held) -> bool {
    if is_exempt::<T>(call) {
        return false;
    }
    let (encoded, runtime_call) = (call.encode(), meta_type::<CallOf<T>>());
    let mut walk = Walk {
        input: &encoded,
        held,
        runtime_call,
        pass_exempt: |input| CallOf::<T>::decode(input).ok().filter(is_exempt::<T>).map(drop),
        types: BTreeMap::new(),
        values_left: MAX_VALUES,
    };
    walk.value(runtime_call, 0).is_none() || !walk.input.is_empty()
}

//! Decides whether a call has to wait, by the pallets of all the calls that are nested in it.
//!
//! Batches, proxies, multisigs and others each nest calls in their own way. So this walks the encoded call
//! by its type information, as a wallet would, and needs to know none of them.

use super::{Config, Pallet};
use alloc::{collections::BTreeMap, rc::Rc};
use codec::{Compact, Decode, Encode};
use core::any::TypeId;
use frame_support::traits::{Contains, GetCallMetadata, PalletInfoAccess};
use mbm_migrations::policy::Held;
use scale_info::{MetaType, Type, TypeDef, TypeDefPrimitive as Primitive, meta_type};

/// A call with more values, more types or more levels than these waits, whatever it calls. That bounds the work.
const MAX_VALUES: u32 = 4_096;
const MAX_TYPES: usize = 96;
const MAX_DEPTH: u32 = 64;

struct Walk<'a> {
    input: &'a [u8],
    held: &'a Held,
    runtime_call: MetaType,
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
                let index = u8::decode(&mut self.input).ok()?;
                let variant = it.variants.iter().find(|variant| variant.index == index);
                let variant =
                    variant.filter(|it| ty != self.runtime_call || !self.held.covers(it.name))?;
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

/// Whether `call` has to wait, while `held` is who does.
pub(super) fn has_to_wait<T: Config>(
    call: &<T as frame_system::Config>::RuntimeCall,
    held: &Held,
) -> bool {
    // The calls of these two pallets need root, and are how an upgrade is rescued.
    let is_rescue = [Pallet::<T>::name(), crate::pallet::Pallet::<T>::name()]
        .contains(&call.get_call_metadata().pallet_name);
    if is_rescue || T::Governance::contains(call) {
        return false;
    }
    let (encoded, runtime_call) =
        (call.encode(), meta_type::<<T as frame_system::Config>::RuntimeCall>());
    let mut walk = Walk {
        input: &encoded,
        held,
        runtime_call,
        types: BTreeMap::new(),
        values_left: MAX_VALUES,
    };
    walk.value(runtime_call, 0).is_none() || !walk.input.is_empty()
}

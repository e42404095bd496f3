//! Each pallet's calls, events, errors and constants, and the runtime's APIs, by name.
//!
//! `convert` fills in one `Interface` for each pallet. The methods here decode `System.Events` and
//! name errors for output, and look up calls and constants for `encode` and `substrate`.

use crate::{Schema, TypeId};
use mbm_primitives::storage;
use mbm_text::hex;
use scale_info::{Variant, form::PortableForm};
use serde_json::{Map, Value};
use std::collections::BTreeMap;

/// A pallet's constants, and the enums of its calls, events and errors.
#[derive(Clone, Debug)]
pub struct Interface {
    pub name: String,
    pub index: u8,
    pub calls: Option<TypeId>,
    pub events: Option<TypeId>,
    pub errors: Option<TypeId>,
    pub constants: BTreeMap<String, (TypeId, Vec<u8>)>,
    pub view_functions: Vec<Method>,
}

#[derive(Clone, Debug)]
pub struct Api {
    pub name: String,
    pub methods: Vec<Method>,
}

/// A function of a runtime API, or a view function.
#[derive(Clone, Debug)]
pub struct Method {
    pub name: String,
    /// What clients call a view function by.
    pub id: Option<[u8; 32]>,
    pub inputs: Vec<(String, TypeId)>,
    pub output: TypeId,
}

impl Schema {
    /// The variants of one of the enums, of every pallet.
    pub fn members(
        &self,
        which: fn(&Interface) -> Option<TypeId>,
    ) -> impl Iterator<Item = (&Interface, &Variant<PortableForm>)> {
        self.interfaces.iter().flat_map(move |pallet| {
            let variants = which(pallet).map_or(&[][..], |ty| self.variants(ty));
            variants.iter().map(move |variant| (pallet, variant))
        })
    }

    /// The enum of all pallets' calls.
    pub fn call_type(&self) -> Option<TypeId> {
        let wraps_calls = |ty: &TypeId| {
            let mut pallets =
                self.interfaces.iter().filter_map(|it| Some((it.index, it.calls?))).peekable();
            pallets.peek().is_some()
                && pallets.all(|(index, calls)| {
                    self.variants(*ty)
                        .iter()
                        .any(|it| it.index == index && it.fields.iter().any(|it| it.ty.id == calls))
                })
        };
        // Version 14 does not name it where a chain has an extrinsic type of its own.
        self.extrinsic
            .as_ref()
            .and_then(|it| it.call)
            .or_else(|| self.types.types.iter().map(|it| it.id).find(wraps_calls))
    }

    /// The type of an account id.
    pub fn account_type(&self) -> Option<TypeId> {
        Some(self.item("System.Account").ok()?.1.keys.first()?.1)
    }

    /// Whether it is a type such as `Perbill`.
    pub fn is_fraction(&self, ty: TypeId) -> bool {
        crate::fields::UNITS.contains(&self.type_name(ty))
    }

    /// The name of that type, also within a `Compact`. It is empty for any other.
    pub fn unit_of(&self, ty: TypeId) -> &str {
        let inner = match self.ty(ty).map(|it| &it.type_def) {
            Some(scale_info::TypeDef::Compact(it)) => it.type_param.id,
            _ => ty,
        };
        if self.is_fraction(inner) { self.type_name(inner) } else { "" }
    }

    /// Whether `spot` may be an amount of money. Nearly all chains count that, and little else, in 128 bits.
    pub fn is_amount(&self, spot: &crate::Spot) -> bool {
        let is_wide = |ty| {
            self.ty(ty).is_some_and(|it| it.type_def == scale_info::TypeDefPrimitive::U128.into())
        };

        spot.number.is_some()
            && !spot.parent.is_some_and(|it| self.is_fraction(it))
            && match &self.ty(spot.ty).map(|it| &it.type_def) {
                _ if spot.spelt.contains("Balance") => true,
                _ if spot.spelt.contains("Id") || spot.spelt.contains("Flags") => false,
                Some(scale_info::TypeDef::Compact(it)) => is_wide(it.type_param.id),
                _ => is_wide(spot.ty),
            }
    }

    pub fn transaction_version(&self) -> Option<u32> {
        self.constant("System", "Version")?["transaction_version"].as_u64()?.try_into().ok()
    }

    /// Each event's pallet and name.
    pub fn event_names(&self) -> impl Iterator<Item = (&str, &str)> {
        self.members(|pallet| pallet.events).map(|(pallet, event)| (&*pallet.name, &*event.name))
    }

    pub fn pallet_at(&self, index: u8) -> Option<&str> {
        self.interfaces.iter().find(|pallet| pallet.index == index).map(|pallet| &*pallet.name)
    }

    /// The error with the index `error` of the pallet with the index `index`, as `Pallet.Error`.
    pub fn name_error(&self, index: u8, error: u8) -> String {
        self.members(|pallet| pallet.errors)
            .find(|(pallet, variant)| (pallet.index, variant.index) == (index, error))
            .map_or_else(
                || format!("error {error} of pallet {index}"),
                |(pallet, variant)| format!("{}.{}", pallet.name, variant.name),
            )
    }

    /// The index of the pallet called `name`.
    pub fn pallet_index(&self, name: &str) -> Option<u8> {
        self.interfaces.iter().find(|pallet| pallet.name == name).map(|pallet| pallet.index)
    }

    /// The two bytes that start the encoding of a pallet's call.
    pub fn call_indices(&self, pallet: &str, call: &str) -> Option<[u8; 2]> {
        self.members(|pallet| pallet.calls)
            .find(|(it, variant)| it.name == pallet && variant.name == call)
            .map(|(pallet, variant)| [pallet.index, variant.index])
    }

    /// The value of a pallet's constant, if it has that constant and the value decodes.
    pub fn constant(&self, pallet: &str, name: &str) -> Option<Value> {
        let pallet = self.interfaces.iter().find(|it| it.name == pallet)?;
        let (ty, bytes) = pallet.constants.get(name)?;
        self.decode(*ty, bytes).ok()
    }

    /// The name and the encoded value of each of a pallet's constants.
    pub fn constants(&self, pallet: &str) -> impl Iterator<Item = (&str, &[u8])> {
        let constants = self.interfaces.iter().find(|it| it.name == pallet).map(|it| &it.constants);
        constants.into_iter().flatten().map(|(name, (_, bytes))| (&name[..], &bytes[..]))
    }

    /// The call that starts with these two bytes, as `Pallet.call`. A pallet whose call is no enum has
    /// only one, which has the pallet's name.
    pub fn name_call(&self, [pallet, call]: [u8; 2]) -> String {
        let found = self
            .members(|it| it.calls)
            .find(|(it, variant)| [it.index, variant.index] == [pallet, call]);
        let whole =
            || self.pallet_at(pallet).map_or_else(|| format!("pallet {pallet}"), String::from);
        found.map_or_else(whole, |(pallet, variant)| format!("{}.{}", pallet.name, variant.name))
    }

    pub fn has_calls(&self, pallet: &str) -> bool {
        self.members(|it| it.calls).any(|(it, _)| it.name == pallet)
    }

    /// The events in the bytes of `System.Events`, each as its `name`, its `pallet` and its fields.
    ///
    /// Bytes that do not decode give one event named `Undecodable`.
    pub fn events(&self, bytes: &[u8]) -> Vec<Value> {
        self.events_by_extrinsic(bytes).into_iter().map(|(_, event)| event).collect()
    }

    /// The same, each with the position in its block of the extrinsic that emitted it, if one did.
    pub fn events_by_extrinsic(&self, bytes: &[u8]) -> Vec<(Option<u32>, Value)> {
        let extrinsic =
            |record: &Value| record["phase"]["ApplyExtrinsic"].as_u64()?.try_into().ok();
        let layout = self
            .owner(&storage::Item::prefix_of("System", "Events"))
            .and_then(|item| item.layout.as_ref());
        match layout.map(|layout| self.decode::<Value>(layout.value, bytes)) {
            _ if bytes.is_empty() => Vec::new(),
            Some(Ok(Value::Array(records))) => {
                records.iter().filter_map(|it| Some((extrinsic(it), flatten_event(it)?))).collect()
            }
            _ => vec![(None, serde_json::json!({ "name": "Undecodable", "bytes": hex(bytes) }))],
        }
    }
}

/// A decoded variant's name and its fields.
pub fn split_variant(value: &Value) -> Option<(&str, &Value)> {
    match value {
        Value::String(name) => Some((name, &Value::Null)),
        _ => value.as_object()?.iter().next().map(|(name, fields)| (&name[..], fields)),
    }
}

fn flatten_event(record: &Value) -> Option<Value> {
    let (pallet, event) = split_variant(record.get("event")?)?;
    let (name, fields) = split_variant(event)?;
    let mut flat = Map::from_iter([("name".into(), name.into()), ("pallet".into(), pallet.into())]);
    match fields {
        Value::Null => {}
        Value::Object(fields) => {
            for (field, value) in fields {
                let is_taken = flat.contains_key(field);
                flat.insert(
                    if is_taken { format!("{field}_") } else { field.clone() },
                    value.clone(),
                );
            }
        }
        unnamed => _ = flat.insert("fields".into(), unnamed.clone()),
    }
    Some(flat.into())
}

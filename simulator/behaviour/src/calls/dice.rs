//! Makes up a call's arguments from their types, their names, and the values that the chain knows.

use super::lore::{Anchor, Sample};
use crate::act;
use codec::{Compact, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_schema::{Junction, Schema, TypeId, integer};
use mbm_text::says;
use scale_info::{Field, TypeDef, TypeDefPrimitive as Primitive, form::PortableForm};
use serde_json::{Value, json};

/// From this depth on, lists are empty and enums take their simplest variant.
const SIMPLE_DEPTH: u32 = 7;
const MAX_DEPTH: u32 = 24;
const MAX_CALL_BYTES: usize = 4_096;
const TEXTS: [&[u8]; 3] = [b"mbm", b"rehearsal", b"a.mbm"];

/// What the errors of earlier attempts have said of their numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Lesson {
    #[default]
    None,
    Larger,
    Smaller,
}

/// What stays the same for all attempts at one call.
pub struct Table<'a> {
    pub schema: &'a Schema,
    pub pallet: &'a str,
    /// The pallet's own anchors, and those of earlier calls of any pallet.
    pub anchors: &'a [Anchor],
    pub others: &'a [Anchor],
    pub users: &'a [Vec<u8>],
    pub unit: u128,
    pub now: u32,
    /// The parachains that messages can be sent to. A relay chain has `None`.
    pub siblings: Option<&'a [u32]>,
}

pub struct Dice<'a> {
    pub table: &'a Table<'a>,
    pub random: &'a mut fastrand::Rng,
    pub anchor: Option<&'a Anchor>,
    pub sender: &'a [u8],
    pub lesson: Lesson,
    pub out: Vec<u8>,
}

/// The field that a value is for.
#[derive(Clone, Copy)]
struct Hint<'a> {
    name: &'a str,
    spelt: &'a str,
    depth: u32,
}

impl<'a> Dice<'a> {
    pub fn arguments(mut self, fields: &'a [Field<PortableForm>]) -> Option<Vec<u8>> {
        self.fields(fields, Hint { name: "", spelt: "", depth: 0 })?;
        Some(self.out)
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    fn fields(&mut self, fields: &'a [Field<PortableForm>], outer: Hint<'a>) -> Option<()> {
        fields.iter().try_for_each(|field| {
            let spelt = field
                .type_name
                .as_deref()
                .filter(|_| field.name.is_some() || outer.spelt.is_empty());
            let hint = Hint {
                name: field.name.as_deref().unwrap_or(outer.name),
                spelt: spelt.unwrap_or(outer.spelt),
                ..outer
            };
            self.value(field.ty.id, hint)
        })
    }

    /// One of the known values that `fit`: of this attempt's anchor, or else of the pallet, or else of other calls.
    fn known(&mut self, fits: impl Fn(&Sample) -> bool) -> Option<&'a Sample> {
        let groups = [
            self.anchor.map_or(&[][..], std::slice::from_ref),
            self.table.anchors,
            self.table.others,
        ];
        let skipped = usize::from(self.chance(15));
        groups.into_iter().skip(skipped).find_map(|anchors| {
            self.random.choice(Vec::from_iter(
                anchors.iter().flat_map(|it| &it.samples).filter(|it| fits(it)),
            ))
        })
    }

    fn value(&mut self, id: TypeId, hint: Hint<'a>) -> Option<()> {
        let (schema, hint) = (self.table.schema, Hint { depth: hint.depth + 1, ..hint });
        let ty =
            schema.ty(id).filter(|_| hint.depth < MAX_DEPTH && self.out.len() < MAX_CALL_BYTES)?;
        if let Some(bytes) = self.special(id, hint) {
            self.out.extend(bytes);
            return Some(());
        }
        let is_number = matches!(ty.type_def, TypeDef::Primitive(_) | TypeDef::Compact(_));
        let is_generic = ["", "Option"].contains(&schema.type_name(id));
        if !is_number
            && self.chance(70)
            && let Some(sample) =
                self.known(|it| it.ty == id && (!is_generic || it.name == hint.name))
        {
            self.out.extend(&sample.bytes);
            return Some(());
        }
        let is_byte =
            |ty: TypeId| schema.ty(ty).is_some_and(|it| it.type_def == Primitive::U8.into());
        match &ty.type_def {
            TypeDef::Composite(it) => self.fields(&it.fields, hint)?,
            TypeDef::Variant(it) => {
                let plain = it.variants.iter().min_by_key(|it| it.fields.len());
                let any = self.random.choice(&it.variants);
                let variant =
                    if hint.depth >= SIMPLE_DEPTH || self.chance(30) { plain } else { any }?;
                self.out.push(variant.index);
                self.fields(&variant.fields, hint)?
            }
            TypeDef::Sequence(it) if is_byte(it.type_param.id) => {
                self.text(hint).encode_to(&mut self.out)
            }
            TypeDef::Sequence(it) => {
                let len = if hint.depth >= SIMPLE_DEPTH || self.chance(20) { 0u32 } else { 1 };
                Compact(len).encode_to(&mut self.out);
                (0..len).try_for_each(|_| self.value(it.type_param.id, hint))?
            }
            TypeDef::Array(it) if is_byte(it.type_param.id) => {
                let len = Some(it.len as usize).filter(|len| *len < MAX_CALL_BYTES)?;
                let start = match self.random.u8(..3) {
                    0 if len == 32 => blake2_256(&self.inner_call()?),
                    _ => blake2_256(&[self.random.u8(..4)]),
                };
                self.out.extend(start.iter().cycle().take(len))
            }
            TypeDef::Array(it) => {
                (0..it.len).try_for_each(|_| self.value(it.type_param.id, hint))?
            }
            TypeDef::Tuple(it) => it.fields.iter().try_for_each(|it| self.value(it.id, hint))?,
            TypeDef::Compact(it) => {
                let width = schema.len_of(it.type_param.id)? as usize;
                let number = if schema.is_fraction(it.type_param.id) {
                    self.fraction(width)
                } else {
                    self.number(width, hint)
                };
                self.out.extend(
                    Some(Compact(number).encode()).filter(|_| width > 0).unwrap_or_default(),
                )
            }
            TypeDef::Primitive(Primitive::Bool) => self.random.bool().encode_to(&mut self.out),
            TypeDef::Primitive(Primitive::Str) => TEXTS[0].encode_to(&mut self.out),
            TypeDef::Primitive(it) => {
                let width = integer(it)?.0;
                let bytes = self.number(width, hint).to_le_bytes();
                self.out.extend(bytes.into_iter().chain(std::iter::repeat(0)).take(width))
            }
            TypeDef::BitSequence(_) => return None,
        }
        Some(())
    }

    fn inner_call(&self) -> Option<Vec<u8>> {
        Some(act::encode(self.table.schema, &act::remark())?.bytes)
    }

    fn text(&mut self, hint: Hint) -> Vec<u8> {
        let text = TEXTS[self.random.usize(..TEXTS.len())];
        self.inner_call()
            .filter(|_| {
                says(hint.name, "call proposal")
                    || self.table.pallet == "Preimage" && self.random.bool()
            })
            .unwrap_or(text.into())
    }

    fn account(&mut self) -> Vec<u8> {
        let account_type = self.table.schema.account_type();
        let known = self.chance(55).then(|| self.known(|it| Some(it.ty) == account_type)).flatten();
        match known {
            Some(sample) => sample.bytes.clone(),
            None if self.chance(35) => self.sender.into(),
            None => self.table.users[self.random.usize(..self.table.users.len())].clone(),
        }
    }

    /// A small share, for a type whose whole is about the largest power of ten that fits it.
    fn fraction(&mut self, width: usize) -> u128 {
        let whole = [100, 10_000, 0, 1_000_000]
            .get(width.saturating_sub(1))
            .copied()
            .unwrap_or(10u128.pow(18));
        whole / 100 * self.random.u128(..=10)
    }

    fn amount(&mut self) -> u128 {
        let (schema, unit) = (self.table.schema, self.table.unit);
        let constants = schema
            .constants(self.table.pallet)
            .filter_map(|(_, bytes)| Some(u128::from_le_bytes(bytes.try_into().ok()?)));
        let constants = Vec::from_iter(
            constants.filter(|it| (1..unit.saturating_mul(10_000_000)).contains(it)),
        );
        let powers = match self.lesson {
            Lesson::None => 0..6,
            Lesson::Larger => 3..8,
            Lesson::Smaller => 0..2,
        };
        let known =
            self.chance(40).then(|| self.known(|it| it.is_amount && it.number > Some(0))).flatten();
        let constant = self.chance(20).then(|| self.random.choice(constants)).flatten();
        // A part of what somebody has is more often accepted than all of it.
        let share = [1, 2, 10][self.random.usize(..3)];
        known
            .and_then(|it| Some(it.number?.div_ceil(share)))
            .or(constant)
            .unwrap_or_else(|| unit.saturating_mul(10u128.pow(self.random.u32(powers))))
    }

    fn number(&mut self, width: usize, hint: Hint) -> u128 {
        let is_id = hint.spelt.contains("Id")
            || hint.spelt.contains("Index")
            || says(hint.name, "id index asset collection item");
        let is_kin = |it: &Sample| {
            let is_named = !hint.name.is_empty() && it.name == hint.name
                || hint.spelt.len() > 4 && it.spelt == hint.spelt;
            it.number.is_some() && (is_named || is_id && it.is_key)
        };
        let number = match () {
            _ if hint.spelt.contains("Balance") || width == 16 && !is_id => self.amount(),
            _ if self.chance(75)
                && let Some(sample) = self.known(is_kin) =>
            {
                sample.number.unwrap_or(0)
            }
            _ if hint.spelt.contains("BlockNumber") && !says(hint.name, "delay") => {
                u128::from(self.table.now) + [10, 1_000, 100_000][self.random.usize(..3)]
            }
            _ if says(hint.name, "bound hint len length max limit witness") && self.chance(70) => {
                [100, 10, 1_000][self.random.usize(..3)]
            }
            _ if self.lesson == Lesson::Larger => {
                [2, 10, 100, 2_000, 1_000_000][self.random.usize(..5)]
            }
            _ => [0, 0, 1, 1, 2, 2, 5, 2_000][self.random.usize(..8)],
        };
        number.min(u128::MAX >> (128 - 8 * width.clamp(1, 16)))
    }

    /// The bytes of a type of which hardly any value that is drawn blindly would do.
    fn special(&mut self, id: TypeId, hint: Hint) -> Option<Vec<u8>> {
        let schema = self.table.schema;
        let value = match schema.type_name(id) {
            _ if Some(id) == schema.account_type() => return Some(self.account()),
            _ if Some(id) == schema.call_type() => return self.inner_call(),
            _ if schema.is_fraction(id) => {
                let width = schema.len_of(id)? as usize;
                return Some(self.fraction(width).to_le_bytes().get(..width)?.into());
            }
            "MultiAddress" => json!({ "Id": mbm_text::hex(&self.account()) }),
            "Bounded" => json!({ "Inline": mbm_text::hex(&self.inner_call()?) }),
            "Weight" => json!({ "ref_time": 5_000_000_000u64, "proof_size": 100_000 }),
            "WeightLimit" => json!("Unlimited"),
            "OriginCaller" if self.chance(70) => json!({ "system": "Root" }),
            name if name.starts_with("Versioned") && self.chance(85) => self.xcm(name, hint)?,
            _ => return None,
        };
        schema.encode_as(id, &value).ok()
    }

    /// A transfer of the relay chain's token or the chain's own, to the relay chain or to a parachain.
    fn xcm(&mut self, type_name: &str, hint: Hint) -> Option<Value> {
        let xcm = self.random.choice(
            self.table.schema.xcm_versions().into_iter().rev().take(2).collect::<Vec<_>>(),
        )?;
        let parents = u8::from(self.table.siblings.is_some());
        let token = xcm.location(if self.chance(80) { parents } else { 0 }, Junction::Here);
        let asset = xcm.asset(token.clone(), self.table.unit.saturating_mul(1_000));
        let payee = xcm.location(0, Junction::Account(&self.account()));
        Some(xcm.versioned(
            match type_name.trim_start_matches("Versioned").trim_start_matches("Multi") {
                "Location" if says(hint.name, "beneficiary") => payee,
                "Location" => match self.random.choice(self.table.siblings.unwrap_or(&[1_000])) {
                    Some(id) if parents == 0 || self.random.bool() => {
                        xcm.location(parents, Junction::Parachain(*id))
                    }
                    _ => xcm.location(parents, Junction::Here),
                },
                "Assets" => json!([asset]),
                "Asset" => asset,
                "AssetId" => xcm.asset_id(token),
                "Xcm" if says(hint.name, "dest") => json!([xcm.deposit(payee)]),
                "Xcm" => json!([{ "WithdrawAsset": [asset] }, xcm.deposit(payee)]),
                _ => return None,
            },
        ))
    }
}

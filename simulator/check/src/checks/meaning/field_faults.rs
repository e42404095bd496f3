//! Fields whose fate in a migration is more often a mistake than not.

use super::Kind;
use crate::comparison::area_of;
use crate::comparison::columns::Cell;
use crate::comparison::columns::Row;
use crate::comparison::flows::{Fate, Flow, Scale};
use crate::comparison::{Change, HANDFUL, Study};
use crate::findings::{Findings, Place};
use mbm_chain::accesses::Area;
use mbm_schema::Schema;
use mbm_schema::fields::{Datum, Field, Shape};
use mbm_state::State;
use mbm_text::{count, number, plain};

/// At most one in this many is "a few".
const FEW: u64 = 10;

fn place<'a>((source, target): (&Change<'a>, &Change<'a>)) -> Place<'a> {
    Place { old_key: Some(source.key), ..target.place() }
}

pub fn check(study: &Study, findings: &mut Findings) {
    let genesis =
        [study.old_runtime, Some(study.seen.ended.runtime)].map(|runtime| runtime?.genesis());
    for ((from, to), flow) in &study.flows {
        let mut fields = flow
            .fields
            .iter()
            .filter(|(field, fate)| fate.changed() > 0 && !study.paths.is_key(**field));
        // A field that is lost takes others with it, such as what an `Option` holds. The first is enough.
        let fault = fields.find_map(|(field, fate)| {
            let kind_and_message = swapped(study, flow, *field, fate)
                .or_else(|| shifted(study, *field, fate))
                .or_else(|| constant(study, (from, to), flow, *field, fate))
                .or_else(|| lost_by_few(study, to, flow, *field, fate));
            Some((kind_and_message?, fate))
        });
        if let Some(((kind, message), fate)) = fault {
            let first = fate.lost.first.or(fate.altered.first);
            first.inspect(|(old, new)| {
                findings.add_many(kind, place((old, new)), fate.changed(), || message)
            });
        } else if !study.is_map(to) {
            back_to_default(study, (from, to), flow, &genesis, findings);
        } else {
            same_value_everywhere(study, from, flow, findings);
        }
    }
}

/// Whether the flow has nearly all of its source's entries. A repair rightly gives a few the same value.
fn is_nearly_all(study: &Study, from: &Area, flow: &Flow) -> bool {
    flow.compared >= HANDFUL && flow.compared * FEW >= study.deltas[from].before * (FEW - 1)
}

/// Whether what the field lost has turned up in another.
fn has_moved(study: &Study, to: &Area, flow: &Flow, fate: &Fate) -> bool {
    let left = fate.new.and_then(|field| flow.new_fields.get(&field)).map_or(0, |it| it.sum);
    let is_own = |area: &Area, field| area == to && Some(field) == fate.new;
    fate.has_twin
        || fate.old.sum.checked_sub(left).is_some_and(|lost| study.went_elsewhere(lost, is_own))
}

/// Whether each variant that changed is one that the new type no longer has.
fn has_retired_variants(fate: &Fate) -> bool {
    let is_retired =
        |(was, _): &(&str, &str)| fate.types[1].variants.iter().all(|it| it.name != *was);
    !fate.tags.is_empty() && !fate.types[0].variants.is_empty() && fate.tags.keys().all(is_retired)
}

fn swapped(study: &Study, flow: &Flow, field: Field, fate: &Fate) -> Option<(Kind, String)> {
    let source =
        fate.takes_from.filter(|source| *source != field && !study.paths.is_key(*source))?;
    let (other, name) = (&flow.fields[&source], |field| study.paths.name(field));
    // A tuple's fields have no names, so a new tuple may order them in any way.
    let is_positional = study.paths.path(field).rsplit('.').next()?.parse::<u8>().is_ok();
    if is_positional
        && flow.pairs.first().is_some_and(|(it, _)| study.has_new_type(&area_of(it.key)))
    {
        return None;
    }
    match other.takes_from {
        Some(back) if back == field => {
            Some(format!("{} and {} have changed places", name(field), name(source)))
        }
        _ if other.new.is_some()
            && fate.old.varies
            && !fate.has_twin
            && flow.compared >= HANDFUL =>
        {
            Some(format!(
                "{} has lost its own values, and has those of {}",
                name(field),
                name(source)
            ))
        }
        _ => None,
    }
    .map(|message| (Kind::FieldsSwapped, message))
}

/// Finds enum variants that have shifted: `A` became `B`, while `B` became `C` or `A`.
fn shifted(study: &Study, field: Field, fate: &Fate) -> Option<(Kind, String)> {
    let (&(first, second), &(_, third)) =
        fate.tags.keys().find_map(|a| Some((a, fate.tags.keys().find(|b| b.0 == a.1)?)))?;
    let is_one_to_one =
        fate.tags.keys().all(|a| fate.tags.keys().all(|b| a == b || a.0 != b.0 && a.1 != b.1));
    let [first, second, third] = [first, second, third].map(plain);
    let message = format!(
        "in {}, {first} became {second}, and {second} became {third}",
        study.paths.name(field)
    );
    is_one_to_one.then_some((Kind::FieldsSwapped, message))
}

fn constant(
    study: &Study,
    (from, to): (&Area, &Area),
    flow: &Flow,
    field: Field,
    fate: &Fate,
) -> Option<(Kind, String)> {
    let new = flow.new_fields.get(&fate.new?)?;
    let is_suspect =
        fate.old.varies && !new.varies && new.count >= HANDFUL && is_nearly_all(study, from, flow);
    let cell = new.first.filter(|it| it.is_single)?;
    let is_zeroed = cell.is_blank && !matches!(cell.datum, Datum::Tag(name) if name != "None");
    let value = match cell.datum {
        Datum::Number(number) => number.to_string(),
        Datum::Tag(name) => plain(name),
        _ => "the same".into(),
    };
    let message = format!(
        "{} varied, and is now {value} in all {}",
        study.paths.name(field),
        count(new.count, "entry")
    );
    (is_suspect && !has_moved(study, to, flow, fate) && !has_retired_variants(fate))
        .then_some((if is_zeroed { Kind::FieldZeroed } else { Kind::FieldConstant }, message))
}

/// The same, where no field matches: the values varied, nothing kept them, and now they are all alike.
fn same_value_everywhere<'a>(
    study: &Study<'a>,
    from: &Area,
    flow: &Flow<'a>,
    findings: &mut Findings,
) {
    let Some(&pair @ (first, target)) = flow.pairs.first() else { return };
    let is_kept = |fate: &Fate| {
        fate.old.varies && (fate.new.is_some() || study.went_elsewhere(fate.old.sum, |_, _| false))
    };
    let values = || flow.fields.iter().filter(|(field, _)| !study.paths.is_key(**field));
    let is_only_home = study.successors.get(from).is_none_or(|homes| homes.len() == 1);
    if is_nearly_all(study, from, flow)
        && is_only_home
        && !target.new.is_empty()
        && flow.all_pairs(study).all(|(_, it)| it.new == target.new)
        && flow.all_pairs(study).any(|(it, _)| it.old != first.old)
        && !values().any(|(_, fate)| is_kept(fate))
    {
        findings.add_many(Kind::FieldConstant, place(pair), flow.compared, || {
            "the values varied, and are now all the same".into()
        });
    }
}

fn lost_by_few(
    study: &Study,
    to: &Area,
    flow: &Flow,
    field: Field,
    fate: &Fate,
) -> Option<(Kind, String)> {
    let is_narrowed = fate.types[1].width < fate.types[0].width && fate.types[1].width > 0;
    // An overflow wraps or saturates. Any other change of a few entries is taken for a repair.
    let may_overflow = is_narrowed || matches!(fate.scale, Some(Scale::Times(_)));
    let is_few = fate.changed() * FEW <= fate.old.count && fate.kept >= HANDFUL.max(fate.changed());
    let (others, name) = (number(fate.kept), study.paths.name(field));
    let message = match (fate.altered.count, may_overflow) {
        (0, _) => {
            format!("{name} was kept in {others} entries, and lost in {}", number(fate.changed()))
        }
        (_, true) => format!(
            "{name} was carried over in {others} entries, and has another value in {}, as after an overflow",
            number(fate.changed())
        ),
        _ => return None,
    };
    (is_few && !has_moved(study, to, flow, fate) && !has_retired_variants(fate))
        .then_some((Kind::FieldLost, message))
}

/// The row of what a plain value is on a new chain. With neither a genesis value nor a default, it is empty.
fn default_row<'a>(
    schema: &'a Schema,
    genesis: &'a Option<State>,
    area: &Area,
    shape: &mut Shape<'a>,
) -> Row<'a> {
    let declared = || schema.owner(area.prefix())?.layout.as_ref()?.default.as_deref();
    let (default, mut row) =
        (genesis.as_ref().and_then(|it| it.get(area.prefix())).or_else(declared), Row::default());
    row.fill((&[], default.and_then(|bytes| shape.value(bytes)).unwrap_or_default()));
    row
}

fn back_to_default<'a>(
    study: &Study<'a>,
    (from, to): (&Area, &Area),
    flow: &Flow<'a>,
    genesis: &'a [Option<State>; 2],
    findings: &mut Findings,
) {
    let Some((mut old, mut new)) = study.old_shape(from).zip(study.new_shape(to)) else { return };
    let [old_default, new_default] = [
        default_row(study.old, &genesis[0], from, &mut old),
        default_row(study.new, &genesis[1], to, &mut new),
    ];
    let is_reset = |(field, fate): &(&Field, &Fate)| {
        let (Some(was), Some(is)) =
            (fate.old.first, fate.new.and_then(|it| flow.new_fields.get(&it)?.first))
        else {
            return false;
        };
        let is_default = |row: &Row, field, cell: Cell| {
            row.get(field).map_or(cell.is_blank, |it| it.datum == cell.datum)
        };
        let is_rescaled = matches!(fate.scale, Some(Scale::Times(it) | Scale::Over(it)) if 10u128.pow(it.ilog10()) == it);
        was.datum != is.datum
            && !is_rescaled
            && !has_moved(study, to, flow, fate)
            && !has_retired_variants(fate)
            && !is_default(&old_default, **field, was)
            && fate.new.is_some_and(|field| is_default(&new_default, field, is))
    };
    // A counter or a total follows its map, and `relations` judges that.
    let pallet = &to.prefix()[..16];
    let follows_a_map = study.deltas.iter().any(|(area, it)| {
        area.prefix().starts_with(pallet)
            && study.is_map(area)
            && it.before > 0
            && it.deleted.len() as u64 == it.before
    });
    for &pair in flow.pairs.iter().filter(|(_, it)| !study.is_reset(it.author)) {
        let reset = flow
            .fields
            .iter()
            .filter(|(_, fate)| !(follows_a_map && fate.lost.count > 0))
            .find(is_reset);
        if let Some((field, _)) = reset {
            findings.add(Kind::BackToDefault, place(pair), || {
                format!(
                    "{} was not at its default, as when governance has set it, and is now",
                    study.paths.name(*field)
                )
            });
        }
    }
}

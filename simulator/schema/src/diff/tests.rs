//! Pairs of small types, and what `diff` must say of each.
#![allow(dead_code, reason = "these types exist for their metadata")]

use super::ChangeKind::*;
use super::*;
use crate::Schema;
use codec::Compact;
use mbm_primitives::storage::{Blake2_128Concat, Identity, ItemInfo, Map, Value};
use mbm_runtime::{Release, System};
use scale_info::{TypeInfo, meta_type};

fn side(items: impl IntoIterator<Item = ItemInfo>) -> Side {
    let release =
        Release::new("any", 1).system(items.into_iter().fold(System::default(), System::with_item));
    Side {
        schema: Schema::from_bytes(&release.metadata()).unwrap(),
        versions: [("System".into(), 1)].into(),
    }
}

fn value<T: TypeInfo + 'static>() -> ItemInfo {
    let mut info = Value::<()>::new("System", "Item").info();
    info.value = meta_type::<T>();
    info
}

#[track_caller]
fn assert_change(old: ItemInfo, new: ItemInfo, expected: Option<(ChangeKind, &str)>) {
    let changes = diff(&side([old]), &side([new]), None, &[]);
    assert_eq!(
        changes.first().map(|change| (change.difference.kind, &*change.difference.path)),
        expected
    );
}

macro_rules! types {
    ($($item:item)*) => { $(#[derive(TypeInfo)] $item)* };
}

types! {
    struct Point { x: u32, y: u32 }
    struct SamePoint { x: u32, marker: (), y: u32 }
    struct Swapped { y: u32, x: u32 }
    struct Relabelled { x: u32, height: u32 }
    struct Wide { left: u32, y: u64 }
    struct Wrapper(Point);
    enum Pair { Of(u32, u32) }
    enum Array { Of([u32; 2]) }
    enum Tree { Leaf(u8), Fork(Vec<Tree>) }
    enum Copse { Leaf(u8), Fork(Vec<Copse>) }
    enum Grown { Leaf(u8), Fork(Vec<Grown>), Stump }
    enum Shifted { Stump, Leaf(u8), Fork(Vec<Shifted>) }
    enum Deeper { Leaf(u8), Fork(Vec<Option<Deeper>>) }
}

#[test]
fn types_are_compared_by_structure() {
    assert_change(value::<Point>(), value::<SamePoint>(), None);
    assert_change(value::<Point>(), value::<(u32, u32)>(), None);
    assert_change(value::<Point>(), value::<Wrapper>(), Some((Compatible, "value")));
    assert_change(value::<Point>(), value::<Relabelled>(), Some((Renamed, "value.y")));
    assert_change(value::<Point>(), value::<Swapped>(), Some((Breaking, "value")));
    assert_change(value::<Vec<Point>>(), value::<Vec<Wide>>(), Some((Breaking, "value[].y")));
    assert_change(value::<[u8; 3]>(), value::<[u8; 4]>(), Some((Breaking, "value")));
    assert_change(
        value::<mbm_migrations::owned::OwnedEntry<(), u8>>(),
        value::<u8>(),
        Some((UnsafeDowngrade, "value")),
    );
    assert_change(value::<u32>(), value::<i32>(), Some((Breaking, "value")));
    assert_change(value::<Compact<u32>>(), value::<Compact<u64>>(), Some((Compatible, "value")));
    assert_change(value::<Compact<u64>>(), value::<Compact<u32>>(), Some((Breaking, "value")));
}

#[test]
fn recursive_enums_are_compared_by_index() {
    assert_change(value::<Tree>(), value::<Copse>(), None);
    assert_change(value::<Pair>(), value::<Array>(), None);
    assert_change(value::<Tree>(), value::<Grown>(), Some((Compatible, "value::Stump")));
    assert_change(value::<Grown>(), value::<Tree>(), Some((Breaking, "value::Stump")));
    assert_change(value::<Tree>(), value::<Shifted>(), Some((Breaking, "value::Leaf")));
    assert_change(value::<Tree>(), value::<Deeper>(), Some((Breaking, "value::Fork[]::Leaf")));
}

#[test]
fn keys_and_hashers_count() {
    let map = Map::<Identity, u32, u8>::new("System", "Item").info();
    assert_change(
        map.clone(),
        Map::<Blake2_128Concat, u32, u8>::new("System", "Item").info(),
        Some((Breaking, "key.hashers")),
    );
    assert_change(
        map.clone(),
        Map::<Identity, u64, u8>::new("System", "Item").info(),
        Some((Breaking, "key")),
    );
    assert_change(map, value::<u8>(), Some((Breaking, "key.hashers")));
}

#[test]
fn notes_and_excuses() {
    let only = |old, new, allow: &[String]| diff(&old, &new, None, allow).pop().unwrap();
    assert_eq!(
        only(side([value::<u8>()]), side([value::<u16>()]), &[]).notes,
        ["the storage version of System stays at 1"]
    );
    assert!(only(side([value::<u8>()]), side([]), &[]).needs_attention);
    assert!(!only(side([value::<u8>()]), side([]), &["System.Item".into()]).needs_attention);
    assert!(!only(side([]), side([value::<u8>()]), &[]).needs_attention);
    assert!(
        !only(side([]), side([Value::<u8>::new("System", "Events").info()]), &[]).needs_attention
    );

    let mut defaulted = side([value::<u8>()]);
    defaulted
        .schema
        .items
        .values_mut()
        .filter(|item| item.name == "Item")
        .for_each(|item| item.layout.as_mut().unwrap().default = Some(vec![1]));
    assert_eq!(only(side([value::<u8>()]), defaulted, &[]).difference.path, "default");
}

#[test]
fn a_changed_struct_shows_only_the_fields_that_differ() {
    types! { struct Solid { x: u32, z: u32, y: u32 } }
    let detail =
        |old, new| diff(&side([old]), &side([new]), None, &[]).remove(0).difference.detail.unwrap();
    assert_eq!(detail(value::<Point>(), value::<Solid>()), "adds z");
    assert_eq!(detail(value::<Solid>(), value::<Swapped>()), "drops z; reorders x, y");
    assert_eq!(detail(value::<Solid>(), value::<(Solid, u8)>()), "Solid -> (Solid, u8)");
}

//! Bytes that no migration wrote: under a new type, with no owner, or past a bound.

use super::*;
use bounded_collections::{BoundedBTreeSet, BoundedVec, ConstU32};

stored! {
    enum Size { #[default] Small, Large, Huge }
    enum Inserted { #[default] Small, Medium, Large, Huge }
    enum Appended { #[default] Small, Large, Huge, Medium }
    enum Reworded { #[default] Small, Big, Huge }
    struct Offer { price: u32, stock: u32 }
    struct Reordered { stock: u32, price: u32 }
    struct Relabelled { cost: u32, stock: u32 }
    struct Permill(u32);
    struct Perbill(u32);
}

fn size(index: u32) -> Size {
    if index < 7 { Size::Large } else { Size::Small }
}

fn orders<V: Codec + scale_info::TypeInfo + 'static>() -> Shop {
    Shop::with([ByUser::<V>::new("Shop", "Orders").info()])
}

#[test]
fn a_variant_that_shifts_inside_a_list_is_found_in_just_the_entries_that_have_it() {
    let old = || {
        orders::<Vec<(u8, Size)>>().filled(ByUser::new("Shop", "Orders"), |i| {
            (user(i), vec![(1u8, Size::Small), (2, size(i))])
        })
    };
    let verdict = finds(old(), orders::<Vec<(u8, Inserted)>>(), "meaning-changed Shop.Orders 7");
    let example = &verdict.findings[0].first;
    assert_eq!(
        [example.before.as_deref(), example.after.as_deref()],
        [Some("[1].1: Large"), Some("[1].1: Medium")]
    );
    is_clean(old(), orders::<Vec<(u8, Appended)>>());
    is_clean(old(), orders::<Vec<(u8, Reworded)>>());
    let unaffected =
        orders::<Size>().filled(ByUser::new("Shop", "Orders"), |i| (user(i), Size::Small));
    is_clean(unaffected, orders::<Inserted>());
}

#[test]
fn fields_that_change_places_are_found_in_values_and_in_keys() {
    let offer = |i| (user(i), Offer { price: 5, stock: if i < 20 { 5 } else { i } });
    let old = || orders::<Offer>().filled(ByUser::new("Shop", "Orders"), offer);
    finds(old(), orders::<Reordered>(), "meaning-changed Shop.Orders 100");
    is_clean(old(), orders::<Relabelled>());
    let (from, to) = (ByUser::<Offer>::new("Shop", "Orders"), ByUser::new("Shop", "Orders"));
    is_clean(old(), translating(from, to, |Offer { price, stock }| Reordered { stock, price }));

    const BY_OFFER: Map<Twox64Concat, Offer, u8> = Map::new("Shop", "Orders");
    let old =
        Shop::with([BY_OFFER.info()]).filled(BY_OFFER, |i| (Offer { price: 500, stock: i }, 1));
    finds(
        old,
        Shop::with([Map::<Twox64Concat, Reordered, u8>::new("Shop", "Orders").info()]),
        "meaning-changed Shop.Orders 120",
    );
}

#[test]
fn a_fraction_of_another_unit_and_a_copy_that_converts_nothing_are_found() {
    let old =
        || orders::<Permill>().filled(ByUser::new("Shop", "Orders"), |i| (user(i), Permill(i)));
    finds(old(), orders::<Perbill>(), "meaning-changed Shop.Orders 119");
    let (from, to) = (ByUser::<Permill>::new("Shop", "Orders"), ByUser::new("Shop", "Orders"));
    finds(
        old(),
        translating(from, to, |it| Perbill(it.0)),
        "maybe-meaning-changed Shop.Orders 119",
    );
    is_clean(old(), translating(from, to, |it| Perbill(it.0 * 1_000)));
}

const STOCK: ByUser<u32> = Map::new("Shop", "Stock");

fn stocked() -> Shop {
    Shop::with([STOCK.info()]).filled(STOCK, |i| (user(i), i + 1))
}

#[test]
fn orphans_of_a_renamed_item_or_pallet_are_told_where_they_belong() {
    let (renamed, moved) =
        (ByUser::<u32>::new("Shop", "Inventory"), ByUser::<u32>::new("Market", "Stock"));
    let message = |verdict: Verdict| verdict.findings[0].first.message.clone();
    let item = finds(stocked(), Shop::with([renamed.info()]), "unowned Shop.Stock 120");
    assert!(message(item).ends_with("its item; it seems to belong in Shop.Inventory"));
    let acts = |storage: &mut dyn Storage, i| {
        ByUser::<u32>::new("Market", "Stock").contains(storage, &user(i))
    };
    let pallet =
        finds(stocked(), Market::with([moved.info()]).acting(acts), "unowned Shop.Stock 120");
    assert!(message(pallet).ends_with("its pallet; it seems to belong in Market.Stock"));
    is_clean(
        stocked(),
        Shop::with([renamed.info()]).migrating(move |storage| {
            each(storage, STOCK, |storage, who, stock| {
                STOCK.remove(storage, &who).and(renamed.put(storage, &who, &stock))
            })
        }),
    );
    is_clean(Shop::with([STOCK.info()]), Market::with([moved.info()]));
}

#[test]
fn a_lowered_bound_is_found_in_a_nested_set_and_in_a_key() {
    type Tags<const MAX: u32> = Option<(u8, BoundedBTreeSet<u32, ConstU32<MAX>>)>;
    let tags = |i| -> (_, Tags<9>) {
        (
            user(i),
            Some((
                1,
                std::collections::BTreeSet::from_iter(0..if i < 3 { 6 } else { 4 })
                    .try_into()
                    .unwrap(),
            )),
        )
    };
    let old = || orders::<Tags<9>>().filled(ByUser::new("Shop", "Orders"), tags);
    let verdict = finds(old(), orders::<Tags<5>>(), "over-bound Shop.Orders 3");
    assert!(verdict.findings[0].first.message.starts_with("`1` has a length of 6"), "{verdict}");
    is_clean(old(), orders::<Tags<6>>());

    type Names<const MAX: u32> = Map<Twox64Concat, BoundedVec<u8, ConstU32<MAX>>, u8>;
    let named = |i: u32| (BoundedVec::truncate_from(i.to_string().into()), 1);
    let old = || {
        Shop::with([Names::<9>::new("Shop", "Names").info()])
            .filled(Names::<9>::new("Shop", "Names"), named)
    };
    finds(old(), Shop::with([Names::<2>::new("Shop", "Names").info()]), "over-bound Shop.Names 20");
    is_clean(old(), Shop::with([Names::<3>::new("Shop", "Names").info()]));
}

#[test]
fn entries_that_another_migration_rewrote_are_misread_too() {
    stored! {
        enum Reason { #[default] Name, Listing, Vote }
        enum Reordered { #[default] Listing, Name, Vote }
    }
    const OLD: ByUser<Vec<(Reason, u64)>> = Map::new("Shop", "Holds");
    const NEW: ByUser<Vec<(Reordered, u64)>> = Map::new("Shop", "Holds");
    let old = || {
        Shop::with([OLD.info()]).filled(OLD, |i| {
            let holds = [(Reason::Name, u64::from(i)), (Reason::Listing, 1_000)];
            (user(i), holds[..1 + i as usize % 2].into())
        })
    };
    // It gives some users another hold, and puts their old ones in the new order only if it `converts`.
    let voting = |voters: u64, converts: bool| {
        Shop::with([NEW.info()]).migrating(move |storage| {
            each(storage, NEW, |storage, who, mut holds| {
                let is_voter = holds[0].1 < voters;
                for (reason, _) in holds.iter_mut().filter(|_| converts) {
                    *reason = if matches!(reason, Reordered::Name) {
                        Reordered::Listing
                    } else {
                        Reordered::Name
                    };
                }
                holds.splice(..0, is_voter.then_some((Reordered::Vote, 5)));
                if is_voter || converts { NEW.put(storage, &who, &holds) } else { Ok(()) }
            })
        })
    };
    finds(old(), voting(40, false), "meaning-changed Shop.Holds 120");
    finds(old(), voting(120, false), "maybe-meaning-changed Shop.Holds 120");
    is_clean(old(), voting(40, true));
}

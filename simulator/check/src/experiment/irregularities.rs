//! What sweeps have done out of turn, counted by migration and item, with the first few keys of each.

use crate::findings::{MAX_EXAMPLES, Place};
use mbm_chain::accesses::{Area, Author};
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Irregularity {
    OutsidePrefixes,
    OwnOutput,
    WrittenTwice,
    Overwritten,
    NeverListed,
    LeftUnconverted,
}

pub struct Sighting<'a> {
    pub place: Place<'a>,
    /// The block of the write before, for an entry that was written again.
    pub earlier_block: u32,
}

#[derive(Default)]
struct Tallied {
    count: u64,
    /// Each with its key, its block and the earlier block.
    first: Vec<(Vec<u8>, Option<u32>, u32)>,
}

#[derive(Default)]
pub struct Irregularities(BTreeMap<(Irregularity, Option<Author>, Area), Tallied>);

impl Irregularities {
    pub fn note(&mut self, irregularity: Irregularity, place: Place, earlier_block: u32) {
        let key = place.key.unwrap_or_default();
        let tallied =
            self.0.entry((irregularity, place.author, Area::of(place.child, key))).or_default();
        tallied.count += 1;
        if tallied.first.len() < MAX_EXAMPLES {
            tallied.first.push((key.into(), place.block, earlier_block));
        }
    }

    /// The sightings that were kept, each with how many it stands for.
    pub fn iter(&self) -> impl Iterator<Item = (Irregularity, u64, Sighting<'_>)> {
        self.0.iter().flat_map(|((irregularity, author, area), Tallied { count, first })| {
            let child = if let Area::Child(id) = area { Some(&id[..]) } else { None };
            first.iter().enumerate().map(move |(at, (key, block, earlier_block))| {
                let place =
                    Place { author: *author, block: *block, ..Place::default() }.at(child, key);
                (
                    *irregularity,
                    if at == 0 { *count } else { 0 },
                    Sighting { place, earlier_block: *earlier_block },
                )
            })
        })
    }
}

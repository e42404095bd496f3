//! The loop that every built-in migration shares: pieces of work, until one lacks weight.
//!
//! One such piece is a *round*, and usually handles one entry. Shapes, online translations, audits
//! and context migrations call `run` from their `step`. They pay for a large value with
//! `charge_read` or `charge_excess`, since its size is known only after the read.

use mbm_primitives::storage::Item;
use mbm_primitives::{Error, ErrorKind, Step, StepContext, Weight};

/// The charge for a key other than the entry being swept, such as a destination: a read, a write
/// and a trie path.
pub const KEY_WEIGHT: Weight = Weight::DB_READ.plus(Weight::DB_WRITE).plus(Weight::TRIE_PATH);

/// The deadline of built-in migrations unless their author sets one: about a week.
pub const DEFAULT_MAX_STEPS: u32 = 100_000;

/// Runs up to `limit` rounds, each all or nothing.
///
/// A round that lacks weight is undone and ends the step. If it is the first round, the step fails
/// with `InsufficientWeight` for the round's whole cost, so that the engine can tell whether any
/// block could hold it.
pub fn run<C>(
    mut cursor: C,
    limit: u32,
    cx: &mut StepContext,
    mut round: impl FnMut(&C, &mut StepContext) -> Result<Step<C>, Error>,
) -> Result<Step<C>, Error> {
    for done in 0..limit {
        let before = cx.meter.consumed();
        match cx.transactional(|cx| round(&cursor, cx)) {
            Ok(Step::Continue(next)) => cursor = next,
            Ok(Step::Done) => return Ok(Step::Done),
            Err(error) => match error.required_weight() {
                None => return Err(error),
                Some(_) if done > 0 => break,
                Some(lacking) => {
                    let required = cx.meter.consumed().minus(before).plus(lacking);
                    let whole = Error::from(ErrorKind::InsufficientWeight { required });
                    return Err(error.key().into_iter().fold(whole, Error::at));
                }
            },
        }
    }
    Ok(Step::Continue(cursor))
}

/// Pays for `bytes` of proof that a read has already caused.
///
/// A value's size is known only once it is read. If `bytes` do not fit, this consumes all the proof
/// that the meter has left, and fails with `InsufficientWeight` for the rest.
pub fn charge_read(cx: &mut StepContext, bytes: u64) -> Result<(), Error> {
    let left = cx.meter.remaining().proof_size;
    cx.meter.consume(Weight::new(0, bytes.min(left)));
    match bytes.saturating_sub(left) {
        0 => Ok(()),
        lacking => Err(ErrorKind::InsufficientWeight { required: Weight::new(0, lacking) }.into()),
    }
}

/// Pays for the proof that an entry just read takes beyond what was `paid` for it in advance.
pub fn charge_excess(
    cx: &mut StepContext,
    key: &[u8],
    value: &[u8],
    paid: Weight,
) -> Result<(), Error> {
    let size = (key.len().saturating_sub(Item::PREFIX_LEN) + value.len()) as u64;
    charge_read(cx, (Weight::TRIE_PATH.proof_size + size).saturating_sub(paid.proof_size))
}

/// Pays for one key that a step uses after its last round. The engine's own overhead covers any shortfall,
/// whereas holding it back beforehand would fail a step that has just enough for one entry.
pub fn charge_what_is_left(cx: &mut StepContext, weight: Weight) {
    cx.meter.consume(weight.min(cx.meter.remaining()));
}

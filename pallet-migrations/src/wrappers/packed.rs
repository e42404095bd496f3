//! `Packed`: steps a migration several times in a block, and charges the proof that it really used.
//!
//! Declared weights assume a whole trie path for each entry, but neighbouring entries share most of
//! their nodes. The wrapper measures with `Storage::proof_size`, and `Watched` counts the writes
//! whose proof the host has not seen yet.

use alloc::{borrow::ToOwned, vec::Vec};
use codec::Encode;
use mbm_primitives::{
    Error, ErrorKind, Step, StepContext, SteppedMigration, Storage, Weight, WeightMeter,
    decode_strict,
};

/// The most steps that [`Packed`] makes in one block.
pub const MAX_PACKED_ROUNDS: u32 = 256;

/// How often a block may compute its root in order to measure writes. Each time costs `ROOT_PERCENT` of the
/// time that the migrations have declared so far.
const MAX_ROOTS: u32 = 6;
const ROOT_PERCENT: u8 = 5;

/// The largest share of a step's proof budget that is held back for the rest of the block. The
/// migration keeps the remainder, so that it advances however crowded blocks are.
const MOST_KEPT_PERCENT: u8 = 90;

/// Fills blocks by the proof that a migration really uses, not by what it declares.
///
/// After each step it gives back the unused proof, and steps again while the block has room. Time
/// is never given back. Where the host reports no proof size, it changes nothing.
///
/// The host reports the proof of reads only. Computing the root will also load the path to each key
/// that was written without being read, and a neighbour of each removed key. For each of those,
/// `Packed` holds back the step's largest single charge. It also holds back what the host says that
/// the rest of the block needs, in [`Storage::proof_elsewhere`].
///
/// The migration must be safe to step twice in a block. One that calls FRAME's bounded
/// `clear_prefix` is not, since that deletes the same keys again.
#[derive(Clone, Debug)]
pub struct Packed<M> {
    inner: M,
    margin_percent: u8,
    prove_writes: Option<fn()>,
}

impl<M: SteppedMigration> Packed<M> {
    /// `inner`, packed. It keeps its id and its cursor.
    pub const fn new(inner: M) -> Self {
        Self { inner, margin_percent: 0, prove_writes: None }
    }

    /// Also holds back this share of the declared proof.
    pub fn margin(self, percent: u8) -> Self {
        Self { margin_percent: percent, ..self }
    }

    /// For a migration whose writes bypass `cx.storage`, and so cannot be counted. After each step,
    /// `compute_root` has the host add what they need to the proof.
    #[doc(hidden)]
    pub fn proving_writes_by(self, compute_root: fn()) -> Self {
        Self { prove_writes: Some(compute_root), ..self }
    }

    /// Steps the inner migration once, with `kept` held back from its meter. Charges the measured
    /// proof and a reserve for writes, in place of the declared proof.
    fn round(
        &self,
        cursor: Option<M::Cursor>,
        kept: Weight,
        is_last: bool,
        cx: &mut StepContext,
    ) -> Result<Step<M::Cursor>, Error> {
        let (block, before) = (cx.block(), cx.storage.proof_size().unwrap_or(0));
        let mut meter = WeightMeter::new(cx.meter.limit().minus(kept));
        meter.consume(cx.meter.consumed());
        let (mut storage, mut meter) = (Watched::new(cx.storage), meter.fork());
        let mut inner = StepContext::new(&mut storage, &mut meter, block);
        let result = self.inner.transactional_step(cursor, &mut inner);
        let (output, unpaid) = (inner.into_output(), storage.unpaid());
        cx.absorb(output);

        let declared = meter.consumed().minus(cx.meter.consumed());
        if let Some(compute_root) = self.prove_writes {
            let root = Weight::new(meter.consumed().percent(ROOT_PERCENT).ref_time, 0);
            let goes_on = !is_last && matches!(result, Ok(Step::Continue(_)));
            if !goes_on || !cx.meter.try_consume(root.plus(Weight::new(declared.ref_time, 0))) {
                cx.meter.consume(declared);
                return result;
            }
            compute_root();
        } else {
            cx.meter.consume(Weight::new(declared.ref_time, 0));
        }
        let measured = cx.storage.proof_size().unwrap_or(0).saturating_sub(before);
        let reserve =
            meter.largest_charge().times(unpaid).plus(declared.percent(self.margin_percent));
        let proof_size =
            measured.saturating_add(reserve.proof_size).min(declared.proof_size.max(measured));
        cx.meter.consume(Weight::new(0, proof_size));
        result
    }
}

impl<M: SteppedMigration> SteppedMigration for Packed<M> {
    type Cursor = M::Cursor;

    fn step(
        &self,
        cursor: Option<M::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<M::Cursor>, Error> {
        if cx.storage.proof_size().is_none() {
            return self.inner.step(cursor, cx);
        }
        let most = cx.meter.remaining().percent(MOST_KEPT_PERCENT).proof_size;
        let kept = Weight::new(0, cx.storage.proof_elsewhere().min(most));
        // A step consumes its cursor, and cursors need not be `Clone`.
        let mut last = cursor.as_ref().map(Encode::encode);
        let decoded = |bytes: &Vec<u8>| decode_strict(bytes).map_err(|_| ErrorKind::InvalidCursor);
        let rounds = self.prove_writes.map_or(MAX_PACKED_ROUNDS, |_| MAX_ROOTS + 1);
        for round in 0..rounds {
            let before = cx.meter.consumed();
            let result =
                self.round(last.as_ref().map(decoded).transpose()?, kept, round + 1 == rounds, cx);
            let next = match result {
                Ok(Step::Continue(next)) => Some(next.encode()),
                Err(error)
                    if error.required_weight().is_some() && (round > 0 || kept != Weight::ZERO) =>
                {
                    None
                }
                done_or_failed => return done_or_failed,
            };
            let has_done_nothing =
                next.is_none() || (next == last && cx.meter.consumed() == before);
            if round == 0 && has_done_nothing && kept != Weight::ZERO {
                // Not one entry fits beside the proof held back for the rest of the block. Step
                // once with nothing held back, as an unpacked migration would.
                return self.round(last.as_ref().map(decoded).transpose()?, Weight::ZERO, true, cx);
            }
            match next.filter(|next| Some(next) != last.as_ref()) {
                Some(next) => last = Some(next),
                None => break,
            }
        }
        Ok(Step::Continue(decoded(&last.ok_or(ErrorKind::InvalidCursor)?)?))
    }

    super::describe_as_inner!();

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.inner.check_before(storage)
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        self.inner.check_after(witness, storage)
    }
}

/// Counts the writes whose proof is not in the host's count yet.
///
/// It remembers only the latest read and the latest listed key. A write to a key that was read
/// earlier is counted too, which only holds back more proof than needed.
struct Watched<'a> {
    storage: &'a mut dyn Storage,
    unpaid: u64,
    last_read: Option<Vec<u8>>,
    listed: Option<Listed>,
}

/// A key that `next_key` returned.
struct Listed {
    key: Vec<u8>,
    /// Whether the key before it was listed too, so that its nodes are in the proof.
    follows_listed: bool,
    is_removed: bool,
}

impl<'a> Watched<'a> {
    fn new(storage: &'a mut dyn Storage) -> Self {
        Self { storage, unpaid: 0, last_read: None, listed: None }
    }

    fn unpaid(&self) -> u64 {
        self.unpaid + u64::from(self.listed.as_ref().is_some_and(|listed| listed.is_removed))
    }

    fn note_read(&mut self, key: &[u8]) {
        key.clone_into(self.last_read.get_or_insert_default());
    }
}

impl Storage for Watched<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.storage.get(key).inspect(|_| self.note_read(key))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        self.storage.contains(key).inspect(|_| self.note_read(key))
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        let is_listed = self.listed.as_ref().is_some_and(|listed| listed.key == key);
        self.unpaid += u64::from(!is_listed && self.last_read.as_deref() != Some(key));
        self.storage.put(key, value)
    }

    // A removal can merge a branch with the node that holds the key before or the key after. A
    // sweep has listed both, except at its two ends.
    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        match self.listed.as_mut().filter(|listed| listed.key == key) {
            Some(listed) => {
                listed.is_removed = true;
                self.unpaid += u64::from(!listed.follows_listed);
            }
            None => self.unpaid += 1,
        }
        self.storage.remove(key)
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let next = self.storage.next_key(key)?;
        let follows_listed = self.listed.as_ref().is_some_and(|listed| listed.key == key);
        if !follows_listed {
            self.unpaid = self.unpaid();
        }
        self.listed = next.clone().map(|key| Listed { key, follows_listed, is_removed: false });
        Ok(next)
    }

    mbm_primitives::forward_to_storage!(storage);
}

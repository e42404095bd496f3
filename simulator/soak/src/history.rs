//! What happens to a chain, block by block, as it is drawn from a seed.
//!
//! A [`Turn`] holds intentions, such as "deposit two keys ahead of the sweep". They become calls
//! only when the turn is played. So any turn or intention can be left out, which is how a failing
//! history is shrunk.

use crate::chain::{RELEASES, one_in, pick, vault};
use fastrand::Rng;

/// One block.
#[derive(Clone, Debug, Default)]
pub struct Turn {
    /// The position of a release that starts in it.
    pub release: Option<usize>,
    pub intents: Vec<Intent>,
    /// Storage fails once, after this many writes by migrations.
    pub fails_after_writes: Option<u32>,
    /// Whether the state is written out and read back before it.
    pub restarts: bool,
}

/// A key of the vault.
#[derive(Clone, Copy, Debug)]
pub enum Aim {
    /// This many keys after the first entry that is not converted, or before it if negative.
    NearSweep(i8),
    At(u8),
}

/// The inner cursor that a force call gives.
#[derive(Clone, Copy, Debug)]
pub enum Inner {
    None,
    /// An inner cursor that the engine has held, counted back from the latest.
    Earlier(usize),
    Junk,
}

#[derive(Clone, Copy, Debug)]
pub enum Intent {
    Vault {
        call: fn(u8) -> vault::Call,
        aim: Aim,
        is_governance: bool,
    },
    Depot {
        key: u8,
        is_governance: bool,
    },
    /// A user tries a call that is governance's.
    Usurp,
    ForceCursor {
        index: u32,
        inner: Inner,
    },
    ForceStuck,
    ClearCursor,
    Onboard,
    ClearHistoric,
    Throttle(u8),
    Suspend,
    Resume,
    Abort,
    Stop,
    Unlock,
    /// Writes an entry in the old layout, with `set_storage` or else with `mend_entry`.
    Mend {
        aim: Aim,
        is_raw: bool,
    },
    /// Writes an entry in the new layout, with `mend_entry`.
    MendConverted(Aim),
    Kill(Aim),
    /// Writes bytes that do not decode over one of the executive's own records.
    Spoil(usize),
}

fn aim(rng: &mut Rng) -> Aim {
    if one_in(3, rng) { Aim::At(rng.u8(..vault::KEYS)) } else { Aim::NearSweep(rng.i8(-4..14)) }
}

fn pallet_call(is_governance: bool, rng: &mut Rng) -> Intent {
    use vault::Call::*;
    let calls: [fn(u8) -> vault::Call; 9] = [
        |key| deposit { key },
        |key| deposit { key },
        |key| deposit { key },
        |key| open { key },
        |key| open { key },
        |key| close { key },
        |key| scan { key },
        |key| deposit_and_fail { key },
        |key| fill { key },
    ];
    match rng.u8(..30) {
        0 if !is_governance => Intent::Usurp,
        0..4 => Intent::Depot { key: rng.u8(..10), is_governance },
        _ => Intent::Vault { call: pick(&calls, rng), aim: aim(rng), is_governance },
    }
}

fn governance(rng: &mut Rng) -> Vec<Intent> {
    use Intent::*;
    let inner = pick(&[Inner::None, Inner::Earlier(0), Inner::Earlier(rng.usize(..6))], rng);
    vec![match rng.u8(..100) {
        0..22 => ForceCursor { index: 0, inner },
        22..30 => ForceCursor { index: rng.u32(..5), inner },
        30..33 => ForceCursor { index: rng.u32(..2), inner: Inner::Junk },
        33..36 => ForceStuck,
        36..41 => ClearCursor,
        41..49 => return vec![ClearCursor, Onboard],
        49..56 => Onboard,
        56..59 => ClearHistoric,
        59..63 => Throttle(pick(&[1, 30, 80, 90], rng)),
        63..65 => Suspend,
        65..69 => Resume,
        69..72 => Abort,
        72..77 => Stop,
        77 => Unlock,
        78..88 => Mend { aim: aim(rng), is_raw: rng.bool() },
        88..91 => MendConverted(aim(rng)),
        91..93 => Kill(aim(rng)),
        93..95 => Spoil(rng.usize(..)),
        _ => pallet_call(true, rng),
    }]
}

/// Draws a history's turns. Each history has its own rates, so that some are crowded with users and
/// some with failures.
pub fn draw(rng: &mut Rng) -> Vec<Turn> {
    let most_users = pick(&[0, 2, 4, 12], rng);
    let [governs, releases, fails] = [(); 3].map(|()| pick(&[2, 4, 10], rng));
    let turn = |position: usize| {
        let mut intents = if one_in(governs, rng) { governance(rng) } else { Vec::new() };
        intents.extend((0..rng.u32(..=most_users)).map(|_| pallet_call(false, rng)));
        Turn {
            release: (position == 1 || one_in(2 * releases, rng)).then(|| rng.usize(..RELEASES)),
            intents,
            fails_after_writes: one_in(2 * fails, rng).then(|| rng.u32(..12)),
            restarts: one_in(40, rng),
        }
    };
    (0..24).map(turn).collect()
}

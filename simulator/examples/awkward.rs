//! A chain that is hard to report on: its users chose hostile names, and one upgrade takes 10,000 blocks.
//!
//! It has the whole command line, as in `cargo run --example awkward -- check --upgrade wiped --report a.html`.

use mbm_primitives::hashing::blake2_256;
use mbm_runtime::prelude::*;
use std::process::ExitCode;

const NAMES: [&str; 6] = [
    "<script>alert(1)</script>",
    "a`b``c | d \\| e",
    "@octocat #1 www.example.org",
    "\n::error::boo ##[error]boo",
    "\x1b[31mred\x1b[2J and more",
    "</details>**bold** [a](b)",
];
const SLOW_BLOCKS: u32 = 10_000;

#[derive(codec::Encode, codec::Decode, scale_info::TypeInfo)]
struct Identity<Deposit> {
    display: Vec<u8>,
    deposit: Deposit,
    about: String,
}

type Identities<Deposit> = Map<Blake2_128Concat, AccountId, Identity<Deposit>>;
const OLD: Identities<u32> = Map::new("People", "IdentityOf");
const NEW: Identities<u64> = Map::new("People", "IdentityOf");
const OLD_OWNERS: Map<Blake2_128Concat, String, AccountId> = Map::new("People", "OwnerOf");
const NEW_OWNERS: Map<Blake2_128Concat, String, AccountId> = Map::new("People", "AccountOf");

struct People(Vec<ItemInfo>);

impl Pallet for People {
    const NAME: &str = "People";
    const INDEX: u8 = 2;
    type Call = Never;
    type Event = Never;
    type Error = ();

    fn storage(&self) -> Vec<ItemInfo> {
        self.0.clone()
    }

    fn weigh(&self, call: &Never) -> Weight {
        match *call {}
    }

    fn dispatch(
        &self,
        _: Origin,
        call: Never,
        _: &mut PalletContext<Self>,
    ) -> Result<(), CallError<()>> {
        match call {}
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        for (index, name) in (0..accounts as u32).zip(NAMES.iter().cycle()) {
            let (who, about) =
                (blake2_256(&index.to_le_bytes()), "a".repeat(if index == 1 { 5_000 } else { 0 }));
            sample.put(
                OLD,
                &who,
                &Identity { display: name.as_bytes().into(), deposit: index + 1, about },
            );
            sample.put(OLD_OWNERS, &format!("{name}{index}"), &who);
        }
    }
}

struct Slow;

impl SteppedMigration for Slow {
    type Cursor = u32;

    fn id(&self) -> Vec<u8> {
        NAMES[0].into()
    }

    fn step(&self, cursor: Option<u32>, cx: &mut StepContext) -> Result<Step<u32>, Error> {
        let done = cursor.unwrap_or(0) + 1;
        cx.meter.consume(shapes::ENTRY_WEIGHT.times((done % 3_000).into()));
        Ok(if done == SLOW_BLOCKS { Step::Done } else { Step::Continue(done) })
    }
}

fn main() -> ExitCode {
    let widen = |old: Identity<u32>, _: &mut StepContext| {
        Ok(Identity { display: old.display, deposit: old.deposit.into(), about: old.about })
    };
    let (old, new) = (
        || People(vec![OLD.info(), OLD_OWNERS.info()]),
        People(vec![NEW.info(), NEW_OWNERS.info()]),
    );
    let sound = (
        shapes::translate("widen", OLD, NEW, widen),
        shapes::move_map("rename", OLD_OWNERS, NEW_OWNERS),
    );
    let wipe =
        (shapes::clear_item(NAMES[3], OLD.item()), shapes::clear_item(NAMES[1], OLD_OWNERS.item()));
    mbm_simulator::main(
        Chain::new(Release::new("old", 1).pallet(old()))
            .upgrade(Release::new("sound", 2).pallet(new).stepped(sound))
            .upgrade(Release::new("wiped", 2).pallet(old()).stepped(wipe))
            .upgrade(Release::new("slow", 2).pallet(old()).stepped(Slow)),
    )
}

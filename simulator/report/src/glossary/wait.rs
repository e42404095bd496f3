//! Findings about how long users wait.

use super::Entry;

pub const ENTRIES: &[Entry] = &[
    Entry {
        name: "empty-blocks",
        harm: "The migration takes needlessly long, and so does any pause for it.",
        rule: "A migration uses under a tenth of its budget in at least half of its blocks, and in at least three.",
        example: "Each step converts one entry, so 20,000 entries take 20,000 blocks.",
    },
    Entry {
        name: "hook-held",
        harm: "Some of the chain's own work stands still during the migration.",
        rule: "mbm's executive skips a pallet's hook, because it reaches data that is being migrated.",
        example: "Rewards are not paid for 40 blocks.",
    },
];

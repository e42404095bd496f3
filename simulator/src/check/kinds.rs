//! The catalogue: every check, and every kind of finding with its name, its severity and its
//! advice.
//!
//! The command line takes its lists of checks and findings from here. Names are kept in every
//! release.

use super::Severity;

macro_rules! catalogue {
    ($(#[doc = $doc:literal] $check:ident $name:literal { $($kind:ident $label:literal $severity:ident $advice:literal,)* })*) => {
        /// One property of an upgrade.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Check { $(#[doc = $doc] $check,)* }

        impl Check {
            /// Every check, in the order in which results list them.
            pub(crate) const ALL: [Self; [$($name),*].len()] = [$(Self::$check),*];

            /// Its name on the command line and in JSON.
            pub fn name(self) -> &'static str {
                match self { $(Self::$check => $name,)* }
            }

            /// What it shows, as a sentence.
            pub(crate) fn claim(self) -> &'static str {
                match self { $(Self::$check => $doc.trim(),)* }
            }
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Kind { $($($kind,)*)* }

        impl Kind {
            pub const NAMES: &[&str] = &[$($($label,)*)*];

            /// The check that has a finding called `name`.
            pub fn check_of(name: &str) -> Option<Check> {
                [$($((Check::$check, $label),)*)*].into_iter().find(|it| it.1 == name).map(|it| it.0)
            }

            /// Its check, its name, its severity, and what to do about it.
            pub fn facts(self) -> (Check, &'static str, Severity, &'static str) {
                match self { $($(Self::$kind => (Check::$check, $label, Severity::$severity, $advice),)*)* }
            }
        }
    };
}

catalogue! {
    /// The list of migrations fits the state.
    Plan "plan" {
        Unfit "unfit" Error "Correct the release. No state can make it work.",
        Refused "refused" Error "Add the missing migration, or put the migrations in the order of their versions.",
        CursorExists "cursor-exists" Error "Let the last upgrade finish, or have governance clear its cursor, before this one.",
        AlreadyStarted "already-started" Error "Check on a state from before the upgrade.",
        OtherName "other-spec-name" Error "Give the runtime of this chain, or keep its `spec_name`.",
        VersionNotRaised "spec-version-not-raised" Error "Raise `spec_version`. Without that, no migration starts either.",
        CodeTooLarge "code-too-large" Error "Give the compressed runtime, `*.compact.compressed.wasm`. If this is that, make it smaller.",
        NewerWasm "newer-wasm" Warning "Build for `wasm32v1-none`, as substrate-wasm-builder does, unless all nodes and validators have that feature on.",
        AlreadyHistoric "already-historic" Warning "If it has new work to do, give it a new id. Where the id is fixed, as that of `ResetPallet` is, have governance call `clear_historic` before the upgrade. Otherwise remove it.",
        HistoricAndDone "already-historic" Note "Nothing. It can be taken off the list.",
        NoDeadline "no-deadline" Note "Set `max_steps`, so that a migration which never ends fails instead.",
    }
    /// Blocks stay within their limits, and steps declare what they use.
    Weight "weight" {
        OverLimit "over-limit" Error "Move the work into a stepped migration, or lower the service weight.",
        TooHeavy "too-heavy" Error "Split the work on this entry, or raise the service weight.",
        Undeclared "undeclared-proof" Error "Charge each entry's proof before reading it. Database weights have none.",
        SlightlyUndeclared "slightly-undeclared-proof" Note "Charge each entry's proof before reading it. Database weights have none.",
        UndeclaredWork "undeclared-work" Warning "Charge for each read and each write.",
        SlowBlock "slow-block" Warning "Benchmark this work, and declare what it takes. The time was measured on this machine.",
        OverMemory "over-memory" Error "Hold less in memory at once, such as by migrating in smaller steps.",
        EmptyBlocks "empty-blocks" Warning "Loop within the step until the meter runs out.",
    }
    /// Every key is accounted for.
    Ledger "ledger" {
        OwnOutput "own-output" Error "Resume after the last key, and write new keys under another prefix, as `rekey` does.",
        WrittenTwice "written-twice" Warning "If this is not a later stage, the entry is converted twice.",
        SweepIncomplete "sweep-incomplete" Warning "Go on until `next_key` leaves the map.",
        Skipped "entries-skipped" Warning "Check where each step resumes. If they are corrupt, quarantine or remove them: FRAME's iterators pass over those.",
        OutsidePrefixes "outside-prefixes" Warning "Declare the prefix, or do not write there.",
        Overwritten "overwritten" Warning "Change the order of the two, or merge with what is there.",
        WritesNothing "writes-nothing" Warning "Check its version guard and the names of its maps, or remove it if it has run before.",
        NothingToDo "writes-nothing" Note "Nothing, if this state is like the chain's.",
        Deleted "entries-deleted" Warning "Make sure that their owners are meant to lose them.",
        MostDeleted "entries-deleted" Error "The release still uses this item. If its owners are meant to lose these entries, allow this finding.",
        MoveLoses "move-incomplete" Warning "Move these entries too, or make sure that their owners are meant to lose them.",
        LeftBehind "move-incomplete" Warning "Move these entries too, or make sure that the new code still reads them here.",
        BackfillShort "move-incomplete" Warning "Fill in these entries too, or make sure that the new code does without them.",
    }
    /// The state decodes under the new metadata.
    Decode "decode" {
        Undecodable "undecodable" Error "Migrate these entries, or correct the type that they are written as.",
        Unmigrated "undecodable" Error "Make the migration run and convert these entries, or remove them. If it was skipped as historic, it needs a new id or `clear_historic`.",
        MaybeUndecodable "undecodable-untouched" Warning "Give --old-metadata to tell whether the upgrade causes this.",
        OverBound "over-bound" Error "Shorten these collections in a migration, or keep the old bound. The runtime reads such an entry as corrupt.",
        MaybeOverBound "maybe-over-bound" Warning "If that constant is this collection's bound, shorten these in a migration, or keep the old bound.",
        WrongHash "wrong-hash" Error "Move these entries to the keys that the item's hashers give.",
        Unowned "unowned" Warning "Move these keys to the item that replaces theirs, or clear them. If their item is still in use, list it among the pallet's storage.",
        Stranded "unowned" Error "Move the pallet's keys to its new name. Until then, the new code finds none of them.",
        UnownedValue "unowned" Note "Nothing reads it. A migration can remove it.",
        OldVersion "unowned-version" Note "Clear the pallet's whole prefix. A pallet that took this name later would find this version.",
        UnownedBefore "unowned-before" Note "Nothing has decoded these keys. If they are in use, list their item among the pallet's storage.",
        UndecodableBefore "undecodable-before" Note "The upgrade does not cause this.",
    }
    /// Entries say what they did.
    Meaning "meaning" {
        Misread "meaning-changed" Error "Convert these entries in a migration, or keep the old order of fields and the old indices of variants.",
        MaybeMisread "maybe-meaning-changed" Warning "Convert these entries, unless the new type is meant to read the old bytes in this way.",
        Renamed "field-renamed" Note "Nothing, if the field still means the same.",
        FieldConstant "field-constant" Warning "Carry the field over, unless it is meant to be reset.",
        FieldZeroed "field-constant" Error "Carry the field over. If its values are meant to be lost, allow this finding.",
        FieldsSwapped "fields-swapped" Warning "Take each field from the old field of its own name.",
        FieldLost "field-lost" Warning "Find what these entries have in common, and carry the field over for them too.",
        BackToDefault "back-to-default" Warning "Carry the stored value over, unless it is meant to be reset.",
    }
    /// What held between items still holds, and the new code has what it needs.
    Relations "relations" {
        CounterWrong "counter-wrong" Error "Write through the counted map, or set the counter when the migration ends.",
        TotalBroken "total-broken" Warning "Find which of the two sides is wrong, and keep them in step.",
        NamedTotalBroken "total-broken" Error "Find which of the two sides is wrong, and keep them in step.",
        Dangling "reference-broken" Warning "Migrate both items together, or remove the entries that refer to nothing.",
        Leftover "pallet-leftover" Warning "Release this in a migration. With the pallet gone, nothing else will.",
        Unset "genesis-unset" Warning "Set it in a migration. An upgrade does not run the genesis of a pallet that exists, and under FRAME it runs none.",
    }
    /// Stored versions are the code's afterwards.
    Versions "versions" {
        WrongVersion "wrong-version" Error "Write the version when the migration ends, as `Versioned` does.",
    }
    /// Nothing else touches half-migrated data.
    Isolation "isolation" {
        WriteDuring "write-during-migration" Error "Hold it back while a migration is ongoing, or move it to `on_poll`.",
        ReadDuring "read-during-migration" Warning "Hold it back while a migration is ongoing, or make it read both layouts.",
    }
    /// The upgrade ends, and in time.
    Progress "progress" {
        Failed "failed" Error "Correct the migration, or repair the entry first.",
        Halts "halts" Error "Return an error instead. A chain cannot get past this block.",
        Endless "endless" Error "Move the cursor forward in every step, and end a step when its meter runs out.",
        TimedOut "timed-out" Error "Raise `max_steps`.",
        LittleHeadroom "little-headroom" Warning "Raise `max_steps`. The state will have grown by the time of the upgrade.",
    }
    /// The result does not depend on where blocks end.
    Resume "resume" {
        BudgetDependent "depends-on-budget" Error "Keep all progress in the cursor or in storage. If the block matters, declare that.",
    }
    /// A second node gets the same root.
    Determinism "determinism" {
        Diverges "diverges" Error "Use no hash-map order, clock or randomness, and keep nothing in memory between steps.",
    }
    /// A later upgrade does not repeat it.
    Rerun "rerun" {
        RunsAgain "runs-again" Error "Guard the migration with a storage version, and write the new one.",
    }
    /// A failure can be recovered from.
    Recovery "recovery" {
        HaltsAfterFailure "halts-after-failure" Error "Keep hooks off migrating data. Governance needs blocks in order to act.",
        NotUndone "not-undone" Error "Make every write through the storage that the runtime passes in, so that the journal sees it.",
        Exposed "users-reach-old-data" Error "Keep the cursor stuck on a failure.",
        ExposedByStockHandler "users-reach-old-data-on-frame" Warning "Have the failure handler filter users' calls before it clears the cursor.",
        OpenedByStockHandler "users-reach-old-data-on-frame" Note "Have the failure handler filter users' calls before it clears the cursor.",
        LockedOut "governance-locked-out" Note "A stuck FRAME chain takes only inherents. Add mbm's lane with governance's calls in it, or have the failure handler filter users' calls and clear the cursor.",
    }
    /// The chain keeps working afterwards.
    Aftermath "aftermath" {
        HaltsLater "halts-later" Error "Migrate the data that this block meets.",
        OverLimitLater "over-limit-later" Error "Bound the work that the migration leaves for hooks.",
        Unreadable "unreadable" Error "Migrate this entry, and list its item among the pallet's storage.",
        AlwaysAbsent "always-absent" Warning "Fill the item in a migration, unless it is meant to start empty.",
        FatallyAbsent "always-absent" Error "Fill the item in a migration.",
        OptionAbsent "always-absent" Note "Nothing, if the item is meant to start empty.",
        CallRefused "call-refused" Error "Migrate the data that this call needs. If the release is meant to refuse it, allow this finding.",
        TransactionsFail "transactions-fail" Warning "Unless the made-up traffic is at fault, the upgrade has broken this call.",
        TransactionsBroken "transactions-fail" Error "Migrate the data that they need.",
        CallNotRun "call-not-run" Warning "Correct --call or --senders. Nothing that this call does has been checked.",
    }
    /// The authors' own checks hold.
    Invariants "invariants" {
        Violated "violated" Error "Correct the migration, or the check.",
        CheckWrites "check-writes" Error "Remove the write. Checks do not run on a chain.",
    }
}

impl Kind {
    /// Whether it can come of keys that are merely missing from a partial state.
    pub fn rests_on_absence(self) -> bool {
        use Kind::*;
        matches!(
            self,
            CounterWrong
                | TotalBroken
                | NamedTotalBroken
                | Dangling
                | Unset
                | BackToDefault
                | AlwaysAbsent
                | FatallyAbsent
                | OptionAbsent
        )
    }
}

//! The order of the flags in each command's help, and the examples under it.

use clap::Command;

pub const GLOBAL: &str = "For every command";

/// By command, the five flags that most people need. The others follow under their own headings.
const FIRST: [(&str, [&str; 5]); 3] = [
    ("check", ["runtime", "state", "report", "allow", "proposal"]),
    ("run", ["runtime", "state", "report", "export", "serve"]),
    ("fork", ["state", "runtime", "port", "block-time", "db"]),
];

/// clap lists the flags that have no heading first.
pub fn arranged(program: Command) -> Command {
    FIRST.iter().fold(program, |program, (name, first)| {
        program.mut_subcommand(name, |command| {
            command.mut_args(|flag| match first.iter().position(|it| flag.get_long() == Some(it)) {
                Some(at) => flag.help_heading(None).display_order(at),
                None if flag.get_help_heading().is_none() => flag.help_heading("More options"),
                None => flag,
            })
        })
    })
}

pub const OVERVIEW: &str = "\
Examples:
  mbm check --runtime next.wasm --state wss://rpc.example.org --report upgrade.html
                                            Rehearse the upgrade of a Polkadot SDK chain
  mbm explain entries-deleted               See what a finding means
  mbm snapshot wss://rpc.example.org chain.snap
                                            Keep that chain's state in a file
  mbm fork --state chain.snap               Serve it as a node, for wallets and scripts
  mbm diff old.wasm new.wasm                See which items need a migration
  mbm inspect chain.snap                    See what a state holds
  mbm forecast chain.snap System.Account    See what rewriting one map would cost
  mbm play --runtime next.wasm drill.toml   Drill a failure and its rescue
  mbm check                                 With no files: check the built-in demo's upgrade

Exit status: 0 all well, 1 a fault or a warning was found, 2 the input is unusable or mbm cannot judge it.";

pub const RUN: &str = "\
Examples:
  mbm run --runtime next.wasm --state chain.snap --export after.json
                                                Rehearse an upgrade, and keep the state that it leaves
  mbm run --accounts 10000 --report run.html    Made-up state, and a page about the run
  mbm run --state chain.snap --db chain/        Real state, kept on disk; the same command resumes
  mbm run --serve --block-time 1                A chain in mid-upgrade, for wallets to work against";

pub const CHECK: &str = "\
Examples:
  mbm check --runtime next.wasm --state chain.snap    Rehearse the file that a chain would get
  mbm check --report check.html                       With mbm.toml's runtime and state, and a page
  mbm check --show ADDRESS                            What happens to one account
  mbm check --only ledger,decode                      Two of the checks
  mbm check --allow entries-deleted:Lottery.Tickets   Let an intended finding pass";

pub const EXPLAIN: &str = "\
Examples:
  mbm explain entries-deleted    What it means, an example, and what to do
  mbm explain                    Every finding in a line";

pub const FORK: &str = "\
Examples:
  mbm fork --state wss://rpc.example.org                   The chain as it is, on ws://127.0.0.1:8000
  mbm fork --state chain.snap --runtime next.wasm --block-time 6
                                                           A chain that goes through the upgrade by itself
  mbm fork --state chain.snap --db fork/                   Kept on disk; the same command goes on";

pub const REPLAY: &str = "\
Examples:
  mbm replay chain.snap.blocks --state chain.snap                        Whether each block gives its root
  mbm replay chain.snap.blocks --state chain.snap --runtime next.wasm    What the upgrade does to their transactions";

pub const SNAPSHOT: &str = "\
Examples:
  mbm snapshot wss://rpc.example.org chain.snap                      The finalized head
  mbm snapshot wss://rpc.example.org chain.snap --pallet Identity    One pallet, and what a block needs
  mbm snapshot --uri wss://a.example --uri wss://b.example chain.snap
                                                                     With a node to fall back on";

pub const INSPECT: &str = "\
Examples:
  mbm inspect chain.snap                        With the names that its own runtime gives
  mbm inspect chain.snap --metadata new.wasm    With those of another";

pub const FORECAST: &str = "\
Examples:
  mbm forecast chain.snap System.Account                          With Polkadot's limits
  mbm forecast chain.snap System.Account --block-proof 5242880    With half the proof";

pub const DIFF: &str = "\
Examples:
  mbm diff old.wasm new.wasm                         Compare two runtimes
  mbm diff chain.snap new.wasm --state chain.snap    Also count the entries that each change affects";

pub const PLAY: &str = "\
Examples:
  mbm play drill.toml              Play it, up to the first expectation that is not met
  mbm play drill.toml --rewrite    Fill in its event traces

A scenario:
  [[step]]
  produce = 2
  expect = { block = 2, state = \"idle\" }";

pub const CACHE: &str = "\
Examples:
  mbm cache          Say what is kept, and where
  mbm cache clear    Remove all of it";

pub const COMPLETIONS: &str = "\
Examples:
  source <(mbm completions bash)    In this session; add it to .bashrc to keep it
  mbm completions fish | source";

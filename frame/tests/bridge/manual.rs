//! The manual's examples for the pallet are taken from runtimes that are compiled, run and checked.

const PAGE: &str = include_str!("../../../docs/pallet.md");
const STOCK: &str = include_str!("../../example-chain/src/stock.rs");
const WITH_MBM: &str = include_str!("../../example-chain/src/with_mbm.rs");
const OTHERS: [&str; 3] = [
    include_str!("../../example-chain/src/shop.rs"),
    include_str!("lane/runtime.rs"),
    include_str!("lane/holding.rs"),
];

fn blocks(kind: &str) -> Vec<&'static str> {
    let fenced = PAGE.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(kind)).collect()
}

/// Whether `source` has these lines, in this order.
fn has<'a>(mut source: &str, mut lines: impl Iterator<Item = &'a str>) -> bool {
    lines.all(|line| source.split_once(line.trim()).map(|(_, rest)| source = rest).is_some())
}

#[test]
fn each_example_is_in_the_source_of_a_tested_runtime() {
    let examples = blocks("rust");
    assert!(examples.len() > 5);
    for example in examples {
        let mut sources = [STOCK, WITH_MBM].into_iter().chain(OTHERS);
        assert!(sources.any(|source| has(source, example.lines())), "{example}");
    }
}

#[test]
fn the_swap_leads_from_one_release_of_the_example_chain_to_the_next() {
    let side = |other: char| {
        let lines = blocks("diff")[0].lines().filter(move |line| !line.starts_with(other));
        lines.map(|line| line.get(1..).unwrap_or_default())
    };
    assert!(has(STOCK, side('+')) && has(WITH_MBM, side('-')));
    assert!(!has(STOCK, side('-')));
}

use mbm_primitives::Migrate;

struct Old {
    kept: u32,
    deposit: u64,
}

#[derive(Migrate)]
#[migrate(from = Old)]
struct ForgetsToSeed {
    kept: u32,
    deposit: u64,
    added: bool,
}

#[derive(Migrate)]
#[migrate(from = Old)]
struct DropsInSilence {
    kept: u32,
}

#[derive(Migrate)]
#[migrate(from = Old)]
struct ChangesType {
    kept: u32,
    deposit: u128,
}

fn main() {}

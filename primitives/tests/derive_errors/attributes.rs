use mbm_primitives::Migrate;

#[derive(Migrate)]
struct NoSource {}

#[derive(Migrate)]
#[migrate(from = NoSource)]
enum NotAStruct {}

#[derive(Migrate)]
#[migrate(from = NoSource, from = NoSource)]
struct Twice {}

#[derive(Migrate)]
#[migrate(from = NoSource)]
struct Misspelt {
    #[migrate(default = 1)]
    field: u8,
}

#[derive(Migrate)]
#[migrate(from = NoSource)]
struct Both {
    #[migrate(new = 1, from = other)]
    field: u8,
}

fn main() {}

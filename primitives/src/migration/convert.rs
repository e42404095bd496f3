//! The `Migrate` trait, which converts one value from its old layout to its new one.
//!
//! The derive macro is in `mbm-derive`. The trait does no iteration: pass `New::migrate` to a shape
//! such as `translate` in `mbm-migrations`, which calls it for each entry.

use super::StepContext;
use crate::Error;

/// Converts one old value to this type. `New::migrate` is what the translate shape takes.
///
/// Derive it. Fields carry over by name. A field that the old struct lacks does not compile without
/// `new` or `from`, and an old field that is left out does not compile unless `drop` names it.
///
/// | On | Attribute | Effect |
/// |---|---|---|
/// | struct | `from = Old` | Names the old struct |
/// | struct | `drop(a, b)` | Lets these old fields go |
/// | struct | `emit = event` | Emits an event, which can use `new` and the dropped fields |
/// | field | `new = value` | Sets a field that the old struct lacks. The value can use `old` |
/// | field | `from = name` | Takes it from an old field of another name |
/// | field | `into` | Converts it with `Into`, as for a wider integer |
/// | field | `map = function` | Converts it |
/// | field | `with = function` | Converts it, with a function that returns a `Result` |
///
/// ```
/// use mbm_primitives::{Migrate, migration::MigrationEvent};
///
/// struct OldOrder { id: u32, amount: u64, fax: Vec<u8> }
///
/// #[derive(Migrate)]
/// #[migrate(from = OldOrder, drop(fax), emit = MigrationEvent::new("FaxDropped", &(new.id, fax)))]
/// struct Order {
///     id: u32,
///     #[migrate(from = amount, with = u32::try_from)]
///     quantity: u32,
///     #[migrate(new = old.amount > 100)]
///     is_bulk: bool,
/// }
/// ```
pub trait Migrate: Sized {
    /// The type that is stored before the migration.
    type Old;

    /// The conversion.
    fn migrate(old: Self::Old, cx: &mut StepContext) -> Result<Self, Error>;
}

//! The lane's integrity test. A runtime that fails it would let somebody at half-migrated data.

mod migrations;
mod pallets;
mod wiring;

use super::{Config, probe};

pub fn integrity_test<T: Config>() {
    // `wiring` runs every pallet's integrity test, and so this one again.
    if probe::is_watching() {
        return;
    }
    wiring::check_executive::<T>();
    wiring::check_scheduler::<T>();
    let exempt_queue = wiring::check_queues::<T>();
    migrations::check_scope::<T>();
    let accepted = pallets::accepted_calls::<T>();
    migrations::check_rescue::<T>(&accepted, exempt_queue);
    migrations::check_exemptions::<T>(&accepted, exempt_queue);
    migrations::check_versions::<T>();
}

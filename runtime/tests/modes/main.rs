//! Upgrades that keep the chain open, and failures that do not freeze it.

mod bank;
mod online;
mod owned;
mod reversible;
mod scoped;

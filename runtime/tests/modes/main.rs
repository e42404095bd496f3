//! Upgrades that keep the chain open, and failures that do not freeze it.

mod bank;
mod defaults;
mod governance;
mod online;
mod owned;
mod progress;
mod reversible;
mod scoped;

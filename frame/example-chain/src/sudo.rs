//! Governance by one key.

use crate::{Runtime, RuntimeCall, RuntimeEvent};
use frame_support::derive_impl;

pub type Preimages = ();

#[derive_impl(pallet_sudo::config_preludes::TestDefaultConfig)]
impl pallet_sudo::Config for Runtime {}

//! What the lane needs of a runtime's pallets. FRAME gives them an integrity test only in a native build.

#[cfg(feature = "std")]
use frame_support::traits::IntegrityTest as Native;
#[cfg(not(feature = "std"))]
use frame_support::traits::OnGenesis as Native;
use frame_support::traits::{OnGenesis, PalletsInfoAccess};

/// A tuple of pallets, such as `AllPalletsWithSystem`.
pub trait Pallets: PalletsInfoAccess + OnGenesis + Native {}

impl<P: PalletsInfoAccess + OnGenesis + Native> Pallets for P {}

//! What a runtime's types tell of its pallets and their calls.

use crate::lane::Config;
use crate::lane::calls::{CallOf, crate_of};
use codec::DecodeLimit;
use frame_support::traits::{CallMetadata, Contains, GetCallMetadata, PalletsInfoAccess};
use scale_info::{Type, TypeDef, TypeInfo, Variant};
use sp_runtime::traits::TrailingZeroInput;

fn variants(ty: Type) -> Vec<Variant> {
    if let TypeDef::Variant(it) = ty.type_def { it.variants } else { Vec::new() }
}

pub fn names<T: Config>() -> Vec<&'static str> {
    T::AllPallets::infos().iter().map(|pallet| pallet.name).collect()
}

/// The names of the pallets that are from the crate `name`.
pub fn from_crate<T: Config>(name: &str) -> Vec<&'static str> {
    let with_calls = variants(CallOf::<T>::type_info()).into_iter();
    let by_calls = with_calls.filter(|it| crate_of(it) == Some(name)).map(|it| it.name);
    let by_path = T::AllPallets::infos().into_iter().filter(|it| it.module_name == name);
    by_calls.chain(by_path.map(|it| it.name)).collect()
}

/// One call of each kind, with zeros for its arguments.
pub fn blank_calls<T: Config>() -> Vec<CallOf<T>> {
    const MAX_DEPTH: u32 = 16;
    let mut calls = Vec::new();
    for pallet in variants(CallOf::<T>::type_info()) {
        for call in pallet.fields.iter().flat_map(|it| variants(it.ty.type_info())) {
            let indices = [pallet.index, call.index];
            let input = &mut TrailingZeroInput::new(&indices);
            calls.extend(CallOf::<T>::decode_with_depth_limit(MAX_DEPTH, input));
        }
    }
    calls
}

/// The kinds of call that `Governance` accepts.
pub fn accepted_calls<T: Config>() -> Vec<CallMetadata> {
    let accepted = blank_calls::<T>().into_iter().filter(T::Governance::contains);
    accepted.map(|call| call.get_call_metadata()).collect()
}

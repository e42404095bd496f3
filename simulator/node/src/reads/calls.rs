//! The methods that call the runtime.

use super::Table;
use crate::request::{Arguments, Reply, reply};
use crate::runtime::decoded;
use crate::{Ledger, Refusal};
use codec::{Compact, Encode};
use mbm_state::block::Hex;
use serde_json::json;

/// The id of `TransactionPaymentApi`.
const PAYMENT_API: [u8; 8] = [0x37, 0xc8, 0xbb, 0x13, 0x50, 0xa9, 0xa2, 0xa8];

pub const METHODS: Table = &[
    (&["state_call", "state_callAt"], |ledger, mut it| {
        let (function, data): (String, Hex) = (it.take("name")?, it.take("bytes")?);
        reply(Hex(ledger.at(it.take("hash")?)?.call(&function, &data.0)?))
    }),
    (&["state_getRuntimeVersion", "chain_getRuntimeVersion"], |ledger, mut it| {
        reply(ledger.at(it.take("hash")?)?.version()?)
    }),
    (&["state_getMetadata"], |ledger, mut it| {
        let answer = ledger.at(it.take("hash")?)?.call("Metadata_metadata", &[])?;
        reply(decoded::<Hex>(&mut &answer[..])?)
    }),
    (&["system_dryRun", "system_dryRunAt"], |ledger, mut it| {
        let extrinsic: Hex = it.take("extrinsic")?;
        reply(Hex(ledger.at(it.take("at")?)?.call("BlockBuilder_apply_extrinsic", &extrinsic.0)?))
    }),
    (&["payment_queryInfo"], query_info),
    (&["payment_queryFeeDetails"], fee_details),
    (&["archive_v1_call"], |ledger, mut it| {
        let (Hex(hash), function, data): (_, String, Hex) =
            (it.take("hash")?, it.take("function")?, it.take("callParameters")?);
        reply(ledger.find(&hash).map(|block| match block.call(&function, &data.0) {
            Ok(value) => json!({ "success": true, "value": Hex(value) }),
            Err(error) => json!({ "success": false, "error": error.to_string() }),
        }))
    }),
];

/// The answer of one of the payment API's functions, and that API's version.
fn ask_for_fee(
    ledger: &Ledger,
    function: &str,
    mut arguments: Arguments,
) -> Result<(Vec<u8>, u32), Refusal> {
    let (Hex::<Vec<u8>>(extrinsic), block) =
        (arguments.take("extrinsic")?, ledger.at(arguments.take("at")?)?);
    let answer =
        block.call(function, &[&extrinsic[..], &(extrinsic.len() as u32).encode()].concat())?;
    Ok((answer, block.version()?.of_api(PAYMENT_API)))
}

/// Chains' balances differ in width.
fn amount(little_endian: &[u8]) -> u128 {
    little_endian.iter().rev().fold(0, |sum, byte| sum << 8 | u128::from(*byte))
}

fn query_info(ledger: &Ledger, arguments: Arguments) -> Reply {
    let (answer, version) = ask_for_fee(ledger, "TransactionPaymentApi_query_info", arguments)?;
    let rest = &mut &answer[..];
    let (time, proof) = match version {
        ..2 => (decoded::<u64>(rest)?, 0),
        _ => decoded::<[Compact<u64>; 2]>(rest)?.map(|it| it.0).into(),
    };
    let class = ["normal", "operational", "mandatory"].get(usize::from(decoded::<u8>(rest)?));
    reply(
        json!({ "weight": { "ref_time": time, "proof_size": proof }, "class": class, "partialFee": amount(rest).to_string() }),
    )
}

fn fee_details(ledger: &Ledger, arguments: Arguments) -> Reply {
    let (answer, _) = ask_for_fee(ledger, "TransactionPaymentApi_query_fee_details", arguments)?;
    // An inclusion fee has three amounts, and the tip follows.
    let fee = answer.strip_prefix(&[1]).map(|amounts| {
        let amounts =
            amounts.chunks((amounts.len() / 4).max(1)).map(|it| format!("{:#x}", amount(it)));
        serde_json::Value::from_iter(
            ["baseFee", "lenFee", "adjustedWeightFee"].into_iter().zip(amounts),
        )
    });
    reply(json!({ "inclusionFee": fee }))
}

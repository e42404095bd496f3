//! Ships new code as OpenGov does, with nothing but transactions.

use super::*;
use codec::Encode;
use frame_support::traits::{Bounded, schedule::DispatchTime};
use pallet_conviction_voting::{AccountVote, Conviction, Vote};
use sp_runtime::traits::{BlakeTwo256, Hash};
use sp_runtime::transaction_validity::TransactionSource;

const CODE: &[u8] = b"corrected";

/// Proposes `call`, votes for it, and builds blocks until it has been enacted.
fn enact(call: RuntimeCall) {
    let (bytes, index) =
        (call.encode(), between_blocks(pallet_referenda::ReferendumCount::<Runtime>::get));
    let proposal = Bounded::Lookup { hash: BlakeTwo256::hash(&bytes), len: bytes.len() as u32 };
    let vote = Vote { aye: true, conviction: Conviction::Locked1x };
    let calls: [RuntimeCall; 4] = [
        pallet_preimage::Call::note_preimage { bytes }.into(),
        pallet_referenda::Call::submit {
            proposal_origin: Box::new(frame_system::RawOrigin::Root.into()),
            proposal,
            enactment_moment: DispatchTime::After(0),
        }
        .into(),
        pallet_referenda::Call::place_decision_deposit { index }.into(),
        pallet_conviction_voting::Call::vote {
            poll_index: index,
            vote: AccountVote::Standard { vote, balance: 900_000 },
        }
        .into(),
    ];
    block(|| assert!(calls.into_iter().all(gets_in)));
    let result = |record: frame_system::EventRecord<_, _>| match record.event {
        RuntimeEvent::Scheduler(pallet_scheduler::Event::Dispatched {
            id: Some(_),
            result,
            ..
        }) => Some(result),
        _ => None,
    };
    let enacted = (0..30).find_map(|_| block(|| System::events().into_iter().find_map(result)));
    assert_eq!(enacted, Some(Ok(())));
}

/// A referendum makes the calls `first` and authorizes the code, and anybody applies it through a pool.
pub fn ship_by_authorization(first: Vec<RuntimeCall>) {
    let code_hash = BlakeTwo256::hash(CODE);
    let authorize = frame_system::Call::authorize_upgrade_without_checks { code_hash };
    enact(batch([first, vec![authorize.into()]].concat()));
    let apply = frame_system::Call::apply_authorized_upgrade { code: CODE.into() };
    let apply = Extrinsic::new_bare(apply.into());
    let validity = between_blocks(|| {
        sp_io::storage::start_transaction();
        let validity = Executive::validate_transaction(
            TransactionSource::External,
            apply.clone(),
            Default::default(),
        );
        sp_io::storage::rollback_transaction();
        validity
    });
    assert!(validity.is_ok(), "{validity:?}");
    block(|| assert_eq!(Executive::apply_extrinsic(apply), Ok(Ok(()))));
    start_the_correction();
}

pub fn ship_by_setting() {
    enact(frame_system::Call::set_code_without_checks { code: CODE.into() }.into());
    start_the_correction();
}

fn start_the_correction() {
    assert_eq!(between_blocks(|| unhashed::get_raw(b":code")).as_deref(), Some(CODE));
    set_up(|it| it.fails_at = None);
    between_blocks(release);
}

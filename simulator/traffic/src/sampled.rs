//! The transactions that a linked runtime makes up by itself.

use mbm_chain::{BlockInput, Moment, Queue, Source};

/// Asks the runtime for each transaction, as its authors have written.
pub struct Sampled;

impl Source for Sampled {
    fn feed(&self, moment: &Moment, input: &mut BlockInput) {
        let session = &mut moment.state.session();
        for entropy in moment.entropies() {
            match moment.runtime.sample_transaction(session, entropy) {
                Ok(sample) => input.arrivals.extend(sample.map(|it| (Queue::Users, it))),
                Err(cause) => input.unmade.push(cause.to_string()),
            }
        }
    }
}

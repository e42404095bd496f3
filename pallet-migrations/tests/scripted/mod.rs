//! A migration that follows a script.

use codec::{Decode, Encode};
use mbm_primitives::migration::MigrationEvent;
use mbm_primitives::{Error, ErrorKind, Progress, Step, StepContext, SteppedMigration, Weight};
use serde::Deserialize;

#[derive(Clone, Deserialize)]
pub struct Scripted {
    #[serde(with = "const_hex")]
    pub id: Vec<u8>,
    pub max_steps: Option<u32>,
    pub steps: Vec<Line>,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Line {
    pub needs: [u64; 2],
    pub then: Then,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Then {
    Advance,
    Repeat,
    Complete,
    Fail,
}

impl SteppedMigration for Scripted {
    type Cursor = u32;

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn max_steps(&self) -> Option<u32> {
        self.max_steps
    }

    fn progress(&self, position: &u32) -> Option<Progress> {
        Some(Progress::ratio((*position).into(), self.steps.len() as u64))
    }

    // It writes before it pays, so that a missing rollback shows.
    fn step(&self, cursor: Option<u32>, cx: &mut StepContext) -> Result<Step<u32>, Error> {
        let position = cursor.unwrap_or(0);
        let line = self.steps.get(position as usize).ok_or(ErrorKind::InvalidCursor)?;
        let key = [b"scratch:", &self.id[..]].concat();
        let count = cx.storage.get(&key)?.map_or(0, |bytes| u32::decode(&mut &*bytes).unwrap());
        cx.storage.put(&key, &(count + 1).encode())?;
        cx.emit(MigrationEvent::new("Stepped", &position));
        cx.count_items(1);
        cx.charge(Weight::new(line.needs[0], line.needs[1]))?;
        match line.then {
            Then::Advance => Ok(Step::Continue(position + 1)),
            Then::Repeat => Ok(Step::Continue(position)),
            Then::Complete => Ok(Step::Done),
            Then::Fail => Err(Error::rejected("the script says so").at(&key)),
        }
    }
}
